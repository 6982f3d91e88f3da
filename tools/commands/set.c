// SPDX-License-Identifier: GPL-2.0-only
/* The set command: settings and application groups. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/message.h"
#include "system/module.h"
#include "system/unit.h"

static const char *const settings[] = { "identity", "max_registrations", "report_spc2",
					"selective_preempt", "application_names" };

/* The settings that the saved state does not hold. An older module may lack them. */
static const char *const server_settings[] = { "always_persist", "evict_detached" };

static bool is_server_setting(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(server_settings); i++) {
		if (!strcmp(name, server_settings[i]))
			return true;
	}
	return false;
}

static bool is_setting(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		if (!strcmp(name, settings[i]))
			return true;
	}
	return str_has_prefix(name, "group.") || !strcmp(name, "ungroup") ||
	       is_server_setting(name) || !strcmp(name, "ports");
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

/*
 * Improves the message for a refused identity. It repeats the change on a copy of the table, to
 * find the host whose keys conflict.
 */
static const char *explain_identity(const struct unit *unit, const char *value, const char *cause)
{
	const struct pr_entry *obstacle, *other;
	struct pr_settings *settings;
	struct pr_change change;
	struct pr_table table;
	struct pr_nexus nexus;

	if (!has_attribute(unit, "always_persist") && strstr(cause, "nothing is registered"))
		return format("%s; the module that the next boot loads can widen a table in use",
			      cause);
	if (!strstr(cause, "different keys"))
		return cause;
	read_state(&table, unit);
	if (pr_change_begin(&change, &table))
		checked(NULL);
	settings = &change.next->settings;
	while (settings->identity < PR_IDENTITY_APPLICATION &&
	       !strcasestr(value, pr_identity_names[settings->identity]))
		settings->identity++;
	if (pr_widen(&change, &obstacle) != -EBUSY)
		return cause;
	nexus = (struct pr_nexus){ pr_entry_value(obstacle), obstacle->port->name };
	other = pr_registrant(&table, change.next, &nexus);
	return format(
		"identity: %s has the keys 0x%llx and 0x%llx: unregister or evict the one that is stale, unless it holds the reservation, which would end",
		other->name, other->key, obstacle->key);
}

/* Returns the cause of a refusal, or NULL. */
static const char *change_setting(const struct unit *unit, const char *name, const char *value)
{
	const char *group = strchr(name, '.'), *cause = NULL;
	char *hosts = format("%s", value);

	if ((is_server_setting(name) || !strcmp(name, "ports")) && !has_attribute(unit, name))
		return format("%s needs the module that the next boot loads", name);
	if (!group && strcmp(name, "ungroup")) {
		cause = try_text(unit, name, value);
		return cause && !strcmp(name, "identity") ? explain_identity(unit, value, cause) :
							    cause;
	}
	if (strcasestr(hosts, PR_ISID_MARK))
		fail("a group holds hosts: leave the ISID out of %s", value);
	for (char *host; !cause && (host = strsep(&hosts, ","));) {
		if (group)
			cause = try_text(unit, "group_add", format("%s %s", group + 1, host));
		else
			cause = try_text(unit, "group_remove", host);
	}
	return cause;
}

static bool change_settings(const struct unit *unit, char **arguments)
{
	const char *cause = NULL;

	for (; *arguments && !cause; arguments++)
		cause = change_setting(unit, setting_name(*arguments), strchr(*arguments, '=') + 1);
	if (cause)
		notice("%s: %s", unit->name, cause);
	return !cause;
}

/* A unit that refuses the change does not stop the others from being changed. */
static void change_all(char **arguments)
{
	unsigned int changed = 0, refused = 0;

	require_module();
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (why_not_ours(unit))
			continue;
		if (change_settings(unit, arguments))
			changed++;
		else
			refused++;
	}
	if (refused)
		fail("%u unit(s) refused, and %u were set", refused, changed);
	printf("%u unit(s) were set\n", changed);
}

/* Some settings are not saved with the state, so warn if the defaults file disagrees. */
static void warn_if_temporary(char **arguments)
{
	struct pr_defaults defaults;
	bool value;

	for (; *arguments; arguments++) {
		const char *name = setting_name(*arguments);

		if (is_server_setting(name) &&
		    !pr_parse_switch(strchr(*arguments, '=') + 1, &value) &&
		    !read_defaults(&defaults, NULL) &&
		    value != (strcmp(name, "always_persist") ? defaults.evict_detached :
							       defaults.always_persist))
			notice("%s lasts until a restart: put it in " PR_DEFAULTS_FILE " too",
			       name);
	}
}

static void print_settings(const struct unit *unit)
{
	char *groups = read_attribute(unit, "groups");

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		printf("%s=%s\n", settings[i], read_attribute(unit, settings[i]));
	/* Printed only if set, so that the output is also valid input for an older module. */
	for (size_t i = 0; i < ARRAY_SIZE(server_settings); i++) {
		if (has_attribute(unit, server_settings[i]) &&
		    atoi(read_attribute(unit, server_settings[i])))
			printf("%s=1\n", server_settings[i]);
	}
	if (is_shared(unit) && has_attribute(unit, "ports"))
		printf("ports=%s\n", read_attribute(unit, "ports"));
	for (char *line; (line = strsep(&groups, "\n")) && *line;) {
		const char *group = strsep(&line, " ");

		printf("group.%s=%s\n", group + strlen("group/"), line ?: "");
	}
}

void run_set(const struct invocation *call)
{
	bool all = call->options[OPTION_ALL];
	char **changes = call->arguments + !all;

	for (char **argument = changes; *argument; argument++)
		setting_name(*argument);
	if (all)
		change_all(changes);
	else if (!*changes)
		print_settings(open_unit(call->arguments[0]));
	else if (!change_settings(open_unit(call->arguments[0]), changes))
		exit(EXIT_FAILURE);
	warn_if_temporary(changes);
}
