// SPDX-License-Identifier: GPL-2.0-only
/* The commands that copy a whole state: save, load, export and import. */
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/output_file.h"
#include "commands/safeguards.h"
#include "formats/export.h"
#include "formats/import.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "system/file.h"
#include "system/module.h"
#include "system/sessions.h"
#include "system/unit.h"

/* Asks only on a terminal. Unlike clear and evict, load and import need no --yes in a script. */
static void confirm_replacing(const struct invocation *call, const char *what)
{
	if (isatty(STDIN_FILENO))
		confirm(call, format("Replace all registrations and settings of %s?", what));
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
		notice("%u of %u registration(s) match no session that is logged in: see lio-pr show %s",
		       count - present, count, shell_word(unit->label));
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

static void report_returned(const struct unit *unit, struct pr_table *before, struct pr_table *now)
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
		notice("%s: %u registration(s) were added, such as key 0x%llx of %s: evict any host that had been fenced",
		       unit->label, count, first->key, first->name);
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
		notice("%s: APTPL is off now, so a restart drops the registrations", unit->label);
	if (before->settings.identity != after->settings.identity)
		notice("%s: the identity setting has changed to %s", unit->label,
		       read_attribute(unit, "identity"));
	if (before->type)
		report_returned(unit, &earlier->table, &now);
}

void run_load(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);
	struct earlier earlier;

	confirm_replacing(call, unit->name);
	remember(&earlier, unit);
	write_text(unit, "load", "1");
	report_replacement(&earlier, unit);
}

/* Returns NULL, after a message, if the unit has no table to export. */
static struct json_object *try_export(const struct unit *unit)
{
	const char *health = read_attribute(unit, "health");
	struct json_object *document;
	struct pr_table table;

	if (strcmp(health, "ok")) {
		notice("%s: its state is %s: %s", unit->name, health,
		       read_attribute(unit, "diagnosis"));
		return NULL;
	}
	read_state(&table, unit);
	document = export_unit(&table, unit->name, unit->serial);
	pr_table_destroy(&table);
	return document;
}

static bool is_standard_output(const char *path)
{
	return !path || !strcmp(path, "-") || !strcmp(path, "/dev/stdout");
}

static void write_export(struct json_object *document, const char *path)
{
	char *text;
	int ret;

	if (is_standard_output(path)) {
		print_json(document);
		return;
	}
	text = format("%s\n", json_text(document));
	ret = replace_whole(path, text, strlen(text));
	if (ret)
		fail("%s: %s", path, strerror(-ret));
}

/* An earlier backup may have the only copy of a unit that is lost, so it is not replaced then. */
static void export_all(const char *path)
{
	struct json_object *backup = new_backup();
	unsigned int missing = 0;
	struct stat status;

	require_module();
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		struct json_object *document;

		if (why_not_ours(unit)) {
			notice("%s is left out: %s", unit->label, why_not_ours(unit));
			continue;
		}
		document = try_export(unit);
		if (!document)
			missing++;
		else if (json_object_array_add(array_of(backup, "units"), document))
			checked(NULL);
	}
	if (!missing && !json_object_array_length(array_of(backup, "units")))
		fail("there is no unit to export: is the target stopped?");
	if (missing && !is_standard_output(path) && !stat(path, &status) &&
	    S_ISREG(status.st_mode)) {
		path = format("%s.partial", path);
		check_output_file(path);
	}
	write_export(backup, path);
	if (missing)
		fail("%u unit(s) could not be exported; the others are in %s", missing,
		     is_standard_output(path) ? "the output" : path);
}

void run_export(const struct invocation *call)
{
	bool all = call->options[OPTION_ALL];
	const char *path = call->arguments[!all];
	struct json_object *document;

	if (all ? call->arguments[0] && call->arguments[1] : !call->arguments[0])
		usage_error("export takes a unit or --all, and then at most a file");
	if (!is_standard_output(path))
		check_output_file(path);
	if (all) {
		export_all(path);
		return;
	}
	document = try_export(open_unit(call->arguments[0]));
	if (!document)
		exit(EXIT_FAILURE);
	write_export(document, path);
}

/* This is asked of each unit for each export, so it does not leave its memory behind. */
static bool is_printed(const char *printed, const char *text)
{
	char *safe = printable(text);
	bool same = printed && !strcmp(printed, safe);

	free(safe);
	return same;
}

static bool has_serial(const struct unit *unit, const struct exported *from)
{
	return is_printed(from->serial, unit->serial);
}

