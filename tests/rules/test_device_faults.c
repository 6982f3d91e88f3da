// SPDX-License-Identifier: GPL-2.0-only
/* A state device: an error at each step, and a server that dies while another carries on. */
#include "scene.h"

#define NO_MEMORY (DIES + 1)

struct run {
	const struct scene *scene;
	struct node node, peer;
	struct reading before, after;
	size_t since;
	u64 free_space; /* of an empty device */
};

/* The peer has read the directory and found the heads, and has repaired nothing. */
static void start_node(struct node *node)
{
	node_init(node);
	node->server.read_only = true;
	node_read(node);
	node->server.read_only = false;
}

static void begin(struct run *run, const struct scene *scene)
{
	run->scene = scene;
	run->before = scene_begin(scene, &run->node);
	run->since = disk.nr_events;
	ok(scene->act(&run->node));
	run->after = read_afresh(true);
	run->free_space = PR_DEVICE_MIN_SIZE - 9 * MIB;
	node_exit(&run->node);
}

/* Returns false if the act has fewer steps than @step. Otherwise end with end_step(). */
static bool fail_step(struct run *run, int failure, unsigned int step, int *ret)
{
	unsigned int *countdown = failure == NO_MEMORY ? &shim_failing_allocation :
							 &run->node.server.failing_step;
	bool reached;

	disk_roll_back(run->since);
	start_node(&run->node);
	start_node(&run->peer);
	run->node.server.failure = failure == NO_MEMORY ? FAILS_ONCE : failure;
	*countdown = step;
	*ret = run->scene->act(&run->node);
	reached = !*countdown;
	*countdown = 0;
	if (reached)
		return true;
	ok(*ret);
	node_exit(&run->peer);
	node_finish(&run->node);
	return false;
}

static void end_step(struct run *run)
{
	node_exit(&run->node);
	node_exit(&run->peer);
}

/* If a head named blocks that its entry does not own, the new unit would share them. */
static void expect_no_shared_or_lost_block(struct run *run, struct node *node)
{
	struct pr_device *device = &node->server.device;
	struct replica third;
	long long table;

	replica_init(&third, &node->server, "third");
	ok(replica_edit(&third, 0, 1, 0x3));
	table = table_checksum(&third.table);
	for (int area = 0; area < 2; area++)
		ok(replica_edit(&node->unit, 1000, 1, 0xf + area, true));
	ok(replica_load(&third));
	assert_true(third.condition == PR_SOUND && table_checksum(&third.table) == table);
	replica_exit(&third);
	ok(pr_device_forget(device, "third"));
	ok(pr_device_forget(device, SERIAL));
	ok(pr_device_forget(device, OTHER_SERIAL));
	assert_int_equal(node_usage(node).free, run->free_space);
}

static struct reading expect_outcome(struct run *run, struct node *reader, int ret)
{
	struct reading found = node_read(reader);

	expect_either(run->scene, found, run->before, run->after);
	if (!ret)
		expect_reading(found, run->after);
	return found;
}

static void fail_each_step(int failure)
{
	for_each_scene(scene) {
		struct run run;
		int ret;

		begin(&run, scene);
		for (unsigned int step = 1; fail_step(&run, failure, step, &ret); step++) {
			bool replaced = run.node.unit.replaced;
			struct reading found = expect_outcome(&run, &run.node, ret);

			if (ret && ret != (failure == NO_MEMORY ? -ENOMEM : -EIO))
				assert_int_equal(ret, -ENOMEDIUM);
			if (!replaced && found.of[LOG] != -ENOENT)
				assert_int_equal(found.of[LOG], run.before.of[LOG]);
			expect_no_shared_or_lost_block(&run, &run.node);
			end_step(&run);
		}
	}
}

TEST(device_io_error_at_any_step_gives_the_state_before_or_after)
{
	fail_each_step(FAILS_ONCE);
}

TEST(device_write_that_fails_but_lands_gives_the_state_before_or_after)
{
	fail_each_step(FAILS_BUT_WRITES);
}

TEST(device_lack_of_memory_at_any_step_gives_the_state_before_or_after)
{
	fail_each_step(NO_MEMORY);
}

TEST(device_peer_carries_on_after_a_server_dies_at_any_step)
{
	for_each_scene(scene) {
		struct run run;
		int ret;

		begin(&run, scene);
		for (unsigned int step = 1; fail_step(&run, DIES, step, &ret); step++) {
			struct reading found = expect_outcome(&run, &run.peer, ret);

			/* What the peer has acted on is durable. */
			assert_true(found.of[LOG] < 0 ||
				    disk.events[disk.nr_events - 1].block == DISK_FLUSH);
			expect_reading(read_afresh(true), found);
			expect_no_shared_or_lost_block(&run, &run.peer);
			end_step(&run);
		}
	}
}

/* A server has died, and its peer has then changed one object. */
struct sequel {
	struct power_cuts cuts;
	struct run *run;
	enum part part;
	long long value;
};

