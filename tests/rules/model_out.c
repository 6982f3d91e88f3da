// SPDX-License-Identifier: GPL-2.0-only
/* The model: PERSISTENT RESERVE OUT. Each action works on a copy, which is kept if it succeeds. */
#include <assert.h>
#include <string.h>

#include "model.h"

#define BAD_CDB SENSE(0x052400)
#define BAD_LIST SENSE(0x052600)
#define NO_ASSOCIATION SENSE(0x052680)
#define NO_RESOURCES SENSE(0x055504)

enum ascq {
	CLEARED = 3,
	RELEASED = 4,
	PREEMPTED = 5
};

struct request {
	const struct model_nexus *sender;
	const uint8_t *list;
	size_t length;
	int action;
	uint8_t type; /* with the scope, so that any other scope makes it an unknown type */
	uint8_t flags;
	uint64_t key;
	uint64_t action_key;
	int own; /* the sender's registration */
	uint32_t aborted;
};

static bool known_type(uint8_t type)
{
	return memchr(wire_types, type, sizeof(wire_types));
}

static bool overfull(const struct model *model)
{
	int limit = model->world->limit;

	return limit && (model->count > limit || model->nr_associations > limit);
}

static uint32_t sessions_of(const struct model *model, int registration)
{
	uint32_t sessions = 0;

	for (int i = 0; i < model->world->nr_nexuses; i++)
		if (model_find(model, &model->world->nexuses[i]) == registration)
			sessions |= 1U << i;
	return sessions;
}

static void tell(struct model *model, const struct request *req, int registration, enum ascq ascq)
{
	uint32_t sessions = sessions_of(model, registration);

	if (registration == model_find(model, req->sender))
		return;
	for (int i = 0; i < MODEL_NEXUSES; i++)
		model->attention[i][ascq] |= sessions >> i & 1;
}

static void tell_all(struct model *model, const struct request *req, enum ascq ascq)
{
	for (int i = 0; i < model->count; i++)
		tell(model, req, i, ascq);
}

static void set_reservation(struct model *model, int holder, uint8_t type)
{
	model->type = type;
	for (int i = 0; i < model->count; i++)
		model->registrations[i].holds = i == holder && !model_all_registrants(model);
}

static void drop(struct model *model, int registration)
{
	if (model->registrations[registration].holds || model->count == 1)
		model->type = 0;
	model->count--;
	for (int i = registration; i < model->count; i++)
		model->registrations[i] = model->registrations[i + 1];
}

/* Registers, changes the key or unregisters. False if the port has no identity. */
static bool set_key(struct model *model, const struct model_nexus *nexus, uint64_t key)
{
	int i = model_find(model, nexus);

	if (!key) {
		if (i != MODEL_NOBODY)
			drop(model, i);
		return true;
	}
	if (i != MODEL_NOBODY && model->registrations[i].key == key)
		return true;
	if (i == MODEL_NOBODY) {
		i = model->count++;
		assert(i < MODEL_ENTRIES);
		model->registrations[i].holds = false;
	}
	model->registrations[i].made_for = *nexus;
	model->registrations[i].key = key;
	return model_identify(model, nexus, &model->registrations[i].owner);
}

/* The TransportIDs start at @start, after their length. */
static int read_list(const struct model *model, const struct request *req, size_t start, int port,
		     struct model_nexus *listed)
{
	if (req->length < start || wire_get(req->list + start - 4, 4) > req->length - start)
		return -1;
	return model_list(model->world, req->list + start, wire_get(req->list + start - 4, 4), port,
			  listed);
}

static int listed_port(const struct request *req)
{
	return req->flags & ALL_TG_PT ? MODEL_NOBODY : req->sender->port;
}

/* Whether a multipath client is repeating a command that took effect through another path. */
static bool repeats(const struct model *model, const struct request *req, int registration)
{
	uint64_t key = registration == MODEL_NOBODY ? 0 : model->registrations[registration].key;

	return model->world->identity != BY_NEXUS && req->action_key == key;
}

/* The sender's target port comes first, and then with ALL_TG_PT each in turn. */
static uint32_t register_port(struct model *model, const struct model *before,
			      const struct request *req, struct model_nexus nexus)
{
	for (int port = -1; port < (req->flags & ALL_TG_PT ? model->world->nr_ports : 0); port++) {
		int old;

		nexus.port = port < 0 ? req->sender->port : port;
		old = model_find(before, &nexus);
		if (req->flags & SPEC_I_PT && old != MODEL_NOBODY && !repeats(before, req, old))
			return BAD_LIST;
		if (!set_key(model, &nexus, req->action_key))
			return NO_ASSOCIATION;
		if (overfull(model))
			return NO_RESOURCES;
	}
	return GOOD;
}

