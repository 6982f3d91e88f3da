// SPDX-License-Identifier: GPL-2.0-only
/* Malformed CDBs, parameter lists and TransportIDs. */
#include "check.h"

static const char *const ports[] = {
	ID_B,
	"iqn.b",
	"fc/2100000000000001",
	"sas/5000000000000001",
	"srp/fe800000000000000000000000000001",
};

static void arrange(void)
{
	enrol(A, 0xa);
	reserve(A, 0xa, WE);
}

/* Each action that takes TransportIDs gets @size bytes of them, said to be @claimed. */
static void expect_ids_refused(const u8 *ids, size_t size, u32 claimed)
{
	static const struct out carriers[] = {
		{ REGISTER, 0, 0xc, 0, SPEC_I_PT | APTPL },
		{ REGISTER_IGNORE, 0, 0xc, 0, SPEC_I_PT },
		{ PREEMPT, 0xa, 0xa, EA, SPEC_I_PT },
		{ PREEMPT_ABORT, 0xa, 0xa, EA, SPEC_I_PT },
		{ MOVE, 0xa, 0xc, 0, SPEC_I_PT },
		{ MOVE, 0xa, 0xc, 0, UNREG, .rtpi = 1 },
	};

	for (size_t i = 0; i < COUNT(carriers); i++) {
		struct command command = wire_out(&carriers[i]);

		wire_put(command.list + command.length - 4, 4, claimed);
		memcpy(command.list + command.length, ids, size);
		wire_resize(&command, command.length + size);
		expect(carriers[i].key ? A : C, command, SENSE(0x052600));
	}
}

static void expect_id_refused(u8 format, const char *text)
{
	u8 id[512];
	size_t size = wire_transport_id(id, text);

	id[0] = format;
	expect_ids_refused(id, size, size);
}

TEST(list_of_an_unknown_action_is_an_invalid_cdb)
{
	for (int action = 9; action < 32; action++)
		expect(A, OUT(action), SENSE(0x052400));
	configure(application_names, true);
	for (int action = 9; action < 0x1d; action++)
		expect(A, OUT(action), SENSE(0x052400));
}

TEST(list_must_have_the_length_of_its_action)
{
	static const struct {
		u8 action;
		size_t shortest, longest;
	} rows[] = {
		{ REGISTER, 24, 24 },	     { RESERVE, 24, 24 },   { RELEASE, 24, 24 },
		{ CLEAR, 24, 24 },	     { PREEMPT, 24, 24 },   { PREEMPT_ABORT, 24, 24 },
		{ REGISTER_IGNORE, 24, 24 }, { MOVE, 24, 64 },	    { REPLACE_LOST, 24, 24 },
		{ SET_CAPABILITIES, 8, 8 },  { ASSOCIATE, 40, 40 }, { UNASSOCIATE, 40, 40 },
	};

	configure(application_names, true);
	for (size_t i = 0; i < COUNT(rows); i++) {
		struct command command = OUT(rows[i].action, 9, 9, WE);

		for (size_t length = 0; length <= 64; length++) {
			wire_resize(&command, length);
			if (length < rows[i].shortest || length > rows[i].longest)
				expect(A, command, SENSE(0x051a00));
		}
	}
}

TEST(list_with_spec_i_pt_is_invalid_on_reserve_release_and_clear)
{
	arrange();
	for (int action = RESERVE; action <= CLEAR; action++) {
		expect(A, OUT(action, 0xa, 0, WE, SPEC_I_PT, { ID_B }), SENSE(0x052600));
		expect(C, OUT(action, 0xc, 0, WE, SPEC_I_PT), SENSE(0x052600));
	}
}

TEST(list_with_spec_i_pt_must_hold_its_length_field)
{
	struct command command = OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT);

	for (size_t length = 0; length < 28; length++) {
		wire_resize(&command, length);
		expect(A, command, length < 24 ? SENSE(0x051a00) : SENSE(0x052600));
	}
}

TEST(list_may_go_on_after_its_transport_ids)
{
	struct command command = OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ID_B });

	memset(command.list + command.length, 0xff, 100);
	wire_resize(&command, command.length + 100);
	expect(A, command, GOOD);
	expect_table("a " NEXUS(ID_A) "\na " NEXUS(ID_B) "\n");
}

TEST(list_with_a_wrong_key_conflicts_whatever_its_transport_ids)
{
	arrange();
	expect(A, OUT(REGISTER, 9, 0xf, 0, SPEC_I_PT, { "" }), CONFLICT);
	expect(A, OUT(PREEMPT, 9, 0xa, WE, SPEC_I_PT, { "" }), CONFLICT);
	expect(A, OUT(MOVE, 9, 0xf, 0, 0, { "" }, 1), CONFLICT);
}

