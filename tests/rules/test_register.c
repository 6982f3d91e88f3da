// SPDX-License-Identifier: GPL-2.0-only
/* REGISTER and REGISTER AND IGNORE EXISTING KEY. */
#include "check.h"

#define ONLY_A(key) key " " NEXUS(ID_A) "\n"
#define A_AND_B "f " NEXUS(ID_A) "\nf " NEXUS(ID_B) "\n"

/* SPC-4 tables 67 and 68. With SPEC_I_PT the list names B. */
TEST(register_follows_the_tables_of_register_behaviours)
{
	static const struct {
		u8 action;
		u64 registered, key, new_key;
		u8 flags;
		uint32_t outcome;
		const char *table;
	} rows[] = {
		{ REGISTER, 0, 0, 0, 0, GOOD, "" },
		{ REGISTER, 0, 0, 0, SPEC_I_PT, GOOD, "" },
		{ REGISTER, 0, 0, 0xf, 0, GOOD, ONLY_A("f") },
		{ REGISTER, 0, 0, 0xf, SPEC_I_PT, GOOD, A_AND_B },
		{ REGISTER, 0, 9, 0, 0, CONFLICT },
		{ REGISTER, 0, 9, 0, SPEC_I_PT, CONFLICT },
		{ REGISTER, 0, 9, 0xf, 0, CONFLICT },
		{ REGISTER, 0, 9, 0xf, SPEC_I_PT, CONFLICT },
		{ REGISTER, 0xa, 0, 0xa, 0, CONFLICT },
		{ REGISTER, 0xa, 9, 0, 0, CONFLICT },
		{ REGISTER, 0xa, 9, 0, SPEC_I_PT, CONFLICT },
		{ REGISTER, 0xa, 9, 0xf, 0, CONFLICT },
		{ REGISTER, 0xa, 9, 0xf, SPEC_I_PT, CONFLICT },
		{ REGISTER, 0xa, 0xa, 0, 0, GOOD, "" },
		{ REGISTER, 0xa, 0xa, 0, SPEC_I_PT, SENSE(0x052600) },
		{ REGISTER, 0xa, 0xa, 0xa, 0, GOOD, ONLY_A("a") },
		{ REGISTER, 0xa, 0xa, 0xf, 0, GOOD, ONLY_A("f") },
		{ REGISTER, 0xa, 0xa, 0xf, SPEC_I_PT, SENSE(0x052600) },
		{ REGISTER_IGNORE, 0, 9, 0, 0, GOOD, "" },
		{ REGISTER_IGNORE, 0, 9, 0, SPEC_I_PT, GOOD, "" },
		{ REGISTER_IGNORE, 0, 9, 0xf, 0, GOOD, ONLY_A("f") },
		{ REGISTER_IGNORE, 0, 9, 0xf, SPEC_I_PT, GOOD, A_AND_B },
		{ REGISTER_IGNORE, 0xa, 9, 0, 0, GOOD, "" },
		{ REGISTER_IGNORE, 0xa, 9, 0, SPEC_I_PT, SENSE(0x052600) },
		{ REGISTER_IGNORE, 0xa, 9, 0xf, 0, GOOD, ONLY_A("f") },
		{ REGISTER_IGNORE, 0xa, 9, 0xf, SPEC_I_PT, SENSE(0x052600) },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		start_over();
		enrol(A, rows[i].registered);
		/* Scope and type are ignored. */
		expect(A,
		       OUT(rows[i].action, rows[i].key, rows[i].new_key, 0xff, rows[i].flags,
			   { ID_B }),
		       rows[i].outcome);
		if (rows[i].outcome == GOOD) {
			expect_table(rows[i].table);
			assert_int_equal(published()->generation,
					 rows[i].registered ? 2 : !!rows[i].new_key);
		}
	}
}

TEST(register_passes_any_reservation_and_a_new_key_keeps_it)
{
	for (size_t i = 0; i < COUNT(wire_types); i++) {
		start_over();
		enrol(A, 0xa);
		reserve(A, 0xa, wire_types[i]);
		enrol(B, 0xb);
		expect(C, OUT(REGISTER_IGNORE, 0, 0xc), GOOD);
		expect(A, OUT(REGISTER, 0xa, 0xf), GOOD);
		expect(B, OUT(REGISTER, 0xb, 0), GOOD);
		expect_attentions("------");
		expect(B, WRITE_10, CONFLICT);
		expect(A, OUT(RELEASE, 0xf, 0, wire_types[i]), GOOD);
		expect_table("f " NEXUS(ID_A) "\nc " NEXUS(ID_C) "\n");
	}
}

