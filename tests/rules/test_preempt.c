// SPDX-License-Identifier: GPL-2.0-only
/* PREEMPT and PREEMPT AND ABORT, whole and selective. */
#include "check.h"

/*
 * Each string has a character for each session. In @after, h is a holder, r is a registrant and
 * a dash is neither. The removed sessions are aborted by PREEMPT AND ABORT alone.
 */
struct row {
	u8 held;
	int sender;
	u64 victim;
	u8 type;
	uint32_t outcome;
	u8 left;
	const char *after;
	const char *attentions;
	u8 flags;
	const char *id;
};

/* A holds the reservation. */
static const u64 keys[NR_SESSIONS] = {
	[A] = 0xa, [B] = 0xb, [C] = 0xc, [A2] = 0xa, [A_PORT2] = 0xa, [B_PORT2] = 0xb,
};

static void expect_effect(const struct row *row, u8 action)
{
	uint32_t aborted = unit.reply.aborted, removed = 0;
	char after[NR_SESSIONS + 1] = "------";

	for (int i = 0; i < NR_SESSIONS; i++) {
		struct pr_entry *entry = pr_registrant(&unit.table, published(), &unit.sessions[i]);

		if (entry)
			after[i] = pr_is_holder(published(), entry) ? 'h' : 'r';
		else
			removed |= BIT(i);
	}
	assert_string_equal(after, row->after);
	assert_int_equal(aborted, action == PREEMPT_ABORT ? removed : 0);
	assert_int_equal(published()->type, row->left);
	assert_int_equal(published()->generation, NR_SESSIONS + 1);
	expect_attentions(row->attentions);
}

static void expect_rows(const struct row *rows, size_t count)
{
	for (const struct row *row = rows; row < rows + count; row++) {
		for (u8 action = PREEMPT; action <= PREEMPT_ABORT; action++) {
			start_over();
			for (int i = 0; i < NR_SESSIONS; i++)
				enrol(i, keys[i]);
			if (row->held)
				reserve(A, 0xa, row->held);
			expect(row->sender,
			       OUT(action, keys[row->sender], row->victim, row->type, row->flags,
				   { row->id }),
			       row->outcome);
			if (row->outcome == GOOD)
				expect_effect(row, action);
			else
				expect_attentions("------");
		}
	}
}

