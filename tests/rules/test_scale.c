// SPDX-License-Identifier: GPL-2.0-only
/* Large tables and lists. */
#include "check.h"

static const char *port_number(int host, int port)
{
	static char name[64];

	sprintf(name, "iscsi/iqn.2026-01.test:%d,i,0x80000000%04x", host, port);
	return name;
}

/* For tables that are too large to describe around each command. */
#define send_good(session, command) assert_int_equal(unit_send(&unit, session, command), GOOD)

/* Registers @count ports of @host, of which the first is the sender and the rest are listed. */
static void register_host(int host, int count, u64 key)
{
	struct command head = OUT(REGISTER, 0, key, 0, SPEC_I_PT | APTPL);
	static u8 list[PR_MAX_LIST];
	size_t length = head.length;

	memcpy(list, head.list, length);
	for (int port = 1; port < count; port++)
		length += wire_transport_id(list + length,
					    strchr(port_number(host, port), '/') + 1);
	wire_put(list + 24, 4, length - 28);
	wire_resize(&head, length);
	unit_reuse_session(&unit, C, port_number(host, 0), 0);
	assert_int_equal(unit_send_list(&unit, C, head.cdb, list, length), GOOD);
}

TEST(table_holds_65536_registrations)
{
	char hex[33];

	for (int host = 1; host <= 1024; host++)
		register_host(host, 64, host);
	send_good(C, OUT(RESERVE, 1024, 0, WE_RO));
	assert_int_equal(unit_restart(&unit), 0);
	table_verify(&unit.table);
	send_good(A, wire_in(READ_KEYS, UINT16_MAX));
	assert_int_equal(unit.reply.length, UINT16_MAX);
	assert_string_equal(wire_hex(hex, unit.reply.data, 16), "00000000000800000000000000000001");

	unit_reuse_session(&unit, B, port_number(500, 63), 0);
	send_good(B, WRITE_10);
	send_good(C, OUT(PREEMPT_ABORT, 1024, 500));
	assert_int_equal(unit.reply.aborted, BIT(B));
	assert_int_equal(published()->count[PR_REGISTRATION], 65536 - 64);
	assert_int_equal(unit_send(&unit, B, WRITE_10), SENSE(0x062a05));
	assert_int_equal(unit_send(&unit, B, WRITE_10), CONFLICT);

	send_good(C, OUT(CLEAR, 1024));
	assert_int_equal(unit.table.nr_absent, 4096);
	assert_int_equal(unit_restart(&unit), 0);
	expect_table("");
}

TEST(list_of_nearly_256_kib_is_registered_whole)
{
	register_host(1, (PR_MAX_LIST - 28) / 40 + 1, 0xa);
	assert_int_equal(published()->count[PR_REGISTRATION], 6553);
}

TEST(record_of_a_key_change_does_not_grow_with_the_table)
{
	size_t added[2];

	expect(A, OUT(REGISTER, 0, 1, 0, APTPL), GOOD);
	for (int i = 0; i < 2; i++) {
		size_t before = unit.log.end;

		send_good(A, OUT(REGISTER, i + 1, i + 2, 0, APTPL));
		added[i] = unit.log.end - before;
		register_host(i, 1000, 0xb);
	}
	assert_int_equal(added[0], added[1]);
}

/* 01-100's motivating case */
TEST(one_registration_serves_65536_paths_of_an_application)
{
	unit.nr_ports = 4;
	configure(application_names, true);
	for (int i = 0; i < 64 * 256; i++) {
		unit_reuse_session(&unit, C, port_number(i / 256, i % 256), i % 4);
		send_good(C, OUT(ASSOCIATE, .application = "cluster"));
	}
	send_good(C, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION | MODE_IGNORE_PORT));
	send_good(C, OUT(REGISTER, 0, 0xa, 0, IGNORE_PORT | APTPL, .by_name = true));
	send_good(C, OUT(RESERVE, 0xa, 0, EA_AR, .by_name = true));
	assert_int_equal(unit_restart(&unit), 0);

	for (int path = 0; path < 65536; path++) {
		unit_reuse_session(&unit, C, port_number(path / 1024, path / 4 % 256), path % 4);
		send_good(C, WRITE_10);
	}
	expect(A, READ_10, CONFLICT);
	expect_report(A, READ_KEYS, "00000000 00000008 000000000000000a");
}
