// SPDX-License-Identifier: GPL-2.0-only
/* A server with two units on a state device. */
#include "scene.h"

void node_init(struct node *node)
{
	struct pr_device *device = &node->server.device;

	server_init(&node->server);
	replica_init(&node->unit, &node->server, SERIAL);
	replica_init(&node->other, &node->server, OTHER_SERIAL);
	pr_object_init(&node->ports, device, SERIAL, "ports");
	pr_object_init(&node->member, device, SERIAL, "server-1");
	pr_object_init(&node->other_ports, device, OTHER_SERIAL, "ports");
}

void node_exit(struct node *node)
{
	replica_exit(&node->unit);
	replica_exit(&node->other);
	server_exit(&node->server);
}

/* Makes the disk too. End with node_finish(). */
void node_format(struct node *node, u64 size)
{
	disk_init(size);
	node_init(node);
	ok(pr_device_format(&node->server.device, THE_UUID, false));
}

void node_finish(struct node *node)
{
	node_exit(node);
	disk_exit();
}

/* The second unit lies behind the first, which therefore cannot grow in one piece. */
void node_populate(struct node *node)
{
	ok(replica_edit(&node->unit, 0, 2, 0xa));
	ok(replica_edit(&node->unit, 2, 1, 0xb));
	ok(record_write(&node->ports, 'p', 600, PR_REPLACE_DURABLE));
	ok(record_write(&node->member, 'm', 600, 0));
	ok(replica_edit(&node->other, 0, 1, 0xc));
	ok(record_write(&node->other_ports, 'o', 50, PR_REPLACE_DURABLE));
}

int node_probe(struct node *node)
{
	struct pr_fault fault;
	int ret = pr_device_probe(&node->server.device, !node->server.read_only, &fault);

	return min(ret, 0);
}

/* This fails if any block has two owners. */
struct pr_device_usage node_usage(struct node *node)
{
	struct pr_device_usage usage;

	ok(pr_device_list(&node->server.device, NULL, NULL, &usage));
	return usage;
}

long long table_checksum(struct pr_table *table)
{
	const struct pr_entry *entry;
	u32 crc = 1;

	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		crc = crc32c(crc, &entry->key, sizeof(entry->key));
		crc = crc32c(crc, entry->name, entry->length);
	}
	return crc;
}

static long long read_log(struct replica *replica)
{
	return replica_load(replica) ?: table_checksum(&replica->table);
}

static long long read_record(struct pr_object *record)
{
	struct pr_blob text;
	long long ret = record_read(record, &text);

	if (ret)
		return ret;
	ret = crc32c(1, text.data, text.size + 1);
	free(text.data);
	return ret;
}

/* Reads everything, as a server does when it starts, and so repairs it. */
struct reading node_read(struct node *node)
{
	struct reading reading;
	struct pr_device_usage usage;
	int ret = node_probe(node) ?: pr_device_list(&node->server.device, NULL, NULL, &usage);

	reading.of[LOG] = ret ?: read_log(&node->unit);
	reading.of[PORTS] = ret ?: read_record(&node->ports);
	reading.of[MEMBER] = ret ?: read_record(&node->member);
	reading.of[OTHER_LOG] = ret ?: read_log(&node->other);
	reading.of[OTHER_PORTS] = ret ?: read_record(&node->other_ports);
	return reading;
}

struct reading read_afresh(bool read_only)
{
	struct reading reading;
	struct node node;

	node_init(&node);
	node.server.read_only = read_only;
	reading = node_read(&node);
	node_exit(&node);
	return reading;
}

void expect_reading(struct reading found, struct reading wanted)
{
	for (int part = 0; part < NR_PARTS; part++) {
		if (found.of[part] != wanted.of[part])
			fail_msg("object %d gives %lld, not %lld", part, found.of[part],
				 wanted.of[part]);
	}
}
