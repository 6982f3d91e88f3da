// SPDX-License-Identifier: GPL-2.0-only
/* The model: how nexuses map to registrants, and which commands a reservation allows. */
#include <stdio.h>
#include <string.h>

#include "model.h"

void model_init(struct model *model, const struct world *world)
{
	*model = (struct model){ .world = world, .spc2_holder = MODEL_NOBODY };
}

void model_restart(struct model *model)
{
	model->generation = 0;
	model->spc2_holder = MODEL_NOBODY;
	memset(model->attention, 0, sizeof(model->attention));
	if (!model->aptpl)
		model->count = model->nr_associations = model->type = 0;
}

int model_association(const struct model *model, const char *initiator)
{
	for (int i = 0; i < model->nr_associations; i++)
		if (!strcmp(model->associations[i].initiator, initiator))
			return i;
	return MODEL_NOBODY;
}

/* False for a port that lacks the association that the mode calls for. */
bool model_identify(const struct model *model, const struct model_nexus *nexus,
		    struct model_nexus *owner)
{
	const struct world *world = model->world;

	*owner = *nexus;
	if (world->identity != BY_NEXUS || model->ignore_port)
		owner->port = MODEL_NOBODY;
	if (world->identity == BY_HOST || world->identity == BY_APPLICATION)
		*strchr(owner->initiator, ',') = '\0';
	for (int i = 0; world->identity == BY_APPLICATION && i < world->nr_members; i++)
		if (!strcmp(world->members[i].host, owner->initiator))
			sprintf(owner->initiator, "group %s", world->members[i].group);
	if (model->by_name) {
		int i = model_association(model, nexus->initiator);

		if (i == MODEL_NOBODY)
			return false;
		wire_hex(owner->initiator, model->associations[i].application, 16);
	}
	return true;
}

bool model_same(const struct model_nexus *a, const struct model_nexus *b)
{
	return a->port == b->port && !strcmp(a->initiator, b->initiator);
}

int model_find(const struct model *model, const struct model_nexus *nexus)
{
	struct model_nexus owner;

	if (!model_identify(model, nexus, &owner))
		return MODEL_NOBODY;
	for (int i = 0; i < model->count; i++)
		if (model_same(&model->registrations[i].owner, &owner))
			return i;
	return MODEL_NOBODY;
}

bool model_holds(const struct model *model, int registration)
{
	return registration != MODEL_NOBODY &&
	       (model_all_registrants(model) || model->registrations[registration].holds);
}

/* The holder, or a registrant under a type that admits registrants. */
static bool privileged(const struct model *model, int sender)
{
	int own = model_find(model, &model->world->nexuses[sender]);

	return model_holds(model, own) || (own != MODEL_NOBODY && model_registrants_only(model));
}

static uint32_t reserve_or_release(struct model *model, int sender, const uint8_t *cdb)
{
	bool reserve = cdb[0] == 0x16 || cdb[0] == 0x56;
	bool foreign = model->spc2_holder != MODEL_NOBODY && model->spc2_holder != sender;

	if (reserve && foreign)
		return CONFLICT;
	if (cdb[1] & 0x11)
		return SENSE(0x052400);
	if (model->count)
		return privileged(model, sender) ? GOOD : CONFLICT;
	if (!foreign)
		model->spc2_holder = reserve ? sender : MODEL_NOBODY;
	return GOOD;
}

static uint32_t probe(const struct model *model, int sender, uint8_t opcode)
{
	bool write_exclusive = model->type == WE || model->type == WE_RO || model->type == WE_AR;

	if (opcode == 0x12 || opcode == 0x25) /* INQUIRY, READ CAPACITY(10) */
		return GOOD;
	if (model->spc2_holder != MODEL_NOBODY)
		return model->spc2_holder == sender ? GOOD : CONFLICT;
	if (!model->type || privileged(model, sender) || opcode == 0x00) /* TEST UNIT READY */
		return GOOD;
	return opcode == 0x28 && write_exclusive ? GOOD : CONFLICT; /* READ(10) */
}

static uint32_t answer(struct model *model, int sender, const struct command *command,
		       struct reply *reply)
{
	bool spc2 = model->spc2_holder != MODEL_NOBODY;
	const uint8_t *cdb = command->cdb;

	for (int ascq = 3; ascq <= 5 && cdb[0] != 0x12; ascq++) {
		if (model->attention[sender][ascq]) {
			model->attention[sender][ascq] = false;
			return SENSE(0x062a00 | ascq);
		}
	}
	switch (cdb[0]) {
	case 0x16:
	case 0x17:
	case 0x56:
	case 0x57:
		return reserve_or_release(model, sender, cdb);
	case 0x5e:
		return spc2 && !model->world->report_spc2 ? CONFLICT : model_in(model, cdb, reply);
	case 0x5f:
		return spc2 ? CONFLICT : model_out(model, sender, command, &reply->aborted);
	default:
		return probe(model, sender, cdb[0]);
	}
}

void model_send(struct model *model, int sender, const struct command *command, struct reply *reply)
{
	reply->length = 0;
	reply->aborted = 0;
	reply->outcome = answer(model, sender, command, reply);
}