TEST(unregistering_the_last_holder_releases_and_tells_registrants_only)
{
	static const struct {
		u8 type, left;
		const char *attentions;
	} rows[] = {
		{ WE, 0, "---" },    { EA, 0, "---" },	      { WE_RO, 0, "-4-" },
		{ EA_RO, 0, "-4-" }, { WE_AR, WE_AR, "---" }, { EA_AR, EA_AR, "---" },
	};

	for (size_t i = 0; i < COUNT(rows); i++) {
		enrol(A, 0xa);
		enrol(B, 0xb);
		reserve(A, 0xa, rows[i].type);
		expect(A, OUT(REGISTER, 0xa, 0), GOOD);
		assert_int_equal(published()->type, rows[i].left);
		expect_attentions(rows[i].attentions);
		expect(B, OUT(REGISTER, 0xb, 0), GOOD);
		expect_table("");
	}
}

TEST(spec_i_pt_registers_all_or_none)
{
	enrol(C, 0xc);
	expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_B, ID_AWAY, ID_C }), SENSE(0x052600));
	expect(A, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT, { ID_C }), SENSE(0x052600));
	expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_B, ID_AWAY }), GOOD);
	expect_table(
		"c " NEXUS(ID_C) "\na " NEXUS(ID_A) "\na " NEXUS(ID_B) "\na " NEXUS(ID_AWAY) "\n");
}

TEST(spec_i_pt_may_list_nobody_or_the_sender)
{
	expect(A, OUT(REGISTER, 0, 0xf, 0, SPEC_I_PT), GOOD);
	expect(B, OUT(REGISTER, 0, 0xf, 0, SPEC_I_PT, { ID_B }), GOOD);
	expect_table(A_AND_B);
}

TEST(spec_i_pt_takes_a_name_for_its_sessions_through_the_target_port)
{
	unit_login(&unit, "iscsi/iqn.aa,i,0x800000000001", 0);
	expect(B_PORT2, OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT, { "iqn.c" }), SENSE(0x052600));
	expect(C, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT, { "iqn.z" }), SENSE(0x052600));
	expect(C, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT, { "IQN.A" }), GOOD);
	expect_table("c " NEXUS(ID_C) "\nc " NEXUS(ID_A) "\nc " NEXUS(ID_A2) "\n");
}

TEST(all_tg_pt_makes_separate_registrations)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, ALL_TG_PT), GOOD);
	expect_table("a " NEXUS(ID_A) "\na " NEXUS_PORT2(ID_A) "\n");
	expect(A_PORT2, OUT(REGISTER, 0xa, 0), GOOD);
	expect_table(ONLY_A("a"));
}

TEST(all_tg_pt_verifies_the_key_on_the_sending_nexus)
{
	enrol(A, 1);
	enrol(A_PORT2, 2);
	expect(A, OUT(REGISTER, 2, 0xf, 0, ALL_TG_PT), CONFLICT);
	expect(A, OUT(REGISTER, 1, 0xf, 0, ALL_TG_PT), GOOD);
	expect_table("f " NEXUS(ID_A) "\nf " NEXUS_PORT2(ID_A) "\n");
}

TEST(all_tg_pt_unregisters_a_holder_on_another_target_port)
{
	expect(A, OUT(REGISTER, 0, 0xa, 0, ALL_TG_PT), GOOD);
	enrol(B, 0xb);
	reserve(A_PORT2, 0xa, WE_RO);
	expect(A, OUT(REGISTER, 0xa, 0, 0, ALL_TG_PT), GOOD);
	expect_table("b " NEXUS(ID_B) "\n");
	expect_attentions("-4----");
}

TEST(all_tg_pt_with_spec_i_pt_registers_each_pair_or_none)
{
	enrol(B_PORT2, 0xb);
	expect(A, OUT(REGISTER, 0, 0xf, 0, SPEC_I_PT | ALL_TG_PT, { ID_B }), SENSE(0x052600));
	expect(B_PORT2, OUT(REGISTER, 0xb, 0), GOOD);
	expect(A, OUT(REGISTER, 0, 0xf, 0, SPEC_I_PT | ALL_TG_PT, { "iqn.b" }), GOOD);
	expect_table("f " NEXUS(ID_A) "\nf " NEXUS_PORT2(ID_A) "\n"
							       "f " NEXUS(ID_B) "\nf " NEXUS_PORT2(
								       ID_B) "\n");
}

TEST(max_registrations_refuses_only_what_would_exceed_it)
{
	configure(max_registrations, 2);
	enrol(A, 0xa);
	expect(B, OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT, { ID_C }), SENSE(0x055504));
	expect(B, OUT(REGISTER, 0, 0xb, 0, ALL_TG_PT), SENSE(0x055504));
	enrol(B, 0xb);
	expect(C, OUT(REGISTER, 0, 0xc), SENSE(0x055504));
	reserve(A, 0xa, WE);
	expect(A, OUT(MOVE, 0xa, 0xc, 0, 0, { ID_C }, 1), SENSE(0x055504));
	expect(A, OUT(MOVE, 0xa, 0xc, 0, UNREG, { ID_C }, 1), GOOD);
	configure(max_registrations, 1);
	expect(B, OUT(REGISTER, 0xb, 0xf, 0, APTPL), GOOD);
	assert_int_equal(unit_restart(&unit), 0);
	expect_table("f " NEXUS(ID_B) "\nc " NEXUS(ID_C) " holder\nwrite-exclusive\n");
}
