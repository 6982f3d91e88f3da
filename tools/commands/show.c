// SPDX-License-Identifier: GPL-2.0-only
/* The show command: one unit in full. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/server_report.h"
#include "commands/state_report.h"
#include "commands/summary.h"
#include "formats/export.h"
#include "output/json.h"
#include "output/table.h"
#include "system/module.h"
#include "system/sessions.h"
#include "system/unit.h"

/* From a unit's directory to the module's. */
#define ROOT "../../"

static const char *const counters[] = { "changes", "conflicts",	   "preemptions", "aborted",
					"saves",   "failed_saves", "repairs" };

static void add_attribute_number(struct json_object *object, const char *field,
				 const struct unit *unit, const char *attribute)
{
	add_number(object, field, strtoll(read_attribute(unit, attribute), NULL, 10));
}

static void add_live(struct json_object *document, struct pr_table *table, const struct unit *unit)
{
	const char *line = read_attribute(unit, "reservation");
	struct json_object *object = NULL;
	struct logins logins;

	if (str_has_prefix(line, "type=spc2")) {
		object = checked(json_object_new_object());
		add_text(object, "initiator", field_of(line, "holder"));
		add_text(object, "target_port", field_of(line, "port"));
	}
	add(document, "spc2_holder", object);
	add_attribute_number(document, "generation", unit, "generation");
	object = add(document, "counters", checked(json_object_new_object()));
	for (size_t i = 0; i < ARRAY_SIZE(counters); i++) {
		const char *attribute = format("counters/%s", counters[i]);

		if (has_attribute(unit, attribute))
			add_attribute_number(object, counters[i], unit, attribute);
	}
	if (has_attribute(unit, ROOT "memory_used")) {
		object = add(document, "memory", checked(json_object_new_object()));
		add_attribute_number(object, "used", unit, ROOT "memory_used");
		add_attribute_number(object, "limit", unit, ROOT "memory_limit");
	}

	read_state(table, unit);
	merge(document, export_table(table));
	logins = read_logins(table, unit);
	annotate_export(document, table, &logins);
}

/*
 * Like open_unit(), but also accepts an unhealthy shared unit whose reservations the module does
 * not serve. Such a unit has no table, but it refuses I/O, and show must say why.
 */
static const struct unit *open_to_show(const char *name)
{
	struct unit *unit;

	require_module();
	unit = find_unit(name);
	unit->why_not_ours = why_not_ours(unit);
	return unit->why_not_ours && is_shared(unit) && !is_healthy(unit) ? unit : open_unit(name);
}

void run_show(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object()), *spc2, *memory;
	const struct unit *unit = open_to_show(call->arguments[0]);
	const char *health = read_attribute(unit, "health");
	bool healthy = add_summary(document, unit, health,
				   strcmp(health, "ok") ? read_attribute(unit, "diagnosis") : NULL);
	struct pr_table table;

	if (healthy)
		add_live(document, &table, unit);
	add_fences(document, has_attribute(unit, "fences") ? read_attribute(unit, "fences") : NULL);
	add_servers(document, unit);
	if (call->options[OPTION_JSON]) {
		print_json(document);
		return;
	}

	print_line("Unit", text_of(document, "unit"));
	print_line("Serial", text_of(document, "serial"));
	print_line("Health", text_of(document, "health"));
	print_fences(document, "Fence");
	print_servers(document);
	if (!healthy) {
		print_line("Cause", text_of(document, "reason"));
		puts("\nIt refuses I/O, since it cannot tell who is fenced. See RECOVERY in lio-pr(8).");
		return;
	}
	memory = json_object_object_get(document, "memory");
	if (memory)
		print_line("Memory", format("%s of %s bytes, for all units",
					    text_of(memory, "used"), text_of(memory, "limit")));
	print_line("Generation", text_of(document, "generation"));
	spc2 = json_object_object_get(document, "spc2_holder");
	print_line("SPC-2 holder", spc2 ? format("%s through %s", text_of(spc2, "initiator"),
						 text_of(spc2, "target_port")) :
					  "none");
	print_state(document, pr_table_view(&table), true);
}