static void check_sequel(struct power_cuts *cuts)
{
	struct sequel *sequel = container_of(cuts, struct sequel, cuts);
	struct reading found = read_afresh(true), before = sequel->run->before;

	if (cuts->after_last_flush || found.of[sequel->part] == sequel->value) {
		assert_int_equal(found.of[sequel->part], sequel->value);
		found.of[sequel->part] = before.of[sequel->part];
	}
	expect_either(sequel->run->scene, found, before, sequel->run->after);
}

/* The dead server may have left a copy of the directory or of the head unflushed. */
static void die_and_cut(const char *name, enum part part)
{
	const struct scene *scene = scenes;
	struct run run;
	int ret;

	while (strcmp(scene->name, name))
		scene++;
	begin(&run, scene);
	for (unsigned int step = 1; fail_step(&run, DIES, step, &ret); step++) {
		struct sequel sequel = { { run.since, PR_BLOCK_SIZE, true, check_sequel },
					 &run,
					 part };

		if (run.node.unit.replaced) {
			ok(part == LOG ? replica_edit(&run.peer.unit, 1000, 1, 0xf, true) :
					 record_write(&run.peer.other_ports, 'r', 5000,
						      PR_REPLACE_DURABLE));
			sequel.value = read_afresh(true).of[part];
			cut_the_power(&sequel.cuts);
		}
		end_step(&run);
	}
}

TEST(device_survives_a_death_and_then_a_power_cut_in_the_peers_change)
{
	die_and_cut("a new unit", OTHER_PORTS);
	die_and_cut("two new objects at once", OTHER_PORTS);
	die_and_cut("a shrink", OTHER_PORTS);
	die_and_cut("a new unit", LOG);
	die_and_cut("a compaction", LOG);
	die_and_cut("a growth", LOG);
	die_and_cut("marking a log as lost", LOG);
}

/* Makes the first unit forgotten, and its blocks those of @heir. */
static void reuse_blocks(struct node *node, struct replica *heir)
{
	u32 head = node->unit.object.block;

	ok(pr_device_forget(&node->server.device, SERIAL));
	replica_init(heir, &node->server, "heir");
	ok(replica_edit(heir, 0, 1, 0x1));
	assert_int_equal(heir->object.block, head);
}

TEST(device_remembered_head_of_a_forgotten_unit_leads_nowhere)
{
	for (int stale = 0; stale < 2; stale++) {
		struct node node, peer;
		u8 head[PR_BLOCK_SIZE];
		struct replica heir;
		long long table;

		node_format(&node, PR_DEVICE_MIN_SIZE);
		node_populate(&node);
		start_node(&peer);
		memcpy(head, disk_block(node.unit.object.block), sizeof(head));
		reuse_blocks(&node, &heir);
		table = table_checksum(&heir.table);
		if (stale)
			disk_put(heir.object.block, 0, head, sizeof(head));
		assert_int_equal(replica_load(&peer.unit), -ENOENT);
		ok(replica_edit(&peer.unit, 0, 3, 0x2));
		/* Nothing has overwritten the head of this one, but its blocks are free. */
		ok(record_write(&peer.member, 'n', 10, 0));
		expect_reading(read_afresh(true), node_read(&peer));
		ok(replica_load(&heir));
		assert_int_equal(table_checksum(&heir.table), table);
		replica_exit(&heir);
		node_exit(&peer);
		node_finish(&node);
	}
}

TEST(device_object_that_was_made_or_forgotten_since_it_was_opened_is_not_resized)
{
	static u8 bytes[5000];
	struct pr_blob text = { bytes, sizeof(bytes) };
	struct node node, peer;
	struct reading whole;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	start_node(&peer);
	assert_int_equal(pr_object_open(&peer.ports), -ENOENT);
	node_populate(&node);
	whole = node_read(&node);
	assert_int_equal(pr_object_replace(&peer.ports, &text, 0, NULL), -ESTALE);
	expect_reading(node_read(&node), whole);
	ok(pr_object_open(&peer.ports));
	ok(pr_device_forget(&node.server.device, SERIAL));
	assert_int_equal(pr_object_replace(&peer.ports, &text, 0, NULL), -ESTALE);
	pr_object_close(&peer.ports);
	node_exit(&peer);
	node_finish(&node);
}

TEST(device_object_that_could_not_be_opened_is_not_replaced)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	for (unsigned int failing = 1;; failing++) {
		struct pr_object log;
		int ret;

		pr_object_init(&log, &node.server.device, SERIAL, PR_STATE_FILE);
		shim_failing_allocation = failing;
		ret = pr_object_open(&log);
		if (ret)
			assert_int_equal(pr_object_mark(&log, PR_OBJECT_LOST, NULL), -EIO);
		pr_object_close(&log);
		if (shim_failing_allocation)
			break;
	}
	shim_failing_allocation = 0;
	ok(replica_load(&node.unit));
	node_finish(&node);
}
