// SPDX-License-Identifier: GPL-2.0-only
/* A state device: a power cut at each point of each thing that writes to it. */
#include "scene.h"

struct trial {
	struct power_cuts cuts;
	const struct scene *scene;
	struct reading before, after;
	bool saw_before, saw_after;
};

static bool same(struct reading one, struct reading other)
{
	return !memcmp(&one, &other, sizeof(one));
}

static long long read_the_log(void)
{
	struct node node;
	long long ret;

	node_init(&node);
	node.server.read_only = true;
	ret = node_probe(&node) ?: replica_load(&node.unit) ?: table_checksum(&node.unit.table);
	node_exit(&node);
	return ret;
}

/* Whatever the cut has left half done must not come to light through later damage. */
static void damage_each_block_of_the_log(long long table)
{
	size_t start = disk.nr_events, count = 0;
	u32 blocks[64];

	memset(disk.was_read, 0, disk.nr_blocks);
	assert_int_equal(read_the_log(), table);
	for (const bool *at = disk.was_read;
	     (at = memchr(at, true, disk.was_read + disk.nr_blocks - at)); at++) {
		if (disk.blocks[at - disk.was_read])
			blocks[count++] = at - disk.was_read;
	}
	while (count--) {
		disk_damage(blocks[count], 0, PR_BLOCK_SIZE, DAMAGE_NOISE);
		assert_int_equal(read_the_log(), table);
		disk_roll_back(start);
	}
}

static void check_cut(struct power_cuts *cuts)
{
	struct trial *trial = container_of(cuts, struct trial, cuts);
	struct reading found;
	struct node node;

	node_init(&node);
	found = node_read(&node);
	if (trial->scene->fragile && found.of[MEMBER] == -EBADMSG) {
		ok(trial->scene->act(&node));
		found = node_read(&node);
	}
	expect_either(trial->scene, found, trial->before, trial->after);
	if (cuts->after_last_flush && !trial->scene->fragile)
		expect_reading(found, trial->after);
	trial->saw_before |= same(found, trial->before);
	trial->saw_after |= same(found, trial->after);
	if (cuts->sector == PR_BLOCK_SIZE && trial->before.of[PORTS] == trial->after.of[PORTS] &&
	    trial->before.of[MEMBER] == trial->after.of[MEMBER]) {
		ok(replica_edit(&node.unit, 1000, 1, 0xf));
		damage_each_block_of_the_log(table_checksum(&node.unit.table));
	}
	node_exit(&node);
}

static void cut_each_scene(size_t sector)
{
	for_each_scene(scene) {
		struct trial trial = { { 0, sector, !scene->in_place, check_cut }, scene };
		struct node node;

		trial.before = scene_begin(scene, &node);
		trial.cuts.since = disk.nr_events;
		ok(scene->act(&node));
		trial.after = read_afresh(true);
		assert_int_equal(trial.after.of[OTHER_LOG], trial.before.of[OTHER_LOG]);
		assert_int_equal(trial.after.of[OTHER_PORTS], trial.before.of[OTHER_PORTS]);
		cut_the_power(&trial.cuts);
		assert_true(trial.saw_before && trial.saw_after);
		print_message("%s: %u cuts\n", scene->name, trial.cuts.count);
		node_finish(&node);
	}
}

TEST(device_power_cut_among_small_sectors_gives_the_state_before_or_after)
{
	cut_each_scene(512);
}

TEST(device_power_cut_and_a_later_damaged_block_never_give_an_older_table)
{
	cut_each_scene(PR_BLOCK_SIZE);
}

/* The old device whole, or the new one empty, or no state device. */
static void check_format(struct power_cuts *cuts)
{
	static const struct reading empty = { { -ENOENT, -ENOENT, -ENOENT, -ENOENT, -ENOENT } };
	struct trial *trial = container_of(cuts, struct trial, cuts);
	struct node node;

	node_init(&node);
	if (node_probe(&node)) {
		assert_false(cuts->after_last_flush);
	} else if (memcmp(node.server.device.uuid, OLD_UUID, PR_UUID_SIZE)) {
		assert_false(cuts->after_last_flush);
		expect_reading(node_read(&node), trial->before);
		trial->saw_before = true;
	} else {
		expect_reading(node_read(&node), empty);
		trial->saw_after = true;
	}
	node_exit(&node);
}

TEST(device_power_cut_in_a_format_gives_the_old_device_or_the_new_or_none)
{
	for (int run = 0; run < 4; run++) {
		struct trial trial = { { 0, run & 1 ? 512 : PR_BLOCK_SIZE, true, check_format } };
		bool is_blank = run & 2;
		struct node node;

		node_format(&node, PR_DEVICE_MIN_SIZE);
		node_populate(&node);
		trial.before = node_read(&node);
		if (is_blank)
			disk_roll_back(0);
		trial.cuts.since = disk.nr_events;
		ok(pr_device_format(&node.server.device, OLD_UUID, false));
		cut_the_power(&trial.cuts);
		assert_true(trial.saw_after && trial.saw_before != is_blank);
		node_finish(&node);
	}
}

static void check_migration(struct power_cuts *cuts)
{
	struct trial *trial = container_of(cuts, struct trial, cuts);
	struct reading found = read_afresh(false);

	if (found.of[LOG] != -ENOMEDIUM || cuts->after_last_flush)
		expect_reading(found, trial->after);
}

TEST(device_power_cut_in_a_migration_gives_every_unit_or_no_device)
{
	struct trial trial = { { 0, 512, true, check_migration } };
	struct node node;

	disk_init(PR_DEVICE_MIN_SIZE);
	node_init(&node);
	ok(pr_device_format(&node.server.device, THE_UUID, true));
	node_populate(&node);
	trial.cuts.since = disk.nr_events;
	ok(record_write(&node.member, 'n', 700, 0));
	ok(pr_device_set_migrating(&node.server.device, false));
	trial.after = read_afresh(true);
	assert_true(trial.after.of[LOG] > 0);
	cut_the_power(&trial.cuts);
	node_finish(&node);
}
