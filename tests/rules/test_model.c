// SPDX-License-Identifier: GPL-2.0-only
/* Sends the same commands to the rules and to the model, and compares all that they answer. */
#include "check.h"
#include "script.h"

#define MAX_STATES 4096
#define MAX_DEPTH 12
#define MAX_MOVES 1024

static char occasion[64]; /* printed on a mismatch, so that it can be reproduced */

static void build_unit(const struct world *world)
{
	struct pr_settings settings = {
		.max_registrations = world->limit ?: PR_DEFAULT_ENTRIES,
		.identity = world->identity,
		.report_spc2 = world->report_spc2,
		.selective_preempt = world->selective_preempt,
		.application_names = world->application_names,
	};
	char name[PR_NAME_SIZE], group[PR_NAME_SIZE];

	unit_destroy(&unit);
	unit_init(&unit, world->nr_ports);
	for (int i = 0; i < world->nr_members; i++) {
		sprintf(name, "iscsi/%s", world->members[i].host);
		sprintf(group, "group/%s", world->members[i].group);
		assert_int_equal(unit_group(&unit, name, group), 0);
	}
	assert_int_equal(unit_configure(&unit, &settings), 0);
	for (int i = 0; i < world->nr_nexuses; i++) {
		sprintf(name, "iscsi/%s", world->nexuses[i].initiator);
		unit_login(&unit, name, world->nexuses[i].port);
	}
}

static void print_reply(const char *who, const struct reply *reply)
{
	static char hex[2 * sizeof(reply->data) + 1];

	fprintf(stderr, "%s: %08x, aborted %x, data %s\n", who, reply->outcome, reply->aborted,
		wire_hex(hex, reply->data, reply->length));
}

static uint32_t compare(struct model *model, int sender, const struct command *command)
{
	char hex[2 * sizeof(command->list) + 1];
	static struct reply wanted;

	model_send(model, sender, command, &wanted);
	if (unit_send(&unit, sender, *command) == wanted.outcome &&
	    unit.reply.aborted == wanted.aborted && unit.reply.length == wanted.length &&
	    !memcmp(unit.reply.data, wanted.data, wanted.length))
		return wanted.outcome;

	fprintf(stderr, "%s %s sent %s", unit.sessions[sender].initiator,
		unit.sessions[sender].port, wire_hex(hex, command->cdb, 10));
	fprintf(stderr, " %s\n", wire_hex(hex, command->list, command->length));
	print_reply("model", &wanted);
	print_reply("rules", &unit.reply);
	fprintf(stderr, "the table is now:\n%s", table_describe(&unit.table));
	fail_msg("they disagree at %s", occasion);
	return 0;
}

static void compare_step(struct model *model, const struct step *step)
{
	if (step->restart) {
		model_restart(model);
		assert_int_equal(unit_restart(&unit), 0);
	} else {
		compare(model, step->sender, &step->command);
	}
}

/* Collects every unit attention, then compares all the state that an initiator can observe. */
static void compare_views(struct model *model)
{
	static const struct command ready, read = { { 0x28 } }, write = { { 0x2a } };

	for (int i = 0; i < model->world->nr_nexuses; i++) {
		while (compare(model, i, &ready) >> 16 == 0x0206)
			;
		compare(model, i, &read);
		compare(model, i, &write);
	}
	for (int report = READ_KEYS; report <= FULL_STATUS; report++) {
		struct command command = wire_in(report, 4096);

		compare(model, 0, &command);
	}
	table_verify(&unit.table);
}

static void compare_history(uint64_t seed, int nr_ports, int limit)
{
	static struct script script;
	struct step step;

	script_init(&script, seed, nr_ports);
	script.world.limit = limit;
	build_unit(&script.world);
	for (int i = 0; i < 600; i++) {
		sprintf(occasion, "seed %llu, step %d", (u64)seed, i);
		script_next(&script, &step);
		compare_step(&script.model, &step);
		/* In the other histories unit attentions pile up. */
		if (seed / 8 % 2 && step.command.cdb[0] == 0x5f && unit.reply.outcome == GOOD)
			compare_views(&script.model);
	}
	compare_views(&script.model);
}

TEST(model_agrees_on_random_histories)
{
	for (int seed = 0; seed < 480; seed++)
		compare_history(seed, 1 + seed % 3, 0);
}

TEST(model_agrees_on_random_histories_in_a_small_table)
{
	for (int seed = 1000; seed < 1120; seed++)
		compare_history(seed, 2, 2 + seed % 3);
}

/* A breadth-first search. A state is reached again by sending the commands that first led to it. */
struct search {
	const struct world *world;
	int nr_moves;
	struct step moves[MAX_MOVES];
	int nr_states;
	struct path {
		int depth;
		int moves[MAX_DEPTH];
	} states[MAX_STATES];
	bool seen[1 << 20];
};

static void add_move(struct search *search, int sender, struct command command)
{
	assert_true(search->nr_moves < MAX_MOVES);
	search->moves[search->nr_moves++] = (struct step){ .sender = sender, .command = command };
}

