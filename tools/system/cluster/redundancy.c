// SPDX-License-Identifier: GPL-2.0-only
/* Which of a unit's servers are serving it, and whether enough are. */
#include "system/cluster/array.h"
#include "system/cluster/private.h"

static bool has_claimed_port(struct json_object *server)
{
	struct json_object *port;

	for_each_row(port, server, "ports") {
		if (has_text(port, "standing", "claimed"))
			return true;
	}
	return false;
}

static void copy_fields(struct json_object *to, struct json_object *from, const char *const *fields)
{
	for (; *fields; fields++) {
		if (has_field(from, *fields))
			add(to, *fields, json_object_get(json_object_object_get(from, *fields)));
	}
}

static void renumber_ports(struct json_object *server, struct json_object *known)
{
	struct json_object *port, *numbered;

	for_each_row(port, server, "ports") {
		for_each_row(numbered, known, "ports") {
			if (has_text(port, "name", text_of(numbered, "name")))
				add_number(port, "rtpi", number_of(numbered, "rtpi"));
		}
	}
}

/* A server whose ports have all moved to another, as in a failover, is no longer expected. */
static void merge_server(struct json_object *unit, struct json_object *known)
{
	long long node = number_of(known, "node");
	struct json_object *server = server_with_node(array_of(unit, "servers"), node);

	if (!server && !count_of(known, "ports"))
		return;
	if (!server) {
		server = append_object(array_of(unit, "absent_servers"));
		copy_fields(server, known, FIELDS("node", "name", "ports", "blocks"));
	} else if (flag_of(unit, "active")) {
		renumber_ports(server, known);
	}
	copy_fields(server, known, FIELDS("group", "state", "drained", "mismatch", "own"));
	if (count_of(known, "ports") && !has_claimed_port(server))
		add_flag(server, "expected", true);
}

static bool is_unwell_here(struct json_object *unit, struct json_object *server)
{
	return flag_of(server, "own") && !has_text(unit, "health", "ok");
}

static const char *condition_of(struct json_object *unit, struct json_object *server)
{
	if (!has_claimed_port(server))
		return "not-exporting";
	if (has_text(server, "state", "unavailable") || is_unwell_here(unit, server))
		return "not-ready";
	return flag_of(server, "drained") ? "drained" : "serving";
}

void merge_array(struct json_object *status, struct json_object *unit, struct json_object *array)
{
	struct json_object *server;

	add_array(unit, "absent_servers");
	if (array) {
		copy_fields(unit, array,
			    FIELDS("ports", "active", "blocks", "block_size", "preferred"));
		for_each_row(server, array, "servers")
			merge_server(unit, server);
	}
	for_each_row(server, unit, "servers")
		add_text(server, "condition", condition_of(unit, server));
	for_each_row(server, unit, "absent_servers") {
		bool runs = server_with_node(array_of(status, "members"),
					     number_of(server, "node"));

		add_text(server, "condition", runs ? "not-exporting" : "down");
		add_flag(server, "expected", true);
	}
}

unsigned int count_servers(struct json_object *unit, const char *condition)
{
	struct json_object *server;
	unsigned int count = 0;

	for_each_server(server, unit)
		count += has_text(server, "condition", condition);
	return count;
}

/* Returns whether the server is missing. */
static bool check_missing(struct json_object *status, struct json_object *unit,
			  struct json_object *server)
{
	unsigned int serving = count_servers(unit, "serving");
	const char *name = text_of(server, "name"), *what, *remedy;
	const char *retire = format("; if it is gone for good, run lio-pr cluster forget %s",
				    text_of(server, "node"));

	/* That has been reported, with its cause. */
	if (is_unwell_here(unit, server))
		return true;
	if (has_text(server, "condition", "down")) {
		what = "is down";
		remedy = format("start %s%s", name, retire);
	} else if (has_text(server, "condition", "not-ready")) {
		what = "answers NOT READY";
		remedy = format("run lio-pr cluster status on %s", name);
	} else if (flag_of(server, "expected")) {
		what = "no longer exports it";
		remedy = format("start the target on %s, or run lio-pr cluster status there%s",
				name, retire);
	} else {
		return false;
	}
	add_unit_finding(status, serving < 2, "server-missing", unit,
			 format("%s %s, which leaves %u server(s)", name, what, serving), remedy);
	return true;
}

static void check_drained(struct json_object *status, struct json_object *unit,
			  struct json_object *server)
{
	const char *name = text_of(server, "name");
	bool needed = has_text(server, "condition", "drained") && !count_servers(unit, "serving");

	add_unit_finding(status, needed, needed ? "all-drained" : "drained", unit,
			 format("%s is drained%s", name,
				needed ? ", and no other server is serving, so hosts have no path" :
					 ""),
			 format("%srun lio-pr cluster resume on %s",
				needed ? "" : "when its maintenance is over, ", name));
}

/*
 * A drain is deliberate, so it is only a warning while its server could resume. So is a unit with
 * ports=lio that has never had a second server, since that is how a failover pair looks.
 */
void check_redundancy(struct json_object *status, struct json_object *unit)
{
	struct json_object *server, *serving = NULL;
	bool explained = false;

	for_each_server(server, unit) {
		explained |= check_missing(status, unit, server) || flag_of(server, "drained");
		if (flag_of(server, "drained"))
			check_drained(status, unit, server);
		if (has_text(server, "condition", "serving"))
			serving = server;
	}
	/* Another server's unit concerns this one only if this one exports nothing at all. */
	if (explained || (!has_field(unit, "name") && count_of(status, "units")))
		return;
	if (count_servers(unit, "serving") == 1 && count_of(status, "members") > 1)
		add_unit_finding(
			status, !has_text(unit, "ports", "lio"), "single-server", unit,
			format("only %s exports it, so hosts lose it with that server",
			       text_of(serving, "name")),
			"export it from another server too, under the same serial; if another has the disk under another serial, keep the one that has the hosts' reservations; if one server is meant, the setting ports=lio makes this a warning");
}
