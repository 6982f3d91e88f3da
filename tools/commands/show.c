// SPDX-License-Identifier: GPL-2.0-only
/* The commands that only look: list, show and inspect. */
#include <sys/stat.h>
#include <time.h>

#include "cli.h"

/* From a unit's directory to the module's. */
#define ROOT "../../"

static const char *const counters[] = { "changes", "conflicts",	   "preemptions", "aborted",
					"saves",   "failed_saves", "repairs" };

static void add_attribute_number(struct json_object *object, const char *field,
				 const struct unit *unit, const char *attribute)
{
	add_number(object, field, strtoll(read_attribute(unit, attribute), NULL, 10));
}

/* Read them after the table, so that no key is seen gone without its fence. */
static void add_fences(struct json_object *object, char *lines)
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

/* Until a fence is complete, a key that has gone from the table does not mean a fenced host. */
static void print_fences(struct json_object *summary, const char *label)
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

/*
 * Adds what list and show have in common. @health is NULL for a unit that has none. Returns whether
 * there is a table to show.
 */
static bool add_summary(struct json_object *object, const struct unit *unit, const char *health,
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

/* Adds to an export what only a reader needs. */
static void annotate_export(struct json_object *document, struct pr_table *table,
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
		if (clustered)
			add_text(row, "server", login_servers(logins, entry));
	}
}

static void print_line(const char *label, const char *text)
{
	printf("%-14s%s\n", label, text);
}

static void print_section(struct json_object *document, const char *field,
			  const char *const *columns)
{
	struct json_object *rows = json_object_object_get(document, field);

	if (json_object_array_length(rows))
		putchar('\n');
	print_table(rows, columns);
}

static void print_state(struct json_object *document, const struct pr_view *view, bool live)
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

static void merge(struct json_object *document, struct json_object *other)
{
	json_object_object_foreach(other, field, value)
		add(document, field, value);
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
	if (call->options[OPTION_JSON]) {
		print_json(document);
		return;
	}

	print_line("Unit", text_of(document, "unit"));
	print_line("Serial", text_of(document, "serial"));
	print_line("Health", text_of(document, "health"));
	print_fences(document, "Fence");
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

static const char *condition_of(int ret, const struct pr_diagnosis *diagnosis)
{
	static const char *const names[] = { "sound", "torn", "repairable" };

	if (ret)
		return ret == -EPROTONOSUPPORT ? "newer" : "damaged";
	return diagnosis->version ? names[diagnosis->condition] : "lio";
}

static void read_export(struct json_object *document, const struct pr_blob *file,
			struct pr_table *table, bool json)
{
	const char *fault = import_json(file, table);

	if (!fault)
		return;
	add_text(document, "condition", "damaged");
	add_number(document, "records", 0);
	add_text(document, "reason", fault);
	add(document, "offset", NULL);
	if (json)
		print_json(document);
	fail("%s: %s", text_of(document, "file"), fault);
}

void run_inspect(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object());
	const char *path = call->arguments[0];
	struct pr_diagnosis diagnosis = { .records = 1 };
	struct pr_table table;
	struct pr_blob file;
	struct stat status;
	bool exported;
	int ret = 0;

	if (!stat(path, &status) && S_ISDIR(status.st_mode))
		path = format("%s/" PR_STATE_FILE, path);
	ret = read_saved(path, &file);
	if (ret)
		fail("%s: %s%s", path, strerror(-ret),
		     ret == -EACCES ? ": run lio-pr as root" : "");
	add_text(document, "file", path);
	exported = looks_like_json(&file);
	if (exported)
		read_export(document, &file, &table, call->options[OPTION_JSON]);
	else
		ret = decode_state(&table, &file, &diagnosis);

	add_text(document, "condition", exported ? "export" : condition_of(ret, &diagnosis));
	add(document, "version",
	    diagnosis.version ? json_object_new_int64(diagnosis.version) : NULL);
	add_number(document, "records", diagnosis.records);
	add_text(document, "reason", ret ? diagnosis.why : NULL);
	if (ret) {
		add_number(document, "offset", diagnosis.offset);
	} else {
		merge(document, export_table(&table));
		annotate_export(document, &table, NULL);
	}

	if (call->options[OPTION_JSON]) {
		print_json(document);
	} else if (!ret) {
		print_line("File", text_of(document, "file"));
		print_line("Condition", format("%s, %u record(s)", text_of(document, "condition"),
					       diagnosis.records));
		if (diagnosis.version)
			print_line("Format", text_of(document, "version"));
		print_state(document, pr_table_view(&table), false);
	}
	if (ret == -EPROTONOSUPPORT)
		fail("%s: %s: upgrade lio-pr", path, diagnosis.why);
	if (ret)
		fail("%s is damaged at byte %zu, after %u sound record(s): %s", path,
		     diagnosis.offset, diagnosis.records, diagnosis.why);
}
