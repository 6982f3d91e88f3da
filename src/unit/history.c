// SPDX-License-Identifier: GPL-2.0-only
/* Makes the events of a unit's history. store/history/history.h says how they are kept. */
#include <linux/utsname.h>

#include "unit/private.h"

static void describe(struct pr_unit *unit, struct pr_change *change, struct pr_deed deed)
{
	const char *host = init_utsname()->nodename;
	char server[3 * __NEW_UTS_LEN + 1];

	pr_escape(server, host, strnlen(host, __NEW_UTS_LEN), false);
	deed.server = server;
	deed.time = ktime_get_real_ns();
	change->event = pr_history_describe(&unit->history, change, &deed);
}

/* Such as a RESERVE from the holder. */
static bool does_nothing(const struct pr_change *change)
{
	const struct pr_view *now = change->now, *next = change->next;

	return now->generation == next->generation && now->spc2 == next->spc2 &&
	       !change->lun_reset && !pr_change_alters_table(change) &&
	       !pr_change_reconfigures(change);
}

/* Catches up with the events of other servers. Only a member can know where the log ends. */
static void read_history(struct pr_unit *unit, bool afresh)
{
	if (unit->store && unit->sharing->may_write(unit))
		pr_store_read_history(unit->store, afresh);
}

/*
 * Gives a decided change its event, which is saved and published with it. The deed is used up, so
 * that it is recorded only once.
 */
void pr_unit_describe(struct pr_unit *unit, struct pr_change *change, struct pr_deed *deed)
{
	if (deed->action && (deed->by_administrator || !does_nothing(change))) {
		read_history(unit, false);
		describe(unit, change, *deed);
	}
	deed->action = NULL;
}

/* Records something that leaves the table as it is. It does no I/O. */
void pr_unit_record_deed(struct pr_unit *unit, const struct pr_deed *deed)
{
	struct pr_change none;

	lockdep_assert_held(&unit->writer);
	if (pr_change_begin(&none, &unit->table))
		return;
	describe(unit, &none, *deed);
	pr_history_add(&unit->history, none.event);
	none.event = NULL;
	pr_change_discard(&none);
}

/**
 * pr_unit_record() - add an action of the administrator's to the unit's history
 * @unit: the unit
 * @action: one word, which lio-pr history prints
 * @detail: what the action was applied to, or NULL
 *
 * A write to one of the unit's attributes is recorded without this. The event is saved at the end
 * of the unit's present or next job.
 *
 * Context: the writer mutex. It does no I/O, and cannot fail.
 */
void pr_unit_record(struct pr_unit *unit, const char *action, const char *detail)
{
	pr_unit_record_deed(unit, &(struct pr_deed){ action, detail, .by_administrator = true });
}

/* What it means to the administrator that a unit has got a table to enforce. */
static const char *name_opening(struct pr_unit *unit, enum pr_state from, enum pr_event event)
{
	const char *beginning = unit->beginning;

	unit->beginning = NULL;
	/* Any other event is a change or a save, which has been recorded. */
	if (beginning || event != PR_EVENT_LOADED)
		return beginning;
	if (pr_states[from].health != PR_HEALTH_OK)
		return "recover";
	return unit->sharing->shared ? "join" : NULL;
}

/* Records the unit's step from the state @from to its present one, if that matters. */
void pr_unit_record_state(struct pr_unit *unit, enum pr_state from, enum pr_event event)
{
	enum pr_health health = pr_unit_health(unit);
	struct pr_deed deed = {};

	if (health != PR_HEALTH_OK) {
		deed.action = health == PR_HEALTH_LOST ? "lost" : "unavailable";
		deed.detail = pr_causes[unit->fault.cause].code;
		unit->beginning = NULL;
	} else if (pr_unit_has_table(unit)) {
		deed.action = name_opening(unit, from, event);
	}
	if (deed.action)
		pr_unit_record_deed(unit, &deed);
}

/* Writes the events that no change has taken along. A preview may not be of the right storage. */
void pr_unit_save_history(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);

	if (unit->store && view->aptpl && pr_unit_state(unit) == PR_UNIT_READY &&
	    unit->sharing->may_write(unit))
		pr_store_save_history(unit->store, view);
}

/**
 * pr_unit_export_history() - encode the unit's history, which in a cluster is that of all servers
 * @unit: the unit, in any state
 * @blob: receives the bytes, which the caller frees
 *
 * Context: a job's run().
 * Return: 0 or -ENOMEM.
 */
int pr_unit_export_history(struct pr_unit *unit, struct pr_blob *blob)
{
	read_history(unit, true);
	return pr_history_export(&unit->history, blob);
}
