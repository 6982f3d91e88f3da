// SPDX-License-Identifier: GPL-2.0-only
/* Generates a random configuration, and a random sequence of commands for it. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "script.h"

/* The names' lengths give every amount of padding, and one is the start of another. */
static const char *const hosts[] = {
	"iqn.2026-01.test:a",	 "iqn.2026-01.test:ab",	  "iqn.2026-01.test:ccc",
	"iqn.2026-01.test:dddd", "iqn.2026-01.test:away", /* never logs in */
};

static const char *const applications[] = { "red", "green", "sixteen bytes..." };
static const uint64_t keys[] = { 0, 1, 2, 0x100000001, 0xfedcba9876543210 };

/* A linear congruential generator, so that a seed means the same with every C library. */
static unsigned int below(struct script *script, unsigned int bound)
{
	script->random = script->random * 6364136223846793005ULL + 1442695040888963407ULL;
	return (script->random >> 33) % bound;
}

static bool one_in(struct script *script, unsigned int n)
{
	return !below(script, n);
}

static void name_port(char *name, unsigned int host, unsigned int session)
{
	sprintf(name, "%s,i,0x80000000000%c", hosts[host], session ? 'b' : '1');
}

static void add_nexus(struct world *world, unsigned int host, unsigned int session, int port)
{
	struct model_nexus nexus = { .port = port };

	name_port(nexus.initiator, host, session);
	for (int i = 0; i < world->nr_nexuses; i++)
		if (model_same(&nexus, &world->nexuses[i]))
			return;
	world->nexuses[world->nr_nexuses++] = nexus;
}

/* Any eight seeds in a row cover each identity, and application names. */
void script_init(struct script *script, uint64_t seed, int nr_ports)
{
	static const enum model_identity identities[8] = {
		[2] = BY_PORT,
		[3] = BY_HOST,
		[4] = BY_APPLICATION,
	};
	struct world *world = &script->world;

	script->random = seed * 0x9e3779b97f4a7c15ULL;
	*world = (struct world){
		.identity = identities[seed % 8],
		.application_names = seed % 8 == 5 || seed % 8 == 6,
		.nr_ports = nr_ports,
	};
	world->report_spc2 = !one_in(script, 4);
	world->selective_preempt = !one_in(script, 4);
	add_nexus(world, 0, 0, 0);
	add_nexus(world, 0, 0, nr_ports - 1);
	add_nexus(world, 0, 1, 0);
	add_nexus(world, 1, 0, 0);
	for (unsigned int host = 2; host < 6; host++) {
		unsigned int session = below(script, 2);

		add_nexus(world, host % 4, session, below(script, nr_ports));
	}
	for (size_t i = 1; world->identity == BY_APPLICATION && i < COUNT(hosts); i++) {
		world->members[world->nr_members].host = hosts[i];
		world->members[world->nr_members++].group = i < 3 || one_in(script, 2) ? "db" :
											 "web";
	}
	model_init(&script->model, world);
}

/* Whether the host is logged in with another ISID too. */
static bool has_sibling(const struct world *world, const char *initiator)
{
	for (int i = 0; i < world->nr_nexuses; i++) {
		const char *other = world->nexuses[i].initiator;

		if (!strncmp(other, initiator, strcspn(initiator, ",") + 1) &&
		    strcmp(other, initiator))
			return true;
	}
	return false;
}

static void choose_ids(struct script *script, struct out *out, char names[][MODEL_NAME])
{
	bool registers = out->action == REGISTER || out->action == REGISTER_IGNORE;
	unsigned int count = one_in(script, out->action == MOVE ? 8 : 2) ? below(script, 4) : 1;

	for (unsigned int i = 0; i < count; i++) {
		unsigned int host = below(script, COUNT(hosts));

		name_port(names[i], host, below(script, 2));
		if (script->model.count && one_in(script, 2) && !registers) {
			unsigned int chosen = below(script, script->model.count);

			memcpy(names[i], script->model.registrations[chosen].made_for.initiator,
			       MODEL_NAME);
		}
		/* No document says in which order the sessions of one name are registered. */
		if (one_in(script, 6) && !(registers && has_sibling(&script->world, names[i])))
			*strchr(names[i], ',') = '\0';
		if (one_in(script, 6))
			names[i][0] = toupper(names[i][0]);
		out->ids[i] = names[i];
	}
}

static uint8_t choose_action(struct script *script, int sender)
{
	static const uint8_t usual[] = {
		REGISTER, REGISTER, REGISTER_IGNORE, RESERVE,	    RESERVE, RESERVE,
		RELEASE,  PREEMPT,  PREEMPT,	     PREEMPT_ABORT, MOVE,    MOVE,
	};
	const struct model *model = &script->model;
	const struct model_nexus *nexus = &script->world.nexuses[sender];
	bool names = script->world.application_names;

	if (one_in(script, 40))
		return below(script, 32);
	if (one_in(script, 25))
		return CLEAR;
	if (names && one_in(script, model->count ? 30 : 3))
		return SET_CAPABILITIES;
	if (names && one_in(script, model_association(model, nexus->initiator) < 0 ? 2 : 8))
		return one_in(script, 3) ? UNASSOCIATE : ASSOCIATE;
	if (model_find(model, nexus) == MODEL_NOBODY && !one_in(script, 4))
		return one_in(script, 3) ? REGISTER_IGNORE : REGISTER;
	return usual[below(script, COUNT(usual))];
}

