// SPDX-License-Identifier: GPL-2.0-only
/* A state device: each sector that is in use is damaged, and then each pair of them. */
#include "scene.h"

#define MOST_BLOCKS 64

static struct reading whole;
static u32 used[MOST_BLOCKS];
static size_t nr_used, sound;

/* Their entries make the directory longer than a block. */
static void add_long_names(struct node *node)
{
	char serial[PR_OBJECT_NAME_MAX + 1];
	struct pr_object record;

	for (int i = 0; i < 8; i++) {
		snprintf(serial, sizeof(serial), "%0*d", PR_OBJECT_NAME_MAX, i);
		pr_object_init(&record, &node->server.device, serial, serial);
		ok(record_write(&record, 'x', 1, 0));
	}
}

/* The blocks have held an older device, a forgotten unit, and logs of other histories. */
static void write_history(struct node *node)
{
	struct pr_device *device = &node->server.device;

	disk_init(PR_DEVICE_MIN_SIZE);
	node_init(node);
	ok(pr_device_format(device, OLD_UUID, false));
	ok(replica_edit(&node->unit, 0, 1, 0x1));
	ok(pr_device_format(device, THE_UUID, true));
	ok(pr_device_set_migrating(device, false));
	assert_int_equal(replica_load(&node->unit), -ENOENT);
	ok(replica_edit(&node->unit, 0, 1, 0x2));
	ok(pr_device_forget(device, SERIAL));
	assert_int_equal(replica_load(&node->unit), -ENOENT);
	node_populate(node);
	ok(replica_mark_lost(&node->unit));
	assert_int_equal(replica_load(&node->unit), -EBADMSG);
	for (u64 key = 3; key < 6; key++)
		ok(replica_edit(&node->unit, 0, 2, key, true));
	ok(replica_edit(&node->unit, 0, 3, 0x6, true));
	for (u64 key = 7; node->unit.log.end < PR_BLOCK_SIZE; key++)
		ok(replica_edit(&node->unit, 0, 3, key));
	for (char letter = 'q'; letter < 't'; letter++)
		ok(record_write(&node->ports, letter, 4200, PR_REPLACE_DURABLE));
	ok(record_write(&node->member, 'n', 700, 0));
	add_long_names(node);
}

static void begin(struct node *node)
{
	write_history(node);
	memset(disk.was_read, 0, disk.nr_blocks);
	whole = read_afresh(false);
	for (int part = 0; part < NR_PARTS; part++)
		assert_true(whole.of[part] >= 0);
	nr_used = 0;
	for (u32 block = 0; block < disk.nr_blocks; block++) {
		if (disk.was_read[block])
			used[nr_used++] = block;
	}
	assert_in_range(nr_used, 40, MOST_BLOCKS);
	sound = disk.nr_events;
}

/* The block's other copy; or for a blank one, itself. */
static u32 twin_of(u32 block)
{
	for (size_t i = 0; disk.blocks[block] && i < nr_used; i++) {
		if (used[i] != block &&
		    !memcmp(disk_block(used[i]), disk_block(block), PR_BLOCK_SIZE))
			return used[i];
	}
	assert_null(disk.blocks[block]);
	return block;
}

/* The damage has healed if the other copy can then be lost. */
static void expect_healing(u32 block, u32 twin)
{
	expect_reading(read_afresh(false), whole);
	if (twin != block) {
		disk_damage(twin, 0, PR_BLOCK_SIZE, DAMAGE_NOISE);
		expect_reading(read_afresh(true), whole);
	}
	disk_roll_back(sound);
}

static void damage_sector(u32 block, u32 twin, size_t offset, size_t size)
{
	u8 now[PR_BLOCK_SIZE], tried[PR_BLOCK_SIZE];

	memcpy(now, disk_block(block) + offset, size);
	memcpy(tried, now, size);
	for (int kind = 0; kind < NR_DAMAGE_KINDS; kind++) {
		if (kind == DAMAGE_ZEROS ? !memchr_inv(now, 0, size) :
					   kind == DAMAGE_UNREADABLE && size < PR_BLOCK_SIZE)
			continue;
		disk_damage(block, offset, size, kind);
		expect_healing(block, twin);
	}
	for (size_t i = 0; i < sound; i++) {
		const u8 *earlier = disk.events[i].after;

		if (disk.events[i].block != block || !earlier ||
		    !memcmp(earlier + offset, now, size) || !memcmp(earlier + offset, tried, size))
			continue;
		memcpy(tried, earlier + offset, size);
		disk_put(block, offset, tried, size);
		expect_healing(block, twin);
	}
}

TEST(device_any_one_damaged_stale_or_unreadable_sector_loses_nothing_and_heals)
{
	struct node node;

	begin(&node);
	for (size_t i = 0; i < nr_used; i++) {
		u32 twin = twin_of(used[i]);

		damage_sector(used[i], twin, 0, PR_BLOCK_SIZE);
		for (size_t offset = 0; offset < PR_BLOCK_SIZE; offset += 512)
			damage_sector(used[i], twin, offset, 512);
	}
	node_finish(&node);
}

