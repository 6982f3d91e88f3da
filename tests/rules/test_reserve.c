// SPDX-License-Identifier: GPL-2.0-only
/* RESERVE, RELEASE and CLEAR, and who may send an action at all. */
#include "check.h"

/* A holds @type, if it is not 0, and B is registered. */
static void arrange(u8 type)
{
	start_over();
	enrol(A, 0xa);
	enrol(B, 0xb);
	if (type)
		reserve(A, 0xa, type);
}

static bool all_registrants(u8 type)
{
	return type == WE_AR || type == EA_AR;
}

TEST(a_stranger_or_a_wrong_key_conflicts_with_or_without_a_reservation)
{
	static const u8 actions[] = { RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_ABORT, MOVE };

	for (size_t i = 0; i <= COUNT(wire_types); i++) {
		arrange(i ? wire_types[i - 1] : 0);
		for (size_t j = 0; j < 2 * COUNT(actions); j++) {
			struct out out = { actions[j / 2], 0, 0xb, j % 2 ? WE : 0xff, 0,
					   { ID_AWAY },	   1 };

			expect(C, wire_out(&out), CONFLICT);
			expect(A, wire_out(&out), CONFLICT);
			out.key = 0xa;
			expect(C, wire_out(&out), CONFLICT);
			expect(B, wire_out(&out), CONFLICT);
			expect(A2, wire_out(&out), CONFLICT);
			expect(A_PORT2, wire_out(&out), CONFLICT);
			out.key = 0x10000000a;
			expect(A, wire_out(&out), CONFLICT);
		}
	}
}

TEST(reserve_takes_the_six_types_in_the_units_scope)
{
	for (int byte = 0; byte < 256; byte++) {
		bool valid = memchr(wire_types, byte, sizeof(wire_types));

		arrange(0);
		expect(A, OUT(RESERVE, 0xa, 0, byte), valid ? GOOD : SENSE(0x052400));
		assert_int_equal(published()->type, valid ? byte : 0);
		assert_int_equal(published()->generation, 2);
	}
}

TEST(reserve_is_repeated_only_by_a_holder_with_the_same_type)
{
	for (size_t i = 0; i < COUNT(wire_types); i++) {
		u8 held = wire_types[i];

		arrange(held);
		for (size_t j = 0; j < COUNT(wire_types); j++) {
			expect(A, OUT(RESERVE, 0xa, 0, wire_types[j]), i == j ? GOOD : CONFLICT);
			expect(B, OUT(RESERVE, 0xb, 0, wire_types[j]),
			       i == j && all_registrants(held) ? GOOD : CONFLICT);
		}
	}
}

TEST(reserve_for_all_registrants_makes_no_stranger_a_holder)
{
	arrange(WE_AR);
	for (int session = A; session <= C; session++) {
		struct pr_entry *entry = pr_registrant(&unit.table, published(),
						       &unit.sessions[session]);

		assert_int_equal(pr_is_holder(published(), entry), session != C);
	}
}

TEST(release_by_a_holder_tells_the_others_under_a_shared_type)
{
	static const char *const attentions[] = { "---", "---", "-4-", "-4-", "-4-", "-4-" };

	for (size_t i = 0; i < COUNT(wire_types); i++) {
		arrange(wire_types[i]);
		expect(A, OUT(RELEASE, 0xa, 0, wire_types[i]), GOOD);
		expect_attentions(attentions[i]);
		expect_table("a " NEXUS(ID_A) "\nb " NEXUS(ID_B) "\n");
		assert_int_equal(published()->generation, 2);
	}
}

TEST(release_with_another_type_or_scope_is_invalid)
{
	for (size_t i = 0; i < COUNT(wire_types); i++) {
		arrange(wire_types[i]);
		for (int byte = 0; byte < 256; byte++)
			if (byte != wire_types[i])
				expect(A, OUT(RELEASE, 0xa, 0, byte), SENSE(0x052604));
	}
}

TEST(release_by_a_registrant_that_holds_nothing_has_no_effect)
{
	for (size_t i = 0; i <= COUNT(wire_types); i++) {
		u8 type = i ? wire_types[i - 1] : 0;

		arrange(type);
		expect(B, OUT(RELEASE, 0xb, 0, 0xff),
		       all_registrants(type) ? SENSE(0x052604) : GOOD);
		expect(B, OUT(RELEASE, 0xb, 0, type), GOOD);
		assert_int_equal(published()->type, all_registrants(type) ? 0 : type);
		expect_attentions(all_registrants(type) ? "4--" : "---");
	}
}

TEST(clear_by_any_registrant_removes_everything_and_tells_the_others)
{
	for (size_t i = 0; i <= COUNT(wire_types); i++) {
		arrange(i ? wire_types[i - 1] : 0);
		enrol(B_PORT2, 0xb);
		expect(B, OUT(CLEAR, 0xb, 0, 0xff, ALL_TG_PT), GOOD);
		assert_int_equal(unit.reply.aborted, 0);
		expect_attentions("3----3");
		expect_report(C, READ_KEYS, "00000004 00000000");
		expect_table("");
	}
}
