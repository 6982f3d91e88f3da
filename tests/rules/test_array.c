// SPDX-License-Identifier: GPL-2.0-only
/* Several servers as one array: their numbers, their disk, and what hosts are told. */
#include "check.h"
#include "store/array_text.h"

#define SERVER(node) "server 1 77 " #node " gw" #node "\n"
#define PORT(name, number) "port iscsi/iqn." #name "/1 " #number " claimed\n"
#define DISK(blocks) "disk " #blocks " 512 0 001405,LIO-ORG,d\n"
/* As targetcli leaves them: LIO has given each server's port the number 1. */
#define USUAL(node, name) "" SERVER(node) PORT(name, 1) DISK(100)
#define GW1 USUAL(1, a)
#define GW2 USUAL(2, b)
#define GW3 USUAL(3, c)

static struct pr_array *array;

static struct pr_blob blob_of(const char *text)
{
	return (struct pr_blob){ (u8 *)text, strlen(text) };
}

static struct pr_array *servers_of(const char *text)
{
	struct pr_blob blob = blob_of(text);
	struct pr_array *servers;

	assert_int_equal(pr_servers_decode(&blob, &servers), 0);
	return servers;
}

static void begin(void)
{
	pr_array_free(array);
	array = pr_array_create();
	array->wanted = true;
}

/* Does as a writer does for these member records, and then saves the array and reads it again. */
static int arrange(const char *members, const char *known, const struct pr_array_request *request)
{
	struct pr_array *running = servers_of(members), *recorded = servers_of(known);
	struct pr_array_server *server;
	const char *why = NULL;
	struct pr_blob text;
	int ret = 0;

	assert_int_equal(pr_array_merge(array, running), 0);
	if (request)
		ret = pr_array_edit(array, request, running, 1, &why);
	assert_true(!ret == !why);
	pr_array_activate(array, running, recorded);
	assert_int_equal(pr_array_encode(array, &text), 0);
	pr_array_free(array);
	assert_int_equal(pr_array_decode(&text, &array), 0);
	pr_for_each_server(server, array)
		server->up = pr_array_server(running, server->node);
	pr_array_free(running);
	pr_array_free(recorded);
	free(text.data);
	return ret;
}

#define run(members) arrange(members, "", NULL)
#define ask(members, ...) arrange(members, "", &(struct pr_array_request){ __VA_ARGS__ })
#define number_of(name) pr_array_port_number(array, "iscsi/iqn." #name "/1")
#define mismatch_of(node) pr_array_mismatch(array, &pr_array_server(array, node)->disk)

static void expect_groups(u8 format, u32 only, size_t room, size_t whole, const char *hex)
{
	u8 cdb[12] = { 0xa3, format << 5 | 0x0a }, *data = malloc(room);
	size_t length = room;
	char found[256];

	assert_int_equal(pr_alua_report(array, only, cdb, data, &length), PR_GOOD);
	assert_int_equal(length, whole);
	*bin2hex(found, data, min(room, length)) = '\0';
	assert_string_equal(found, hex);
	free(data);
}

TEST(ports_get_numbers_of_their_own_and_keep_them_in_any_order_of_starting)
{
	begin();
	run(GW2);
	run(GW2 GW3 GW1);
	run("");
	run(GW1 GW3);
	assert_int_equal(number_of(b), 1);
	assert_int_equal(number_of(a), 2);
	assert_int_equal(number_of(c), 3);
	assert_int_equal(pr_array_server(array, 3)->group, 3);
}

TEST(a_number_that_was_set_by_hand_stays_and_a_huge_node_gets_a_free_group)
{
	begin();
	run(SERVER(1) PORT(a, 700) DISK(100) SERVER(3232235777) PORT(b, 0) DISK(100));
	assert_int_equal(number_of(a), 700);
	assert_int_equal(number_of(b), 1);
	assert_int_equal(pr_array_server(array, 3232235777)->group, 2);
}

