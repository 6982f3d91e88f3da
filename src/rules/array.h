/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What makes the servers of a shared unit look like one array: each server is a target port group,
 * each port has a number that is unique in the unit, and all agree on what the unit is.
 *
 *	array.c		keeps a struct pr_array up to date with the servers that are running
 *	alua.c		builds what hosts are told about it
 *
 * Like the other rules, these do no I/O, take no lock, and build in user space.
 */
#ifndef PR_RULES_ARRAY_H
#define PR_RULES_ARRAY_H

#include "core/cause.h"
#include "rules/rules.h"

/* Room for an escaped host name. */
#define PR_SERVER_NAME_SIZE (3 * 64 + 1)
/* Room for "<company ID>,<vendor>,<product>", of which the last two are escaped. */
#define PR_IDENTIFIERS_SIZE (6 + 1 + 3 * 8 + 1 + 3 * 16 + 1)
/* The length of the two designation descriptors that pr_alua_designate() may add. */
#define PR_DESIGNATORS_SIZE 16

/**
 * struct pr_disk_format - what a backstore tells hosts about its disk
 * @blocks: the number of logical blocks
 * @block_size: in bytes, or 0 if the backstore has not been described
 * @protection: the type of its protection information, or 0
 * @identifiers: all that goes into its designators, beside the serial
 */
struct pr_disk_format {
	u64 blocks;
	u32 block_size;
	u32 protection;
	char identifiers[PR_IDENTIFIERS_SIZE];
};

/**
 * struct pr_array_port - a target port
 * @link: in its server's list
 * @number: its relative target port identifier
 * @name: canonical name
 */
struct pr_array_port {
	struct list_head link;
	u16 number;
	char name[];
};

/**
 * struct pr_array_server - a server that exports the unit, or has done so
 * @link: in the array's list
 * @ports: as &struct pr_array_port
 * @node: corosync's number for it
 * @group: its target port group
 * @drained: the administrator has moved the hosts off it
 * @up: it is serving the unit now. This alone is not saved.
 * @disk: as it last described it
 * @name: its host name
 */
struct pr_array_server {
	struct list_head link;
	struct list_head ports;
	u32 node;
	u16 group;
	bool drained;
	bool up;
	struct pr_disk_format disk;
	char name[PR_SERVER_NAME_SIZE];
};

/**
 * struct pr_array - the servers of one unit
 * @servers: as &struct pr_array_server, in the order of their nodes
 * @wanted: the setting ports is "cluster"
 * @active: hosts are told of all this, and not of LIO's own ports and groups
 * @guarded: drains, mismatches and stuck writes count. It is set with @active, and stays set if a
 *	server of an earlier release then joins.
 * @preferred: the node of the only optimized server, or 0
 * @disk: what hosts see
 */
struct pr_array {
	struct list_head servers;
	bool wanted;
	bool active;
	bool guarded;
	u32 preferred;
	struct pr_disk_format disk;
};

/**
 * enum pr_alua_state - the asymmetric access state of a target port group (SPC-4 5.15.2.4)
 * @PR_ALUA_OPTIMIZED: active/optimized
 * @PR_ALUA_NON_OPTIMIZED: active/non-optimized, since another server is preferred
 * @PR_ALUA_STANDBY: its server is drained
 * @PR_ALUA_UNAVAILABLE: its server is down, or cannot serve the unit
 */
enum pr_alua_state {
	PR_ALUA_OPTIMIZED,
	PR_ALUA_NON_OPTIMIZED,
	PR_ALUA_STANDBY,
	PR_ALUA_UNAVAILABLE,
};

/**
 * enum pr_array_action - what the administrator can do to an array
 * @PR_ARRAY_SET_PORTS: change the setting ports
 * @PR_ARRAY_PREFER: choose the optimized server, or none
 * @PR_ARRAY_DRAIN: drain this server, or resume it
 * @PR_ARRAY_FORGET: remove a server that is gone for good
 */
enum pr_array_action {
	PR_ARRAY_SET_PORTS,
	PR_ARRAY_PREFER,
	PR_ARRAY_DRAIN,
	PR_ARRAY_FORGET,
};

/**
 * struct pr_array_request - a request of the administrator's
 * @action: what to do
 * @on: for the setting, "cluster"; for a drain, drain and not resume
 * @server: the name or the node number of the server to prefer or to forget, or NULL for none
 */
struct pr_array_request {
	enum pr_array_action action;
	bool on;
	const char *server;
};

#define pr_for_each_server(server, array) list_for_each_entry(server, &(array)->servers, link)
#define pr_for_each_port(port, server) list_for_each_entry(port, &(server)->ports, link)

/* rules/array.c */
struct pr_array *pr_array_create(void);
void pr_array_free(struct pr_array *array);
struct pr_array_server *pr_array_add_server(struct pr_array *array, u32 node);
int pr_array_add_port(struct pr_array_server *server, const char *name, u16 number);
struct pr_array_server *pr_array_server(struct pr_array *array, u32 node);
struct pr_array_port *pr_server_port(struct pr_array_server *server, const char *name);
u16 pr_array_port_number(struct pr_array *array, const char *name);
u32 pr_array_find_node(struct pr_array *array, const char *typed);
enum pr_cause pr_array_mismatch(const struct pr_array *array, const struct pr_disk_format *disk);
int pr_array_merge(struct pr_array *array, struct pr_array *running);
void pr_array_activate(struct pr_array *array, struct pr_array *running, struct pr_array *recorded);
int pr_array_edit(struct pr_array *array, const struct pr_array_request *request,
		  struct pr_array *running, u32 own_node, const char **why);

/* rules/alua.c */
enum pr_alua_state pr_alua_state(const struct pr_array *array,
				 const struct pr_array_server *server);
bool pr_alua_differs(struct pr_array *a, struct pr_array *b);
enum pr_result pr_alua_check_standby(const u8 *cdb);
enum pr_result pr_alua_report(struct pr_array *array, u32 only, const u8 *cdb, u8 *buffer,
			      size_t *length);
void pr_alua_designate(u8 *page, u8 protocol, u16 number, u16 group);

#endif /* PR_RULES_ARRAY_H */
