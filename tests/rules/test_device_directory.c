// SPDX-License-Identifier: GPL-2.0-only
/* A state device: objects that are made together, and what a server's cached directory spares. */
#include "scene.h"

#define CROWD 100
#define SMALL 10

static struct crowd {
	char serials[CROWD][8];
	struct pr_object objects[CROWD];
	size_t sizes[CROWD];
	int results[CROWD];
	int count, asked;
} crowd;

/* Each task asks while the one before it waits for the lock, so the last finds all in the queue. */
static void ask_for_the_rest(struct server *server)
{
	int i = crowd.asked++;

	snprintf(crowd.serials[i], sizeof(crowd.serials[i]), "%d", i);
	pr_object_init(&crowd.objects[i], &server->device, crowd.serials[i], "ports");
	server->meanwhile = crowd.asked < crowd.count ? ask_for_the_rest : NULL;
	crowd.results[i] = record_write(&crowd.objects[i], i + 1, crowd.sizes[i] ?: SMALL,
					PR_REPLACE_DURABLE);
}

/* Returns the first byte of the text of the crowd's object @i, or a negative errno. */
static int read_one(struct node *node, int i)
{
	struct pr_object record;
	struct pr_blob text;
	int ret;

	pr_object_init(&record, &node->server.device, crowd.serials[i], "ports");
	ret = record_read(&record, &text);
	if (ret)
		return ret;
	ret = text.data[0];
	free(text.data);
	return ret;
}

static void make_crowd(struct node *node)
{
	node_format(node, PR_DEVICE_MIN_SIZE);
	crowd = (struct crowd){ .count = CROWD };
	disk.counts = (struct disk_counts){};
	ask_for_the_rest(&node->server);
}

TEST(device_objects_that_wait_together_share_a_directory_and_have_numbers_of_their_own)
{
	struct node node, peer;

	make_crowd(&node);
	/* Two batches, since one takes at most 64. */
	assert_int_equal(disk.counts.flushes, 2 * 3);
	ok(record_write(&node.ports, 'p', SMALL, 0));
	node_init(&peer);
	ok(node_probe(&peer));
	for (int i = 0; i < CROWD; i++) {
		ok(crowd.results[i]);
		assert_int_equal(read_one(&peer, i), i + 1);
		assert_true(crowd.objects[i].id <
			    (i + 1 < CROWD ? crowd.objects[i + 1].id : node.ports.id));
	}
	assert_int_equal(node_usage(&peer).free,
			 PR_DEVICE_MIN_SIZE - 9 * MIB - (CROWD + 1) * 2 * PR_BLOCK_SIZE);
	node_exit(&peer);
	node_finish(&node);
}

TEST(device_object_that_does_not_fit_fails_none_that_waits_with_it)
{
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	crowd = (struct crowd){ .count = 3, .sizes[1] = 4 * MIB };
	ask_for_the_rest(&node.server);
	assert_memory_equal(crowd.results, ((int[]){ 0, -ENOSPC, 0 }), 3 * sizeof(int));
	assert_int_equal(read_one(&node, 0), 1);
	assert_int_equal(read_one(&node, 1), -ENOENT);
	assert_int_equal(read_one(&node, 2), 3);
	node_finish(&node);
}

TEST(device_small_object_in_the_cached_directory_costs_one_read)
{
	struct node node;

	make_crowd(&node);
	disk.counts = (struct disk_counts){};
	assert_int_equal(read_one(&node, 7), 8);
	assert_int_equal(disk.counts.reads, 1);
	node_finish(&node);
}

TEST(device_cached_directory_hides_nothing_that_a_peer_has_made_forgotten_or_moved)
{
	struct node node, peer;
	struct pr_object record;

	make_crowd(&node);
	node_init(&peer);
	ok(node_probe(&peer));
	ok(pr_device_forget(&peer.server.device, "7"));
	assert_int_equal(read_one(&node, 7), -ENOENT);
	ok(pr_device_forget(&peer.server.device, "8"));
	pr_object_init(&record, &peer.server.device, "8", "ports");
	ok(record_write(&record, 'x', SMALL, PR_REPLACE_DURABLE));
	assert_int_equal(record.block, crowd.objects[7].block);
	assert_int_equal(read_one(&node, 8), 'x');
	pr_object_init(&record, &peer.server.device, "7", "ports");
	ok(record_write(&record, 'y', SMALL, PR_REPLACE_DURABLE));
	assert_int_equal(read_one(&node, 7), 'y');
	assert_int_equal(read_one(&node, CROWD - 1), CROWD);
	node_exit(&peer);
	node_finish(&node);
}