static bool has_name(const struct unit *unit, const struct exported *from)
{
	return is_printed(from->name, unit->name);
}

/* 0 for another unit. The name tells a clone from its original, and stands in for a serial. */
static int likeness(const struct unit *unit, const struct exported *from)
{
	return has_serial(unit, from) ? !!*unit->serial + has_name(unit, from) : 0;
}

static void report_origin(const struct unit *unit, const struct exported *from)
{
	const char *when = from->time ? format(" at %s", from->time) : "";

	if (from->serial && !has_serial(unit, from))
		notice("this export is of another unit: it was taken%s from %s with the serial %s, and %s has the serial %s",
		       when, from->name ?: "a unit", from->serial, unit->label, unit->serial);
	else if (from->name && !has_name(unit, from))
		notice("this export was taken%s from %s, which had the serial that %s has now",
		       when, from->name, unit->label);
}

static bool import_into(const struct unit *unit, struct exported *from)
{
	struct earlier earlier;
	struct pr_blob state;
	const char *cause;

	remember(&earlier, unit);
	cause = pr_format_table(&from->table, &state) ? "it is too large" : try_state(unit, &state);
	if (cause) {
		notice("%s: %s", unit->name, cause);
		return false;
	}
	report_replacement(&earlier, unit);
	report_unmatched(&from->table, unit);
	return true;
}

/* Failing its serial, the unit's name will do, since the administrator has chosen this unit. */
static struct exported *find_export(const struct backup *backup, const struct unit *unit)
{
	struct exported *found = NULL;
	int best = 0;

	for (struct exported *from = backup->units; from < backup->units + backup->count; from++) {
		int score = 2 * likeness(unit, from) + has_name(unit, from);

		if (score > best) {
			best = score;
			found = from;
		}
	}
	if (!found)
		fail("the file has no unit with the serial or the name of %s; nothing was imported",
		     unit->label);
	return found;
}

static const struct unit *find_place(const struct unit *units, const struct exported *from)
{
	const struct unit *found = NULL;

	for (const struct unit *unit = units; unit->name; unit++) {
		if (likeness(unit, from) > (found ? likeness(found, from) : 0) &&
		    !why_not_ours(unit))
			found = unit;
	}
	return found;
}

/* A unit that is missing, or that refuses, does not stop the others. */
static void import_all(const struct invocation *call, const struct backup *backup)
{
	const struct unit **places = checked(calloc(backup->count + 1, sizeof(*places)));
	const struct unit *units = list_units();
	size_t found = 0, done = 0;

	require_module();
	for (size_t i = 0; i < backup->count; i++) {
		const struct exported *from = &backup->units[i];

		places[i] = find_place(units, from);
		for (size_t earlier = 0; places[i] && earlier < i; earlier++) {
			if (places[earlier] == places[i])
				fail("the file has two tables for %s; nothing was imported",
				     places[i]->label);
		}
		if (places[i])
			report_origin(places[i], from);
		else
			notice("%s is left out: lio_pr serves no backstore with its serial, %s",
			       from->name ?: "a unit", from->serial ?: "which the file lacks");
		found += !!places[i];
	}
	if (found)
		confirm_replacing(call, format("%zu unit(s)", found));
	for (size_t i = 0; i < backup->count; i++)
		done += places[i] && import_into(places[i], &backup->units[i]);
	if (done < backup->count)
		fail("%zu of %zu unit(s) were imported", done, backup->count);
	printf("%zu unit(s) were imported\n", done);
}

void run_import(const struct invocation *call)
{
	bool all = call->options[OPTION_ALL];
	const char *path = call->arguments[!all], *fault;
	const struct unit *unit;
	struct exported *from;
	struct backup backup;
	struct pr_blob text;
	int ret;

	if (all == !!call->arguments[1])
		usage_error("import takes a unit or --all, and then a file");
	ret = read_saved(path, &text);
	if (ret)
		fail("%s: %s", path, strerror(-ret));
	fault = import_json(&text, &backup);
	if (fault)
		fail("%s: %s; nothing was imported", path, fault);
	if (all) {
		import_all(call, &backup);
		return;
	}
	unit = open_unit(call->arguments[0]);
	from = backup.of_server ? find_export(&backup, unit) : backup.units;
	report_origin(unit, from);
	confirm_replacing(call, unit->name);
	if (!import_into(unit, from))
		exit(EXIT_FAILURE);
}