TEST(device_reader_that_may_not_repair_gets_past_any_one_damaged_sector)
{
	struct node node;

	begin(&node);
	for (size_t i = 0; i < nr_used; i++) {
		disk_damage(used[i], 0, 512, i % 2 ? DAMAGE_NOISE : DAMAGE_UNREADABLE);
		expect_reading(read_afresh(true), whole);
		disk_roll_back(sound);
	}
	node_finish(&node);
}

/* The server has its table already, so it does not read the log and finds no damage there. */
TEST(device_append_beside_any_one_damaged_sector_is_kept)
{
	struct node node;

	begin(&node);
	for (size_t i = 0; i < 2 * nr_used; i++) {
		ok(replica_load(&node.unit));
		disk_damage(used[i / 2], 0, 512, i % 2 ? DAMAGE_NOISE : DAMAGE_UNREADABLE);
		ok(replica_edit(&node.unit, 0, 1, 0xf));
		assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
		disk_roll_back(sound);
	}
	node_finish(&node);
}

/* Returns how many objects could not be read. */
static unsigned int expect_whole_or_error(void)
{
	struct reading found = read_afresh(false);
	unsigned int errors = 0;

	for (int part = 0; part < NR_PARTS; part++) {
		if (found.of[part] >= 0 || found.of[part] == -ENOENT)
			assert_int_equal(found.of[part], whole.of[part]);
		errors += found.of[part] < 0;
	}
	disk_roll_back(sound);
	return errors;
}

TEST(device_any_two_damaged_sectors_give_the_whole_state_or_an_error)
{
	struct node node;

	begin(&node);
	for (size_t i = 0; i < nr_used; i++) {
		for (size_t j = 0; j < i; j++) {
			bool twins = twin_of(used[i]) == used[j];
			int kinds = twins ? NR_DAMAGE_KINDS * NR_DAMAGE_KINDS : 1;

			/* Twins get every combination of kinds, and the other pairs take turns. */
			for (int kind = twins ? 0 : i + j; kinds--; kind++) {
				disk_damage(used[i], 0, 512, kind % NR_DAMAGE_KINDS);
				disk_damage(used[j], 0, 512,
					    kind / NR_DAMAGE_KINDS % NR_DAMAGE_KINDS);
				assert_true(expect_whole_or_error() || !twins);
			}
		}
	}
	node_finish(&node);
}

TEST(device_stale_head_whose_twin_is_damaged_leads_to_no_older_log)
{
	unsigned int tried = 0;
	struct node node;
	u32 head;

	begin(&node);
	head = node.unit.object.block;
	for (size_t i = 0; i < sound; i++) {
		if (disk.events[i].block != head)
			continue;
		disk_put(head, 0, disk.events[i].after, PR_BLOCK_SIZE);
		disk_damage(head + 1, 0, 512, DAMAGE_NOISE);
		expect_whole_or_error();
		tried++;
	}
	assert_in_range(tried, 8, 20);
	node_finish(&node);
}

TEST(device_head_from_before_a_recovery_does_not_outrank_the_new_one)
{
	u8 head[PR_BLOCK_SIZE];
	struct node node;

	begin(&node);
	memcpy(head, disk_block(node.unit.object.block), sizeof(head));
	for (int copy = 0; copy < 2; copy++)
		disk_damage(node.unit.object.block + copy, 0, 512, DAMAGE_NOISE);
	assert_int_equal(replica_load(&node.unit), -EBADMSG);
	ok(replica_edit(&node.unit, 0, 1, 0xf));
	disk_put(node.unit.object.block, 0, head, sizeof(head));
	assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
	node_finish(&node);
}

TEST(device_head_from_an_interrupted_creation_does_not_pass_for_the_later_one)
{
	u8 head[PR_BLOCK_SIZE];
	struct node node;
	size_t empty;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	empty = disk.nr_events;
	ok(record_write(&node.member, 'm', 10, 0));
	memcpy(head, disk_block(DISK_OBJECTS), sizeof(head));
	disk_roll_back(empty);
	disk_put(DISK_OBJECTS, 0, head, sizeof(head));
	ok(replica_edit(&node.unit, 0, 1, 0xa));
	disk_put(DISK_OBJECTS, 0, head, sizeof(head));
	assert_int_equal(read_afresh(true).of[LOG], table_checksum(&node.unit.table));
	node_finish(&node);
}

TEST(device_stale_directory_that_matches_a_servers_cache_hides_no_unit)
{
	for (u32 block = DISK_DIRECTORY; block < DISK_OBJECTS; block += DISK_ZONE) {
		u8 empty[PR_BLOCK_SIZE];
		struct node node, peer;

		node_format(&node, PR_DEVICE_MIN_SIZE);
		node_init(&peer);
		assert_int_equal(node_read(&peer).of[LOG], -ENOENT);
		memcpy(empty, disk_block(block), sizeof(empty));
		node_populate(&node);
		disk_put(block, 0, empty, sizeof(empty));
		ok(replica_load(&peer.unit));
		assert_int_equal(table_checksum(&peer.unit.table),
				 table_checksum(&node.unit.table));
		node_exit(&peer);
		node_finish(&node);
	}
}