static uint32_t do_register(struct model *model, const struct request *req)
{
	uint64_t key = req->own == MODEL_NOBODY ? 0 : model->registrations[req->own].key;
	struct model_nexus ports[MODEL_ENTRIES] = { *req->sender };
	const struct model before = *model;
	uint32_t outcome = GOOD;
	int count = 0;

	if (req->action == REGISTER && req->key != key && !repeats(model, req, req->own))
		return CONFLICT;
	if (!!(req->flags & IGNORE_PORT) != model->ignore_port)
		return BAD_LIST;
	/* SPC-4 tables 67 and 68, the first row of each */
	if (req->own == MODEL_NOBODY && !req->action_key)
		return GOOD;
	model->generation++;
	model->aptpl = req->flags & APTPL;
	if (req->flags & SPEC_I_PT) {
		if (!req->action_key)
			return BAD_LIST;
		count = read_list(model, req, 28, listed_port(req), ports + 1);
		if (count < 0)
			return BAD_LIST;
	}
	for (int i = 0; i <= count && outcome == GOOD; i++)
		outcome = register_port(model, &before, req, ports[i]);
	if (model_registrants_only(&before) && !model->type)
		tell_all(model, req, RELEASED);
	return outcome;
}

static uint32_t do_move(struct model *model, const struct request *req)
{
	bool old_list = req->flags & SPEC_I_PT;
	int port = old_list ? req->sender->port : (int)wire_get(req->list + 18, 2) - 1;
	struct model_nexus to[MODEL_ENTRIES];

	if (!model->type)
		return BAD_CDB;
	if (!model->registrations[req->own].holds)
		return CONFLICT;
	if (old_list && req->flags & ALL_TG_PT && model->world->nr_ports > 1)
		return BAD_CDB;
	if (!req->action_key || port < 0 || port >= model->world->nr_ports ||
	    read_list(model, req, old_list ? 28 : 24, port, to) != 1 ||
	    !strcmp(to->initiator, req->sender->initiator) || model_find(model, to) == req->own)
		return BAD_LIST;
	if (!set_key(model, to, req->action_key))
		return NO_ASSOCIATION;
	set_reservation(model, model_find(model, to), model->type);
	if (!old_list && req->list[17] & UNREG)
		drop(model, req->own);
	model->aptpl = req->list[old_list ? 20 : 17] & APTPL;
	return GOOD;
}

static uint32_t do_reserve(struct model *model, const struct request *req)
{
	if (!known_type(req->type))
		return BAD_CDB;
	if (model->type)
		return model_holds(model, req->own) && req->type == model->type ? GOOD : CONFLICT;
	set_reservation(model, req->own, req->type);
	return GOOD;
}

static uint32_t do_release(struct model *model, const struct request *req)
{
	if (!model_holds(model, req->own))
		return GOOD;
	if (req->type != model->type)
		return SENSE(0x052604);
	if (model->type != WE && model->type != EA)
		tell_all(model, req, RELEASED);
	set_reservation(model, MODEL_NOBODY, 0);
	return GOOD;
}

/* 03-337's table of the nexuses that a preemption specifies. False if the list is invalid. */
static bool specify(const struct model *model, const struct request *req, bool *specified)
{
	struct model_nexus listed[MODEL_ENTRIES];
	int count = 0;

	if (req->flags & SPEC_I_PT)
		count = read_list(model, req, 28, listed_port(req), listed);
	for (int i = 0; i < model->count; i++) {
		specified[i] = !(req->flags & SPEC_I_PT);
		for (int j = 0; j < count; j++) {
			for (int port = 0; port < model->world->nr_ports; port++) {
				listed[j].port = req->flags & ALL_TG_PT ? port : req->sender->port;
				specified[i] |= model_find(model, &listed[j]) == i;
			}
		}
		if (req->action_key && req->action_key != model->registrations[i].key)
			specified[i] = false;
	}
	return count >= 0;
}

