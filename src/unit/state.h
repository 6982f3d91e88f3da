/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A unit's state machine. A unit is in exactly one state, and only an event changes it. state.c has
 * the transitions, and Documentation/dev/architecture.md the same table in words.
 */
#ifndef PR_UNIT_STATE_H
#define PR_UNIT_STATE_H

#include "core/cause.h"
#include "rules/rules.h"

/**
 * enum pr_state - what a unit does with a command
 * @PR_UNIT_READY: it enforces its table
 * @PR_UNIT_UNSAVED: the same, but the table is LIO's, has APTPL, and has yet to be saved
 * @PR_UNIT_PREVIEW: it was loaded only to be looked at, and is loaded again once it is exported
 * @PR_UNIT_TAKEOVER: LIO decides, until the commands that only LIO has seen are gone
 * @PR_UNIT_UNLOADED: commands wait until the saved state has been loaded
 * @PR_UNIT_FILE_LOST: as LOST, but the table is still in memory, so a save ends it
 * @PR_UNIT_LOST: the saved state is damaged, and commands get DATA PROTECT
 * @PR_UNIT_PREVIEW_LOST: as LOST, but it is loaded again once it is exported
 * @PR_UNIT_UNREACHABLE: the saved state cannot be had now: NOT READY, and it tries again
 * @PR_UNIT_BLOCKED: the same, but the set-up must be mended first
 * @PR_NR_STATES: the number of states
 */
enum pr_state {
	PR_UNIT_READY,
	PR_UNIT_UNSAVED,
	PR_UNIT_PREVIEW,
	PR_UNIT_TAKEOVER,
	PR_UNIT_UNLOADED,
	PR_UNIT_FILE_LOST,
	PR_UNIT_LOST,
	PR_UNIT_PREVIEW_LOST,
	PR_UNIT_UNREACHABLE,
	PR_UNIT_BLOCKED,
	PR_NR_STATES,
};

/**
 * enum pr_event - what can happen to a unit
 * @PR_EVENT_TAKEN_OVER: LIO's older commands have ended, and its table has been copied
 * @PR_EVENT_UNLOADED: the serial has changed, or the backstore has gone
 * @PR_EVENT_LOADED: the saved state has been read, or this server has caught up with its peers
 * @PR_EVENT_PREVIEWED: it has been read before the backstore has any LUN
 * @PR_EVENT_INHERITED: a table with APTPL has been taken from LIO
 * @PR_EVENT_CHANGED: a change has been published
 * @PR_EVENT_SAVED: the published table has been saved
 * @PR_EVENT_FILE_DAMAGED: the saved state has been found damaged, after it had been loaded
 * @PR_EVENT_LOAD_DAMAGED: a load has found it damaged
 * @PR_EVENT_PREVIEW_DAMAGED: the same, before the backstore has any LUN
 * @PR_EVENT_FAILED: a load has failed, or this server has withdrawn, for a cause that may pass
 * @PR_EVENT_REFUSED: the same, for a cause that needs the administrator
 * @PR_NR_EVENTS: the number of events
 */
enum pr_event {
	PR_EVENT_TAKEN_OVER,
	PR_EVENT_UNLOADED,
	PR_EVENT_LOADED,
	PR_EVENT_PREVIEWED,
	PR_EVENT_INHERITED,
	PR_EVENT_CHANGED,
	PR_EVENT_SAVED,
	PR_EVENT_FILE_DAMAGED,
	PR_EVENT_LOAD_DAMAGED,
	PR_EVENT_PREVIEW_DAMAGED,
	PR_EVENT_FAILED,
	PR_EVENT_REFUSED,
	PR_NR_EVENTS,
};

/**
 * enum pr_reload - when a command makes a unit read its saved state
 * @PR_RELOAD_NEVER: not at all
 * @PR_RELOAD_NOW: at once
 * @PR_RELOAD_IF_EXPORTED: once the backstore has a LUN
 * @PR_RELOAD_RETRY: if the last try is long enough ago
 */
enum pr_reload {
	PR_RELOAD_NEVER,
	PR_RELOAD_NOW,
	PR_RELOAD_IF_EXPORTED,
	PR_RELOAD_RETRY,
};

/**
 * struct pr_state_info - what holds in one state
 * @name: for traces and the manual
 * @health: which decides the answer to a command
 * @has_table: the table in memory is whole, so it may be saved or exported
 * @reload: when the saved state is read
 */
struct pr_state_info {
	const char *name;
	enum pr_health health;
	bool has_table;
	enum pr_reload reload;
};

extern const struct pr_state_info pr_states[PR_NR_STATES];

/* unit/state.c */
const char *pr_event_name(enum pr_event event);
enum pr_state pr_state_after(enum pr_state state, enum pr_event event);
enum pr_event pr_event_of_fault(const struct pr_fault *fault, enum pr_event if_lost);

#endif /* PR_UNIT_STATE_H */
