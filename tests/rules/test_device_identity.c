// SPDX-License-Identifier: GPL-2.0-only
/* A state device: which disks are one, why the others are refused, and the sample of format 1. */
#include "scene.h"

#define VERSION_FIELD 8
#define FLAGS_FIELD 12
#define SAMPLE_INITIATOR "iscsi/iqn.1994-05.com.redhat:000000000000,i,0x00023d000001"
#define SAMPLE_TARGET "iscsi/iqn.2003-01.org.linux-iscsi.storage1.x8664:sn.5f3c9a1e7b20/1"

/* A disk that is refused is left alone. @uuid is the one that the server has joined, or NULL. */
static void expect_cause(const u8 *uuid, enum pr_cause cause)
{
	size_t events = disk.nr_events;
	struct pr_fault fault = {};
	struct server server;

	server_init(&server);
	if (uuid)
		memcpy(server.device.uuid, uuid, PR_UUID_SIZE);
	assert_int_equal(pr_device_probe(&server.device, true, &fault), -ENOMEDIUM);
	assert_int_equal(fault.cause, cause);
	assert_int_equal(disk.nr_events, events);
	if (!uuid && cause != PR_CAUSE_DEVICE_MIGRATING)
		assert_null(memchr_inv(server.device.uuid, 0, PR_UUID_SIZE));
	server_exit(&server);
}

static void set_field(u32 block, size_t offset, u32 value)
{
	u8 super[36];

	memcpy(super, disk_block(block), sizeof(super));
	wire_put(super + offset, 4, value);
	wire_put(super + 32, 4, ~crc32c(~0U, super, 32));
	disk_put(block, 0, super, sizeof(super));
}

TEST(device_that_is_blank_foreign_or_unreadable_is_refused_with_that_cause)
{
	disk_init(PR_DEVICE_MIN_SIZE);
	expect_cause(NULL, PR_CAUSE_DEVICE_BLANK);
	expect_cause(THE_UUID, PR_CAUSE_DEVICE_BLANK);
	disk_put(0, 1080, "\x53\xef", 2);
	expect_cause(NULL, PR_CAUSE_DEVICE_FOREIGN);
	disk_damage(0, 0, 512, DAMAGE_UNREADABLE);
	expect_cause(NULL, PR_CAUSE_DEVICE_UNREADABLE);
	disk_exit();
}

TEST(device_whose_start_has_been_overwritten_is_not_repaired_from_its_second_superblock)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	for (u32 block = 0; block < 4; block++)
		disk_damage(block, 0, PR_BLOCK_SIZE, DAMAGE_NOISE);
	expect_cause(NULL, PR_CAUSE_DEVICE_FOREIGN);
	expect_cause(THE_UUID, PR_CAUSE_DEVICE_FOREIGN);
	node_finish(&node);
}

TEST(device_with_a_newer_version_or_flag_in_either_copy_is_refused)
{
	for (int run = 0; run < 4; run++) {
		struct node node;

		node_format(&node, PR_DEVICE_MIN_SIZE);
		set_field(run & 1 ? DISK_ZONE : 0, run & 2 ? VERSION_FIELD : FLAGS_FIELD, 2);
		expect_cause(NULL, PR_CAUSE_DEVICE_NEWER);
		node_finish(&node);
	}
}

TEST(device_that_is_another_one_or_migrating_or_damaged_is_refused_with_that_cause)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	expect_cause(OLD_UUID, PR_CAUSE_DEVICE_REPLACED);
	ok(pr_device_set_migrating(&node.server.device, true));
	expect_cause(NULL, PR_CAUSE_DEVICE_MIGRATING);
	disk_put(0, 20, "x", 1);
	expect_cause(THE_UUID, PR_CAUSE_DEVICE_MIGRATING);
	disk_put(DISK_ZONE, 20, "x", 1);
	expect_cause(NULL, PR_CAUSE_DEVICE_DAMAGED);
	node_finish(&node);
}

