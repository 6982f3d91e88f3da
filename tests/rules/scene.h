/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the tests of a state device share: a server with two units, what it reads of them, and the
 * list of everything that it can do to the first. Nothing is ever done to the second.
 */
#ifndef SCENE_H
#define SCENE_H

#include "check.h"
#include "replica.h"

#define SERIAL "6001405a-7c1e-4b5d-9f02-3d8e61c0b7a4"
#define OTHER_SERIAL "bystander"
#define THE_UUID ((const u8 *)"0123456789abcdef")
#define OLD_UUID ((const u8 *)"fedcba9876543210")

#define ok(call) assert_int_equal(call, 0)

struct node {
	struct server server;
	struct replica unit, other;
	struct pr_object ports, member, other_ports;
};

enum part {
	LOG,
	PORTS,
	MEMBER,
	OTHER_LOG,
	OTHER_PORTS,
	NR_PARTS
};

/* For each object, a checksum of its table or text, or the error from reading it. */
struct reading {
	long long of[NR_PARTS];
};

struct scene {
	const char *name;
	void (*prepare)(struct node *node); /* optional; both units exist, and are small */
	int (*act)(struct node *node);
	bool in_place; /* it writes the same block of both copies of a log between two flushes */
	bool fragile; /* it writes the member record, which a power cut may destroy */
};

/* node.c */
void node_init(struct node *node);
void node_exit(struct node *node);
void node_format(struct node *node, u64 size);
void node_populate(struct node *node);
void node_finish(struct node *node);
int node_probe(struct node *node);
struct pr_device_usage node_usage(struct node *node);
struct reading node_read(struct node *node);
struct reading read_afresh(bool read_only);
long long table_checksum(struct pr_table *table);
void expect_reading(struct reading found, struct reading wanted);

/* scene.c */
extern const struct scene scenes[];
struct reading scene_begin(const struct scene *scene, struct node *node);
void expect_either(const struct scene *scene, struct reading found, struct reading before,
		   struct reading after);

#define for_each_scene(scene) for (const struct scene *scene = scenes; scene->name; scene++)

#endif /* SCENE_H */