TEST(a_missing_port_stays_until_its_server_has_a_new_one_and_a_moved_port_keeps_its_number)
{
	begin();
	run(SERVER(1) PORT(a, 1) PORT(a, 1) PORT(x, 2) PORT(y, 3) DISK(100) GW2);
	run(GW1 GW2);
	assert_int_equal(number_of(x), 2);
	run(GW1 SERVER(2) PORT(b, 1) PORT(y, 9) DISK(100));
	assert_int_equal(pr_server_port(pr_array_server(array, 2), "iscsi/iqn.y/1")->number, 3);
	run(SERVER(1) PORT(a, 1) PORT(z, 5) "port iscsi/iqn.b/1 6 refused\n" DISK(100));
	assert_int_equal(number_of(x), 0);
	assert_int_equal(number_of(z), 5);
	assert_null(pr_server_port(pr_array_server(array, 1), "iscsi/iqn.b/1"));
}

TEST(the_size_grows_only_when_every_server_has_it_even_one_that_is_down)
{
	begin();
	run(GW1 GW2);
	run(SERVER(1) PORT(a, 1) DISK(300));
	assert_int_equal(array->disk.blocks, 100);
	run(SERVER(2) PORT(b, 1) DISK(200));
	assert_int_equal(array->disk.blocks, 200);
	run(GW3);
	assert_int_equal(array->disk.blocks, 200);
	assert_int_equal(mismatch_of(3), PR_CAUSE_DISK_SMALLER);
	assert_int_equal(ask(GW3, PR_ARRAY_FORGET, false, "GW2"), 0);
	assert_int_equal(array->disk.blocks, 300);
}

TEST(a_server_that_differs_is_shut_out_until_all_have_changed)
{
	begin();
	run(GW1 GW2);
	run(SERVER(1) PORT(a, 1) "disk 100 512 1 001405,LIO-ORG,d\n");
	assert_int_equal(mismatch_of(1), PR_CAUSE_OTHER_PROTECTION);
	run(SERVER(1) PORT(a, 1) "disk 100 512 0 001405,LIO-ORG,e\n");
	assert_int_equal(mismatch_of(1), PR_CAUSE_OTHER_IDENTIFIERS);
	run(SERVER(1) PORT(a, 1) "disk 12 4096 0 001405,LIO-ORG,d\n");
	assert_int_equal(mismatch_of(1), PR_CAUSE_OTHER_BLOCK_SIZE);
	run(SERVER(2) PORT(b, 1) "disk 11 4096 0 001405,LIO-ORG,d\n");
	assert_int_equal(mismatch_of(1) | mismatch_of(2), PR_CAUSE_NONE);
	assert_int_equal(array->disk.blocks, 11);
	assert_true(array->active);
}

TEST(an_array_waits_for_servers_of_an_earlier_release_and_for_those_that_differ)
{
	const char *old = SERVER(1) PORT(a, 1) SERVER(2) PORT(b, 1);

	begin();
	arrange(GW1 SERVER(2) PORT(b, 1), old, NULL);
	assert_false(array->active);
	arrange(GW1, old, NULL);
	assert_false(array->active);
	assert_int_equal(arrange(GW1, old, &(struct pr_array_request){ PR_ARRAY_DRAIN, true }),
			 -EOPNOTSUPP);
	arrange(GW1 SERVER(2) PORT(b, 1) "disk 100 512 0 001405,LIO-ORG,e\n", old, NULL);
	assert_false(array->active);
	arrange(GW1 GW2, old, NULL);
	assert_true(array->active);
	run(GW1 SERVER(2) PORT(b, 1) DISK(99) SERVER(3));
	assert_true(!array->active && array->guarded);
	assert_int_equal(mismatch_of(2), PR_CAUSE_DISK_SMALLER);
	ask(GW1, PR_ARRAY_SET_PORTS, false);
	assert_false(array->guarded);
}

TEST(the_last_server_that_can_serve_is_not_drained_and_one_that_exports_is_not_forgotten)
{
	begin();
	run(GW1 GW2 GW3);
	pr_array_server(array, 3)->drained = true;
	assert_int_equal(ask(GW1 GW3, PR_ARRAY_DRAIN, true), -EBUSY);
	assert_int_equal(ask(GW1 SERVER(2) DISK(100), PR_ARRAY_DRAIN, true), -EBUSY);
	assert_int_equal(ask(GW1 SERVER(2) PORT(b, 1) DISK(99), PR_ARRAY_DRAIN, true), -EBUSY);
	assert_false(pr_array_server(array, 1)->drained);
	assert_int_equal(ask(GW1 GW2, PR_ARRAY_DRAIN, true), 0);
	assert_true(pr_array_server(array, 1)->drained);
	assert_int_equal(ask(GW1 GW2, PR_ARRAY_SET_PORTS, false), -EBUSY);
	assert_true(array->active);
	assert_int_equal(ask(GW1 GW2, PR_ARRAY_PREFER, false, "gw4"), -ENOENT);
	assert_int_equal(ask(GW1 GW2, PR_ARRAY_PREFER, false, "2"), 0);
	assert_int_equal(ask(GW1 GW2, PR_ARRAY_FORGET, false, "gw2"), -EBUSY);
	assert_int_equal(array->preferred, 2);
	assert_int_equal(ask(GW1, PR_ARRAY_FORGET, false, "gw2"), 0);
	assert_int_equal(array->preferred + number_of(b), 0);
}

