// SPDX-License-Identifier: GPL-2.0-only
/* REGISTER AND MOVE, with the standard's list and with 03-337's. */
#include "check.h"

static void arrange(u8 type)
{
	start_over();
	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A, 0xa, type);
}

TEST(move_gives_the_destination_the_key_and_the_same_type)
{
	static const char *const reports[] = {
		"00000003 00000010 000000000000000f 00000000 00 01 0000",
		"00000003 00000010 000000000000000f 00000000 00 03 0000",
		"00000003 00000010 000000000000000f 00000000 00 05 0000",
		"00000003 00000010 000000000000000f 00000000 00 06 0000",
	};

	for (size_t i = 0; i < 2 * COUNT(reports); i++) {
		arrange(wire_types[i / 2]);
		expect(A, OUT(MOVE, 0xa, 0xf, 0xff, i % 2 ? SPEC_I_PT : 0, { ID_B }, 1), GOOD);
		expect_attentions("------");
		expect_report(C, READ_RESERVATION, reports[i / 2]);
		expect_report(C, READ_KEYS, "00000003 00000010 000000000000000a 000000000000000f");
		expect(B, WRITE_10, GOOD);
	}
}

TEST(move_with_unreg_and_aptpl_reaches_an_absent_port_through_another_target_port)
{
	arrange(WE_RO);
	expect(A, OUT(MOVE, 0xa, 0xf, 0, UNREG | APTPL, { ID_AWAY }, 2), GOOD);
	expect_attentions("------");
	assert_int_equal(unit_restart(&unit), 0);
	expect_table(
		"b " NEXUS(ID_B) "\nf " NEXUS_PORT2(ID_AWAY) " holder\n"
							     "write-exclusive-registrants-only\n");
}

TEST(move_with_the_proposals_list_uses_the_senders_target_port)
{
	enrol(A_PORT2, 0xa);
	reserve(A_PORT2, 0xa, EA);
	expect(A_PORT2, OUT(MOVE, 0xa, 0xf, 0, SPEC_I_PT | APTPL, { ID_B }), GOOD);
	assert_int_equal(unit_restart(&unit), 0);
	expect_table("a " NEXUS_PORT2(ID_A) "\nf " NEXUS_PORT2(ID_B) " holder\nexclusive-access\n");
}

TEST(move_with_all_tg_pt_needs_a_unit_with_one_target_port)
{
	arrange(WE);
	expect(A, OUT(MOVE, 0xa, 0xf, 0, SPEC_I_PT | ALL_TG_PT, { ID_B }), SENSE(0x052400));
	unit.nr_ports = 1;
	expect(A, OUT(MOVE, 0xa, 0xf, 0, SPEC_I_PT | ALL_TG_PT, { ID_B }), GOOD);
}

TEST(move_conflicts_from_another_registrant_and_under_all_registrants)
{
	for (size_t i = 0; i < 2 * COUNT(wire_types); i++) {
		u8 type = wire_types[i / 2], flags = i % 2 ? SPEC_I_PT : 0;

		arrange(type);
		expect(B, OUT(MOVE, 0xb, 0xf, 0, flags, { ID_C }, 1), CONFLICT);
		if (type == WE_AR || type == EA_AR)
			expect(A, OUT(MOVE, 0xa, 0xf, 0, flags, { ID_C }, 1), CONFLICT);
	}
}

TEST(move_without_a_reservation_is_an_invalid_cdb)
{
	enrol(A, 0xa);
	expect(A, OUT(MOVE, 0xa, 0xf, 0, 0, { ID_B }, 1), SENSE(0x052400));
	expect(A, OUT(MOVE, 0xa, 0xf, 0, SPEC_I_PT, { ID_B }), SENSE(0x052400));
}

TEST(move_needs_a_key_and_exactly_one_other_initiator_port)
{
	arrange(WE);
	for (u8 flags = APTPL; flags <= (APTPL | SPEC_I_PT); flags += SPEC_I_PT) {
		expect(A, OUT(MOVE, 0xa, 0, 0, flags, { ID_B }, 1), SENSE(0x052600));
		expect(A, OUT(MOVE, 0xa, 0xf, 0, flags, {}, 1), SENSE(0x052600));
		expect(A, OUT(MOVE, 0xa, 0xf, 0, flags, { ID_B, ID_C }, 1), SENSE(0x052600));
		expect(A, OUT(MOVE, 0xa, 0xf, 0, flags, { ID_A }, 1), SENSE(0x052600));
		expect(A, OUT(MOVE, 0xa, 0xf, 0, flags, { ID_A }, 2), SENSE(0x052600));
	}
}

TEST(move_needs_a_known_target_port)
{
	arrange(WE);
	unit.ports[1].rtpi = 0; /* as a disabled TPG has */
	expect(A, OUT(MOVE, 0xa, 0xf, 0, 0, { ID_B }, 0), SENSE(0x052600));
	expect(A, OUT(MOVE, 0xa, 0xf, 0, 0, { ID_B }, 3), SENSE(0x052600));
	expect(A, OUT(MOVE, 0xa, 0xf, 0, 0, { ID_B }, 0x101), SENSE(0x052600));
}

TEST(move_takes_a_name_that_has_one_session_through_the_target_port)
{
	enrol(B, 0xb);
	reserve(B, 0xb, WE);
	expect(B, OUT(MOVE, 0xb, 0xf, 0, 0, { "iqn.a" }, 1), SENSE(0x052600));
	expect(B, OUT(MOVE, 0xb, 0xf, 0, 0, { "iqn.c" }, 2), SENSE(0x052600));
	expect(B, OUT(MOVE, 0xb, 0xf, 0, 0, { "iqn.a" }, 2), GOOD);
	expect_table("b " NEXUS(ID_B) "\nf " NEXUS_PORT2(ID_A) " holder\nwrite-exclusive\n");
}
