// SPDX-License-Identifier: GPL-2.0-only
/* Builds commands. */
#include <stdlib.h>
#include <string.h>

#include "wire.h"

const uint8_t wire_types[6] = { WE, EA, WE_RO, EA_RO, WE_AR, EA_AR };

uint64_t wire_get(const uint8_t *bytes, size_t size)
{
	uint64_t number = 0;

	while (size--)
		number = number * 256 + *bytes++;
	return number;
}

void wire_put(uint8_t *bytes, size_t size, uint64_t number)
{
	for (size_t i = 0; i < size; i++)
		bytes[i] = number >> 8 * (size - 1 - i);
}

/* White space between bytes is skipped. */
size_t wire_unhex(uint8_t *bytes, const char *hex)
{
	size_t size = 0;

	for (hex += strspn(hex, "\n "); *hex; hex += 2 + strspn(hex + 2, "\n "))
		bytes[size++] = strtoul((char[]){ hex[0], hex[1], 0 }, NULL, 16);
	return size;
}

char *wire_hex(char *hex, const uint8_t *bytes, size_t size)
{
	for (size_t i = 0; i < 2 * size; i++)
		hex[i] = "0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 0xf];
	hex[2 * size] = '\0';
	return hex;
}

size_t wire_cdb_size(const uint8_t *cdb)
{
	static const uint8_t by_group[] = { 6, 10, 10, 16, 16, 12, 6, 6 };

	return by_group[cdb[0] >> 5];
}

/* @port is fc/<hex>, sas/<hex>, srp/<hex>, or an iSCSI name with or without an ISID. */
size_t wire_transport_id(uint8_t *id, const char *port)
{
	size_t size = strlen(port) < 20 ? 24 : strlen(port) / 4 * 4 + 8;

	memset(id, 0, 24);
	if (!strncmp(port, "fc/", 3)) {
		wire_unhex(id + 8, port + 3);
	} else if (!strncmp(port, "srp/", 4)) {
		id[0] = 0x04;
		wire_unhex(id + 8, port + 4);
	} else if (!strncmp(port, "sas/", 4)) {
		id[0] = 0x06;
		wire_unhex(id + 4, port + 4);
	} else {
		memset(id, 0, size);
		id[0] = strstr(port, ",i,0x") ? 0x45 : 0x05;
		wire_put(id + 2, 2, size - 4);
		memcpy(id + 4, port, strlen(port));
		return size;
	}
	return 24;
}

void wire_resize(struct command *command, size_t length)
{
	command->length = length;
	wire_put(command->cdb + 5, 4, length);
}

struct command wire_cdb(const char *hex)
{
	struct command command = {};

	wire_unhex(command.cdb, hex);
	return command;
}

struct command wire_in(uint8_t report, uint16_t allocation)
{
	return (struct command){ .cdb = { 0x5e, report, [7] = allocation >> 8, allocation } };
}

/* The TransportIDs go at @start, after their length. */
static size_t put_ids(uint8_t *list, size_t start, const struct out *out)
{
	size_t end = start;

	for (size_t i = 0; i < COUNT(out->ids) && out->ids[i]; i++)
		end += wire_transport_id(list + end, out->ids[i]);
	wire_put(list + start - 4, 4, end - start);
	return end;
}

static size_t put_list(uint8_t *list, const struct out *out)
{
	if (out->action == SET_CAPABILITIES) {
		list[0] = out->flags;
		return 8;
	}
	if (out->action == ASSOCIATE || out->action == UNASSOCIATE) {
		if (out->application)
			memcpy(list, out->application, strnlen(out->application, 16));
		return 40;
	}
	wire_put(list, 8, out->key);
	wire_put(list + 8, 8, out->action_key);
	if (out->action == MOVE && !(out->flags & SPEC_I_PT)) {
		list[17] = out->flags;
		wire_put(list + 18, 2, out->rtpi);
		return put_ids(list, 24, out);
	}
	list[20] = out->flags;
	return out->flags & SPEC_I_PT ? put_ids(list, 28, out) : 24;
}

struct command wire_out(const struct out *out)
{
	struct command command = { .cdb = { 0x5f, out->action | out->by_name << 5, out->type } };

	wire_resize(&command, put_list(command.list, out));
	return command;
}
