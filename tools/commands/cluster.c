// SPDX-License-Identifier: GPL-2.0-only
/* The cluster command: prints the status, or passes another action on to its file. */
#include <sys/stat.h>

#include "base/text.h"
#include "commands/cluster_format.h"
#include "commands/cluster_init.h"
#include "commands/cluster_join.h"
#include "commands/cluster_migrate.h"
#include "commands/cluster_servers.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/cluster/status.h"
#include "system/disk/disk.h"
#include "system/modprobe.h"
#include "system/store/usage.h"

static void add_line(struct json_object *lines, struct json_object *unit,
		     struct json_object *server, struct json_object *port)
{
	struct json_object *line = append_object(lines);

	add_text(line, "unit", text_of(unit, "name"));
	add_text(line, "health", text_of(unit, "health"));
	add_text(line, "node", text_of(server, "node"));
	add_text(line, "server", text_of(server, "name"));
	add_text(line, "port", text_of(port, "name"));
	add_text(line, "rtpi", text_of(port, "rtpi"));
	add_text(line, "standing",
		 has_field(port, "standing") ? text_of(port, "standing") :
					       text_of(server, "condition"));
	if (!flag_of(unit, "active"))
		return;
	add_text(line, "group", text_of(server, "group"));
	add_text(line, "state", text_of(server, "state"));
}

/* A line for each port, and for each unit or server that has none. */
static void print_units(struct json_object *status)
{
	struct json_object *lines = checked(json_object_new_array()), *unit, *server, *port;
	bool has_groups = false;

	for_each_row(unit, status, "units") {
		has_groups |= flag_of(unit, "active");
		if (!count_of(unit, "servers"))
			add_line(lines, unit, NULL, NULL);
		for_each_server(server, unit) {
			if (!count_of(server, "ports"))
				add_line(lines, unit, server, NULL);
			for_each_row(port, server, "ports")
				add_line(lines, unit, server, port);
		}
	}
	if (count_of(status, "units"))
		putchar('\n');
	print_table(lines, FIELDS("unit", "health", "node", "server", "port", "rtpi", "standing",
				  has_groups ? "group" : NULL, "state"));
}

/* A unit's diagnosis includes its remedy. */
static const char *without_remedy(const char *problem, const char *remedy)
{
	const char *part = format(": %s", remedy), *found = strstr(problem, part);

	if (!found)
		return problem;
	return format("%.*s%s", (int)(found - problem), problem, found + strlen(part));
}

/* Those that have the same remedy are printed together, and it follows them once. */
static void print_findings(struct json_object *status, const char *list, const char *label)
{
	struct json_object *groups = checked(json_object_new_object()), *row;

	for_each_row(row, status, list) {
		const char *remedy = text_of(row, "remedy");

		json_object_array_add(array_of(groups, remedy) ?: add_array(groups, remedy),
				      json_object_get(row));
	}
	json_object_object_foreach(groups, remedy, rows) {
		putchar('\n');
		for (size_t i = 0; (row = json_object_array_get_idx(rows, i)); i++)
			printf("%-9s%s\n", label, without_remedy(text_of(row, "problem"), remedy));
		printf("Remedy   %s\n", remedy);
	}
}

static void print_cluster(struct json_object *status)
{
	struct json_object *device = json_object_object_get(status, "device");

	printf("Node     %s\nQuorate  %s\nFencing  %s\n", text_of(status, "node"),
	       text_of(status, "quorate"), text_of(status, "fencing"));
	if (device)
		printf("Device   %s\nUUID     %s\nSize     %s\n", text_of(device, "path"),
		       text_of(device, "uuid"), usage_text(device));
	if (count_of(status, "members"))
		putchar('\n');
	print_table(array_of(status, "members"), FIELDS("node", "name", "lockspace"));
	print_units(status);
	print_findings(status, "warnings", "Warning");
	print_findings(status, "problems", "Problem");
}

static void report(bool json)
{
	struct json_object *status = cluster_status() ?: single_status();

	if (json)
		print_json(status);
	else
		print_cluster(status);
	flush_output();
	if (count_of(status, "problems"))
		exit(EXIT_FAILURE);
}

/* A path in /dev is never taken for a directory, so that a mistyped device is reported as one. */
static void init(const char *path, bool force)
{
	struct stat status;

	if (!path && present_parameters().device)
		usage_error("this server uses a state device: name the device or the directory");
	if (path && *path &&
	    (is_under_dev(path) || (!stat(path, &status) && !S_ISDIR(status.st_mode))))
		init_device(path, force);
	else
		init_cluster(path, force);
}

/* Returns false if @call is none of the actions on servers. */
static bool act_on_servers(const struct invocation *call)
{
	const char *action = call->arguments[0], *first = call->arguments[1];
	const char *second = first ? call->arguments[2] : NULL;

	if (call->options[OPTION_JSON] || call->options[OPTION_FORCE])
		return false;
	if (!strcasecmp(action, "drain") && !first)
		drain_server();
	else if (!strcasecmp(action, "resume") && !first)
		resume_server();
	else if (!strcasecmp(action, "prefer") && first)
		prefer_server(first, second);
	else if (!strcasecmp(action, "forget") && first && !second)
		forget_server(first);
	else if (!strcasecmp(action, "drain") || !strcasecmp(action, "resume"))
		usage_error("cluster %s takes no argument: run it on the server that you mean",
			    action);
	else
		return false;
	return true;
}

void run_cluster(const struct invocation *call)
{
	const char *action = call->arguments[0], *path = call->arguments[1];
	bool json = call->options[OPTION_JSON], force = call->options[OPTION_FORCE];

	if (act_on_servers(call))
		return;
	if (path && call->arguments[2])
		usage_error("usage: lio-pr cluster " CLUSTER_SYNOPSIS);
	if (!strcasecmp(action, "init") && !json)
		init(path, force);
	else if (!strcasecmp(action, "join") && path && !json)
		join_cluster(path, force);
	else if (!strcasecmp(action, "migrate") && path && !json)
		migrate_cluster(path, force);
	else if (!strcasecmp(action, "status") && !path && !force)
		report(json);
	else if (!path && (!strcasecmp(action, "join") || !strcasecmp(action, "migrate")))
		usage_error(
			"name the shared disk, by its path in /dev; usage: lio-pr cluster " CLUSTER_SYNOPSIS);
	else
		usage_error("usage: lio-pr cluster " CLUSTER_SYNOPSIS);
}
