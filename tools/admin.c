// SPDX-License-Identifier: GPL-2.0-only
/* The commands that change a unit, and export. */
#include <unistd.h>

#include "cli.h"

static const char *const settings[] = { "identity", "max_registrations", "report_spc2",
					"selective_preempt", "application_names" };

static void write_text(const struct unit *unit, const char *attribute, const char *text)
{
	/* With the line end, an empty value too reaches the module. */
	write_attribute(unit, attribute, format("%s\n", text), strlen(text) + 1);
}

static void confirm(const struct invocation *call, const char *question)
{
	char answer[16];

	if (call->options[OPTION_YES])
		return;
	if (!isatty(STDIN_FILENO))
		usage_error("there is no terminal to ask on: give --yes");
	fprintf(stderr, "%s [y/N] ", printable(question));
	if (!fgets(answer, sizeof(answer), stdin) ||
	    (strcasecmp(strim(answer), "y") && strcasecmp(strim(answer), "yes")))
		fail("nothing was changed");
}

void run_clear(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	confirm(call, format("Clearing %s lets every host write to it, fenced ones too. Clear it?",
			     unit->name));
	write_text(unit, "clear", "1");
}

static bool is_reserved(const struct unit *unit)
{
	return strcmp(read_attribute(unit, "reservation"), "none");
}

void run_evict(const struct invocation *call)
{
	const char *key = call->options[OPTION_KEY], *initiator = call->initiators[0];
	char name[PR_NAME_SIZE];
	const struct unit *unit;
	bool reserved;
	u64 number;

	if (!key == !initiator || (initiator && call->initiators[1]))
		usage_error("evict takes one --key or one --initiator");
	number = key_option(key);
	if (initiator && pr_parse_initiator(name, initiator))
		usage_error("%s is no initiator: write it as lio-pr show does", initiator);
	unit = open_unit(call->arguments[0]);
	reserved = is_reserved(unit);

	confirm(call,
		format("Evict %s from %s and abort its commands? If it is the holder, the reservation ends.",
		       key ? format("key 0x%llx", number) : name, unit->name));
	write_text(unit, key ? "evict_key" : "evict_initiator", key ?: name);
	if (reserved && !is_reserved(unit))
		fputs("lio-pr: that was the holder: the unit is now open to every host\n", stderr);
}

static bool is_setting(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		if (!strcmp(name, settings[i]))
			return true;
	}
	return str_has_prefix(name, "group.") || !strcmp(name, "ungroup");
}

/* Returns the name as the module spells it. */
static char *setting_name(const char *argument)
{
	char *name = format("%.*s", (int)strcspn(argument, "="), argument);

	for (char *c = name; *c && *c != '.'; c++)
		*c = *c == '-' ? '_' : tolower((u8)*c);
	if (!strchr(argument, '=') || !is_setting(name))
		usage_error("%s is not SETTING=VALUE with a known setting", argument);
	return name;
}

static void change_setting(const struct unit *unit, const char *name, const char *value)
{
	const char *group = strchr(name, '.');
	char *hosts = format("%s", value);

	if (!group && strcmp(name, "ungroup")) {
		write_text(unit, name, value);
		return;
	}
	if (strcasestr(hosts, PR_ISID_MARK))
		fail("a group holds hosts: leave the ISID out of %s", value);
	for (char *host; (host = strsep(&hosts, ","));) {
		if (group)
			write_text(unit, "group_add", format("%s %s", group + 1, host));
		else
			write_text(unit, "group_remove", host);
	}
}

static void print_settings(const struct unit *unit)
{
	char *groups = read_attribute(unit, "groups");

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		printf("%s=%s\n", settings[i], read_attribute(unit, settings[i]));
	for (char *line; (line = strsep(&groups, "\n")) && *line;) {
		const char *group = strsep(&line, " ");

		printf("group.%s=%s\n", group + strlen("group/"), line ?: "");
	}
}

void run_set(const struct invocation *call)
{
	const struct unit *unit;

	for (char **argument = call->arguments + 1; *argument; argument++)
		setting_name(*argument);
	unit = open_unit(call->arguments[0]);
	if (!call->arguments[1])
		print_settings(unit);
	for (char **argument = call->arguments + 1; *argument; argument++)
		change_setting(unit, setting_name(*argument), strchr(*argument, '=') + 1);
}

/* Unlike clear and evict, these name what they want, so a script needs no --yes. */
static void confirm_replacing(const struct invocation *call, const struct unit *unit)
{
	if (isatty(STDIN_FILENO))
		confirm(call, format("Replace all registrations and settings of %s?", unit->name));
}

void run_save(const struct invocation *call)
{
	write_text(open_unit(call->arguments[0]), "save", "1");
}

void run_load(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	confirm_replacing(call, unit);
	write_text(unit, "load", "1");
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
	const struct unit *unit;
	int ret = read_whole(path, &text);

	if (ret)
		fail("%s: %s", path, strerror(-ret));
	fault = import_json(&text, &state);
	if (fault)
		fail("%s: %s; nothing was imported", path, fault);
	unit = open_unit(call->arguments[0]);
	confirm_replacing(call, unit);
	write_attribute(unit, "state", state.data, state.size);
}