TEST(preempt_with_key_zero_takes_an_all_registrants_type_and_is_invalid_otherwise)
{
	static const struct row rows[] = {
		{ 0, B, 0, WE, SENSE(0x052600) },
		{ WE, B, 0, WE, SENSE(0x052600) },
		{ EA, B, 0, WE, SENSE(0x052600) },
		{ WE_RO, B, 0, WE, SENSE(0x052600) },
		{ EA_RO, B, 0, WE, SENSE(0x052600) },
		{ WE_AR, B, 0, EA, GOOD, EA, "-h----", "5-5555" },
		{ EA_AR, B, 0, EA_AR, GOOD, EA_AR, "-h----", "5-5555" },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_of_the_holders_key_takes_the_reservation_and_tells_of_a_new_type)
{
	static const struct row rows[] = {
		{ WE, B, 0xa, WE, GOOD, WE, "-hr--r", "5--55-" },
		{ EA, B, 0xa, EA, GOOD, EA, "-hr--r", "5--55-" },
		{ WE_RO, B, 0xa, WE_RO, GOOD, WE_RO, "-hr--r", "5--55-" },
		{ EA_RO, B, 0xa, EA_RO, GOOD, EA_RO, "-hr--r", "5--55-" },
		{ WE, B, 0xa, EA, GOOD, EA, "-hr--r", "5-4554" },
		{ EA_RO, B, 0xa, WE_AR, GOOD, WE_AR, "-hh--h", "5-4554" },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_of_the_holders_key_keeps_a_sender_that_has_it)
{
	static const struct row rows[] = {
		{ WE_RO, A, 0xa, WE_RO, GOOD, WE_RO, "hrr--r", "---55-" },
		{ WE_RO, A, 0xa, EA, GOOD, EA, "hrr--r", "-44554" },
		{ WE_RO, A2, 0xa, WE_RO, GOOD, WE_RO, "-rrh-r", "5---5-" },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_that_takes_the_reservation_needs_a_valid_type_and_scope)
{
	static const struct row rows[] = {
		{ WE, B, 0xa, 0, SENSE(0x052400) },
		{ WE, B, 0xa, 9, SENSE(0x052400) },
		{ WE, B, 0xa, 0x20 | WE, SENSE(0x052400) },
		{ WE_AR, B, 0, 4, SENSE(0x052400) },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_of_another_key_only_removes_and_ignores_scope_and_type)
{
	static const struct row rows[] = {
		{ 0, C, 0xb, 0, GOOD, 0, "r-rrr-", "-5---5" },
		{ 0, C, 0xb, WE, GOOD, 0, "r-rrr-", "-5---5" },
		{ WE, C, 0xb, 0xff, GOOD, WE, "h-rrr-", "-5---5" },
		{ EA, A, 0xb, WE, GOOD, EA, "h-rrr-", "-5---5" },
		{ WE_RO, A, 0xb, 0, GOOD, WE_RO, "h-rrr-", "-5---5" },
		{ EA_RO, C, 0xb, EA, GOOD, EA_RO, "h-rrr-", "-5---5" },
		{ WE_AR, C, 0xa, EA, GOOD, WE_AR, "-hh--h", "5--55-" },
		{ EA_AR, C, 0xa, 0, GOOD, EA_AR, "-hh--h", "5--55-" },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_that_only_removes_takes_the_senders_own_registration_silently)
{
	static const struct row rows[] = {
		{ 0, B, 0xb, 0, GOOD, 0, "r-rrr-", "-----5" },
		{ WE_RO, B, 0xb, WE_RO, GOOD, WE_RO, "h-rrr-", "-----5" },
		{ EA_AR, A, 0xa, EA_AR, GOOD, EA_AR, "-hh--h", "---55-" },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_of_a_key_that_nobody_has_conflicts)
{
	static const struct row rows[] = {
		{ 0, B, 9, WE, CONFLICT },
		{ WE, B, 0xf, WE, CONFLICT },
		{ EA_AR, B, 0x10000000a, WE, CONFLICT },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(preempt_of_the_last_registrants_ends_an_all_registrants_type)
{
	enrol(A, 0xa);
	enrol(B, 0xa);
	reserve(A, 0xa, EA_AR);
	expect(A, OUT(PREEMPT, 0xa, 0xa, EA_AR), GOOD);
	expect_table("");
	expect_attentions("-5----");
}

/* 03-337 table _prespec_, in its order */
TEST(selective_preempt_follows_the_table_of_specified_nexuses)
{
	static const struct row rows[] = {
		{ WE, C, 0xa, WE, GOOD, WE, "-rh--r", "5--55-", 0 },
		{ WE, C, 0xa, WE, GOOD, WE, "-rh--r", "5--55-", ALL_TG_PT },
		{ WE_AR, C, 0, WE, GOOD, WE, "--h---", "55-555", 0 },
		{ WE_AR, C, 0, WE, GOOD, WE, "--h---", "55-555", ALL_TG_PT },
		{ WE, C, 0xa, WE, GOOD, WE, "-rhrrr", "5-----", SPEC_I_PT, ID_A },
		{ WE_AR, C, 0, WE_AR, GOOD, WE_AR, "-hhhhh", "5-----", SPEC_I_PT, ID_A },
		{ WE_AR, C, 0, WE, GOOD, WE, "-rhrrr", "54-444", SPEC_I_PT, ID_A },
		{ WE, C, 0xa, WE, GOOD, WE, "-rhr-r", "5---5-", SPEC_I_PT | ALL_TG_PT, ID_A },
		{ WE_AR, C, 0, WE, GOOD, WE, "-rhr-r", "54-454", SPEC_I_PT | ALL_TG_PT, ID_A },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(selective_preempt_takes_the_reservation_only_if_it_specifies_the_holder)
{
	static const struct row rows[] = {
		{ WE, C, 0xa, EA, GOOD, WE, "hrr-rr", "---5--", SPEC_I_PT, ID_A2 },
		{ WE, B_PORT2, 0xa, 0, GOOD, WE, "hrrr-r", "----5-", SPEC_I_PT, ID_A },
		{ WE, C, 0xa, WE, GOOD, WE, "-rh-rr", "5--5--", SPEC_I_PT, "iqn.a" },
		{ WE, B, 0xb, 0, GOOD, WE, "h-rrrr", "------", SPEC_I_PT, ID_B },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(selective_preempt_that_specifies_nobody_conflicts)
{
	static const struct row rows[] = {
		{ WE, C, 0xa, WE, CONFLICT, .flags = SPEC_I_PT, .id = ID_B },
		{ WE, C, 0xa, WE, CONFLICT, .flags = SPEC_I_PT },
		{ WE, B_PORT2, 0xc, WE, CONFLICT, .flags = SPEC_I_PT, .id = ID_C },
		{ WE_AR, C, 0, WE, CONFLICT, .flags = SPEC_I_PT | ALL_TG_PT, .id = ID_AWAY },
	};

	expect_rows(rows, COUNT(rows));
}

TEST(selective_preempt_reaches_a_target_port_that_no_longer_exports_the_unit)
{
	enrol(A, 0xa);
	enrol(B_PORT2, 0xb);
	unit.nr_ports = 1;
	expect(A, OUT(PREEMPT, 0xa, 0xb, 0, SPEC_I_PT | ALL_TG_PT, { ID_B }), GOOD);
	expect_table("a " NEXUS(ID_A) "\n");
}

TEST(selective_preempt_is_invalid_with_its_switch_off)
{
	configure(selective_preempt, false);
	enrol(A, 0xa);
	enrol(B, 0xb);
	expect(A, OUT(PREEMPT, 0xa, 0xb, 0, SPEC_I_PT, { ID_B }), SENSE(0x052600));
	expect(A, OUT(PREEMPT_ABORT, 0xa, 0xb, 0, SPEC_I_PT, { ID_B }), SENSE(0x052600));
	expect(A, OUT(PREEMPT, 0xa, 0xb, 0, ALL_TG_PT), GOOD);
}

/* 03-337 5.6.8.tp, with B as the copy manager */
TEST(selective_preempt_takes_back_a_reservation_lent_under_a_shared_key)
{
	enrol(A, 0xa);
	enrol(A2, 0xa);
	reserve(A, 0xa, EA);
	expect(A, OUT(MOVE, 0xa, 0xa, 0, SPEC_I_PT, { ID_B }), GOOD);
	expect(A, WRITE_10, CONFLICT);
	expect(B, WRITE_10, GOOD);
	expect(A, OUT(PREEMPT, 0xa, 0xa, EA, SPEC_I_PT, { ID_B }), GOOD);
	expect_attentions("-5----");
	expect_table("a " NEXUS(ID_A) " holder\na " NEXUS(ID_A2) "\nexclusive-access\n");
}
