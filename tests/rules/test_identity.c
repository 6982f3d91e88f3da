// SPDX-License-Identifier: GPL-2.0-only
/* What one registration covers: the identity setting, and 01-100's application names. */
#include "check.h"

#define NAMED(...) OUT(__VA_ARGS__, .by_name = true)

/* A w for each session that may write, and a dash for each that may not. */
static void expect_writers(const char *writers)
{
	for (int i = 0; writers[i]; i++)
		expect(i, WRITE_10, writers[i] == 'w' ? GOOD : CONFLICT);
}

static void group_a_and_c(void)
{
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.c", "group/db"), 0);
}

/* A and C are one application, and B is another. A2 has no association. */
static void set_modes(u8 modes)
{
	configure(application_names, true);
	expect(A, OUT(ASSOCIATE, .application = "red"), GOOD);
	expect(C, OUT(ASSOCIATE, .application = "red"), GOOD);
	expect(B, OUT(ASSOCIATE, .application = "green"), GOOD);
	expect(A2, OUT(SET_CAPABILITIES, .flags = modes), GOOD);
}

TEST(identity_decides_which_sessions_a_registration_covers)
{
	static const char *const writers[] = { "w-----", "w---w-", "w--ww-", "w-www-" };

	for (size_t identity = 0; identity < COUNT(writers); identity++) {
		start_over();
		group_a_and_c();
		configure(identity, identity);
		expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
		reserve(A, 0xa, WE);
		expect_writers(writers[identity]);
		assert_int_equal(unit_restart(&unit), 0);
		expect_writers(writers[identity]);
	}
}

TEST(identity_lets_a_multipath_client_repeat_itself)
{
	for (int identity = PR_IDENTITY_PORT; identity <= PR_IDENTITY_APPLICATION; identity++) {
		configure(identity, identity);
		enrol(A, 0xa);
		enrol(A_PORT2, 0xa);
		expect(A_PORT2, OUT(REGISTER, 0, 0xf), CONFLICT);
		expect(A, OUT(REGISTER, 0xa, 0xf), GOOD);
		expect(A_PORT2, OUT(REGISTER, 0xa, 0xf), GOOD);
		assert_int_equal(published()->count[PR_REGISTRATION], 1);
		expect(A, OUT(REGISTER, 0xf, 0), GOOD);
		expect(A_PORT2, OUT(REGISTER, 0xf, 0), GOOD);
		expect(A_PORT2, OUT(REGISTER, 0xf, 0xa), CONFLICT);
		expect_table("");
	}
}

TEST(identity_merges_the_ports_of_a_list)
{
	configure(identity, PR_IDENTITY_HOST);
	for (int session = B; session <= B_PORT2; session += B_PORT2 - B)
		expect(session, OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT | ALL_TG_PT, { ID_A, ID_A2 }),
		       GOOD);
	expect(C, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT, { ID_A2 }), SENSE(0x052600));
	expect_report(C, READ_KEYS, "00000002 00000010 000000000000000b 000000000000000b");
}

TEST(identity_is_told_and_aborted_on_every_session)
{
	group_a_and_c();
	configure(identity, PR_IDENTITY_APPLICATION);
	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A2, 0xa, WE_RO);
	expect(B, OUT(PREEMPT_ABORT, 0xb, 0xa, EA_RO), GOOD);
	assert_int_equal(unit.reply.aborted, BIT(A) | BIT(C) | BIT(A2) | BIT(A_PORT2));
	expect_attentions("5-555-");
	expect_writers("-w---w");
}

TEST(identity_is_reported_as_the_port_that_last_changed_its_key)
{
	configure(identity, PR_IDENTITY_HOST);
	enrol(A, 0xa);
	expect(A2, OUT(REGISTER, 0xa, 0xf), GOOD);
	enrol(A, 0xf);
	expect_report(C, FULL_STATUS,
		      "00000003 00000034\n"
		      "000000000000000f 00000000 02 00 00000000 0000 0000001c\n"
		      "45000018 69716e2e61 2c692c3078 383030303030303030303032 0000");
}

TEST(identity_is_kept_apart_from_a_port_name_of_the_same_length)
{
	unit_reuse_session(&unit, A, "other/a", 0);
	assert_int_equal(unit_group(&unit, "other/a", "group/g"), 0);
	configure(identity, PR_IDENTITY_APPLICATION);
	enrol(A, 0xa);
	expect_table("other/a in group/g\na other/a iscsi/iqn.t/1 as group/g any-port\n");
}

TEST(identity_cannot_move_a_reservation_to_itself)
{
	configure(identity, PR_IDENTITY_HOST);
	enrol(A, 0xa);
	reserve(A, 0xa, WE);
	expect(A, OUT(MOVE, 0xa, 0xf, 0, UNREG, { ID_A2 }, 1), SENSE(0x052600));
}

