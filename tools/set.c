// SPDX-License-Identifier: GPL-2.0-only
/* The set command: settings and application groups. */
#include "cli.h"

static const char *const settings[] = { "identity", "max_registrations", "report_spc2",
					"selective_preempt", "application_names" };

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
