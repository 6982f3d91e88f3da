// SPDX-License-Identifier: GPL-2.0-only
/* What persists across a restart, and recovery from a lost state. */
#include "check.h"

#define restart() assert_int_equal(unit_restart(&unit), 0)

static void lose_state(void)
{
	unit_set_file(&unit, "damage", 6);
	assert_int_equal(unit_restart(&unit), -EBADMSG);
}

TEST(aptpl_keeps_each_type_of_reservation_and_restarts_the_generation)
{
	for (size_t i = 0; i < COUNT(wire_types); i++) {
		char *before;

		start_over();
		enrol(A, 0xa);
		reserve(A, 0xa, wire_types[i]);
		expect(B, OUT(REGISTER, 0, 0xb, 0, APTPL), GOOD);
		before = table_describe(&unit.table);
		restart();
		expect_state(before);
		expect(C, WRITE_10, CONFLICT);
		expect_report(C, READ_KEYS, "00000000 00000010 000000000000000a 000000000000000b");
		free(before);
	}
}

TEST(aptpl_keeps_the_place_of_a_changed_key)
{
	/* The new key is saved in a record, or in the snapshot that turns APTPL on. */
	for (int flags = 0; flags <= APTPL; flags++) {
		start_over();
		expect(A, OUT(REGISTER, 0, 0xa, 0, flags), GOOD);
		expect(B, OUT(REGISTER, 0, 0xb, 0, flags), GOOD);
		expect(A, OUT(REGISTER, 0xa, 0xf, 0, APTPL), GOOD);
		restart();
		expect_report(C, READ_KEYS, "00000000 00000010 000000000000000f 000000000000000b");
	}
}

TEST(aptpl_is_that_of_the_last_successful_registration)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	expect(B, OUT(REGISTER, 9, 0xb), CONFLICT);
	reserve(A, 0xa, WE);
	expect_report(A, CAPABILITIES, "0008 bd c1 ea01 60 00");
	enrol(B, 0xb);
	expect_report(A, CAPABILITIES, "0008 bd c0 ea01 60 00");
	restart();
	expect_table("");
}

TEST(aptpl_is_ignored_on_the_other_actions)
{
	enrol(A, 0xa);
	expect(A, OUT(RESERVE, 0xa, 0, WE, APTPL), GOOD);
	expect(A, OUT(PREEMPT, 0xa, 0xa, EA, APTPL), GOOD);
	expect(A, OUT(RELEASE, 0xa, 0, EA, APTPL), GOOD);
	expect(A, OUT(CLEAR, 0xa, 0, 0, APTPL), GOOD);
	assert_null(unit.file.data);
}

TEST(aptpl_writes_nothing_for_a_command_that_changes_nothing)
{
	size_t size;

	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	reserve(A, 0xa, WE);
	size = unit.log.end;
	reserve(A, 0xa, WE);
	expect(A, OUT(REGISTER, 0xa, 0xa, 0, APTPL), GOOD);
	assert_int_equal(unit.log.end, size);
}

TEST(aptpl_is_refused_by_a_unit_without_a_serial)
{
	unit.no_serial = true;
	expect_report(A, CAPABILITIES, "0008 bc c0 ea01 60 00");
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), SENSE(0x052600));
	expect(A, OUT(REGISTER_IGNORE, 0, 0xa, 0, APTPL), SENSE(0x052600));
	enrol(A, 0xa);
	reserve(A, 0xa, WE);
	expect(A, OUT(MOVE, 0xa, 0xb, 0, APTPL, { ID_B }, 1), SENSE(0x052600));
	lose_state();
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE, APTPL), SENSE(0x052600));
}

