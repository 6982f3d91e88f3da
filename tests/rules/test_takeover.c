// SPDX-License-Identifier: GPL-2.0-only
/* Taking over from stock LIO: widening a table in use, the defaults, and lost write access. */
#include "check.h"

#define RECORD(host, isid, key, holder)                                                 \
	"PR_REG_START: 0\ninitiator_node=" host "\n" isid "sa_res_key=" key "\n" holder \
	"target_fabric=iSCSI\ntarget_node=iqn.t\ntpgt=1\nPR_REG_END: 0\n"
#define SID(digits) "initiator_sid=" digits "\n"
#define HOLDS "res_holder=1\nres_type=05\n"

static int stage(struct pr_change *change, const char *file)
{
	unit_begin(&unit, change);
	return pr_legacy_decode(change, (const u8 *)file, strlen(file), &diagnosis);
}

TEST(widening_keeps_the_reservation_and_the_fence_across_a_restart)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	expect(A_PORT2, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	expect(B, OUT(REGISTER, 0, 0xb, 0, APTPL), GOOD);
	reserve(A_PORT2, 0xa, WE);
	for (int mode = PR_IDENTITY_PORT; mode < PR_NR_IDENTITY_MODES; mode++) {
		configure(identity, mode);
		table_verify(&unit.table);
		expect(A, WRITE_10, GOOD);
		expect(A2, WRITE_10, mode == PR_IDENTITY_PORT ? CONFLICT : GOOD);
		expect(B, WRITE_10, CONFLICT);
	}
	expect_attentions("------");
	assert_int_equal(unit_restart(&unit), 0);
	expect_report(C, READ_KEYS, "00000000 00000010 000000000000000a 000000000000000b");
	expect(C, WRITE_10, CONFLICT);
	expect(A2, OUT(RELEASE, 0xa, 0, WE), GOOD);
	expect(C, WRITE_10, GOOD);
}

TEST(widening_is_refused_whole_when_a_host_has_two_keys)
{
	enrol(B, 0xb);
	enrol(A, 0xa);
	enrol(A2, 0xaa);
	reserve(A, 0xa, WE);
	assert_int_equal(try_configure(identity, PR_IDENTITY_HOST), -EBUSY);
	table_verify(&unit.table);
	expect_report(C, READ_KEYS,
		      "00000003 00000018 000000000000000b 000000000000000a 00000000000000aa");
	expect(A2, WRITE_10, CONFLICT);
}

TEST(widening_rescues_a_record_without_an_isid)
{
	struct pr_change change;

	assert_int_equal(stage(&change, RECORD("iqn.a", "", "10", HOLDS)), 0);
	assert_int_equal(unit_commit(&unit, &change), 0);
	expect(A, WRITE_10, CONFLICT);
	configure(identity, PR_IDENTITY_HOST);
	expect(A, WRITE_10, GOOD);
	expect(C, WRITE_10, CONFLICT);
}

TEST(takeover_treats_an_empty_lio_file_as_damage)
{
	struct pr_change change;

	for (int blank = 0; blank < 2; blank++) {
		assert_int_equal(stage(&change, blank ? "\n" : ""), -EBADMSG);
		assert_non_null(strstr(diagnosis.why, "empty"));
		pr_change_discard(&change);
	}
}

TEST(takeover_finds_the_sessions_that_only_lio_lets_write)
{
	struct pr_nexus unlike = { "iscsi/iqn.a,i,0x400000000001", "iscsi/iqn.t/1" };
	struct pr_change change;

	assert_int_equal(stage(&change, RECORD("iqn.a", SID("800000000001"), "10", HOLDS)
						RECORD("iqn.b", SID("400000000007"), "11", "")),
			 0);
	for (int session = A; session < NR_SESSIONS; session++)
		assert_int_equal(pr_legacy_loses_access(&change, &unit.sessions[session]),
				 session == A2 || session == B);
	assert_false(pr_legacy_loses_access(&change, &unlike));
	pr_change_discard(&change);
}

TEST(defaults_widen_an_adopted_table_unless_a_host_has_two_keys)
{
	static const char *const files[] = {
		RECORD("iqn.a", SID("800000000001"), "10", HOLDS)
			RECORD("iqn.a", SID("800000000003"), "10", ""),
		RECORD("iqn.a", SID("800000000001"), "10", HOLDS)
			RECORD("iqn.a", SID("800000000003"), "11", ""),
	};
	struct pr_defaults defaults = { { .max_registrations = 1, .identity = PR_IDENTITY_HOST } };
	const struct pr_entry *obstacle;
	struct pr_change change;

	for (int clash = 0; clash < 2; clash++) {
		start_over();
		assert_int_equal(stage(&change, files[clash]), 0);
		assert_int_equal(pr_defaults_apply(&change, &defaults, &obstacle),
				 clash ? -EBUSY : 0);
		assert_int_equal(unit_commit(&unit, &change), 0);
		table_verify(&unit.table);
		assert_int_equal(published()->count[PR_REGISTRATION], 1 + clash);
		expect(A, WRITE_10, GOOD);
		expect(A2, WRITE_10, clash ? CONFLICT : GOOD);
	}
}

TEST(defaults_are_read_from_8_bit_text_or_utf16_with_any_line_ending)
{
	static const char text[] = "# f\xfcr alle\r\n\r\n Identity = \"HOST\" # why\r\n"
				   "always-persist\t=Yes\rmax_registrations=064\nreport_spc2=off";
	u8 wide[2 * sizeof(text)] = { 0xff, 0xfe };
	struct pr_defaults defaults;
	unsigned int line;

	for (size_t i = 0; text[i]; i++)
		wide[2 + 2 * i] = text[i];
	for (int utf16 = 0; utf16 < 2; utf16++) {
		assert_null(pr_defaults_decode(&defaults, utf16 ? wide : (const u8 *)text,
					       utf16 ? sizeof(wide) : strlen(text), &line));
		assert_int_equal(defaults.settings.identity, PR_IDENTITY_HOST);
		assert_int_equal(defaults.settings.max_registrations, 64);
		assert_true(defaults.always_persist && defaults.settings.selective_preempt);
		assert_false(defaults.settings.report_spc2);
	}
}

TEST(defaults_are_refused_with_the_line_and_the_cause)
{
	static const char *const cases[][2] = {
		{ "\xef\xbb\xbf#\r\nidentity host", "SETTING = VALUE" },
		{ "\ncolour=red\n", "no such setting" },
		{ "\nidentity=\n", "write nexus" },
		{ "\nmax_registrations=1048577", "from 1 to" },
		{ "\nalways_persist=yess", "yes or no" },
		{ "identity=host\nIDENTITY=port", "twice" },
		{ "identity=host\napplication_names=1", "needs the identity nexus" },
	};
	struct pr_defaults defaults;
	unsigned int line;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *why = pr_defaults_decode(&defaults, (const u8 *)cases[i][0],
						     strlen(cases[i][0]), &line);

		assert_non_null(strstr(why ?: "", cases[i][1]));
		assert_int_equal(line, 2);
	}
}
