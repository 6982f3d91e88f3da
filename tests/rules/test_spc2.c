// SPDX-License-Identifier: GPL-2.0-only
/* RESERVE and RELEASE, (6) and (10), and 08-342's report of their holder. */
#include "check.h"

static const char *const forms[] = { "16", "17", "56", "57" };

TEST(spc2_reservation_is_taken_once_and_released_by_its_holder_alone)
{
	for (int i = 0; i < 4; i++) {
		struct command take = wire_cdb(forms[i & 2]), give = wire_cdb(forms[i % 2 * 2 + 1]);

		expect(B, give, GOOD);
		expect(A, take, GOOD);
		expect(A, take, GOOD);
		expect(B, take, CONFLICT);
		expect(B, give, GOOD);
		expect(B, WRITE_10, CONFLICT);
		expect(A, give, GOOD);
		expect(B, WRITE_10, GOOD);
	}
}

TEST(spc2_reservation_is_per_nexus_whatever_the_identity)
{
	configure(identity, PR_IDENTITY_HOST);
	expect(A, wire_cdb("16"), GOOD);
	expect(A2, WRITE_10, CONFLICT);
	expect(A_PORT2, WRITE_10, CONFLICT);
}

TEST(spc2_third_party_and_extent_forms_are_refused)
{
	static const char *const cdbs[] = {
		"16 10",
		"16 01",
		"17 10",
		"17 01",
		"56 10",
		"56 01",
		"56 02",
		"57 10",
		"57 01",
		"57 02",
		"56 00 00 00 00 00 00 0008",
	};

	for (size_t i = 0; i < COUNT(cdbs); i++) {
		expect(A, wire_cdb(cdbs[i]), SENSE(0x052400));
		expect(B, WRITE_10, GOOD);
	}
}

TEST(spc2_commands_conflict_with_registrations_but_for_the_crh_exceptions)
{
	static const struct {
		u8 type;
		uint32_t holder, registrant;
	} rows[] = {
		{ 0, CONFLICT, CONFLICT }, { WE, GOOD, CONFLICT }, { EA, GOOD, CONFLICT },
		{ WE_RO, GOOD, GOOD },	   { EA_RO, GOOD, GOOD },  { WE_AR, GOOD, GOOD },
		{ EA_AR, GOOD, GOOD },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		start_over();
		enrol(A, 0xa);
		enrol(B, 0xb);
		if (rows[i].type)
			reserve(A, 0xa, rows[i].type);
		for (size_t form = 0; form < COUNT(forms); form++) {
			expect(A, wire_cdb(forms[form]), rows[i].holder);
			expect(B, wire_cdb(forms[form]), rows[i].registrant);
			expect(C, wire_cdb(forms[form]), CONFLICT);
			assert_int_equal(unit.spc2_holder, UNIT_NOBODY);
			assert_int_equal(published()->type, rows[i].type);
		}
	}
}

TEST(spc2_reservation_blocks_reserve_out_even_from_its_holder)
{
	configure(application_names, true);
	expect(A, wire_cdb("56"), GOOD);
	for (int action = 0; action < 32; action++) {
		expect(A, OUT(action, 0, 0xa, WE), CONFLICT);
		expect(B, OUT(action, 0, 0xa, WE), CONFLICT);
	}
}

TEST(spc2_holder_is_reported_to_anyone)
{
	enrol(A, 0xa);
	expect(A, OUT(REGISTER, 0xa, 0), GOOD);
	expect(B_PORT2, wire_cdb("16"), GOOD);
	for (int session = A; session < NR_SESSIONS; session++) {
		expect_report(session, READ_KEYS, "00000002 00000000");
		expect_report(session, READ_RESERVATION,
			      "00000002 00000010 0000000000000000 00000000 01 00 0000");
		expect_report(session, FULL_STATUS,
			      "00000000 00000034\n"
			      "0000000000000000 00000000 04 00 00000000 0002 0000001c\n"
			      "45000018 69716e2e62 2c692c3078 383030303030303030303031 0000");
	}
}

TEST(spc2_reservation_blocks_reserve_in_without_report_spc2)
{
	configure(report_spc2, false);
	expect(A, wire_cdb("16"), GOOD);
	for (int report = READ_KEYS; report <= FULL_STATUS; report++) {
		expect(A, wire_in(report, 64), CONFLICT);
		expect(B, wire_in(report, 64), CONFLICT);
	}
}

TEST(spc2_holder_is_freed_once_by_registrations_that_share_a_save)
{
	struct pr_change changes[2];

	unit_begin(&unit, &changes[0]);
	assert_int_equal(pr_change_spc2(&changes[0], &unit.sessions[A]), 0);
	assert_int_equal(unit_commit(&unit, &changes[0]), 0);
	unit_begin(&unit, &changes[0]);
	for (int i = 0; i < 2; i++) {
		const struct pr_nexus *nexus = &unit.sessions[B + i];
		struct pr_identity identity;

		assert_int_equal(i ? pr_change_follow(&changes[1], &changes[0]) : 0, 0);
		assert_true(pr_identify(&unit.table, changes[i].next, nexus, NULL, &identity));
		assert_int_equal(pr_change_register(&changes[i], &identity, nexus, 0xb + i), 0);
		assert_null(changes[i].next->spc2);
	}
	for (int i = 0; i < 2; i++)
		assert_int_equal(unit_commit(&unit, &changes[i]), 0);
	assert_int_equal(published()->count[PR_REGISTRATION], 2);
}
