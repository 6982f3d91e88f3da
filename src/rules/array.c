// SPDX-License-Identifier: GPL-2.0-only
/*
 * Numbers a shared unit's servers and ports, and decides what the unit is.
 *
 * The servers that are running come as a struct pr_array too, made from their member records. There
 * a port has LIO's number, and a server of an earlier release has not described its disk.
 */
#include "rules/array.h"

#define MAX_NUMBER 0xffff

/**
 * pr_array_create() - make an array without servers
 *
 * Return: the array, for pr_array_free(), or NULL.
 */
struct pr_array *pr_array_create(void)
{
	struct pr_array *array = kzalloc(sizeof(*array), GFP_KERNEL);

	if (array)
		INIT_LIST_HEAD(&array->servers);
	return array;
}

static void remove_port(struct pr_array_port *port)
{
	list_del(&port->link);
	kfree(port);
}

static void remove_server(struct pr_array_server *server)
{
	struct pr_array_port *port, *next;

	list_for_each_entry_safe(port, next, &server->ports, link)
		remove_port(port);
	list_del(&server->link);
	kfree(server);
}

/**
 * pr_array_free() - free an array, with its servers and ports
 * @array: the array, or NULL
 */
void pr_array_free(struct pr_array *array)
{
	struct pr_array_server *server, *next;

	if (!array)
		return;
	list_for_each_entry_safe(server, next, &array->servers, link)
		remove_server(server);
	kfree(array);
}

/**
 * pr_array_add_server() - add a server that has no ports, name or group yet
 * @array: the array
 * @node: the server's
 *
 * Return: the server, or NULL for want of memory.
 */
struct pr_array_server *pr_array_add_server(struct pr_array *array, u32 node)
{
	struct pr_array_server *server = kzalloc(sizeof(*server), GFP_KERNEL), *other;
	struct list_head *before = &array->servers;

	if (!server)
		return NULL;
	server->node = node;
	INIT_LIST_HEAD(&server->ports);
	pr_for_each_server(other, array) {
		if (other->node < node)
			before = &other->link;
	}
	list_add(&server->link, before);
	return server;
}

/**
 * pr_array_add_port() - append a port to a server
 * @server: the server
 * @name: the port's
 * @number: its relative identifier
 *
 * Return: 0 or -ENOMEM.
 */
int pr_array_add_port(struct pr_array_server *server, const char *name, u16 number)
{
	size_t size = strlen(name) + 1;
	struct pr_array_port *port = kzalloc(sizeof(*port) + size, GFP_KERNEL);

	if (!port)
		return -ENOMEM;
	port->number = number;
	memcpy(port->name, name, size);
	list_add_tail(&port->link, &server->ports);
	return 0;
}

/**
 * pr_array_server() - look up a server
 * @array: the array
 * @node: the server's
 *
 * Return: the server, or NULL.
 */
struct pr_array_server *pr_array_server(struct pr_array *array, u32 node)
{
	struct pr_array_server *server;

	pr_for_each_server(server, array) {
		if (server->node == node)
			return server;
	}
	return NULL;
}

/**
 * pr_server_port() - look up one of a server's ports
 * @server: the server
 * @name: the port's
 *
 * Return: the port, or NULL.
 */
struct pr_array_port *pr_server_port(struct pr_array_server *server, const char *name)
{
	struct pr_array_port *port;

	pr_for_each_port(port, server) {
		if (!strcmp(port->name, name))
			return port;
	}
	return NULL;
}

static struct pr_array_port *find_port(struct pr_array *array, const char *name)
{
	struct pr_array_server *server;

	pr_for_each_server(server, array) {
		struct pr_array_port *port = pr_server_port(server, name);

		if (port)
			return port;
	}
	return NULL;
}

/**
 * pr_array_port_number() - get the relative identifier of any server's port
 * @array: the array
 * @name: the port's
 *
 * Return: the identifier, or 0 if the array has no such port.
 */
u16 pr_array_port_number(struct pr_array *array, const char *name)
{
	struct pr_array_port *port = find_port(array, name);

	return port ? port->number : 0;
}

/**
 * pr_array_find_node() - find the server that the administrator means
 * @array: the array
 * @typed: a node number, or a host name in any letter case
 *
 * Return: the node, which the array need not have if a number was typed. It is 0 if no server has
 * that name, or if several have.
 */
u32 pr_array_find_node(struct pr_array *array, const char *typed)
{
	struct pr_array_server *server;
	u64 number;
	u32 node = 0;

	if (!kstrtou64(typed, 10, &number))
		return number <= U32_MAX ? number : 0;
	pr_for_each_server(server, array) {
		if (strcasecmp(server->name, typed))
			continue;
		if (node)
			return 0;
		node = server->node;
	}
	return node;
}

