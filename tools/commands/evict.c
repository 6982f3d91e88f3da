// SPDX-License-Identifier: GPL-2.0-only
/* The commands that take registrations away: clear and evict. */
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/evict.h"
#include "commands/options.h"
#include "commands/safeguards.h"
#include "output/message.h"
#include "system/unit.h"

#define MOST_LISTED 10

void run_clear(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	confirm(call, format("Clearing %s lets every host write to it, fenced ones too. Clear it?",
			     unit->name));
	write_text(unit, "clear", "1");
}

bool stage_eviction(struct pr_change *change, struct pr_table *table, const struct victim *victim)
{
	const char *why;

	if (pr_change_begin(change, table))
		checked(NULL);
	if (victim->initiator)
		return !pr_admin_evict_initiator(change, victim->initiator, &why);
	return !pr_admin_evict_key(change, victim->key, &why);
}

const char *try_eviction(const struct unit *unit, const struct victim *victim)
{
	if (victim->initiator)
		return try_text(unit, "evict_initiator", victim->initiator);
	return try_text(unit, "evict_key", format("%llx", victim->key));
}

/* A key or a group may cover more hosts than the administrator expects. */
static void list_victims(const struct unit *unit, const struct victim *victim)
{
	const struct pr_entry *entry;
	struct pr_change change;
	struct pr_table table;
	unsigned int count = 0;

	read_state(&table, unit);
	if (!stage_eviction(&change, &table, victim))
		return;
	list_for_each_entry(entry, &change.removed, removal) {
		if (count++ < MOST_LISTED)
			fprintf(stderr, "  0x%llx  %s%s\n", entry->key, entry->name,
				pr_is_holder(change.now, entry) ? "  (holder)" : "");
	}
	if (count > MOST_LISTED)
		fprintf(stderr, "  and %u more\n", count - MOST_LISTED);
}

static struct victim parse_victim(const struct invocation *call)
{
	const char *key = call->options[OPTION_KEY], *initiator = call->initiators[0];
	static char name[PR_NAME_SIZE];

	if (!key == !initiator || (initiator && call->initiators[1]))
		usage_error("evict takes one --key or one --initiator");
	if (key)
		return (struct victim){ NULL, key_option(key),
					format("key 0x%llx", key_option(key)) };
	if (pr_parse_initiator(name, initiator))
		usage_error(
			"%s is no initiator: name a host or a session; a group or an application goes by --key",
			initiator);
	return (struct victim){ name, 0, name };
}

static void evict_from(const struct invocation *call, const struct unit *unit,
		       const struct victim *victim)
{
	const char *cause;
	bool closed;

	if (!call->options[OPTION_YES] && isatty(STDIN_FILENO) && is_healthy(unit))
		list_victims(unit, victim);
	confirm(call,
		format("Evict %s from %s and abort its commands? If it is the holder, the reservation ends.",
		       victim->name, unit->name));
	closed = is_closed(unit);
	cause = try_eviction(unit, victim);
	if (cause)
		fail("%s: %s: %s", unit->name, victim->name, cause);
	report_if_opened(unit, closed);
	if (!closed && !is_closed(unit))
		notice("the unit has no reservation, so that host can still write to it");
}

void run_evict(const struct invocation *call)
{
	const struct victim victim = parse_victim(call);

	if (!call->arguments[0] == !call->options[OPTION_ALL])
		usage_error("evict takes a unit, or --all");
	if (call->options[OPTION_ALL])
		evict_everywhere(call, &victim);
	else
		evict_from(call, open_unit(call->arguments[0]), &victim);
}
