// SPDX-License-Identifier: GPL-2.0-only
/* The memory budget of all units. */
#include "check.h"

#define NO_ROOM SENSE(0x055504)

static void spend_budget(void)
{
	pr_memory_limit = pr_memory_used();
}

TEST(budget_counts_each_entry_for_as_long_as_it_exists)
{
	assert_int_equal(pr_memory_used(), 0);
	enrol(A, 0xa);
	assert_in_range(pr_memory_used(), sizeof(struct pr_entry) + sizeof(ID_A), 256);
	expect(A, OUT(REGISTER, 0xa, 0), GOOD);
	assert_int_equal(pr_memory_used(), 0);
}

TEST(budget_once_spent_refuses_other_ports_but_not_the_sender_a_new_key_or_a_removal)
{
	enrol(A, 0xa);
	reserve(A, 0xa, WE_RO);
	spend_budget();
	expect(B, OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT, { ID_AWAY }), NO_ROOM);
	expect(A, OUT(MOVE, 0xa, 0xc, 0, 0, { ID_C }, 1), NO_ROOM);
	expect(B, OUT(REGISTER, 0, 0xb, 0, ALL_TG_PT), GOOD);
	expect(A, OUT(MOVE, 0xa, 0xc, 0, 0, { ID_B }, 1), GOOD);
	expect(A, OUT(REGISTER, 0xa, 0xd), GOOD);
	expect(A, OUT(PREEMPT, 0xd, 0xb), GOOD);
	expect_table(
		"d " NEXUS(ID_A) "\nc " NEXUS(ID_B) " holder\nwrite-exclusive-registrants-only\n");
}

TEST(budget_stops_a_list_that_crosses_it)
{
	pr_memory_limit = 1;
	expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_AWAY }), NO_ROOM);
	assert_int_equal(pr_memory_used(), 0);
}

static void log_in_again(int session, unsigned int isid)
{
	char name[PR_NAME_SIZE];

	snprintf(name, sizeof(name), "iscsi/iqn.a,i,0x%012x", isid);
	unit_reuse_session(&unit, session, name, 0);
}

TEST(budget_cannot_be_passed_without_end_by_logging_in_again)
{
	spend_budget();
	for (unsigned int isid = 0; isid <= PR_ALLOWANCE; isid++) {
		log_in_again(A, isid);
		expect(A, OUT(REGISTER, 0, 0xa), isid < PR_ALLOWANCE ? GOOD : NO_ROOM);
		expect(A, OUT(REGISTER, 0xa, 0xf), isid < PR_ALLOWANCE ? GOOD : CONFLICT);
	}
	enrol(B, 0xb);
	expect(B, OUT(PREEMPT, 0xb, 0xf), GOOD);
	enrol(A, 0xa);
}

TEST(budget_is_not_held_by_registrants_that_are_gone)
{
	enrol(B, 0xb);
	for (unsigned int isid = 0; isid < 3 * PR_ALLOWANCE; isid++) {
		log_in_again(A, isid);
		enrol(A, 0xa);
	}
	spend_budget();
	expect(B, OUT(PREEMPT, 0xb, 0xa), GOOD);
	assert_int_equal(unit.table.nr_absent, PR_ALLOWANCE);
	expect(C, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT, { ID_AWAY }), GOOD);
}

TEST(budget_never_keeps_saved_state_from_loading)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL | SPEC_I_PT, { ID_B, ID_AWAY }), GOOD);
	pr_memory_limit = 0;
	assert_int_equal(unit_restart(&unit), 0);
	assert_int_equal(published()->count[PR_REGISTRATION], 3);
}
