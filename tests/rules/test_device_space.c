// SPDX-License-Identifier: GPL-2.0-only
/* A state device: what a change costs, what fits, and what happens when nothing more does. */
#include "scene.h"

#define registrations(replica) (pr_table_view(&(replica)->table)->count[PR_REGISTRATION])

static const char *serial_of(unsigned int number)
{
	static char serial[40];

	snprintf(serial, sizeof(serial), "%08x-7c1e-4b5d-9f02-3d8e61c0b7a4", number);
	return serial;
}

static int add_log(struct node *node, unsigned int number)
{
	struct replica replica;
	int ret;

	replica_init(&replica, &node->server, serial_of(number));
	ret = replica_edit(&replica, 0, 4, number + 1);
	replica_exit(&replica);
	return ret;
}

static int add_record(struct node *node, const char *serial, const char *name)
{
	struct pr_object record;

	pr_object_init(&record, &node->server.device, serial, name);
	return record_write(&record, 'r', 600, 0);
}

static void expect_log(struct node *node, unsigned int number)
{
	const struct pr_entry *entry;
	struct replica replica;

	replica_init(&replica, &node->server, serial_of(number));
	ok(replica_load(&replica));
	assert_true(replica.condition == PR_SOUND && registrations(&replica) == 4);
	pr_for_each_entry(entry, &replica.table, PR_REGISTRATION)
		assert_int_equal(entry->key, number + 1);
	replica_exit(&replica);
}

/* Adds units from number @first until one is refused, and returns its number. */
static unsigned int fill(struct node *node, unsigned int first)
{
	int ret;

	while (!(ret = add_log(node, first)))
		first++;
	assert_int_equal(ret, -ENOSPC);
	return first;
}

TEST(device_append_costs_one_flush_and_does_not_touch_the_directory)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	disk.counts = (struct disk_counts){};
	ok(replica_edit(&node.unit, 0, 1, 0xf));
	assert_int_equal(disk.counts.flushes, 1);
	/* The record and then the commit offset, in each copy. */
	assert_int_equal(disk.counts.writes, 4);
	assert_int_equal(disk.counts.zone_ios + disk.counts.locks, 0);
	node_finish(&node);
}

TEST(device_compaction_takes_no_lock_and_no_space)
{
	struct node node;
	u64 free_space;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	free_space = node_usage(&node).free;
	disk.counts = (struct disk_counts){};
	ok(replica_compact(&node.unit));
	assert_int_equal(disk.counts.flushes, 3);
	assert_int_equal(disk.counts.zone_ios + disk.counts.locks, 0);
	assert_int_equal(node_usage(&node).free, free_space);
	node_finish(&node);
}

TEST(device_new_object_costs_three_flushes_and_a_member_record_none)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	disk.counts = (struct disk_counts){};
	ok(record_write(&node.member, 'm', 600, 0));
	assert_int_equal(disk.counts.flushes, 3);
	ok(record_write(&node.member, 'n', 600, 0));
	ok(record_remove(&node.member));
	ok(record_write(&node.member, 'o', 600, 0));
	assert_int_equal(disk.counts.flushes, 3);
	assert_int_equal(disk.counts.locks, 1);
	node_finish(&node);
}

TEST(device_of_256_mib_holds_1000_units_and_one_of_65536_registrations)
{
	static const char *const records[] = { "ports", "server-1", "server-2", "server-3" };
	unsigned int units = 0;
	struct node node;
	long long table;

	node_format(&node, 256 * MIB);
	disk_stop_remembering();
	/* The others come between its steps, so that each step needs new extents. */
	for (unsigned int step = 0; step < 64; step++) {
		ok(replica_edit(&node.unit, step * 1024, 1024, 0xa));
		for (; units < 1000 * (step + 1) / 64; units++) {
			ok(add_log(&node, units));
			for (size_t i = 0; i < COUNT(records); i++)
				ok(add_record(&node, serial_of(units), records[i]));
		}
	}
	ok(replica_compact(&node.unit));
	table = table_checksum(&node.unit.table);
	ok(replica_load(&node.unit));
	assert_int_equal(registrations(&node.unit), 65536);
	assert_int_equal(table_checksum(&node.unit.table), table);
	while (units--)
		expect_log(&node, units);
	print_message("a copy of the log has %u KiB; %llu MiB are free; the directory has %u KiB\n",
		      node.unit.log.span / 1024, node_usage(&node).free / MIB,
		      node_usage(&node).directory_used / 1024);
	assert_in_range(node_usage(&node).free, 16 * MIB, 64 * MIB);
	node_finish(&node);
}