static enum pr_cause compare_kind(const struct pr_disk_format *a, const struct pr_disk_format *b)
{
	if (a->block_size != b->block_size)
		return PR_CAUSE_OTHER_BLOCK_SIZE;
	if (a->protection != b->protection)
		return PR_CAUSE_OTHER_PROTECTION;
	return strcmp(a->identifiers, b->identifiers) ? PR_CAUSE_OTHER_IDENTIFIERS : PR_CAUSE_NONE;
}

/**
 * pr_array_mismatch() - check a server's disk against what hosts have been told
 * @array: the array
 * @disk: the server's
 *
 * Return: PR_CAUSE_NONE if the server may serve the unit, or else why not.
 */
enum pr_cause pr_array_mismatch(const struct pr_array *array, const struct pr_disk_format *disk)
{
	enum pr_cause cause = compare_kind(&array->disk, disk);

	return !cause && disk->blocks < array->disk.blocks ? PR_CAUSE_DISK_SMALLER : cause;
}

static bool has_group(struct pr_array *array, u32 group)
{
	struct pr_array_server *server;

	pr_for_each_server(server, array) {
		if (server->group == group)
			return true;
	}
	return false;
}

static bool has_number(struct pr_array *array, u32 number)
{
	struct pr_array_server *server;
	struct pr_array_port *port;

	pr_for_each_server(server, array) {
		pr_for_each_port(port, server) {
			if (port->number == number)
				return true;
		}
	}
	return false;
}

/* Returns @wish if that is free, or else the lowest number that is; 0 if all are taken. */
static u16 choose(struct pr_array *array, u32 wish, bool (*taken)(struct pr_array *array, u32 n))
{
	if (wish && wish <= MAX_NUMBER && !taken(array, wish))
		return wish;
	for (u32 number = 1; number <= MAX_NUMBER; number++) {
		if (!taken(array, number))
			return number;
	}
	return 0;
}

static bool has_new_port(struct pr_array_server *known, struct pr_array_server *now)
{
	struct pr_array_port *port;

	pr_for_each_port(port, now) {
		if (!pr_server_port(known, port->name))
			return true;
	}
	return false;
}

/*
 * A server that is shutting down removes its ports one by one. So the known ones are dropped only
 * when it has a new one. A port that comes from another server keeps its number.
 */
static int merge_ports(struct pr_array *array, struct pr_array_server *known,
		       struct pr_array_server *now)
{
	struct pr_array_port *port, *next;

	if (!has_new_port(known, now))
		return 0;
	list_for_each_entry_safe(port, next, &known->ports, link) {
		if (!pr_server_port(now, port->name))
			remove_port(port);
	}
	pr_for_each_port(port, now) {
		struct pr_array_port *old = find_port(array, port->name);
		u16 number;

		if (old) {
			list_move_tail(&old->link, &known->ports);
			continue;
		}
		number = choose(array, port->number, has_number);
		if (!number || pr_array_add_port(known, port->name, number))
			return number ? -ENOMEM : -ERANGE;
	}
	return 0;
}

static int merge_server(struct pr_array *array, struct pr_array_server *now)
{
	struct pr_array_server *known = pr_array_server(array, now->node);

	if (!known) {
		u16 group = choose(array, now->node, has_group);

		known = group ? pr_array_add_server(array, now->node) : NULL;
		if (!known)
			return group ? -ENOMEM : -ERANGE;
		known->group = group;
	}
	known->disk = now->disk;
	memcpy(known->name, now->name, sizeof(known->name));
	return merge_ports(array, known, now);
}

/* The fewest blocks among the servers that fit the array's format, or 0 if none does. */
static u64 smallest_size(struct pr_array *array)
{
	struct pr_array_server *server;
	u64 blocks = 0;

	pr_for_each_server(server, array) {
		if (!pr_array_mismatch(array, &server->disk) &&
		    (!blocks || server->disk.blocks < blocks))
			blocks = server->disk.blocks;
	}
	return blocks;
}

/*
 * Servers that are down count too, so that the order in which they start does not matter. The unit
 * takes another format, or shrinks, only when no server fits it any more.
 */
static void agree_on_disk(struct pr_array *array)
{
	struct pr_array_server *server;

	if (!array->guarded || !smallest_size(array)) {
		pr_for_each_server(server, array) {
			array->disk = server->disk;
			array->disk.blocks = 0;
			break;
		}
	}
	array->disk.blocks = smallest_size(array) ?: array->disk.blocks;
}

static bool exports(struct pr_array_server *server)
{
	return server && !list_empty(&server->ports);
}

/**
 * pr_array_merge() - bring an array up to date with the servers that are running
 * @array: the array; discard it after a failure
 * @running: the servers that are members of the unit now
 *
 * Return: 0; -ENOMEM; or -ERANGE if there are no numbers left.
 */
