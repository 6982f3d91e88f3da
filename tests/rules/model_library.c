// SPDX-License-Identifier: GPL-2.0-only
/* The model as a shared library. A state is a byte string, and equal states have equal bytes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

const size_t library_state_size = sizeof(struct model);
struct reply library_reply;

/* Each nexus is an initiator port of its own. */
void library_init(struct model *model)
{
	static struct world world = { .nr_ports = 1, .nr_nexuses = MODEL_NEXUSES };

	for (int i = 0; i < MODEL_NEXUSES; i++)
		sprintf(world.nexuses[i].initiator, "iqn.host%d,i,0x000000000000", i);
	model_init(model, &world);
}

static int by_owner(const void *a, const void *b)
{
	const struct model_registration *one = a, *other = b;

	return strcmp(one->owner.initiator, other->owner.initiator);
}

/* Normalizes the state: drops unit attentions, which end with a session, and registration order. */
void library_send(struct model *model, int sender, const uint8_t *cdb, const uint8_t *list,
		  size_t length)
{
	struct command command = { .length = length };

	memcpy(command.cdb, cdb, wire_cdb_size(cdb));
	memcpy(command.list, list, length);
	model_send(model, sender, &command, &library_reply);
	qsort(model->registrations, model->count, sizeof(*model->registrations), by_owner);
	memset(model->attention, 0, sizeof(model->attention));
	memset(model->registrations + model->count, 0,
	       (MODEL_ENTRIES - model->count) * sizeof(*model->registrations));
}