TEST(device_that_is_full_refuses_what_adds_and_takes_every_removal_and_compaction)
{
	unsigned int count = 200, units;
	struct node node;
	int ret;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	ok(replica_edit(&node.unit, 0, count, 0xa));
	units = fill(&node, 0);
	while (!(ret = replica_edit(&node.unit, count, 1, 0xa)))
		count++;
	assert_int_equal(ret, -ENOSPC);
	assert_false(node.unit.replaced);
	ok(replica_load(&node.unit));
	assert_int_equal(registrations(&node.unit), count);
	ok(replica_compact(&node.unit));
	while (count--) {
		disk.counts.locks = 0;
		ok(replica_edit(&node.unit, count, 1, 0));
		assert_int_equal(disk.counts.locks, 0);
		if (count % 32 == 0) {
			ok(replica_compact(&node.unit));
			units = fill(&node, units);
		}
	}
	ok(replica_load(&node.unit));
	assert_int_equal(registrations(&node.unit), 0);
	while (units--)
		expect_log(&node, units);
	node_finish(&node);
}

TEST(device_that_is_full_keeps_its_last_blocks_for_the_records_of_its_units)
{
	unsigned int units, records = 0;
	struct node node;
	char name[32];

	node_format(&node, PR_DEVICE_MIN_SIZE);
	for (units = fill(&node, 0); !add_record(&node, serial_of(units), "server-1");)
		units++;
	assert_int_equal(node_usage(&node).free, 0);
	do {
		snprintf(name, sizeof(name), "server-%u", ++records);
	} while (!add_record(&node, serial_of(0), name));
	assert_int_equal(records - 1, 128);
	ok(add_record(&node, serial_of(0), "server-1"));
	node_finish(&node);
}

TEST(device_that_is_full_lets_a_lost_unit_be_recovered)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	for (int copy = 0; copy < 2; copy++)
		disk_damage(node.unit.object.block + copy, 0, 512, DAMAGE_ZEROS);
	ok(replica_mark_lost(&node.unit));
	fill(&node, 0);
	assert_int_equal(replica_load(&node.unit), -EBADMSG);
	ok(replica_edit(&node.unit, 0, 1, 0xa));
	assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
	node_finish(&node);
}

TEST(device_that_has_been_enlarged_is_used_and_a_server_that_lags_does_no_harm)
{
	unsigned int first, units;
	struct node node, peer;
	long long table;

	node_format(&node, 2 * PR_DEVICE_MIN_SIZE);
	node_init(&peer);
	ok(node_probe(&peer));
	node.server.size = PR_DEVICE_MIN_SIZE;
	peer.server.size = PR_DEVICE_MIN_SIZE;
	node_populate(&node);
	first = fill(&node, 0);
	assert_int_equal(replica_edit(&node.unit, 0, 500, 0xf), -ENOSPC);
	node.server.size = 2 * PR_DEVICE_MIN_SIZE;
	assert_int_equal(node_usage(&node).size, 24 * MIB);
	ok(replica_edit(&node.unit, 0, 1500, 0xf));
	table = table_checksum(&node.unit.table);
	units = fill(&node, first);
	assert_in_range(units - first, 100, 200);

	assert_int_equal(replica_load(&peer.unit), -EIO);
	assert_int_equal(add_log(&peer, units - 1), -EIO);
	ok(pr_device_forget(&peer.server.device, OTHER_SERIAL));
	units = fill(&peer, units);
	assert_int_equal(read_afresh(true).of[LOG], table);
	while (units--)
		expect_log(&node, units);
	node_exit(&peer);
	node_finish(&node);
}

