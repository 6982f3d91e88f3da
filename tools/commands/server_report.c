// SPDX-License-Identifier: GPL-2.0-only
/* Reports a shared unit's servers, and the hosts whose writes they hold back. */
#include "commands/server_report.h"
#include "output/table.h"
#include "system/cluster/array.h"

void add_servers(struct json_object *document, const struct unit *unit)
{
	if (!is_shared(unit))
		return;
	add(document, "array", read_array(unit));
	add(document, "holds", read_holds(unit));
}

static const char *describe_server(struct json_object *array, struct json_object *server)
{
	bool preferred = number_of(array, "preferred") == number_of(server, "node");

	return format("%s: group %s, %s%s%s", text_of(server, "name"), text_of(server, "group"),
		      text_of(server, "state"), flag_of(server, "drained") ? ", drained" : "",
		      preferred ? ", preferred" : "");
}

void print_holds(struct json_object *document)
{
	struct json_object *row;

	for_each_row(row, document, "holds")
		print_line(has_text(row, "kind", "held") ? "Held" : "Stuck", describe_hold(row));
}

void print_servers(struct json_object *document)
{
	struct json_object *array = array_of(document, "array"), *row;

	if (flag_of(array, "active")) {
		print_line("Ports", "cluster");
		for_each_row(row, array, "servers")
			print_line("Server", describe_server(array, row));
	} else if (array) {
		print_line("Ports",
			   has_text(array, "ports", "lio") ?
				   "lio" :
				   "cluster, but not in force yet: see lio-pr cluster status");
	}
	print_holds(document);
}
