// SPDX-License-Identifier: GPL-2.0-only
/* The model as a shared library. A state is a byte string, and equal states have equal bytes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

const size_t library_state_size = sizeof(struct model);
struct reply library_reply;
/* The unit attentions that the last command raised, by nexus and ASCQ. */
bool library_attentions[MODEL_NEXUSES][6];

/* Each nexus is an initiator port of its own. */
void library_init(struct model *model)
{
	static struct world world = { .nr_ports = 1, .nr_nexuses = MODEL_NEXUSES };

	for (int i = 0; i < MODEL_NEXUSES; i++)
		sprintf(world.nexuses[i].initiator, "iqn.host%d,i,0x000000000000", i);
	model_init(model, &world);
}

/* Nexuses 2n and 2n + 1 are host n's, through the target ports n and n + 1, modulo @nr_ports. */
void library_init_multipath(struct model *model, int nr_ports)
{
	static struct world world = { .report_spc2 = true, .nr_nexuses = MODEL_NEXUSES };

	world.nr_ports = nr_ports;
	for (int i = 0; i < MODEL_NEXUSES; i++) {
		sprintf(world.nexuses[i].initiator, "iqn.host%d,i,0x000000000000", i / 2);
		world.nexuses[i].port = (i / 2 + i % 2) % nr_ports;
	}
	model_init(model, &world);
}

int library_spc2_holder(const struct model *model)
{
	return model->spc2_holder;
}

void library_end_spc2(struct model *model)
{
	model->spc2_holder = MODEL_NOBODY;
}

static int by_owner(const void *a, const void *b)
{
	const struct model_registration *one = a, *other = b;

	return strcmp(one->owner.initiator, other->owner.initiator) ?:
		       one->owner.port - other->owner.port;
}

/* Normalizes the state: takes the unit attentions out, and sorts the registrations. */
void library_send(struct model *model, int sender, const uint8_t *cdb, const uint8_t *list,
		  size_t length)
{
	struct command command = { .length = length };

	memcpy(command.cdb, cdb, wire_cdb_size(cdb));
	memcpy(command.list, list, length);
	model_send(model, sender, &command, &library_reply);
	qsort(model->registrations, model->count, sizeof(*model->registrations), by_owner);
	memcpy(library_attentions, model->attention, sizeof(library_attentions));
	memset(model->attention, 0, sizeof(model->attention));
	memset(model->registrations + model->count, 0,
	       (MODEL_ENTRIES - model->count) * sizeof(*model->registrations));
}