static uint8_t choose_flags(struct script *script, uint8_t action)
{
	bool takes_ids = action == REGISTER || (action >= PREEMPT && action <= MOVE);
	uint8_t flags = script->model.aptpl != one_in(script, script->model.aptpl ? 12 : 5);

	if (action == SET_CAPABILITIES)
		return below(script, 4);
	if (action == MOVE ? one_in(script, 2) : script->model.ignore_port != one_in(script, 40))
		flags |= IGNORE_PORT; /* or UNREG */
	if (one_in(script, 5))
		flags |= ALL_TG_PT;
	if (one_in(script, takes_ids ? 4 : 40))
		flags |= SPEC_I_PT;
	return flags;
}

static void spoil(struct script *script, struct command *command)
{
	size_t id = command->list[20] & SPEC_I_PT ? 28 : 24;

	if (command->length > id && one_in(script, 2))
		command->list[id + 3] += 1 + below(script, 3);
	else
		wire_resize(command, one_in(script, 2) ? command->length + 4 : command->length - 4);
}

static struct command choose_out(struct script *script, int sender)
{
	const struct model *model = &script->model;
	int own = model_find(model, &script->world.nexuses[sender]);
	struct out out = { .action = choose_action(script, sender) };
	char names[COUNT(out.ids)][MODEL_NAME];
	struct command command;

	out.key = own == MODEL_NOBODY ? 0 : model->registrations[own].key;
	if (one_in(script, 10))
		out.key = keys[below(script, COUNT(keys))];
	out.action_key = keys[below(script, COUNT(keys))];
	out.type = one_in(script, 12) ? below(script, 32) : wire_types[below(script, 6)];
	if (out.action == RELEASE && !one_in(script, 4))
		out.type = model->type;
	out.flags = choose_flags(script, out.action);
	out.rtpi = one_in(script, 12) ? 9 * below(script, 2) :
					1 + below(script, script->world.nr_ports);
	out.application = applications[below(script, COUNT(applications))];
	out.by_name = model->by_name != one_in(script, 50);
	choose_ids(script, &out, names);
	command = wire_out(&out);
	if (one_in(script, 25))
		spoil(script, &command);
	return command;
}

static void choose_probe(struct script *script, struct step *step)
{
	static const struct {
		const char *cdb;
		size_t in, out;
	} probes[] = {
		{ "00 00 00 00 00 00" }, /* TEST UNIT READY */
		{ "12 00 00 00 24 00", .in = 36 }, /* INQUIRY */
		{ "25 00 00000000 00 0000 00", .in = 8 }, /* READ CAPACITY(10) */
		{ "28 00 00000000 00 0001 00", .in = 512 }, /* READ(10) */
		{ "2a 00 00000000 00 0001 00", .out = 512 }, /* WRITE(10) */
		{ "35 00 00000000 00 0000 00" }, /* SYNCHRONIZE CACHE(10) */
	};
	unsigned int i = one_in(script, 2) ? 3 + below(script, 2) : below(script, COUNT(probes));

	step->command = wire_cdb(probes[i].cdb);
	step->command.length = probes[i].out;
	step->allocation = probes[i].in;
}

static void choose_spc2(struct script *script, struct step *step)
{
	static const uint8_t opcodes[] = { 0x16, 0x17, 0x56, 0x57 };
	int holder = script->model.spc2_holder;

	step->command.cdb[0] = opcodes[below(script, COUNT(opcodes))];
	if (one_in(script, 12))
		step->command.cdb[1] = one_in(script, 2) ? 0x10 : 0x01;
	if (holder != MODEL_NOBODY && !one_in(script, 3))
		step->sender = holder;
}

/* The caller applies the step to the model. */
void script_next(struct script *script, struct step *step)
{
	const struct model *model = &script->model;

	*step = (struct step){ .sender = below(script, script->world.nr_nexuses) };
	for (int i = 0; i < script->world.nr_nexuses; i++) {
		int own = model_find(model, &script->world.nexuses[i]);

		if (own != MODEL_NOBODY && model->registrations[own].holds && one_in(script, 6))
			step->sender = i;
	}
	if (one_in(script, 100)) {
		step->restart = true;
	} else if (one_in(script, model->spc2_holder != MODEL_NOBODY ? 2 : model->count ? 25 : 8)) {
		choose_spc2(script, step);
	} else if (one_in(script, 5)) {
		choose_probe(script, step);
	} else if (one_in(script, 5)) {
		step->allocation = one_in(script, 4) ? below(script, 100) : 4096;
		step->command = wire_in(below(script, one_in(script, 20) ? 32 : 4),
					step->allocation);
	} else {
		step->command = choose_out(script, step->sender);
	}
}