TEST(report_target_port_groups_has_the_standard_bytes_at_any_allocation_length)
{
	u8 cdb[12] = { 0xa3, 0x4a }, none[1];

	begin();
	run(GW1 GW2 GW3 SERVER(4) PORT(d, 1) PORT(e, 2) DISK(100));
	ask(GW1 GW2 GW3, PR_ARRAY_DRAIN, true);
	ask(GW1 GW2 GW3, PR_ARRAY_PREFER, false, "gw2");
	expect_groups(
		0, 0, 100, 56,
		"00000034020f00010002000100000001000f00020000000100000002010f00030002000100000003030f0004000200020000000400000005");
	expect_groups(1, 0, 11, 60, "0000003810000000020f00");
	expect_groups(1, 4, 100, 24, "0000001410000000030f0004000200020000000400000005");
	expect_groups(0, 0, 3, 56, "000000");
	assert_int_equal(pr_alua_report(array, 0, cdb, none, &(size_t){ 0 }), PR_INVALID_CDB);
}

TEST(the_designators_of_a_port_are_replaced_or_added)
{
	u8 page[4 + 16 + PR_DESIGNATORS_SIZE] = {};
	char found[2 * sizeof(page) + 1];

	/* A logical unit's designator of the same type is not the port's. */
	hex2bin(page, "0083001001050004000000075194000400000001", 20);
	pr_alua_designate(page, 5, 0x1234, 0x0102);
	*bin2hex(found, page, 28) = '\0';
	assert_string_equal(found, "00830018010500040000000751940004000012345195000400000102");
}

TEST(a_standby_port_refuses_io_and_serves_reservations)
{
	static const char *const pass[] = { "03", "12", "1a", "5a", "25", "9e10", "a0",	 "a30a",
					    "5e", "5f", "16", "17", "56", "57",	  "3c0a" };
	static const char *const refused[] = { "00", "28", "2a", "35",	 "41",	 "42",
					       "83", "89", "7f", "9e12", "3b02", "a30c" };

	for (size_t i = 0; i < COUNT(pass); i++)
		assert_int_equal(pr_alua_check_standby(wire_cdb(pass[i]).cdb), PR_GOOD);
	for (size_t i = 0; i < COUNT(refused); i++)
		assert_int_equal(pr_alua_check_standby(wire_cdb(refused[i]).cdb), PR_STANDBY);
}

TEST(the_sample_of_an_array_opens_whole_and_no_part_of_it_does)
{
	struct pr_blob newer = blob_of("array 2 cluster active 0\nend\n"), text, again;
	FILE *file = fopen(SAMPLES "/array-v1", "r");
	struct pr_array *part;
	u8 data[1024];

	text = (struct pr_blob){ data, fread(data, 1, sizeof(data), file) };
	fclose(file);
	pr_array_free(array);
	assert_int_equal(pr_array_decode(&text, &array), 0);
	assert_true(array->active && array->preferred == 2 && pr_array_server(array, 1)->drained);
	assert_int_equal(pr_array_port_number(array, "iscsi/iqn.2026-01.org.example:gw2/2"), 3);
	assert_int_equal(pr_array_encode(array, &again), 0);
	assert_int_equal(again.size, text.size);
	assert_memory_equal(again.data, text.data, text.size);
	free(again.data);
	for (size_t size = 0; size < text.size - 1; size++)
		assert_int_equal(pr_array_decode(&(struct pr_blob){ data, size }, &part), -EBADMSG);
	assert_int_equal(pr_array_decode(&newer, &part), -EPROTONOSUPPORT);
}
