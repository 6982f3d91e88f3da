// SPDX-License-Identifier: GPL-2.0-only
/* The bytes of PERSISTENT RESERVE IN. */
#include "check.h"

TEST(in_reports_an_empty_unit_with_bare_headers)
{
	expect_report(A, READ_KEYS, "00000000 00000000");
	expect_report(A, READ_RESERVATION, "00000000 00000000");
	expect_report(A, FULL_STATUS, "00000000 00000000");
}

TEST(in_refuses_unknown_actions)
{
	for (int report = 4; report < 32; report++)
		expect(A, wire_in(report, 64), SENSE(0x052400));
}

TEST(in_lists_a_key_once_per_registration_oldest_first)
{
	enrol(B, 0xfedcba9876543210);
	enrol(A, 0xa);
	enrol(A2, 0xa);
	expect(B, OUT(REGISTER, 0xfedcba9876543210, 0x0102030405060708), GOOD);
	expect_report(C, READ_KEYS,
		      "00000004 00000018 0102030405060708 000000000000000a 000000000000000a");
}

TEST(in_reports_the_holders_key_or_zero_for_all_registrants)
{
	static const char *const reports[] = {
		"00000001 00000010 000000000000000a 00000000 00 01 0000",
		"00000001 00000010 000000000000000a 00000000 00 03 0000",
		"00000001 00000010 000000000000000a 00000000 00 05 0000",
		"00000001 00000010 000000000000000a 00000000 00 06 0000",
		"00000001 00000010 0000000000000000 00000000 00 07 0000",
		"00000001 00000010 0000000000000000 00000000 00 08 0000",
	};

	enrol(A, 0xa);
	for (size_t i = 0; i < COUNT(reports); i++) {
		reserve(A, 0xa, wire_types[i]);
		expect_report(C, READ_RESERVATION, reports[i]);
		expect(A, OUT(RELEASE, 0xa, 0, wire_types[i]), GOOD);
	}
}

TEST(in_claims_an_extension_only_with_its_switch_on)
{
	expect_report(A, CAPABILITIES, "0008 bd c0 ea01 60 00");
	configure(report_spc2, false);
	expect_report(A, CAPABILITIES, "0008 9d c0 ea01 60 00");
	configure(selective_preempt, false);
	expect_report(A, CAPABILITIES, "0008 9d c0 ea01 00 00");
	configure(application_names, true);
	expect_report(A, CAPABILITIES, "0008 9d c0 ea01 09 00");
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_IGNORE_PORT), GOOD);
	expect_report(A, CAPABILITIES, "0008 9d c0 ea01 09 01");
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION), GOOD);
	expect_report(A, CAPABILITIES, "0008 9d c0 ea01 09 08");
}

TEST(in_describes_the_ports_of_each_fabric)
{
	unit_reuse_session(&unit, C, "other/x", 0);
	expect(B_PORT2,
	       OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT,
		   { "fc/2100000000000001", "sas/5000000000000002",
		     "srp/fe800000000000000000000000000003" }),
	       GOOD);
	enrol(C, 0xc);
	reserve(C, 0xc, EA_RO);
	expect_report(A, FULL_STATUS,
		      "00000002 000000dc\n"
		      "000000000000000b 00000000 00 00 00000000 0002 0000001c\n"
		      "45000018 69716e2e62 2c692c3078 383030303030303030303031 0000\n"
		      "000000000000000b 00000000 00 00 00000000 0002 00000018\n"
		      "00000000 00000000 2100000000000001 0000000000000000\n"
		      "000000000000000b 00000000 00 00 00000000 0002 00000018\n"
		      "06000000 5000000000000002 00000000 0000000000000000\n"
		      "000000000000000b 00000000 00 00 00000000 0002 00000018\n"
		      "04000000 00000000 fe800000000000000000000000000003\n"
		      "000000000000000c 00000000 01 06 00000000 0001 00000000");
}

TEST(in_marks_every_registrant_as_holder_of_an_all_registrants_type)
{
	unit_reuse_session(&unit, A, "other/a", 0);
	unit_reuse_session(&unit, B, "other/b", 1);
	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A, 0xa, WE_AR);
	expect_report(C, FULL_STATUS,
		      "00000002 00000030\n"
		      "000000000000000a 00000000 01 07 00000000 0001 00000000\n"
		      "000000000000000b 00000000 01 07 00000000 0002 00000000");
}

TEST(in_gives_the_present_identifier_of_a_target_port_or_zero)
{
	unit_reuse_session(&unit, B, "other/b", 1);
	enrol(B, 0xb);
	unit.ports[1].rtpi = 0x1234;
	expect_report(A, FULL_STATUS,
		      "00000001 00000018 000000000000000b 00000000 00 00 00000000 1234 00000000");
	unit.nr_ports = 1;
	expect_report(A, FULL_STATUS,
		      "00000001 00000018 000000000000000b 00000000 00 00 00000000 0000 00000000");
}

TEST(in_truncates_at_any_allocation_length_and_keeps_the_full_size)
{
	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A, 0xa, WE);
	for (int report = READ_KEYS; report <= FULL_STATUS; report++) {
		u8 whole[256];
		size_t size;

		expect(C, wire_in(report, sizeof(whole)), GOOD);
		size = unit.reply.length;
		memcpy(whole, unit.reply.data, size);
		for (size_t length = 0; length <= size + 1; length++) {
			expect(C, wire_in(report, length), GOOD);
			assert_int_equal(unit.reply.length, min(length, size));
			assert_memory_equal(unit.reply.data, whole, unit.reply.length);
		}
	}
}

TEST(in_stays_within_the_shorter_of_the_buffer_and_the_allocation_length)
{
	struct pr_context ctx = { .sender = unit.sessions[A] };
	u8 buffer[6];
	size_t length;

	enrol(A, 0xa);
	for (int allocation = 5; allocation < 8; allocation++) {
		length = sizeof(buffer);
		assert_int_equal(pr_in_report(&unit.table, &ctx, wire_in(READ_KEYS, allocation).cdb,
					      buffer, &length),
				 PR_GOOD);
		assert_int_equal(length, min(allocation, 6));
	}
}

TEST(in_generation_wraps_around)
{
	published()->generation = UINT32_MAX;
	enrol(A, 0xa);
	expect_report(A, READ_RESERVATION, "00000000 00000000");
}
