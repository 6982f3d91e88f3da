// SPDX-License-Identifier: GPL-2.0-only
/*
 * Parses member records: those of this server's units, which the module gives as a member list,
 * and those of the other servers' units, which are read from the state device.
 */
#include <unistd.h>

#include "system/child.h"
#include "system/cluster/array.h"
#include "system/cluster/private.h"
#include "system/store/state_device.h"

#define WORDS 5

static struct json_object *add_server(struct json_object *servers, char *const *words)
{
	struct json_object *server = append_object(servers);

	add_number(server, "node", atoll(words[3]));
	add_text(server, "name", words[4]);
	add_number(server, "protocol", atoll(words[1]));
	add_array(server, "ports");
	return server;
}

static void add_port(struct json_object *server, char *const *words)
{
	struct json_object *port = append_object(array_of(server, "ports"));

	add_text(port, "name", words[1]);
	add_number(port, "rtpi", atoll(words[2]));
	add_text(port, "standing", words[3]);
}

/* A TPG may have several LUNs for one backstore, of which the lowest is kept. */
static void add_lun(struct json_object *server, const char *name, long long number)
{
	struct json_object *port;

	for_each_row(port, server, "ports") {
		if (has_text(port, "name", name) &&
		    (!has_field(port, "lun") || number < number_of(port, "lun")))
			add_number(port, "lun", number);
	}
}

static void add_line(struct json_object *server, char *const *words)
{
	if (words[3] && !strcmp(words[0], "port"))
		add_port(server, words);
	else if (words[2] && !strcmp(words[0], "lun"))
		add_lun(server, words[1], atoll(words[2]));
	else if (words[1] && !strcmp(words[0], "disk"))
		add_number(server, "blocks", atoll(words[1]));
	else if (words[1] && !strcmp(words[0], "beneath"))
		add_text(server, "beneath", words[1]);
	else if (words[2] && !strcmp(words[0], "group"))
		add_flag(server, "drained", !strcmp(words[2], "drained"));
}

void parse_records(struct json_object *servers, char *lines)
{
	struct json_object *server = NULL;

	for (char *line; (line = strsep(&lines, "\n"));) {
		char *words[WORDS];

		for (int i = 0; i < WORDS; i++)
			words[i] = strsep(&line, " ");
		if (words[4] && !strcmp(words[0], "server"))
			server = add_server(servers, words);
		else if (server)
			add_line(server, words);
	}
}

/* A record that is absent, or that its server is just rewriting, is empty. */
static char *read_record(struct state_device *disk, const char *serial, const char *name)
{
	struct pr_blob text = {};
	struct pr_object object;
	bool read;

	pr_object_init(&object, &disk->device, serial, name);
	read = !pr_object_open(&object) && !pr_object_read_text(&object, &text);
	pr_object_close(&object);
	return format("%.*s", read ? (int)text.size : 0, read ? (char *)text.data : "");
}

/* The record has the lines of member records, after one of its own. */
static struct json_object *read_saved_array(struct state_device *disk, const char *serial)
{
	char *text = read_record(disk, serial, ARRAY_RECORD), ports[16];
	struct json_object *array;

	if (sscanf(text, "array 1 %15s", ports) != 1)
		return NULL;
	array = checked(json_object_new_object());
	add_text(array, "ports", ports);
	parse_records(add_array(array, "servers"), text);
	return array;
}

/* A server that has died leaves its record behind, so only those of the members are read. */
static void add_unit(struct json_object *rows, struct json_object *status,
		     struct state_device *disk, const char *serial, struct json_object *objects)
{
	struct json_object *servers = checked(json_object_new_array()), *member, *row;

	for_each_row(member, status, "members") {
		const char *name = format(MEMBER_RECORD "%s", text_of(member, "node"));

		if (has_field(objects, name) &&
		    number_of(member, "node") != number_of(status, "node"))
			parse_records(servers, read_record(disk, serial, name));
	}
	if (!json_object_array_length(servers))
		return;
	row = append_object(rows);
	add_text(row, "serial", serial);
	add(row, "servers", servers);
	add(row, "array", read_saved_array(disk, serial));
}

static int print_other_units(const void *arg)
{
	struct json_object *status = (struct json_object *)arg, *unit;
	struct json_object *rows = checked(json_object_new_array());
	struct json_object *own = checked(json_object_new_object());
	struct state_device disk;

	if (open_state_device(&disk, text_of(array_of(status, "device"), "path"), false) ||
	    probe_state_device(&disk))
		return 1;
	for_each_row(unit, status, "units")
		add_flag(own, text_of(unit, "serial"), true);
	json_object_object_foreach(list_device_units(&disk), serial, objects) {
		if (!has_field(own, printable(serial)))
			add_unit(rows, status, &disk, serial, objects);
	}
	dprintf(STDOUT_FILENO, "%s", json_text(rows));
	return 0;
}

void add_other_units(struct json_object *status)
{
	struct json_object *rows, *row;
	char *output;

	if (!has_text(array_of(status, "device"), "cause", "none"))
		return;
	rows = call_with_timeout(print_other_units, status, &output) ? NULL :
								       json_tokener_parse(output);
	if (!rows) {
		add_warning(status,
			    "the units that only other servers have could not be read in time",
			    "try again, and run lio-pr cluster status on the other servers");
		return;
	}
	add(status, "other_units", rows);
	for_each_row(row, status, "other_units") {
		struct json_object *array = json_object_get(array_of(row, "array"));

		json_object_object_del(row, "array");
		merge_array(status, row, array);
		check_redundancy(status, row);
	}
}
