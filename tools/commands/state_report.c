// SPDX-License-Identifier: GPL-2.0-only
/* What show and inspect both report of a table. */
#include "base/text.h"
#include "commands/state_report.h"
#include "formats/export.h"
#include "output/json.h"
#include "output/table.h"
#include "system/module.h"
#include "system/sessions.h"

void annotate_export(struct json_object *document, struct pr_table *table,
		     const struct logins *logins)
{
	struct json_object *reservation = json_object_object_get(document, "reservation");
	struct json_object *rows = json_object_object_get(document, "registrations");
	const struct pr_view *view = pr_table_view(table);
	const struct pr_entry *entry;
	bool clustered = logins && module_is_clustered();
	size_t index = 0;

	if (reservation) {
		add_text(reservation, "name", pr_type_name(view->type));
		add_key(reservation, view->holder ? view->holder->key : 0);
		add_text(reservation, "holder", view->holder ? view->holder->name : "all");
	}
	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		struct json_object *row = json_object_array_get_idx(rows, index++);

		add_text(row, "identity", entry->name);
		if (logins)
			add_flag(row, "logged_in", is_logged_in(logins, entry));
		if (logins && successor_of(logins, entry))
			add_text(row, "logged_in_as", successor_of(logins, entry));
		if (clustered)
			add_text(row, "server", login_servers(logins, entry));
	}
}

static void print_section(struct json_object *document, const char *field,
			  const char *const *columns)
{
	struct json_object *rows = json_object_object_get(document, field);

	if (json_object_array_length(rows))
		putchar('\n');
	print_table(rows, columns);
}

void print_state(struct json_object *document, const struct pr_view *view, bool live)
{
	struct json_object *reservation = json_object_object_get(document, "reservation");
	bool merged = view->settings.identity >= PR_IDENTITY_HOST ||
		      view->settings.use_application_name;

	print_line("APTPL", text_of(document, "aptpl"));
	print_line("Identity", pr_identity_names[view->settings.identity]);
	if (reservation)
		print_line("Reservation",
			   format("%s (type %u), key %s, held by %s", text_of(reservation, "name"),
				  view->type, text_of(reservation, "key"),
				  text_of(reservation, "holder")));
	else
		print_line("Reservation", "none");
	print_line("Keys", format("%u", view->count[PR_REGISTRATION]));
	print_section(document, "registrations",
		      FIELDS("key", "holder", merged ? "identity" : "initiator", "target_port",
			     live ? "logged_in" : NULL, module_is_clustered() ? "server" : NULL));
	print_section(document, "groups", FIELDS("group", "host"));
	print_section(document, "associations", FIELDS("application", "initiator"));
}

void print_inspection(struct json_object *document, const struct pr_diagnosis *diagnosis,
		      struct pr_table *table, bool failed, bool json)
{
	add(document, "version",
	    diagnosis->version ? json_object_new_int64(diagnosis->version) : NULL);
	add_number(document, "records", diagnosis->records);
	add_text(document, "reason", failed ? diagnosis->why : NULL);
	if (failed)
		add_number(document, "offset", diagnosis->offset);
	if (table) {
		merge(document, export_table(table));
		annotate_export(document, table, NULL);
	}

	if (json) {
		print_json(document);
	} else if (table) {
		print_line("File", text_of(document, "file"));
		if (json_object_object_get(document, "unit"))
			print_line("Unit", text_of(document, "unit"));
		if (json_object_object_get(document, "time"))
			print_line("Exported", text_of(document, "time"));
		if (json_object_object_get(document, "serial"))
			print_line("Serial", text_of(document, "serial"));
		print_line("Condition", format("%s, %u record(s)", text_of(document, "condition"),
					       diagnosis->records));
		if (diagnosis->version)
			print_line("Format", text_of(document, "version"));
		print_state(document, pr_table_view(table), false);
	}
}
