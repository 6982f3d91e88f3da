// SPDX-License-Identifier: GPL-2.0-only
/* A unit's states, and every transition between them. pr_unit_event() is the one caller. */
#include "unit/state.h"

#define IN(state) BIT(PR_UNIT_##state)
/* Only the end of the takeover ends that state, since LIO decides until then. */
#define AFTER_TAKEOVER ((BIT(PR_NR_STATES) - 1) & ~IN(TAKEOVER))
#define RETRYING (IN(UNREACHABLE) | IN(BLOCKED))

/* clang-format off */
const struct pr_state_info pr_states[PR_NR_STATES] = {
	[PR_UNIT_READY] = { "ready", PR_HEALTH_OK, true, PR_RELOAD_NEVER },
	[PR_UNIT_UNSAVED] = { "unsaved", PR_HEALTH_OK, true, PR_RELOAD_NEVER },
	[PR_UNIT_PREVIEW] = { "preview", PR_HEALTH_OK, true, PR_RELOAD_IF_EXPORTED },
	[PR_UNIT_TAKEOVER] = { "takeover", PR_HEALTH_OK, false, PR_RELOAD_NEVER },
	[PR_UNIT_UNLOADED] = { "unloaded", PR_HEALTH_OK, false, PR_RELOAD_NOW },
	[PR_UNIT_FILE_LOST] = { "file-lost", PR_HEALTH_LOST, true, PR_RELOAD_NEVER },
	[PR_UNIT_LOST] = { "lost", PR_HEALTH_LOST, false, PR_RELOAD_NEVER },
	[PR_UNIT_PREVIEW_LOST] = { "preview-lost", PR_HEALTH_LOST, false, PR_RELOAD_IF_EXPORTED },
	[PR_UNIT_UNREACHABLE] = { "unreachable", PR_HEALTH_UNREACHABLE, false, PR_RELOAD_RETRY },
	[PR_UNIT_BLOCKED] = { "blocked", PR_HEALTH_BLOCKED, false, PR_RELOAD_RETRY },
};

/* Each event leads to one state, from those that are listed. In any other it has no effect. */
static const struct transition {
	const char *name;
	enum pr_state to;
	unsigned long from;
} transitions[PR_NR_EVENTS] = {
	[PR_EVENT_TAKEN_OVER]	   = { "taken-over", PR_UNIT_UNLOADED, IN(TAKEOVER) },
	[PR_EVENT_UNLOADED]	   = { "unloaded", PR_UNIT_UNLOADED, AFTER_TAKEOVER },
	[PR_EVENT_LOADED]	   = { "loaded", PR_UNIT_READY, AFTER_TAKEOVER },
	[PR_EVENT_PREVIEWED]	   = { "previewed", PR_UNIT_PREVIEW, IN(UNLOADED) | RETRYING },
	[PR_EVENT_INHERITED]	   = { "inherited", PR_UNIT_UNSAVED,
				       IN(UNLOADED) | IN(PREVIEW) | IN(LOST) | IN(PREVIEW_LOST) |
				       RETRYING },
	[PR_EVENT_CHANGED]	   = { "changed", PR_UNIT_READY,
				       IN(PREVIEW) | IN(FILE_LOST) | IN(LOST) | IN(PREVIEW_LOST) },
	[PR_EVENT_SAVED]	   = { "saved", PR_UNIT_READY, IN(UNSAVED) | IN(FILE_LOST) },
	[PR_EVENT_FILE_DAMAGED]	   = { "file-damaged", PR_UNIT_FILE_LOST,
				       IN(READY) | IN(UNSAVED) | IN(PREVIEW) },
	[PR_EVENT_LOAD_DAMAGED]	   = { "load-damaged", PR_UNIT_LOST, AFTER_TAKEOVER },
	[PR_EVENT_PREVIEW_DAMAGED] = { "preview-damaged", PR_UNIT_PREVIEW_LOST,
				       IN(UNLOADED) | RETRYING },
	[PR_EVENT_FAILED]	   = { "failed", PR_UNIT_UNREACHABLE, AFTER_TAKEOVER },
	[PR_EVENT_REFUSED]	   = { "refused", PR_UNIT_BLOCKED, AFTER_TAKEOVER },
};

/* clang-format on */

/**
 * pr_event_name() - an event's name, for traces and the manual
 * @event: the event
 *
 * Return: a constant string.
 */
const char *pr_event_name(enum pr_event event)
{
	return transitions[event].name;
}

/**
 * pr_state_after() - the transition function
 * @state: the present state
 * @event: what has happened
 *
 * Return: the next state, which may be the same.
 */
enum pr_state pr_state_after(enum pr_state state, enum pr_event event)
{
	return transitions[event].from & BIT(state) ? transitions[event].to : state;
}

/**
 * pr_event_of_fault() - the event that a failure to get the saved state amounts to
 * @fault: its cause
 * @if_lost: the event for a cause that means a lost state
 *
 * Return: the event.
 */
enum pr_event pr_event_of_fault(const struct pr_fault *fault, enum pr_event if_lost)
{
	enum pr_outlook outlook = pr_causes[fault->cause].outlook;

	if (outlook == PR_STATE_IS_LOST)
		return if_lost;
	return outlook == PR_MAY_PASS ? PR_EVENT_FAILED : PR_EVENT_REFUSED;
}
