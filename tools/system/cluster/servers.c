// SPDX-License-Identifier: GPL-2.0-only
/* Each unit's health, servers and ports. src/cluster/members.c defines the member list's format. */
#include "base/text.h"
#include "core/cause.h"
#include "output/json.h"
#include "system/child.h"
#include "system/cluster/array.h"
#include "system/cluster/private.h"
#include "system/module.h"
#include "system/unit.h"

/* Linux initiators give a command 30 seconds. */
#define LONG_HOLD_SECONDS 10
/* A read this slow has probably run into the timeout of the module's wait for the cluster. */
#define TOO_SLOW_MS 3000

/* @numbers maps each relative port identifier to the first port seen with it. */
static void check_port(struct json_object *status, struct json_object *unit,
		       struct json_object *server, struct json_object *port,
		       struct json_object *numbers)
{
	const char *name = text_of(port, "name"), *rtpi = text_of(port, "rtpi");

	if (!strcmp(text_of(port, "standing"), "refused"))
		add_problem(
			status,
			format("%s: the port %s is refused on %s, because another server has enabled it first",
			       text_of(unit, "name"), name, text_of(server, "name")),
			"give each server a TPG tag or a target name of its own");
	else if (!json_object_object_get(numbers, rtpi))
		add_text(numbers, rtpi, name);
	else if (strcmp(text_of(numbers, rtpi), name) && !flag_of(unit, "active"))
		add_warning(
			status,
			format("%s: the ports %s and %s share the relative port identifier %s, so REGISTER AND MOVE to it fails",
			       text_of(unit, "name"), text_of(numbers, rtpi), name, rtpi),
			"nothing, unless hosts use that command; then let the cluster number the ports, with the setting ports=cluster: see Target ports in the manual");
}

static void check_ports(struct json_object *status, struct json_object *unit)
{
	struct json_object *numbers = checked(json_object_new_object()), *server, *port;

	for_each_row(server, unit, "servers") {
		for_each_row(port, server, "ports")
			check_port(status, unit, server, port, numbers);
	}
	json_object_put(numbers);
}

/* A module of release 0.2.0 gives no code. Its diagnosis has the remedy all the same. */
static const char *remedy_for(const struct unit *unit)
{
	const char *code = has_attribute(unit, "cause") ? read_attribute(unit, "cause") : "";

	for (int i = 0; i < PR_NR_CAUSES; i++) {
		if (!strcmp(pr_causes[i].code, code) && pr_causes[i].remedy)
			return pr_causes[i].remedy;
	}
	return "mend any other problem first, and see RECOVERY in lio-pr(8)";
}

/* Returns whether the unit is healthy. */
static bool add_health(struct json_object *status, struct json_object *row, const struct unit *unit)
{
	char *health = read_attribute(unit, "health");

	add_text(row, "health", health);
	if (!strcmp(health, "ok"))
		return true;
	add_problem(status,
		    format("%s is %s: %s", unit->name, health, read_attribute(unit, "diagnosis")),
		    remedy_for(unit));
	return false;
}

/* Returns whether the unit has answered in time. */
static bool query_unit(struct json_object *status, struct json_object *row, const struct unit *unit)
{
	long long start = now_ms();
	bool healthy = add_health(status, row, unit);
	struct pr_blob member_list;
	int ret;

	if (now_ms() - start > TOO_SLOW_MS)
		return false;
	if (!module_is_clustered())
		return true;
	ret = try_binary(unit, "servers", &member_list);
	if (!ret) {
		parse_records(array_of(row, "servers"), (char *)member_list.data);
		free(member_list.data);
		merge_array(status, row, read_array(unit));
		check_ports(status, row);
		check_redundancy(status, row);
		check_agreement(status, row);
		check_lio_groups(status, row, unit);
	} else if (healthy && ret != -ETIMEDOUT) {
		add_problem(status,
			    format("the servers of %s cannot be read: %s", unit->name,
				   strerror(-ret)),
			    "try again, and see the kernel's log");
	}
	return ret != -ETIMEDOUT;
}

static void add_holds(struct json_object *status, struct json_object *row, const struct unit *unit)
{
	struct json_object *hold;

	add(row, "holds", read_holds(unit));
	for_each_row(hold, row, "holds") {
		add_unit_finding(
			status, number_of(hold, "seconds") >= LONG_HOLD_SECONDS,
			has_text(hold, "kind", "held") ? "host-held" : "stuck-write", row,
			describe_hold(hold),
			format("repair the paths of %s to the disk, or power that server off; the host goes on when the write has ended or the server has been fenced",
			       text_of(hold, "server")));
	}
}

/* During recovery each unit would take seconds, so none is queried after the first slow one. */
void add_units(struct json_object *status)
{
	const char *unanswered = NULL;

	for (const struct unit *unit = list_units(); unit->name; unit++) {
		struct json_object *row;

		if (why_not_ours(unit) && !is_shared(unit))
			continue;
		row = append_object(array_of(status, "units"));
		add_text(row, "name", unit->name);
		add_text(row, "path", unit->label);
		add_text(row, "serial", unit->serial);
		add_text(row, "health", "unknown");
		add_array(row, "servers");
		add_holds(status, row, unit);
		if (!unanswered && !query_unit(status, row, unit))
			unanswered = unit->name;
	}
	if (unanswered)
		add_problem(status,
			    format("%s does not answer, and no later unit was asked", unanswered),
			    "wait for the cluster to recover, which needs quorum and fencing");
}