int pr_array_merge(struct pr_array *array, struct pr_array *running)
{
	struct pr_array_server *server;

	pr_for_each_server(server, running) {
		int ret;

		if (!exports(server) || !server->disk.block_size)
			continue;
		ret = merge_server(array, server);
		if (ret)
			return ret;
	}
	agree_on_disk(array);
	return 0;
}

/**
 * pr_array_activate() - decide whether hosts are told of the array
 * @array: after pr_array_merge()
 * @running: the servers that are members of the unit now
 * @recorded: those that have ever been, whatever their release; NULL if @array is active already
 *
 * A server of an earlier release goes on giving LIO's answers, so the others must too. And a unit
 * that has served without an array does not get one that would shut out some of its servers.
 */
void pr_array_activate(struct pr_array *array, struct pr_array *running, struct pr_array *recorded)
{
	bool possible = array->wanted && !list_empty(&array->servers);
	struct pr_array_server *server;

	pr_for_each_server(server, running)
		possible &= !!server->disk.block_size;
	if (!array->active) {
		pr_for_each_server(server, recorded)
			possible &= !exports(server) || pr_array_server(array, server->node);
	}
	pr_for_each_server(server, array)
		possible &= array->guarded || !pr_array_mismatch(array, &server->disk);
	array->active = possible;
	array->guarded = possible || (array->guarded && array->wanted);
}

static int refuse(const char **why, int error, const char *text)
{
	*why = text;
	return error;
}

static bool another_serves(struct pr_array *array, struct pr_array *running, u32 own_node)
{
	struct pr_array_server *server;

	pr_for_each_server(server, array) {
		if (server->node != own_node && !server->drained &&
		    exports(pr_array_server(running, server->node)) &&
		    !pr_array_mismatch(array, &server->disk))
			return true;
	}
	return false;
}

/* With ports=lio there is no standby, so a drained server would serve again. */
static int set_ports(struct pr_array *array, bool wanted, const char **why)
{
	struct pr_array_server *server;

	pr_for_each_server(server, array) {
		if (server->drained && array->wanted && !wanted)
			return refuse(why, -EBUSY,
				      "a server is drained: resume or forget it first");
	}
	array->wanted = wanted;
	return 0;
}

static int drain(struct pr_array *array, struct pr_array *running, u32 node, const char **why)
{
	struct pr_array_server *server = pr_array_server(array, node);

	if (!server)
		return refuse(why, -ENOENT, "this server has never exported the unit");
	if (!server->drained && exports(pr_array_server(running, node)) &&
	    !another_serves(array, running, node))
		return refuse(why, -EBUSY, "no other server is serving the unit");
	server->drained = true;
	return 0;
}

static int resume(struct pr_array *array, u32 node)
{
	struct pr_array_server *server = pr_array_server(array, node);

	if (server)
		server->drained = false;
	return 0;
}

static int prefer(struct pr_array *array, const char *typed, const char **why)
{
	u32 node = pr_array_find_node(array, typed);

	if (!pr_array_server(array, node))
		return refuse(why, -ENOENT, "that names none of the unit's servers, or several");
	array->preferred = node;
	return 0;
}

/* The array need not have it: a server of an earlier release is only in the record of the ports. */
static int forget(struct pr_array *array, struct pr_array *running, u32 node, const char **why)
{
	struct pr_array_server *server = pr_array_server(array, node);

	if (exports(pr_array_server(running, node)))
		return refuse(why, -EBUSY, "that server is exporting the unit");
	if (server)
		remove_server(server);
	if (array->preferred == node)
		array->preferred = 0;
	agree_on_disk(array);
	return 0;
}

/**
 * pr_array_edit() - carry out a request of the administrator's
 * @array: after pr_array_merge(). Call pr_array_activate() afterwards.
 * @request: the request
 * @running: the servers that are members of the unit now
 * @own_node: the server on which the request was made
 * @why: gets the reason for a refusal
 *
 * Return: 0, or a negative errno with @array unchanged.
 */
int pr_array_edit(struct pr_array *array, const struct pr_array_request *request,
		  struct pr_array *running, u32 own_node, const char **why)
{
	if (request->action == PR_ARRAY_SET_PORTS)
		return set_ports(array, request->on, why);
	if (request->action == PR_ARRAY_FORGET)
		return forget(array, running, pr_array_find_node(array, request->server), why);
	if (request->action == PR_ARRAY_DRAIN && !request->on)
		return resume(array, own_node);
	if (request->action == PR_ARRAY_PREFER && !request->server) {
		array->preferred = 0;
		return 0;
	}
	if (!array->active)
		return refuse(
			why, -EOPNOTSUPP,
			array->wanted ?
				"ports=cluster is not in force yet: see lio-pr cluster status" :
				"the unit has ports=lio");
	if (request->action == PR_ARRAY_PREFER)
		return prefer(array, request->server, why);
	return drain(array, running, own_node, why);
}
