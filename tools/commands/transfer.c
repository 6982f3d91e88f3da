// SPDX-License-Identifier: GPL-2.0-only
/* The commands that copy a whole state: save, load, export and import. */
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/safeguards.h"
#include "formats/export.h"
#include "formats/import.h"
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

static bool is_persistent(const struct unit *unit)
{
	return is_healthy(unit) && strcmp(read_attribute(unit, "aptpl"), "0");
}

void run_save(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	write_text(unit, "save", "1");
	if (!is_persistent(unit))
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

void run_load(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);
	bool closed;

	confirm_replacing(call, unit);
	closed = is_closed(unit);
	write_text(unit, "load", "1");
	report_if_opened(unit, closed);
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
	struct pr_table table;
	bool closed, persistent;

	if (ret)
		fail("%s: %s", path, strerror(-ret));
	fault = import_json(&text, &table);
	if (!fault && pr_format_table(&table, &state))
		fault = "it is too large";
	if (fault)
		fail("%s: %s; nothing was imported", path, fault);
	unit = open_unit(call->arguments[0]);
	confirm_replacing(call, unit);
	closed = is_closed(unit);
	persistent = is_persistent(unit);
	write_state(unit, &state);
	if (persistent && !is_persistent(unit))
		notice("APTPL is off in %s, so a restart now drops the registrations", path);
	report_if_opened(unit, closed);
	report_unmatched(&table, unit);
}
