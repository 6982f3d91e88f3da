// SPDX-License-Identifier: GPL-2.0-only
/* The only place where a unit's state is written: applies an event, and reports it. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"
#include "unit/trace.h"

/* How soon a command makes a unit that is not ready look for its state again. */
#define RETRY_INTERVAL (HZ / 4)

static void set_fault(struct pr_unit *unit, const struct pr_fault *fault)
{
	WRITE_ONCE(unit->fault.detail, fault->detail);
	WRITE_ONCE(unit->fault.cause, fault->cause);
}

/* A unit that has a table and enforces it has no fault, and no more use for LIO's table. */
static void become_healthy(struct pr_unit *unit)
{
	if (unit->fault.cause)
		pr_info_ratelimited("%s: ready again\n", unit->name);
	set_fault(unit, &(struct pr_fault){});
	kvfree(unit->inheritance);
	unit->inheritance = NULL;
}

/**
 * pr_unit_event() - move a unit to its next state
 * @unit: the unit
 * @event: what has happened. For a failure, call pr_unit_fail() instead.
 *
 * Context: the writer mutex.
 */
void pr_unit_event(struct pr_unit *unit, enum pr_event event)
{
	enum pr_state from = unit->state, next = pr_state_after(from, event);

	lockdep_assert_held(&unit->writer);
	if (next == from)
		return;
	if (pr_states[next].has_table && pr_states[next].health == PR_HEALTH_OK)
		become_healthy(unit);
	trace_lio_pr_state(unit->path, pr_states[from].name, pr_event_name(event),
			   pr_states[next].name);
	/* Pairs with pr_unit_state(). */
	smp_store_release(&unit->state, next);
	pr_unit_record_state(unit, from, event);
}

/**
 * pr_unit_fail() - close a unit because its saved state cannot be had
 * @unit: the unit
 * @fault: the cause, which chooses the event
 * @error: for the log
 * @if_lost: the event if the cause means that the state is lost
 *
 * Only a new fault is logged, so a unit that keeps retrying says nothing more.
 *
 * Context: the writer mutex.
 */
void pr_unit_fail(struct pr_unit *unit, const struct pr_fault *fault, int error,
		  enum pr_event if_lost)
{
	struct pr_fault exact = unit->store ? pr_store_explain(unit->store, fault, error) : *fault;
	bool lost = pr_causes[exact.cause].outlook == PR_STATE_IS_LOST;

	fault = &exact;
	if (unit->fault.cause != fault->cause || unit->fault.detail != fault->detail)
		pr_err_ratelimited("%s: the state in %s is %s: " PR_FAULT_FORMAT " (%pe)\n",
				   unit->name,
				   unit->store ? pr_store_name(unit->store) : "its store",
				   lost ? "lost" : "unavailable", PR_FAULT_ARGS(fault),
				   ERR_PTR(error));
	set_fault(unit, fault);
	WRITE_ONCE(unit->retry_at, jiffies + RETRY_INTERVAL);
	pr_unit_event(unit, pr_event_of_fault(fault, if_lost));
}

/**
 * pr_unit_load_is_due() - pr_unit_needs_load(), for any state
 * @unit: the unit
 * @new_serial: the backstore's serial is not the unit's
 * @exported: the backstore has a LUN
 *
 * Context: any.
 * Return: true if the saved state is to be read now.
 */
bool pr_unit_load_is_due(const struct pr_unit *unit, bool new_serial, bool exported)
{
	enum pr_state state = pr_unit_state(unit);

	if (new_serial)
		return state != PR_UNIT_TAKEOVER;
	switch (pr_states[state].reload) {
	case PR_RELOAD_NOW:
		return true;
	case PR_RELOAD_IF_EXPORTED:
		return exported;
	case PR_RELOAD_RETRY:
		return time_after_eq(jiffies, READ_ONCE(unit->retry_at));
	default:
		return false;
	}
}
