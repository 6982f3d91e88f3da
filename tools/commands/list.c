// SPDX-License-Identifier: GPL-2.0-only
/* The list command: one row for each backstore. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/summary.h"
#include "output/json.h"
#include "output/table.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/unit.h"

static bool add_prefetched_summary(struct json_object *object, const struct unit *unit)
{
	const char *unanswered = why_unanswered(unit, FIELDS("health", "diagnosis"));

	if (!unit->has_health)
		return add_summary(object, unit, NULL, NULL);
	if (!unanswered && !unit->why_not_ours)
		unanswered = why_unanswered(unit, FIELDS("reservation", "registrations"));
	return add_summary(object, unit,
			   unanswered ? "unavailable" : prefetched_text(unit, "health"),
			   unanswered ?: prefetched_text(unit, "diagnosis"));
}

static void print_list(struct json_object *rows)
{
	if (!json_object_array_length(rows))
		puts("There are no backstores.");
	print_table(rows, FIELDS("unit", "ours", "health", "reservation", "keys", "reason"));
	for (size_t i = 0; i < json_object_array_length(rows); i++) {
		struct json_object *row = json_object_array_get_idx(rows, i);

		print_fences(row, format("%s: a fence is ", text_of(row, "unit")));
	}
}

void run_list(const struct invocation *call)
{
	static const char *const attributes[] = { "health",	   "diagnosis", "reservation",
						  "registrations", "fences",	NULL };
	struct json_object *rows = checked(json_object_new_array());

	for (const struct unit *unit = prefetch_units(attributes); unit->name; unit++) {
		struct json_object *row = append_object(rows);
		const char *type;

		if (add_prefetched_summary(row, unit)) {
			type = field_of(prefetched_text(unit, "reservation"), "type") ?: "none";
			add_text(row, "reservation",
				 isdigit(*type) ? pr_type_name(atoi(type)) : type);
			add_number(row, "keys", atoll(prefetched_text(unit, "registrations")));
		} else {
			add(row, "reservation", NULL);
			add(row, "keys", NULL);
		}
		add_fences(row, prefetched_text(unit, "fences"));
	}
	if (call->options[OPTION_JSON])
		print_json(rows);
	else
		print_list(rows);
	/* Fail after printing if the module is not loaded, so that monitoring scripts notice. */
	require_module();
}
