// SPDX-License-Identifier: GPL-2.0-only
/* The show command: one unit in full. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/server_report.h"
#include "commands/state_report.h"
#include "commands/summary.h"
#include "commands/verdict.h"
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

/* An unregistered session may have taken the place of one of its host's that has logged out. */
static void note_new_isid(struct logins *logins, struct evidence *evidence,
			  const struct pr_nexus *nexus)
{
	size_t count;
	const struct pr_entry **others = registrations_of_host(evidence, nexus->initiator, &count);

	for (size_t i = 0; i < count; i++) {
		if (!is_logged_in(logins, others[i]) &&
		    (others[i]->any_port || !strcmp(others[i]->port->name, nexus->port)))
			add_successor(logins, others[i], nexus->initiator);
	}
}

static void add_sessions(struct json_object *document, struct evidence *evidence)
{
	struct pr_table *table = &evidence->table;
	struct logins logins = match_sessions(table, checked(strdup(evidence->sessions)));
	struct json_object *refused = add_array(document, "refused");
	char *lines = checked(strdup(evidence->sessions));

	for (char *line; (line = strsep(&lines, "\n")) && *line;) {
		struct pr_nexus nexus;
		const char *server = parse_session(line, &nexus);

		if (!pr_registrant(table, pr_table_view(table), &nexus))
			note_new_isid(&logins, evidence, &nexus);
		if (is_refused(evidence, &nexus))
			add_verdict(refused, evidence, &nexus, server);
	}
	annotate_export(document, table, &logins);
}

static void add_live(struct json_object *document, struct evidence *evidence)
{
	const struct unit *unit = evidence->unit;
	struct json_object *object = NULL;

	if (evidence->spc2.initiator) {
		object = checked(json_object_new_object());
		add_text(object, "initiator", evidence->spc2.initiator);
		add_text(object, "target_port", evidence->spc2.port);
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

	merge(document, export_table(&evidence->table));
	add_sessions(document, evidence);
}

static void print_refused(struct json_object *document)
{
	struct json_object *rows = array_of(document, "refused");

	if (!json_object_array_length(rows))
		return;
	printf("\nLogged in and refused; lio-pr why %s gives the reasons:\n",
	       printable(shell_word(text_of(document, "unit"))));
	print_table(rows, FIELDS("initiator", "target_port", "may_read", "cause",
				 module_is_clustered() ? "server" : NULL));
}

/* In JSON, logged_in stays a boolean. */
static void print_new_isids_as_logins(struct json_object *document)
{
	struct json_object *row;

	for_each_row(row, document, "registrations") {
		if (json_object_object_get(row, "logged_in_as"))
			add_text(row, "logged_in", "with a new ISID");
	}
}

void run_show(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object()), *spc2, *memory;
	const struct unit *unit = open_to_report(call->arguments[0]);
	const char *health = read_attribute(unit, "health");
	bool healthy = add_summary(document, unit, health,
				   strcmp(health, "ok") ? read_attribute(unit, "diagnosis") : NULL);
	struct evidence evidence;

	if (healthy) {
		gather_evidence(&evidence, unit, health);
		add_live(document, &evidence);
	}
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
	print_new_isids_as_logins(document);
	print_state(document, pr_table_view(&evidence.table), true);
	print_refused(document);
}
