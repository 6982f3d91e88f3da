// SPDX-License-Identifier: GPL-2.0-only
/* The path of a decided change: persist, then publish. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"
#include "unit/trace.h"

/* How soon a command makes an unavailable unit look for its state again. */
#define RETRY_INTERVAL (HZ / 4)

/* Only a change is logged, so a unit that keeps retrying says nothing more. */
void pr_unit_set_health(struct pr_unit *unit, enum pr_health health, const char *why, int error)
{
	const char *place = unit->store.directory ?: "its directory";

	lockdep_assert_held(&unit->writer);
	if (health == PR_HEALTH_OK && unit->health != health)
		pr_info_ratelimited("%s: ready again\n", unit->name);
	else if (health != PR_HEALTH_OK && (unit->health != health || unit->diagnosis != why))
		pr_err_ratelimited("%s: the state in %s is %s: %s (%pe)\n", unit->name, place,
				   health == PR_HEALTH_LOST ? "lost" : "unavailable", why,
				   ERR_PTR(error));
	WRITE_ONCE(unit->diagnosis, why);
	if (health == PR_HEALTH_OK) {
		unit->table_known = true;
		kvfree(unit->inheritance);
		unit->inheritance = NULL;
	}
	WRITE_ONCE(unit->retry_at, jiffies + RETRY_INTERVAL);
	/* Pairs with the gate: whoever sees the unit well sees its table. */
	smp_store_release(&unit->health, health);
}

static void report_removals(struct pr_unit *unit, const struct pr_change *change, const char *by)
{
	bool clear = change->tell_removed & BIT(PR_RESERVATIONS_PREEMPTED);
	const struct pr_entry *entry, *first = NULL;
	unsigned int count = 0;

	list_for_each_entry(entry, &change->removed, removal) {
		if (entry->kind != PR_REGISTRATION || !pr_change_removes(change, entry))
			continue;
		trace_lio_pr_preempted(unit->name, entry, by, change->abort);
		first = first ?: entry;
		count++;
		cond_resched();
	}
	if (clear) {
		pr_info_ratelimited("%s: %s cleared %u registration(s)\n", unit->name, by, count);
	} else if (first) {
		pr_count(unit, PR_COUNT_PREEMPTIONS);
		pr_info_ratelimited(
			"%s: %s preempted%s %u registration(s), first key 0x%llx of %s\n",
			unit->name, by, change->abort ? " and aborted" : "", count, first->key,
			first->name);
	}
}

/* Whether @change takes RESERVE(6) from its holder, who has neither released it nor gone. */
static bool overrules_spc2_holder(const struct pr_change *change)
{
	const struct pr_spc2_holder *now = change->now->spc2, *next = change->next->spc2;

	return now && !change->transient && (!next || next->server != now->server);
}

/* Cannot fail. @by names whoever asked for the change. */
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by)
{
	lockdep_assert_held(&unit->writer);
	if (change->tell_removed || change->tell_others)
		unit->ops->meet_logins(unit);
	/* Only a table from a file can meet an SPC-2 reservation, and it prevails. */
	if (change->next->count[PR_REGISTRATION])
		pr_change_spc2(change, NULL);
	if (overrules_spc2_holder(change))
		pr_unit_end_spc2(unit);
	/* Only a server that enforces reservations makes such a change. */
	if (pr_change_alters_table(change) || change->next->spc2)
		WRITE_ONCE(unit->unenforced, false);
	pr_change_prepare(change);
	pr_sessions_publish(&unit->sessions, change);
	if (!change->next->spc2)
		unit->ops->drop_anchor(unit);
	if (change->tell_removed)
		report_removals(unit, change, by);
	pr_change_finish(change);
}

static int saved(struct pr_unit *unit, int ret)
{
	pr_count(unit, ret ? PR_COUNT_FAILED_SAVES : PR_COUNT_SAVES);
	if (!ret)
		WRITE_ONCE(unit->unsaved, false);
	if (ret)
		pr_err_ratelimited("%s: cannot save the state in %s (%pe)\n", unit->name,
				   unit->store.directory, ERR_PTR(ret));
	return ret;
}

