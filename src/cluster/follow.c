// SPDX-License-Identifier: GPL-2.0-only
/* Brings the shared log into this server's table. All of it needs the unit's writer mutex. */
#include "cluster/private.h"

#define BY_PEER "another server"

/* Reads a large table before the cluster's lock is taken, so that the others need not wait. */
void pr_member_preload(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	struct pr_change change;

	if (pr_change_begin(&change, &unit->table))
		return;
	if (pr_store_preload(unit->store, &change))
		pr_unit_publish(unit, &change, BY_PEER);
	else
		pr_change_discard(&change);
}

/* A record names the host that has removed registrations. If it names none, no host has. */
static const char *sender_of(const struct pr_change *change)
{
	return change->sender ? pr_entry_value(change->sender) : "administrator";
}

static void publish_peers_change(struct pr_table *table, struct pr_change *change)
{
	struct pr_unit *unit = container_of(table, struct pr_unit, table);

	/* Only a server that enforces reservations makes such a change. */
	if (pr_change_alters_table(change) || change->next->spc2)
		WRITE_ONCE(unit->peers_may_enforce, true);
	pr_unit_publish(unit, change, sender_of(change));
	if (change->lun_reset)
		pr_unit_fence_all(unit, BIT(PR_WAS_RESET));
}

/* Publishes each change that the log has and the table lacks. See pr_store_follow(). */
int pr_member_follow(struct pr_member *member, bool committed, struct pr_fault *fault)
{
	struct pr_unit *unit = member->unit;

	return pr_store_follow(unit->store, &unit->table, committed, publish_peers_change, fault);
}

/* Only a server that @may_start can begin a new unit, or take LIO's table. */
static int stage_whole_state(struct pr_unit *unit, struct pr_change *change, bool may_start,
			     struct pr_fault *fault)
{
	int ret;

	/* LIO's table was this server's alone, so it never outranks the cluster's. */
	if (unit->inheritance)
		unit->inheritance->live = false;
	if (may_start)
		return min(pr_unit_stage_first_table(unit, change, fault), 0);
	ret = pr_store_load(unit->store, change, fault);
	if (!ret)
		return pr_fail_with(fault, PR_CAUSE_DAMAGED, "the file has been removed", -EBADMSG);
	if (ret > 0)
		pr_unit_report_damage(unit);
	return min(ret, 0);
}

static int read_whole_state(struct pr_unit *unit, bool may_start, struct pr_fault *fault)
{
	struct pr_change change;
	int ret = pr_fail(fault, PR_CAUSE_NO_MEMORY, pr_change_begin(&change, &unit->table));

	if (ret)
		return ret;
	ret = stage_whole_state(unit, &change, may_start, fault);
	if (ret)
		pr_change_discard(&change);
	else
		pr_unit_publish(unit, &change, PR_BY_FILE);
	return ret;
}

/*
 * The first server to come is the power-on of the whole device: PRgeneration is 0, and RESERVE(6)
 * has ended. The table stays even if a single server saved it without APTPL.
 */
static int power_on(struct pr_unit *unit)
{
	struct pr_store *store = unit->store;
	struct pr_change change;
	int ret = pr_change_begin(&change, &unit->table);

	if (ret)
		return ret;
	if (!pr_store_position(store).id || !change.now->aptpl || change.now->generation ||
	    change.now->spc2)
		pr_store_invalidate(store, false);
	if (pr_store_position(store).id)
		unit->beginning = "restart";
	change.next->aptpl = true;
	change.next->generation = 0;
	pr_change_spc2(&change, NULL);
	/* As a change, since a server that has read the old log would skip a compaction. */
	if (pr_store_condition(store) != PR_LOG_SOUND)
		ret = pr_store_rewrite(store, &change, true);
	if (ret)
		pr_change_discard(&change);
	else
		pr_unit_publish(unit, &change, PR_BY_FILE);
	return ret;
}

static int mark_lost(struct pr_unit *unit)
{
	int ret = pr_store_mark_lost(unit->store);

	if (!ret)
		pr_unit_retire_lio_file(unit);
	return ret;
}

/*
 * Makes the table current for a server that is joining, and holds the cluster's writer lock. The
 * unit stays closed meanwhile. The log must reach the sequence number @due.
 *
 * Returns 0; 1 if the state is lost, which the log then says to every server; or a negative errno.
 */
int pr_member_load(struct pr_member *member, bool alone, u64 due, struct pr_fault *fault)
{
	struct pr_unit *unit = member->unit;
	struct pr_position position = pr_store_position(unit->store);
	int ret = 0;

	if (!position.id || pr_member_follow(member, false, fault))
		ret = read_whole_state(unit, alone && !member->had_state, fault);
	if (ret && fault->cause != PR_CAUSE_DAMAGED)
		return fault->cause == PR_CAUSE_MARKED_LOST ? 1 : ret;

	position = pr_store_position(unit->store);
	if (!alone && (ret || position.sequence < due || !position.id))
		return pr_fail(fault, PR_CAUSE_OUTDATED, -EIO);
	if (ret || position.sequence < due)
		return pr_fail(fault, PR_CAUSE_UNWRITABLE, mark_lost(unit)) ?: 1;
	ret = alone ? pr_fail(fault, PR_CAUSE_UNWRITABLE, power_on(unit)) : 0;
	if (!ret)
		pr_unit_retire_lio_file(unit);
	return ret;
}

/* The administrator's load. What was read is a change like any other, which the peers must get. */
int pr_member_reload(struct pr_unit *unit, struct pr_job *job, struct pr_fault *fault)
{
	struct pr_change *change = &job->change;
	int ret;

	if (!unit->member->id)
		return pr_fail_with(fault, unit->fault.cause, unit->fault.detail, -EIO);
	if (pr_job_begin(unit, job))
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	ret = pr_store_reread(unit->store, change, fault) ?: pr_fail_absent(fault);
	if (ret < 0 && fault->cause == PR_CAUSE_DAMAGED && !mark_lost(unit))
		pr_unit_fail(unit, fault, ret, PR_EVENT_FILE_DAMAGED);
	if (ret < 0)
		return fault->cause == PR_CAUSE_MARKED_LOST ? -EBADMSG : ret;
	pr_change_spc2(change, NULL);
	change->next->spc2 = change->now->spc2;
	change->next->generation = change->now->generation;
	pr_admin_replaced(change);
	return 0;
}