TEST(aptpl_and_the_generation_ignore_a_host_with_nothing_to_unregister)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	reserve(A, 0xa, WE_RO);
	for (u8 flags = 0; flags <= (ALL_TG_PT | SPEC_I_PT); flags += ALL_TG_PT) {
		expect(B, OUT(REGISTER, 0, 0, 0, flags), GOOD);
		expect(B, OUT(REGISTER_IGNORE, 0xb, 0, 0, flags), GOOD);
		expect(A_PORT2, OUT(REGISTER_IGNORE, 0, 0, 0, flags), GOOD);
	}
	expect_report(B, READ_KEYS, "00000001 00000008 000000000000000a");
	restart();
	expect(B, WRITE_10, CONFLICT);
}

TEST(aptpl_is_not_switched_on_by_a_host_with_nothing_to_unregister)
{
	enrol(A, 0xa);
	expect(B, OUT(REGISTER, 0, 0, 0, APTPL), GOOD);
	expect_report(A, CAPABILITIES, "0008 bd c0 ea01 60 00");
}

TEST(aptpl_is_active_when_it_is_forced)
{
	unit.force_aptpl = true;
	expect_report(A, CAPABILITIES, "0008 bd c1 ea01 60 00");
	enrol(A, 0xa);
	restart();
	expect_table("a " NEXUS(ID_A) "\n");
}

TEST(each_setting_and_group_outlives_a_restart_without_aptpl)
{
	configure(max_registrations, 7);
	restart();
	configure(report_spc2, false);
	restart();
	configure(selective_preempt, false);
	restart();
	configure(identity, PR_IDENTITY_HOST);
	restart();
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.b", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/web"), 0);
	restart();
	assert_int_equal(unit_group(&unit, "iscsi/iqn.b", NULL), 0);
	enrol(A, 0xa);
	restart();
	expect_state("host 7\niscsi/iqn.a in group/web\n");
}

TEST(table_saved_on_request_does_not_outlive_power_without_aptpl)
{
	configure(application_names, true);
	expect(A, OUT(ASSOCIATE), GOOD);
	enrol(A, 0xa);
	reserve(A, 0xa, EA);
	free(unit.file.data);
	assert_int_equal(pr_format_table(&unit.table, &unit.file), 0);
	restart();
	expect_state("nexus 131072 report_spc2 selective_preempt application_names\n");
}

TEST(replace_lost_makes_the_sender_the_only_registrant_and_the_holder)
{
	enrol(B, 0xb);
	unit.health = PR_HEALTH_LOST;
	expect(C, WRITE_10, SENSE(0x074401));
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE, APTPL), GOOD);
	expect_attentions("------");
	expect_report(C, READ_RESERVATION,
		      "00000000 00000010 000000000000000a 00000000 00 01 0000");
	restart();
	expect_table("a " NEXUS(ID_A) " holder\nwrite-exclusive\n");
}

TEST(replace_lost_without_aptpl_still_ends_the_lost_state_for_good)
{
	lose_state();
	expect(A, OUT(REPLACE_LOST, 0, 0xa, EA_AR), GOOD);
	expect(C, READ_10, CONFLICT);
	restart();
	expect(C, WRITE_10, GOOD);
}

TEST(replace_lost_with_a_bad_field_leaves_the_state_lost)
{
	lose_state();
	expect(A, OUT(REPLACE_LOST, 1, 0xa, WE), SENSE(0x052600));
	expect(A, OUT(REPLACE_LOST, 0, 0, WE), SENSE(0x052600));
	expect(A, OUT(REPLACE_LOST, 0, 0xa, 0), SENSE(0x052400));
	expect(A, OUT(REPLACE_LOST, 0, 0xa, 0x10 | WE), SENSE(0x052400));
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE, ALL_TG_PT), SENSE(0x052600));
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE, SPEC_I_PT, { ID_B }), SENSE(0x052600));
	expect(A, READ_10, SENSE(0x074401));
}

TEST(replace_lost_is_refused_when_nothing_is_lost)
{
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE), SENSE(0x052604));
	enrol(A, 0xa);
	reserve(A, 0xa, WE);
	expect(A, OUT(REPLACE_LOST, 0, 0xa, WE), SENSE(0x052604));
	expect(C, OUT(REPLACE_LOST, 0, 0xc, WE), SENSE(0x052604));
}