static bool needs_new_file(const struct pr_unit *unit, const struct pr_change *change)
{
	return unit->health == PR_HEALTH_LOST || change->next->aptpl != change->now->aptpl ||
	       pr_change_reconfigures(change);
}

static bool must_save(const struct pr_unit *unit, const struct pr_change *change)
{
	const struct pr_view *now = change->now, *next = change->next;

	if (unit->shared &&
	    (next->generation != now->generation || next->spc2 != now->spc2 || change->lun_reset))
		return true;
	if (!unit->store.directory || (change->transient && !unit->shared))
		return false;
	return needs_new_file(unit, change) ||
	       (change->next->aptpl && (unit->store.stale || pr_change_alters_table(change)));
}

/* Makes the first of the staged changes durable, as many as one flush can. Returns that number. */
static int persist(struct pr_unit *unit)
{
	struct pr_store *store = &unit->store;
	int ret, count = 0, appended = 0;
	struct pr_job *job;

	list_for_each_entry(job, &unit->staged, link) {
		struct pr_change *change = &job->change;

		if (must_save(unit, change)) {
			ret = needs_new_file(unit, change) ? -ESTALE :
							     pr_store_append(store, change);
			if (ret == -ESTALE && count)
				break;
			if (ret == -ESTALE)
				return saved(unit, pr_store_rewrite(store, change, change->next->aptpl)) ?:
					       1;
			if (ret)
				return saved(unit, ret);
			appended++;
		}
		count++;
	}
	return (appended ? saved(unit, pr_store_sync(store)) : 0) ?: count;
}

static void fail_staged(struct pr_unit *unit, int error, struct list_head *done)
{
	struct pr_job *job;

	list_for_each_entry_reverse(job, &unit->staged, link) {
		pr_change_discard(&job->change);
		/* A file system has its own use for the errors that mean a job was not run. */
		job->error = error == -ETIMEDOUT || error == -ECANCELED ? -EIO : error;
	}
	list_splice_tail_init(&unit->staged, done);
	/* Before the refusal is known, the file should no longer hold the change. */
	pr_unit_tidy(unit);
}

/*
 * Takes the first of the staged jobs, or all, to @done. Their changes are then durable and
 * published, which ends a lost state, or discarded.
 */
void pr_unit_commit(struct pr_unit *unit, struct list_head *done)
{
	ktime_t start = ktime_get();
	bool saves = must_save(unit, &list_first_entry(&unit->staged, struct pr_job, link)->change);
	int count = unit->shared && !unit->server ? -EIO : persist(unit);

	if (saves)
		pr_count_time(unit, PR_COUNT_SAVE_US, start);
	if (count < 0)
		fail_staged(unit, count, done);
	while (count-- > 0) {
		struct pr_job *job = list_first_entry(&unit->staged, struct pr_job, link);

		job->generation = job->change.next->generation;
		pr_unit_publish(unit, &job->change, job->by);
		pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
		WRITE_ONCE(unit->provisional, false);
		if (job->by)
			pr_count(unit, PR_COUNT_CHANGES);
		list_move_tail(&job->link, done);
	}
}

static int save(struct pr_unit *unit, bool with_table)
{
	ktime_t start = ktime_get();
	int ret = pr_store_compact(&unit->store, &unit->table, with_table);

	pr_count_time(unit, PR_COUNT_SAVE_US, start);
	return saved(unit, ret);
}

/* Writes the whole table, which must be known, as a new file. That ends a lost state. */
int pr_unit_save(struct pr_unit *unit)
{
	int ret = save(unit, true);

	if (!ret)
		pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	return ret;
}

/* Seals the log, and compacts or repairs the file. A failure is tried again next time. */
void pr_unit_tidy(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);

	if (unit->shared && !unit->server)
		return;
	if (unit->health == PR_HEALTH_OK && pr_store_untidy(&unit->store, view))
		save(unit, view->aptpl);
	/* A shared file rests when the cluster's lock goes. */
	if (!unit->shared)
		pr_store_rest(&unit->store);
}
