// SPDX-License-Identifier: GPL-2.0-only
/* Each thing that a server does to a unit on a state device, and each repair. */
#include "scene.h"

/* A text that is too large for a head, and one whose areas are worth giving back. */
#define LARGE 4200
#define HUGE (9 * PR_BLOCK_SIZE)

static int forget(struct node *node)
{
	return pr_device_forget(&node->server.device, SERIAL);
}

static int create(struct node *node)
{
	return replica_edit(&node->unit, 0, 2, 0xd, true);
}

static int second_result;

static void create_ports(struct server *server)
{
	second_result = record_write(&container_of(server, struct node, server)->ports, 'q', LARGE,
				     PR_REPLACE_DURABLE);
}

/* The ports are asked for while the log waits for the lock, so the two share one directory. */
static int create_two(struct node *node)
{
	int ret;

	second_result = 0;
	node->server.meanwhile = create_ports;
	ret = create(node);
	node->server.meanwhile = NULL;
	return ret ?: second_result;
}

static int append(struct node *node)
{
	return replica_edit(&node->unit, 3, 1, 0xd);
}

/* Its record takes the end of one block, a whole one, and the start of a third. */
static int append_much(struct node *node)
{
	return replica_edit(&node->unit, 0, 60, 0xd);
}

static int grow(struct node *node)
{
	return replica_edit(&node->unit, 3, 12, 0xd, true);
}

static int shrink(struct node *node)
{
	return replica_edit(&node->unit, 0, 1, 0xd, true);
}

static int mark_lost(struct node *node)
{
	return replica_mark_lost(&node->unit);
}

static int small_ports(struct node *node)
{
	return record_write(&node->ports, 'q', 700, PR_REPLACE_DURABLE);
}

static int large_ports(struct node *node)
{
	return record_write(&node->ports, 'q', LARGE, PR_REPLACE_DURABLE);
}

static int small_member(struct node *node)
{
	return record_write(&node->member, 'n', 700, 0);
}

static int large_member(struct node *node)
{
	return record_write(&node->member, 'n', LARGE, 0);
}

static int remove_member(struct node *node)
{
	return record_remove(&node->member);
}

static int repair(struct node *node)
{
	struct reading reading = node_read(node);

	for (int part = 0; part < NR_PARTS; part++) {
		if (reading.of[part] < 0)
			return reading.of[part];
	}
	return 0;
}

static void with_no_unit(struct node *node)
{
	ok(forget(node));
}

static void with_room(struct node *node)
{
	ok(replica_edit(&node->unit, 0, 60, 0xa, true));
}

static void with_a_large_log(struct node *node)
{
	ok(replica_edit(&node->unit, 3, 160, 0xa, true));
	ok(replica_edit(&node->unit, 3, 160, 0));
}

static void with_a_lost_log(struct node *node)
{
	ok(mark_lost(node));
}

static void with_large_ports(struct node *node)
{
	ok(record_write(&node->ports, 'p', LARGE, PR_REPLACE_DURABLE));
}

static void with_a_huge_member(struct node *node)
{
	ok(record_write(&node->member, 'm', HUGE, 0));
}

static void ruin(u32 block)
{
	disk_damage(block, 0, 512, DAMAGE_NOISE);
}

static void with_no_head(struct node *node)
{
	ruin(node->unit.object.block);
	ruin(node->unit.object.block + 1);
}

/* Ruins one copy of a superblock, the directory, a head, a log and a text. */
static void ruin_copies(struct node *node, u32 copy)
{
	u32 text = disk.nr_blocks - 1;

	with_large_ports(node);
	while (disk_block(text)[PR_BLOCK_SIZE - 1] != 'p')
		text--;
	ruin(text - 2 * !copy);
	ruin(DISK_ZONE * copy);
	/* The second superblock does not count without the first directory. */
	ruin(DISK_ZONE * !copy + DISK_DIRECTORY);
	ruin(node->unit.object.block + copy);
	/* A first log is in the second area. */
	ruin(node->unit.object.block + 2 + (2 + copy) * node->unit.log.span / PR_BLOCK_SIZE);
}

static void with_first_copies_ruined(struct node *node)
{
	ruin_copies(node, 0);
}

static void with_second_copies_ruined(struct node *node)
{
	ruin_copies(node, 1);
}

const struct scene scenes[] = {
	{ "a new unit", with_no_unit, create },
	{ "two new objects at once", with_no_unit, create_two },
	{ "an append", NULL, append, .in_place = true },
	{ "a long append", with_room, append_much, .in_place = true },
	{ "a compaction", NULL, create },
	{ "a growth", NULL, grow },
	{ "a shrink", with_a_large_log, shrink },
	{ "marking a log as lost", NULL, mark_lost },
	{ "marking a new unit as lost", with_no_unit, mark_lost },
	{ "marking a log with no head as lost", with_no_head, mark_lost },
	{ "replacing a lost log", with_a_lost_log, create },
	{ "replacing a log with no head", with_no_head, create },
	{ "a new record", with_no_unit, large_ports },
	{ "a durable record in the head", NULL, small_ports },
	{ "a durable record that leaves the head", NULL, large_ports },
	{ "a durable record in an area", with_large_ports, large_ports },
	{ "a durable record that returns to the head", with_large_ports, small_ports },
	{ "a record in the head", NULL, small_member, .fragile = true },
	{ "a record in an area", NULL, large_member, .fragile = true },
	{ "a record that gives its areas back", with_a_huge_member, small_member },
	{ "removing a record", NULL, remove_member, .fragile = true },
	{ "forgetting a unit", NULL, forget },
	{ "repairing first copies", with_first_copies_ruined, repair },
	{ "repairing second copies", with_second_copies_ruined, repair },
	{},
};

/* Makes the disk, and returns what it holds before the scene's act. End with node_finish(). */
struct reading scene_begin(const struct scene *scene, struct node *node)
{
	node_format(node, PR_DEVICE_MIN_SIZE);
	node_populate(node);
	if (scene->prepare)
		scene->prepare(node);
	disk_flush();
	node->server.read_only = true;
	replica_load(&node->unit);
	node->server.read_only = false;
	return read_afresh(true);
}

void expect_either(const struct scene *scene, struct reading found, struct reading before,
		   struct reading after)
{
	for (int part = 0; part < NR_PARTS; part++) {
		if (found.of[part] != before.of[part] && found.of[part] != after.of[part])
			fail_msg("after %s, object %d gives %lld, not %lld or %lld", scene->name,
				 part, found.of[part], before.of[part], after.of[part]);
	}
	/* No unit keeps its log and loses its ports. */
	assert_true(found.of[PORTS] != -ENOENT || before.of[PORTS] == -ENOENT ||
		    found.of[LOG] == -ENOENT);
}