TEST(device_log_is_made_of_the_holes_that_forgotten_units_leave)
{
	unsigned int units;
	struct node node;
	long long table;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	units = fill(&node, 0);
	for (unsigned int i = 0; i < units; i += 2)
		ok(pr_device_forget(&node.server.device, serial_of(i)));
	ok(replica_edit(&node.unit, 0, 1000, 0xa));
	assert_true(4ULL * node.unit.log.span > 2 * MIB);
	ok(replica_edit(&node.unit, 0, 200, 0xb));
	assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
	ok(replica_compact(&node.unit));
	table = table_checksum(&node.unit.table);
	assert_int_equal(read_afresh(true).of[LOG], table);
	for (unsigned int i = 1; i < units; i += 2)
		expect_log(&node, i);
	node_finish(&node);
}

TEST(device_area_has_at_most_240_extents_and_a_refusal_takes_nothing)
{
	struct pr_device_usage usage;
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	for (unsigned int i = 0; node_usage(&node).free; i++)
		ok(add_record(&node, i % 2 ? SERIAL : OTHER_SERIAL, serial_of(i)));
	for (unsigned int i = 0; i < 128; i++)
		ok(add_record(&node, i % 2 ? SERIAL : OTHER_SERIAL, serial_of(~i)));
	ok(pr_device_forget(&node.server.device, OTHER_SERIAL));
	ok(record_write(&node.ports, 'p', 1, 0));
	usage = node_usage(&node);
	assert_int_equal(record_write(&node.ports, 'q', 241 * PR_BLOCK_SIZE, 0), -ENOSPC);
	assert_int_equal(node_usage(&node).free, usage.free);
	ok(record_write(&node.ports, 'q', 240 * PR_BLOCK_SIZE, 0));
	assert_true(read_afresh(true).of[PORTS] >= 0);
	/* Beside so large a map, a head has little room for a text. */
	ok(record_write(&node.ports, 'r', 600, 0));
	assert_int_equal(node_usage(&node).free, usage.free - 4 * PR_BLOCK_SIZE);
	assert_true(read_afresh(true).of[PORTS] >= 0);
	node_finish(&node);
}

TEST(device_refuses_a_name_or_a_content_that_its_format_cannot_hold)
{
	char name[PR_OBJECT_NAME_MAX + 2] = {};
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	memset(name, 'x', sizeof(name) - 1);
	assert_int_equal(add_record(&node, name, "ports"), -ENAMETOOLONG);
	assert_int_equal(add_record(&node, SERIAL, name), -ENAMETOOLONG);
	assert_int_equal(add_record(&node, SERIAL, PR_STATE_FILE), -EINVAL);
	assert_int_equal(record_write(&node.unit.object, 'x', 100, PR_REPLACE_LOG), -EINVAL);
	assert_int_equal(record_write(&node.ports, 'x', 16 * MIB + 1, 0), -EFBIG);
	assert_int_equal(pr_device_forget(&node.server.device, SERIAL), -ENOENT);
	assert_int_equal(node_usage(&node).directory_used, 0);
	node_finish(&node);
}

TEST(device_impatient_log_is_rewritten_but_not_resized_while_the_directory_is_busy)
{
	struct node node;
	u64 free_space;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	ok(replica_edit(&node.unit, 0, 200, 0xa));
	ok(replica_load(&node.unit));
	free_space = node_usage(&node).free;
	node.unit.object.impatient = true;
	disk.locked = true;
	assert_int_equal(replica_edit(&node.unit, 200, 200, 0xa), -EAGAIN);
	assert_false(node.unit.replaced);
	ok(replica_edit(&node.unit, 1, 199, 0, true));
	disk.locked = false;
	assert_int_equal(node_usage(&node).free, free_space);
	assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
	/* The next resize gives back what the shrink could not. */
	ok(replica_edit(&node.unit, 1, 20, 0xa, true));
	assert_true(node_usage(&node).free > free_space);
	node_finish(&node);
}