static uint32_t do_preempt(struct model *model, struct request *req)
{
	bool specified[MODEL_ENTRIES], any = false, takes_over = !req->action_key;
	uint8_t old_type = model->type;

	if ((!req->action_key && !model_all_registrants(model)) || !specify(model, req, specified))
		return BAD_LIST;
	for (int i = 0; i < model->count; i++) {
		any |= specified[i];
		takes_over |= specified[i] && model->registrations[i].holds;
	}
	if (!any)
		return CONFLICT;
	if (takes_over) {
		if (!known_type(req->type))
			return BAD_CDB;
		specified[req->own] = false;
		set_reservation(model, req->own, req->type);
	}
	for (int i = 0; i < model->count; i++) {
		if (specified[i] && req->action == PREEMPT_ABORT)
			req->aborted |= sessions_of(model, i);
		if (specified[i] || model->type != old_type)
			tell(model, req, i, specified[i] ? PREEMPTED : RELEASED);
	}
	for (int i = model->count - 1; i >= 0; i--)
		if (specified[i])
			drop(model, i);
	return GOOD;
}

static uint32_t do_set_capabilities(struct model *model, const struct request *req)
{
	bool by_name = req->list[0] & MODE_APPLICATION;
	bool ignore_port = req->list[0] & MODE_IGNORE_PORT;

	if (model->count && (by_name != model->by_name || ignore_port != model->ignore_port))
		return SENSE(0x052c80);
	model->by_name = by_name;
	model->ignore_port = ignore_port;
	return GOOD;
}

static uint32_t do_association(struct model *model, const struct request *req)
{
	int i = model_association(model, req->sender->initiator);

	if (req->action == ASSOCIATE) {
		if (i == MODEL_NOBODY)
			i = model->nr_associations++;
		memcpy(model->associations[i].initiator, req->sender->initiator, MODEL_NAME);
		memcpy(model->associations[i].application, req->list, 16);
		return GOOD;
	}
	if (i == MODEL_NOBODY || memcmp(model->associations[i].application, req->list, 16))
		return NO_ASSOCIATION;
	model->associations[i] = model->associations[--model->nr_associations];
	return GOOD;
}

static uint32_t check_form(const struct model *model, const struct request *req, bool by_name)
{
	bool extension = req->action >= SET_CAPABILITIES && model->world->application_names;
	bool preempt = req->action == PREEMPT || req->action == PREEMPT_ABORT;

	if ((req->action > REPLACE_LOST && !extension) || by_name != model->by_name)
		return BAD_CDB;
	if (extension)
		return req->length == (req->action == SET_CAPABILITIES ? 8 : 40) ? GOOD :
										   SENSE(0x051a00);
	if (req->length < 24 ||
	    (req->length > 24 && !(req->flags & SPEC_I_PT) && req->action != MOVE))
		return SENSE(0x051a00);
	if (!(req->flags & SPEC_I_PT) || req->action == REGISTER ||
	    req->action == REGISTER_IGNORE || req->action == MOVE)
		return GOOD;
	return preempt && model->world->selective_preempt ? GOOD : BAD_LIST;
}

static uint32_t act(struct model *model, struct request *req)
{
	struct model_nexus owner;

	if (req->action == SET_CAPABILITIES)
		return do_set_capabilities(model, req);
	if (req->action == ASSOCIATE || req->action == UNASSOCIATE)
		return do_association(model, req);
	if (!model_identify(model, req->sender, &owner))
		return NO_ASSOCIATION;
	if (req->action == REPLACE_LOST)
		return SENSE(0x052604);
	if (req->action == REGISTER || req->action == REGISTER_IGNORE)
		return do_register(model, req);
	if (req->action != RESERVE && req->action != RELEASE)
		model->generation++;
	if (req->own == MODEL_NOBODY || req->key != model->registrations[req->own].key)
		return CONFLICT;

	switch (req->action) {
	case RESERVE:
		return do_reserve(model, req);
	case RELEASE:
		return do_release(model, req);
	case CLEAR:
		tell_all(model, req, CLEARED);
		model->count = model->type = 0;
		return GOOD;
	case MOVE:
		return do_move(model, req);
	default:
		return do_preempt(model, req);
	}
}

uint32_t model_out(struct model *model, int sender, const struct command *command,
		   uint32_t *aborted)
{
	struct request req = {
		.sender = &model->world->nexuses[sender],
		.list = command->list,
		.length = command->length,
		.action = command->cdb[1] & 0x1f,
		.type = command->cdb[2],
		.flags = command->list[20],
		.key = wire_get(command->list, 8),
		.action_key = wire_get(command->list + 8, 8),
		.own = model_find(model, &model->world->nexuses[sender]),
	};
	uint32_t outcome = check_form(model, &req, command->cdb[1] & 0x20);
	struct model copy = *model;

	if (outcome == GOOD)
		outcome = act(&copy, &req);
	if (outcome != GOOD)
		return outcome;
	if (overfull(&copy))
		return NO_RESOURCES;
	*model = copy;
	*aborted = req.aborted;
	return GOOD;
}
