// SPDX-License-Identifier: GPL-2.0-only
/* Parses the attributes "array" and "holds", whose lines are a keyword and name=value words. */
#include <time.h>

#include "system/cluster/array.h"

static long long number_in(const char *line, const char *name)
{
	return atoll(field_of(line, name) ?: "0");
}

static void copy_numbers(struct json_object *row, const char *line, const char *const *names)
{
	for (; *names; names++)
		add_number(row, *names, number_in(line, *names));
}

static void copy_texts(struct json_object *row, const char *line, const char *const *names)
{
	for (; *names; names++)
		add_text(row, *names, field_of(line, *names));
}

static char *lines_of(const struct unit *unit, const char *attribute)
{
	struct pr_blob text;

	return try_binary(unit, attribute, &text) ? NULL : (char *)text.data;
}

static struct json_object *parse_unit(const char *line)
{
	struct json_object *array = checked(json_object_new_object());

	copy_texts(array, line, FIELDS("ports"));
	add_flag(array, "active", number_in(line, "active"));
	copy_numbers(array, line, FIELDS("blocks", "block_size", "preferred"));
	add_array(array, "servers");
	return array;
}

static void parse_server(struct json_object *array, const char *line)
{
	struct json_object *server = append_object(array_of(array, "servers"));

	copy_numbers(server, line, FIELDS("node", "group", "blocks"));
	copy_texts(server, line, FIELDS("name", "state", "mismatch"));
	add_flag(server, "drained", number_in(line, "drained"));
	add_flag(server, "own", number_in(line, "own"));
	add_array(server, "ports");
}

static void parse_port(struct json_object *array, const char *line)
{
	struct json_object *server, *port;

	server = server_with_node(array_of(array, "servers"), number_in(line, "node"));
	if (!server)
		return;
	port = append_object(array_of(server, "ports"));
	copy_texts(port, line, FIELDS("name"));
	add_number(port, "rtpi", number_in(line, "number"));
}

struct json_object *read_array(const struct unit *unit)
{
	char *lines = lines_of(unit, "array");
	struct json_object *array = NULL;

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (str_has_prefix(line, "unit "))
			array = parse_unit(line);
		else if (array && str_has_prefix(line, "server "))
			parse_server(array, line);
		else if (array && str_has_prefix(line, "port "))
			parse_port(array, line);
	}
	return array;
}

struct json_object *read_holds(const struct unit *unit)
{
	struct json_object *holds = checked(json_object_new_array());
	char *lines = lines_of(unit, "holds");

	for (char *line; (line = strsep(&lines, "\n"));) {
		struct json_object *hold;

		if (!str_has_prefix(line, "held ") && !str_has_prefix(line, "stuck "))
			continue;
		hold = append_object(holds);
		add_text(hold, "kind", strsep(&line, " "));
		add_text(hold, "host", host_of(field_of(line, "initiator") ?: "-"));
		copy_texts(hold, line, FIELDS("initiator", "port", "server"));
		add_number(hold, "seconds",
			   max_t(long long, 0, time(NULL) - number_in(line, "since")));
	}
	return holds;
}

const char *describe_hold(struct json_object *hold)
{
	const char *host = text_of(hold, "host"), *server = text_of(hold, "server");

	if (!strcmp(text_of(hold, "kind"), "stuck"))
		return format("a write of %s has been stuck in %s for %s s", host, server,
			      text_of(hold, "seconds"));
	return format("the writes of %s have been held for %s s, behind one that is stuck in %s",
		      host, text_of(hold, "seconds"), server);
}

struct json_object *server_with_node(struct json_object *servers, long long node)
{
	struct json_object *server;

	for (size_t i = 0; servers && (server = json_object_array_get_idx(servers, i)); i++) {
		if (number_of(server, "node") == node)
			return server;
	}
	return NULL;
}

bool takes_io(struct json_object *server)
{
	return has_text(server, "state", "optimized") || has_text(server, "state", "non-optimized");
}
