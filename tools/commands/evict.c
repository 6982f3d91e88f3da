// SPDX-License-Identifier: GPL-2.0-only
/* The commands that take registrations away: clear and evict. */
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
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

/*
 * Lists the registrations that the eviction would remove, by running it on a copy of the table. A
 * key or a group may cover more hosts than the administrator expects.
 */
static void list_victims(const struct unit *unit, u64 key, const char *initiator)
{
	const struct pr_entry *entry;
	struct pr_change change;
	struct pr_table table;
	unsigned int count = 0;
	const char *why;

	read_state(&table, unit);
	if (pr_change_begin(&change, &table))
		checked(NULL);
	if (initiator ? pr_admin_evict_initiator(&change, initiator, &why) :
			pr_admin_evict_key(&change, key, &why))
		return;
	list_for_each_entry(entry, &change.removed, removal) {
		if (count++ < MOST_LISTED)
			fprintf(stderr, "  0x%llx  %s%s\n", entry->key, entry->name,
				pr_is_holder(change.now, entry) ? "  (holder)" : "");
	}
	if (count > MOST_LISTED)
		fprintf(stderr, "  and %u more\n", count - MOST_LISTED);
}

void run_evict(const struct invocation *call)
{
	const char *key = call->options[OPTION_KEY], *initiator = call->initiators[0];
	const char *victim, *cause;
	char name[PR_NAME_SIZE];
	const struct unit *unit;
	bool closed;
	u64 number;

	if (!key == !initiator || (initiator && call->initiators[1]))
		usage_error("evict takes one --key or one --initiator");
	number = key_option(key);
	if (initiator && pr_parse_initiator(name, initiator))
		usage_error(
			"%s is no initiator: name a host or a session; a group or an application goes by --key",
			initiator);
	victim = key ? format("key 0x%llx", number) : name;
	unit = open_unit(call->arguments[0]);

	if (!call->options[OPTION_YES] && isatty(STDIN_FILENO) && is_healthy(unit))
		list_victims(unit, number, key ? NULL : name);
	confirm(call,
		format("Evict %s from %s and abort its commands? If it is the holder, the reservation ends.",
		       victim, unit->name));
	closed = is_closed(unit);
	cause = try_text(unit, key ? "evict_key" : "evict_initiator", key ?: name);
	if (cause)
		fail("%s: %s: %s", unit->name, victim, cause);
	report_if_opened(unit, closed);
	if (!closed && !is_closed(unit))
		notice("the unit has no reservation, so that host can still write to it");
}