static void add_keyed_moves(struct search *search, int sender, u64 key, u64 other)
{
	const struct model_nexus *nexuses = search->world->nexuses;

	add_move(search, sender, OUT(REGISTER, key, other));
	add_move(search, sender, OUT(REGISTER, key, other, .flags = APTPL));
	for (size_t i = 0; i < COUNT(wire_types); i++)
		add_move(search, sender, OUT(PREEMPT + i % 2, key, other, wire_types[i]));
	add_move(search, sender, OUT(PREEMPT, key, other, 0));
	for (int i = 1; i < 3; i++) {
		const struct model_nexus *to = &nexuses[(sender + i) % 3];

		add_move(search, sender,
			 OUT(MOVE, key, other, 0, i == 1 ? UNREG : APTPL, { to->initiator },
			     to->port + 1));
		add_move(search, sender,
			 OUT(PREEMPT_ABORT, key, other, WE_RO, SPEC_I_PT, { to->initiator }));
	}
}

static void list_moves(struct search *search)
{
	search->moves[search->nr_moves++].restart = true;
	for (int sender = 0; sender < 3; sender++) {
		add_move(search, sender, wire_cdb("16"));
		add_move(search, sender, wire_cdb("17"));
		for (u64 key = 0; key <= 2; key++) {
			add_move(search, sender, OUT(REGISTER_IGNORE, 9, key));
			add_move(search, sender, OUT(REGISTER, 0, key));
			add_move(search, sender, OUT(CLEAR, key));
			for (size_t i = 0; key && i < COUNT(wire_types); i++) {
				add_move(search, sender, OUT(RESERVE, key, 0, wire_types[i]));
				add_move(search, sender, OUT(RELEASE, key, 0, wire_types[i]));
			}
			for (u64 other = 0; key && other <= 2; other++)
				add_keyed_moves(search, sender, key, other);
		}
	}
}

/* All of the model's state but PRgeneration and the unit attentions, which have been collected. */
static unsigned int state_number(const struct model *model)
{
	unsigned int number = 0;

	for (int i = 0; i < model->count; i++) {
		const struct model_registration *each = &model->registrations[i];
		int nexus = 0;

		while (!model_same(&each->made_for, &model->world->nexuses[nexus]))
			nexus++;
		number = number * 16 + nexus * 4 + (each->key - 1) * 2 + each->holds + 1;
	}
	return ((number * 16 + model->type) * 4 + model->spc2_holder + 1) * 2 + model->aptpl;
}

static void reach(struct search *search, const struct path *path, struct model *model)
{
	static const struct command ready;

	build_unit(search->world);
	model_init(model, search->world);
	for (int i = 0; i < path->depth; i++) {
		compare_step(model, &search->moves[path->moves[i]]);
		for (int session = 0; session < 3; session++)
			while (unit.attentions[session])
				compare(model, session, &ready);
	}
}

static void explore_from(struct search *search, struct path path)
{
	struct model model;
	unsigned int start;

	reach(search, &path, &model);
	start = state_number(&model);
	for (int move = 0; move < search->nr_moves; move++) {
		u64 version = published()->version;
		unsigned int number;

		compare_step(&model, &search->moves[move]);
		number = state_number(&model);
		if (number != start || version != published()->version)
			compare_views(&model);
		if (number == start)
			continue;
		if (!search->seen[number]) {
			struct path *next = &search->states[search->nr_states++];

			assert_true(search->nr_states < MAX_STATES && path.depth < MAX_DEPTH);
			search->seen[number] = true;
			*next = path;
			next->moves[next->depth++] = move;
		}
		reach(search, &path, &model);
	}
}

/* Returns the number of states. The nexuses are two ports of one host, and another host. */
static int explore(enum model_identity identity)
{
	const struct world world = {
		.identity = identity,
		.report_spc2 = true,
		.selective_preempt = true,
		.nr_ports = 2,
		.nr_nexuses = 3,
		.nexuses = { { ID_A, 0 }, { ID_A2, 0 }, { ID_B, 1 } },
	};
	static struct search search;

	memset(&search, 0, sizeof(search));
	search.world = &world;
	search.nr_states = 1;
	search.seen[0] = true;
	list_moves(&search);
	for (int i = 0; i < search.nr_states; i++) {
		sprintf(occasion, "state %d", i);
		explore_from(&search, search.states[i]);
	}
	print_message("%d states, %d commands from each\n", search.nr_states, search.nr_moves);
	return search.nr_states;
}

/*
 * There are 6, 24 and 48 ordered tables of one, two and three registrations. A table of n has no
 * reservation, one of 2 all registrants types, or one of 4 other types with n possible holders.
 * An empty table has no SPC-2 holder, or one of 3. APTPL is on or off.
 */
TEST(model_agrees_in_every_state_of_three_nexuses_and_two_keys)
{
	assert_int_equal(explore(BY_NEXUS), 2 * (4 + 6 * 7 + 24 * 11 + 48 * 15));
}

/* Two of the nexuses share a registration, which is made for either. */
TEST(model_agrees_in_every_state_when_a_host_is_one_identity)
{
	assert_int_equal(explore(BY_HOST), 2 * (4 + 6 * 7 + 16 * 11));
}
