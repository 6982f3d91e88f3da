/* SPDX-License-Identifier: GPL-2.0-only */
/* What the module knows of a shared unit's servers, and of the hosts that they hold back. */
#ifndef TOOLS_SYSTEM_CLUSTER_ARRAY_H
#define TOOLS_SYSTEM_CLUSTER_ARRAY_H

#include "output/json.h"
#include "system/unit.h"

/**
 * read_array() - Read the attribute "array", which never waits
 * @unit: the unit
 *
 * Return: an object with ports, active, blocks, block_size, preferred, and the servers that the
 * unit remembers. NULL if the unit has not joined a cluster, or the module lacks the attribute.
 */
struct json_object *read_array(const struct unit *unit);

/**
 * read_holds() - Read the attribute "holds", which never waits
 * @unit: the unit
 *
 * Return: an array with a row for each session whose kind is "held" or "stuck". It may be empty.
 */
struct json_object *read_holds(const struct unit *unit);

/**
 * describe_hold() - Say who waits for what
 * @hold: a row of read_holds()
 *
 * Return: a sentence without a full stop.
 */
const char *describe_hold(struct json_object *hold);

/**
 * server_with_node() - Look up a server
 * @servers: an array of objects that have a "node", or NULL
 * @node: corosync's number for it
 *
 * Return: its object, or NULL.
 */
struct json_object *server_with_node(struct json_object *servers, long long node);

/**
 * takes_io() - Check a server's ALUA state
 * @server: one of read_array()'s
 *
 * Return: true if its group is active, whether optimized or not.
 */
bool takes_io(struct json_object *server);

/**
 * find_node() - Find the server that the administrator means, and exit unless there is exactly one
 * @typed: a node number; or in any letter case a host name, or a name or address in corosync.conf
 *
 * Return: its node number.
 */
unsigned int find_node(const char *typed);

#endif /* TOOLS_SYSTEM_CLUSTER_ARRAY_H */
