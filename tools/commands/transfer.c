// SPDX-License-Identifier: GPL-2.0-only
/* The commands that copy a whole state: save, load, export and import. */
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/safeguards.h"
#include "formats/export.h"
#include "formats/import.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "system/file.h"
#include "system/sessions.h"
#include "system/unit.h"

/* Asks only on a terminal. Unlike clear and evict, load and import need no --yes in a script. */
static void confirm_replacing(const struct invocation *call, const struct unit *unit)
{
	if (isatty(STDIN_FILENO))
		confirm(call, format("Replace all registrations and settings of %s?", unit->name));
}

void run_save(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	write_text(unit, "save", "1");
	if (!strcmp(read_attribute(unit, "aptpl"), "0"))
		notice("APTPL is off, so a restart still drops the registrations; to keep a copy, use export");
}

/* Warns of registrations without a session, the only symptom of a misspelt initiator or port. */
static void report_unmatched(struct pr_table *table, const struct unit *unit)
{
	unsigned int count = pr_table_view(table)->count[PR_REGISTRATION];
	unsigned int present = read_logins(table, unit).count;

	if (present < count)
		notice("%u of %u registration(s) match no session that is logged in: see lio-pr show",
		       count - present, count);
}

/* What a unit had before its table was replaced. @table is valid only if it was @healthy. */
struct earlier {
	bool closed;
	bool healthy;
	struct pr_table table;
};

static void remember(struct earlier *earlier, const struct unit *unit)
{
	earlier->closed = is_closed(unit);
	earlier->healthy = is_healthy(unit);
	if (earlier->healthy)
		read_state(&earlier->table, unit);
}

static void report_returned(struct pr_table *before, struct pr_table *now)
{
	const struct pr_entry *entry, *first = NULL;
	unsigned int count = 0;

	pr_for_each_entry(entry, now, PR_REGISTRATION) {
		if (find_registration(before, entry))
			continue;
		first = first ?: entry;
		count++;
	}
	if (count)
		notice("%u registration(s) were added, such as key 0x%llx of %s: evict any host that had been fenced",
		       count, first->key, first->name);
}

/* Warns of each way in which the unit now protects less, or otherwise, than it did. */
static void report_replacement(struct earlier *earlier, const struct unit *unit)
{
	const struct pr_view *before, *after;
	struct pr_table now;

	report_if_opened(unit, earlier->closed);
	if (!earlier->healthy || !is_healthy(unit))
		return;
	read_state(&now, unit);
	before = pr_table_view(&earlier->table);
	after = pr_table_view(&now);
	if (before->aptpl && !after->aptpl)
		notice("APTPL is off now, so a restart drops the registrations");
	if (before->settings.identity != after->settings.identity)
		notice("the identity setting has changed to %s", read_attribute(unit, "identity"));
	if (before->type)
		report_returned(&earlier->table, &now);
}

void run_load(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);
	struct earlier earlier;

	confirm_replacing(call, unit);
	remember(&earlier, unit);
	write_text(unit, "load", "1");
	report_replacement(&earlier, unit);
}

void run_export(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);
	const char *health = read_attribute(unit, "health"), *path = call->arguments[1];
	struct pr_table table;
	char *text;
	int ret;

	if (strcmp(health, "ok"))
		fail("%s: its state is %s: %s", unit->name, health,
		     read_attribute(unit, "diagnosis"));
	read_state(&table, unit);
	if (!path || !strcmp(path, "-") || !strcmp(path, "/dev/stdout")) {
		print_json(export_table(&table));
		return;
	}
	text = format("%s\n", json_text(export_table(&table)));
	ret = replace_whole(path, text, strlen(text));
	if (ret)
		fail("%s: %s", path, strerror(-ret));
}

void run_import(const struct invocation *call)
{
	const char *path = call->arguments[1], *fault;
	struct pr_blob text, state;
	int ret = read_saved(path, &text);
	const struct unit *unit;
	struct earlier earlier;
	struct pr_table table;

	if (ret)
		fail("%s: %s", path, strerror(-ret));
	fault = import_json(&text, &table);
	if (!fault && pr_format_table(&table, &state))
		fault = "it is too large";
	if (fault)
		fail("%s: %s; nothing was imported", path, fault);
	unit = open_unit(call->arguments[0]);
	confirm_replacing(call, unit);
	remember(&earlier, unit);
	write_state(unit, &state);
	report_replacement(&earlier, unit);
	report_unmatched(&table, unit);
}