TEST(device_with_no_directory_has_no_new_units)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	disk_damage(DISK_DIRECTORY, 0, 512, DAMAGE_ZEROS);
	disk_damage(DISK_ZONE + DISK_DIRECTORY, 0, 512, DAMAGE_ZEROS);
	assert_int_equal(replica_load(&node.unit), -EUCLEAN);
	assert_int_equal(replica_edit(&node.unit, 0, 1, 0xa), -EUCLEAN);
	node_finish(&node);
}

TEST(device_that_is_too_small_is_not_formatted)
{
	struct server server;

	disk_init(PR_DEVICE_MIN_SIZE - PR_BLOCK_SIZE);
	server_init(&server);
	assert_int_equal(pr_device_format(&server.device, THE_UUID, false), -ENOSPC);
	assert_int_equal(disk.nr_events, 0);
	server_exit(&server);
	disk_exit();
}

TEST(device_challenge_reaches_a_peer_past_one_damaged_sector)
{
	struct node node, peer;
	u64 number;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_init(&peer);
	ok(node_probe(&peer));
	assert_int_equal(pr_device_read_challenge(&peer.server.device, &number), -EIO);
	for (int run = 0; run < 2 * NR_DAMAGE_KINDS; run++) {
		ok(pr_device_write_challenge(&node.server.device, 100 + run));
		disk_damage(run % 2 * DISK_ZONE + 1, 0, 512, run / 2);
		ok(pr_device_read_challenge(&peer.server.device, &number));
		assert_int_equal(number, 100 + run);
	}
	node_exit(&peer);
	node_finish(&node);
}

static void unpack_sample(const char *path)
{
	static u8 data[32 * 1024];
	FILE *file = fopen(path, "r");

	assert_non_null(file);
	disk_init(PR_DEVICE_MIN_SIZE);
	disk_unpack(data, fread(data, 1, sizeof(data), file));
	assert_true(feof(file));
	fclose(file);
}

static int print_object(void *out, const char *serial, const char *name, u64 bytes)
{
	fprintf(out, "%s %s %llu\n", serial, name, bytes / PR_BLOCK_SIZE);
	return 0;
}

static void expect_text(struct pr_object *record, char letter, size_t size)
{
	struct pr_blob text;

	ok(record_read(record, &text));
	assert_int_equal(text.size, size);
	assert_null(memchr_inv(text.data, letter, size));
	free(text.data);
}

/* The sample has each kind of object, and a log whose areas have two extents. */
TEST(device_format_1_stays_readable)
{
	struct pr_device_usage usage;
	char listing[512], *table;
	struct pr_blob text;
	struct node node;
	size_t events;
	u64 number;
	FILE *out;

	unpack_sample(SAMPLES "/device-v1");
	events = disk.nr_events;
	node_init(&node);
	ok(node_probe(&node));
	assert_memory_equal(node.server.device.uuid, THE_UUID, PR_UUID_SIZE);
	ok(pr_device_read_challenge(&node.server.device, &number));
	assert_int_equal(number, 0x1122334455667788);
	out = fmemopen(listing, sizeof(listing), "w");
	ok(pr_device_list(&node.server.device, print_object, out, &usage));
	fclose(out);
	assert_string_equal(listing,
			    SERIAL " state 26\n" SERIAL " ports 10\n" SERIAL " server-1 2\n"
				   "bystander state 22\nbystander ports 2\n");

	ok(replica_load(&node.unit));
	table = table_describe(&node.unit.table);
	assert_string_equal(strchr(table, '\n') + 1, "d " SAMPLE_INITIATOR " " SAMPLE_TARGET "\n");
	free(table);
	expect_text(&node.ports, 'p', 4100);
	expect_text(&node.member, 'm', 600);
	assert_int_equal(record_read(&node.other_ports, &text), -ENOENT);
	ok(pr_object_open(&node.other.object));
	assert_int_equal(node.other.object.kind, PR_OBJECT_LOST);
	/* Nothing has needed repair. */
	while (events < disk.nr_events)
		assert_int_equal(disk.events[events++].block, DISK_FLUSH);
	node_finish(&node);
}
