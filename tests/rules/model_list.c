// SPDX-License-Identifier: GPL-2.0-only
/* The model: lists of iSCSI TransportIDs. */
#include <ctype.h>
#include <string.h>

#include "model.h"

/* Returns the TransportID's size, or 0 if it is malformed. */
static size_t read_id(const uint8_t *id, size_t room, char *name)
{
	const char *isid;
	size_t size;

	if (room < 24 || (id[0] != 0x05 && id[0] != 0x45))
		return 0;
	size = 4 + wire_get(id + 2, 2);
	if (size < 24 || size % 4 || size > room || !memchr(id + 4, 0, size - 4))
		return 0;
	for (int i = 0; i < MODEL_NAME && (!i || name[i - 1]); i++)
		name[i] = tolower(id[4 + i]);
	isid = strstr(name, ",i,0x");
	if (id[0] == 0x05)
		return *name && !isid ? size : 0;
	return isid && strlen(isid) == 17 && strspn(isid + 5, "0123456789abcdef") == 12 ? size : 0;
}

static bool logged_in_as(const struct model_nexus *nexus, const char *host, int port)
{
	return (port == MODEL_NOBODY || nexus->port == port) &&
	       strcspn(nexus->initiator, ",") == strlen(host) &&
	       !strncmp(nexus->initiator, host, strlen(host));
}

static bool among(const struct model_nexus *listed, int count, const struct model_nexus *nexus)
{
	while (count--)
		if (model_same(&listed[count], nexus))
			return true;
	return false;
}

/* Returns how many ports the list stands for, or -1 if it is invalid. @port may be any. */
int model_list(const struct world *world, const uint8_t *ids, size_t size, int port,
	       struct model_nexus *listed)
{
	int count = 0;

	while (size) {
		char name[MODEL_NAME];
		size_t used = read_id(ids, size, name);
		int before = count;

		if (!used)
			return -1;
		listed[count].port = port;
		if (ids[0] == 0x45)
			memcpy(listed[count++].initiator, name, MODEL_NAME);
		for (int i = 0; ids[0] == 0x05 && i < world->nr_nexuses; i++) {
			listed[count] = world->nexuses[i];
			listed[count].port = port;
			if (logged_in_as(&world->nexuses[i], name, port) &&
			    !among(listed + before, count - before, &listed[count]))
				count++;
		}
		if (count == before)
			return -1;
		ids += used;
		size -= used;
	}
	for (int i = 0; i < count; i++)
		if (among(listed, i, &listed[i]))
			return -1;
	return count;
}