TEST(transport_id_cut_at_any_byte_changes_nothing)
{
	arrange();
	for (size_t i = 0; i < COUNT(ports); i++) {
		u8 ids[128];
		size_t first = wire_transport_id(ids, ID_A);
		size_t size = wire_transport_id(ids + first, ports[i]);

		for (size_t cut = 1; cut < size; cut++) {
			expect_ids_refused(ids + first, cut, cut);
			expect_ids_refused(ids + first, cut, size);
			expect_ids_refused(ids + first, size, cut);
			expect_ids_refused(ids, first + cut, first + cut);
		}
		/* The largest that does not make a move's list 03-337's. */
		expect_ids_refused(ids + first, size, 0xf7ffffff);
		expect_ids_refused(ids + first, size, 0x80000000 + size);
	}
}

TEST(transport_id_listed_twice_changes_nothing)
{
	u8 ids[512];
	size_t size;

	arrange();
	for (size_t i = 0; i < COUNT(ports); i++) {
		size = wire_transport_id(ids, ports[i]);
		size += wire_transport_id(ids + size, ID_A);
		size += wire_transport_id(ids + size, ports[i]);
		expect_ids_refused(ids, size, size);
	}
	size = wire_transport_id(ids, "IQN.B,I,0X800000000001");
	ids[0] = 0x45;
	size += wire_transport_id(ids + size, "iqn.b");
	expect_ids_refused(ids, size, size);
	/* More names than there are TransportIDs and sessions together. */
	for (size = 0; size < 400;)
		size += wire_transport_id(ids + size, "iqn.a");
	expect_ids_refused(ids, size, size);
}

TEST(transport_id_without_a_terminator_changes_nothing)
{
	arrange();
	expect_ids_refused((const u8 *)"\x45\0\0\x14iqn,i,0x800000000001", 24, 24);
	expect_ids_refused((const u8 *)"\x05\0\0\x14iqn.aaaaaaaaaaaaaaaa", 24, 24);
}

TEST(transport_id_with_a_bad_length_field_changes_nothing)
{
	static const u16 lengths[] = { 0, 8, 16, 19, 25, 26, 27, 32, 0xfffc, 0xffff };
	u8 id[32] = {};

	arrange();
	wire_transport_id(id, "iqn.b");
	for (size_t i = 0; i < COUNT(lengths); i++) {
		size_t size = min_t(size_t, max_t(size_t, 4 + lengths[i], 24), sizeof(id));

		wire_put(id + 2, 2, lengths[i]);
		expect_ids_refused(id, size, size);
	}
}

TEST(transport_id_with_a_bad_name_or_isid_changes_nothing)
{
	arrange();
	expect_id_refused(0x05, "");
	expect_id_refused(0x05, ID_B);
	expect_id_refused(0x45, "iqn.b");
	expect_id_refused(0x45, "iqn.b,i,0x80000000001");
	expect_id_refused(0x45, "iqn.b,i,0x8000000000001");
	expect_id_refused(0x45, "iqn.b,i,0x80000000000g");
	expect_id_refused(0x45, "iqn.b,t,0x800000000001");
}

TEST(transport_id_holds_a_name_of_at_most_223_bytes)
{
	char text[300];
	u8 id[PR_TRANSPORT_ID_MAX];

	arrange();
	memset(text, 0xe9, 224);
	sprintf(text + 224, ",i,0x800000000001");
	expect_id_refused(0x45, text);
	expect(C, OUT(REGISTER, 0, 0xc, 0, SPEC_I_PT | APTPL, { text + 1 }), GOOD);
	assert_int_equal(unit_restart(&unit), 0);
	expect(C, wire_in(FULL_STATUS, 1024), GOOD);
	assert_int_equal(wire_transport_id(id, text + 1), 248);
	assert_memory_equal(unit.reply.data + unit.reply.length - 248, id, 248);
}

TEST(transport_id_of_an_unknown_format_changes_nothing)
{
	arrange();
	for (int format = 0; format < 256; format++)
		if (!memchr("\x00\x04\x05\x06\x45", format, 5))
			expect_id_refused(format, "iqn,i,0x8");
}

TEST(transport_id_names_a_port_in_any_letter_case)
{
	unit_reuse_session(&unit, B, "iscsi/iqn.b,i,0x80000000abcd", 0);
	expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { "IQN.B,i,0x80000000ABcd" }), GOOD);
	reserve(B, 0xa, WE);
}

TEST(transport_id_from_full_status_is_accepted_back)
{
	for (size_t i = 0; i < COUNT(ports); i++) {
		struct command preempt = OUT(PREEMPT, 0xa, 0xa, 0, SPEC_I_PT);
		const size_t start = 8 + 24 + 28 + 20; /* of the second descriptor's length */

		start_over();
		expect(A, OUT(REGISTER, 0, 0xa, 0, SPEC_I_PT, { ports[i] }), GOOD);
		expect(A, wire_in(FULL_STATUS, 1024), GOOD);
		memcpy(preempt.list + 24, unit.reply.data + start, unit.reply.length - start);
		wire_resize(&preempt, 24 + unit.reply.length - start);
		expect(A, preempt, GOOD);
		expect_table("a " NEXUS(ID_A) "\n");
	}
}
