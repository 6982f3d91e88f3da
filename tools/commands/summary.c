// SPDX-License-Identifier: GPL-2.0-only
/* What several commands report of a unit: its names, health and unfinished fences. */
#include <time.h>

#include "base/text.h"
#include "commands/summary.h"
#include "output/json.h"
#include "system/module.h"
#include "system/unit.h"

const struct unit *open_to_report(const char *name)
{
	struct unit *unit;

	require_module();
	unit = find_unit(name);
	unit->why_not_ours = why_not_ours(unit);
	return unit->why_not_ours && is_shared(unit) && !is_healthy(unit) ? unit : open_unit(name);
}

void add_fences(struct json_object *object, char *lines)
{
	struct json_object *rows = add(object, "fences", checked(json_object_new_array()));

	for (char *line; (line = strsep(&lines, "\n")) && *line;) {
		struct json_object *row = append_object(rows);

		add_text(row, "initiator", field_of(line, "initiator"));
		add_text(row, "target_port", field_of(line, "port"));
		add_text(row, "key", field_of(line, "key"));
		add_number(row, "commands", atoll(field_of(line, "commands")));
		add_number(row, "since", atoll(field_of(line, "since")));
		if (field_of(line, "server"))
			add_text(row, "server", field_of(line, "server"));
	}
}

void print_fences(struct json_object *summary, const char *label)
{
	struct json_object *rows = json_object_object_get(summary, "fences");

	for (size_t i = 0; i < json_object_array_length(rows); i++) {
		struct json_object *row = json_object_array_get_idx(rows, i);
		time_t since = atoll(text_of(row, "since"));
		char date[32];

		strftime(date, sizeof(date), "%F %T %Z", localtime(&since));
		printf("%-14swaiting for %s command(s) of %s, key %s, since %s%s\n", label,
		       text_of(row, "commands"), text_of(row, "initiator"), text_of(row, "key"),
		       date,
		       json_object_object_get(row, "server") ?
			       format(", on %s", text_of(row, "server")) :
			       "");
	}
}

bool add_summary(struct json_object *object, const struct unit *unit, const char *health,
		 const char *diagnosis)
{
	bool unhealthy = health && strcmp(health, "ok");

	add_text(object, "unit", unit->name);
	add_text(object, "path", unit->path);
	add_text(object, "serial", unit->serial);
	add_flag(object, "ours", !unit->why_not_ours);
	add_text(object, "health", health);
	add_text(object, "reason", unhealthy ? diagnosis : unit->why_not_ours);
	return !unhealthy && !unit->why_not_ours;
}
