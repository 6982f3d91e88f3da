// SPDX-License-Identifier: GPL-2.0-only
/* When a unit attention is reported, and for how long it is remembered. */
#include "check.h"

static void preempt_b(void)
{
	enrol(A, 0xa);
	enrol(B, 0xb);
	expect(A, OUT(PREEMPT, 0xa, 0xb), GOOD);
}

TEST(attention_is_not_raised_for_an_unregistered_session)
{
	preempt_b();
	expect_attentions("-5----");
}

TEST(attention_goes_to_each_preempted_session_of_one_name)
{
	enrol(A, 0xa);
	enrol(A2, 0xa);
	enrol(B, 0xb);
	expect(B, OUT(PREEMPT, 0xb, 0xa), GOOD);
	expect_attentions("5--5--");
}

TEST(attention_is_left_pending_by_inquiry_and_report_luns_alone)
{
	for (int opcode = 0; opcode < 256; opcode++) {
		start_over();
		preempt_b();
		expect(B, (struct command){ { opcode } },
		       opcode == 0x12 || opcode == 0xa0 ? GOOD : SENSE(0x062a05));
		expect_attentions(opcode == 0x12 || opcode == 0xa0 ? "-5" : "--");
	}
}

TEST(attentions_of_different_kinds_are_each_reported_once)
{
	enrol(A, 0xa);
	enrol(B, 0xb);
	for (int i = 0; i < 2; i++) {
		reserve(A, 0xa, WE_RO);
		expect(A, OUT(RELEASE, 0xa, 0, WE_RO), GOOD);
	}
	expect(A, OUT(PREEMPT, 0xa, 0xb), GOOD);
	expect(B, WRITE_10, SENSE(0x062a04));
	expect(B, WRITE_10, SENSE(0x062a05));
	expect(B, WRITE_10, GOOD);
}

TEST(attention_outlives_logout_until_it_is_reported)
{
	preempt_b();
	unit_reuse_session(&unit, B, "iscsi/" ID_B, 0);
	expect_attentions("-5");
	unit_reuse_session(&unit, B, "iscsi/" ID_B, 0);
	expect_attentions("--");
}

TEST(attention_waits_for_a_registrant_that_has_never_logged_in)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_AWAY }), GOOD);
	reserve(A, 0xa, EA_AR);
	expect(A, OUT(RELEASE, 0xa, 0, EA_AR), GOOD);
	unit_reuse_session(&unit, B, "iscsi/" ID_AWAY, 1);
	unit_reuse_session(&unit, C, "iscsi/" ID_AWAY, 0);
	expect_attentions("--4");
}

TEST(attention_survives_a_new_key_or_registration_made_by_another)
{
	for (int removed = 0; removed < 2; removed++) {
		start_over();
		expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_AWAY }), GOOD);
		reserve(A, 0xa, WE_RO);
		if (removed)
			expect(A, OUT(PREEMPT, 0xa, 0xa, WE), GOOD);
		else
			expect(A, OUT(PREEMPT, 0xa, 0xa, WE, SPEC_I_PT, { ID_A }), GOOD);
		expect(A, OUT(MOVE, 0xa, 0xf, 0, 0, { ID_AWAY }, 1), GOOD);
		unit_reuse_session(&unit, C, "iscsi/" ID_AWAY, 0);
		expect_attentions(removed ? "--5" : "--4");
		assert_int_equal(unit.table.nr_absent, 0);
	}
}

TEST(attention_that_was_reported_is_forgotten_at_the_next_change)
{
	preempt_b();
	assert_int_equal(unit.table.nr_absent, 1);
	expect_attentions("-5");
	enrol(C, 0xc);
	assert_int_equal(unit.table.nr_absent, 0);
}

static void log_in_as_number(int number)
{
	char name[32];

	sprintf(name, "fc/%016x", number);
	unit_reuse_session(&unit, C, name, 0);
}

TEST(attentions_are_remembered_for_the_last_4096_removed)
{
	enrol(A, 0xa);
	for (int i = 0; i < 4100; i++) {
		log_in_as_number(i);
		assert_int_equal(unit_send(&unit, C, OUT(REGISTER, 0, 0xc)), GOOD);
		assert_int_equal(unit_send(&unit, A, OUT(PREEMPT, 0xa, 0xc)), GOOD);
	}
	assert_int_equal(unit.table.nr_absent, 4096);
	for (int i = 0; i < 4100; i++) {
		log_in_as_number(i);
		assert_int_equal(unit_send(&unit, C, TEST_UNIT_READY),
				 i < 4 ? GOOD : SENSE(0x062a05));
	}
}