/* 01-100 table xx. A's port has a name in the first four rows, and none in the others. */
TEST(application_names_follow_the_table_of_identifying_information)
{
	static const struct {
		const char *port;
		u8 modes;
		const char *writers;
	} rows[] = {
		{ "iscsi/" ID_A, 0, "w-----" },
		{ "iscsi/" ID_A, MODE_APPLICATION, "w-w---" },
		{ "iscsi/" ID_A, MODE_IGNORE_PORT, "w---w-" },
		{ "iscsi/" ID_A, MODE_IGNORE_PORT | MODE_APPLICATION, "w-w-w-" },
		{ "other/a", 0, "w-----" },
		{ "other/a", MODE_IGNORE_PORT, "w-----" },
		{ "other/a", MODE_APPLICATION, "w-w---" },
		{ "other/a", MODE_IGNORE_PORT | MODE_APPLICATION, "w-w---" },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		u8 flags = APTPL | (rows[i].modes & MODE_IGNORE_PORT ? IGNORE_PORT : 0);
		bool by_name = rows[i].modes & MODE_APPLICATION;

		start_over();
		unit_reuse_session(&unit, A, rows[i].port, 0);
		unit_reuse_session(&unit, A_PORT2, rows[i].port, 1);
		unit_reuse_session(&unit, C, i < 4 ? "fc/2100000000000001" : "other/c", 0);
		set_modes(rows[i].modes);
		expect(A, OUT(REGISTER, 0, 0xa, 0, flags, .by_name = by_name), GOOD);
		expect(A, OUT(RESERVE, 0xa, 0, WE, .by_name = by_name), GOOD);
		expect_writers(rows[i].writers);
		assert_int_equal(unit_restart(&unit), 0);
		expect_writers(rows[i].writers);
	}
}

TEST(application_name_bit_must_match_the_mode)
{
	for (int action = 0; action < 32; action++)
		expect(A, NAMED(action), SENSE(0x052400));
	set_modes(0);
	for (int action = 0; action < 32; action++)
		expect(A, NAMED(action), SENSE(0x052400));
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION), GOOD);
	for (int action = 0; action < 32; action++)
		expect(A, OUT(action), SENSE(0x052400));
}

TEST(ignore_target_port_bit_must_match_the_mode_when_registering)
{
	set_modes(0);
	expect(A, OUT(REGISTER, 0, 0xa, 0, IGNORE_PORT), SENSE(0x052600));
	expect(A, OUT(REGISTER_IGNORE, 0, 0xa, 0, IGNORE_PORT), SENSE(0x052600));
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_IGNORE_PORT), GOOD);
	expect(A, OUT(REGISTER, 0, 0xa), SENSE(0x052600));
	expect(A, OUT(REGISTER_IGNORE, 0, 0xa), SENSE(0x052600));
	expect(A, OUT(REGISTER, 0, 0xa, 0, IGNORE_PORT), GOOD);
	reserve(A, 0xa, WE);
}

TEST(application_modes_do_not_change_while_registrations_exist)
{
	set_modes(0);
	enrol(A, 0xa);
	for (u8 modes = 1; modes < 4; modes++)
		expect(A, OUT(SET_CAPABILITIES, .flags = modes), SENSE(0x052c80));
	expect(B, OUT(SET_CAPABILITIES), GOOD);
	assert_int_equal(published()->generation, 1);
}

TEST(application_modes_are_always_saved_and_associations_with_aptpl)
{
	set_modes(MODE_APPLICATION | MODE_IGNORE_PORT);
	assert_int_equal(unit_restart(&unit), 0);
	expect_report(A, CAPABILITIES, "0008 bd c0 ea01 69 09");
	expect_table("");
	expect(A, NAMED(ASSOCIATE, .application = "1"), GOOD);
	expect(A, NAMED(REGISTER, 0, 0xa, 0, IGNORE_PORT), GOOD);
	expect(A, NAMED(REGISTER, 0xa, 0, 0, APTPL | IGNORE_PORT), GOOD);
	assert_int_equal(unit_restart(&unit), 0);
	expect_table("iscsi/" ID_A " in app/31000000000000000000000000000000\n");
}

TEST(port_without_an_association_counts_as_unregistered)
{
	set_modes(MODE_APPLICATION);
	expect(A, NAMED(REGISTER, 0, 0xa), GOOD);
	expect(A, NAMED(RESERVE, 0xa, 0, WE_RO), GOOD);
	for (int action = REGISTER; action <= REPLACE_LOST; action++)
		expect(A2, NAMED(action, 0xa, 0xa, WE_RO), SENSE(0x052680));
	expect(A, NAMED(MOVE, 0xa, 0xf, 0, UNREG, { ID_A2 }, 1), SENSE(0x052680));
	expect(B, NAMED(REGISTER, 0, 0xb, 0, SPEC_I_PT, { ID_A2 }), SENSE(0x052680));
	unit_reuse_session(&unit, A2, "iscsi/" ID_A2, 0);
	expect_attentions("------");
	expect_writers("w-w---");
}

TEST(association_passes_a_reservation_and_replaces_the_last)
{
	set_modes(MODE_APPLICATION);
	expect(A, NAMED(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	expect(A, NAMED(RESERVE, 0xa, 0, EA), GOOD);
	expect(B, NAMED(ASSOCIATE, .application = "red"), GOOD);
	expect(C, NAMED(ASSOCIATE, .application = "red"), GOOD);
	expect(A, NAMED(ASSOCIATE, .application = "green"), GOOD);
	assert_int_equal(published()->generation, 1);
	expect_writers("-ww---");
	assert_int_equal(unit_restart(&unit), 0);
	expect_writers("-ww---");
}

TEST(unassociation_must_name_the_ports_application)
{
	set_modes(MODE_APPLICATION);
	expect(A, NAMED(REGISTER, 0, 0xa), GOOD);
	expect(A, NAMED(RESERVE, 0xa, 0, WE), GOOD);
	expect(A2, NAMED(UNASSOCIATE, .application = "red"), SENSE(0x052680));
	expect(A, NAMED(UNASSOCIATE, .application = "green"), SENSE(0x052680));
	expect(A, NAMED(UNASSOCIATE, .application = "red"), GOOD);
	expect_writers("--w---");
}

TEST(associations_are_bounded_like_registrations)
{
	set_modes(0);
	configure(max_registrations, 3);
	expect(A2, OUT(ASSOCIATE, .application = "red"), SENSE(0x055504));
	expect(A, OUT(ASSOCIATE, .application = "green"), GOOD);
}
