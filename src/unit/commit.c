// SPDX-License-Identifier: GPL-2.0-only
/* The path of a decided change: persist, then publish. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"
#include "unit/trace.h"

/* The least and the most time between a unit's own tries of a save that fails. */
#define MIN_BACKOFF HZ
#define MAX_BACKOFF (30 * HZ)
/* A save that has run for this long is reported as failing. */
#define HUNG_SAVE (5 * HZ)

static void report_removals(struct pr_unit *unit, const struct pr_change *change, const char *by)
{
	bool clear = change->tell_removed & BIT(PR_RESERVATIONS_PREEMPTED);
	const struct pr_entry *entry, *first = NULL;
	unsigned int count = 0;

	list_for_each_entry(entry, &change->removed, removal) {
		if (entry->kind != PR_REGISTRATION || !pr_change_removes(change, entry))
			continue;
		trace_lio_pr_preempted(unit->path, entry, by, change->abort);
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
		if (change->now->type && !change->next->type)
			pr_warn_ratelimited(
				"%s: that has ended the reservation, so every host may write\n",
				unit->name);
	}
}

/* Whether @change takes RESERVE(6) from its holder, who has neither released it nor gone. */
static bool overrules_spc2_holder(const struct pr_change *change)
{
	const struct pr_spc2_holder *now = change->now->spc2, *next = change->next->spc2;

	return now && !change->transient && (!next || next->server != now->server);
}

/**
 * pr_unit_publish() - put a change in force, with its unit attentions and its fence
 * @unit: the unit
 * @change: a staged change, which is durable if it has to be. This cannot fail, and frees it.
 * @by: whoever asked for it, for the log
 *
 * Context: the writer mutex.
 */
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by)
{
	lockdep_assert_held(&unit->writer);
	if (change->tell_removed || change->tell_others)
		unit->ops->open_sessions(unit);
	/* Only a table from a file can meet an SPC-2 reservation, and it prevails. */
	if (change->next->count[PR_REGISTRATION])
		pr_change_spc2(change, NULL);
	if (overrules_spc2_holder(change))
		pr_unit_end_spc2(unit);
	mutex_lock(&unit->publish_lock);
	pr_change_prepare(change);
	pr_sessions_publish(&unit->sessions, change);
	if (change->tell_removed)
		report_removals(unit, change, by);
	pr_history_add(&unit->history, change->event);
	change->event = NULL;
	pr_change_finish(change);
	mutex_unlock(&unit->publish_lock);
	if (!pr_table_view(&unit->table)->spc2)
		unit->ops->forget_spc2_session(unit);
}

/* After a failed save, the unit leaves ever more time before it tries again by itself. */
static void back_off(struct pr_unit *unit)
{
	WRITE_ONCE(unit->saves_failing, true);
	if (pr_unit_backs_off(unit))
		return;
	unit->backoff = clamp_t(unsigned long, 2 * unit->backoff, MIN_BACKOFF, MAX_BACKOFF);
	WRITE_ONCE(unit->save_at, (jiffies + unit->backoff) | 1);
}

void pr_unit_forget_failures(struct pr_unit *unit)
{
	WRITE_ONCE(unit->saves_failing, false);
	WRITE_ONCE(unit->save_at, 0);
	unit->backoff = 0;
}

/**
 * pr_unit_saves_fail() - whether the unit's saves are failing, or one of them hangs
 * @unit: the unit
 *
 * Context: any.
 * Return: true if so.
 */
bool pr_unit_saves_fail(const struct pr_unit *unit)
{
	unsigned long since = READ_ONCE(unit->saving_since);

	return READ_ONCE(unit->saves_failing) || (since && time_after(jiffies, since + HUNG_SAVE));
}

static ktime_t begin_save(struct pr_unit *unit)
{
	WRITE_ONCE(unit->saving_since, jiffies | 1);
	return ktime_get();
}

/* @start is from begin_save(), or 0 if there was nothing to save. */
static void end_save(struct pr_unit *unit, ktime_t start)
{
	WRITE_ONCE(unit->saving_since, 0);
	if (start)
		pr_count_time(unit, PR_COUNT_SAVE_US, start);
}

/* Takes note of a try to save, and passes its result on. */
static int count_save(struct pr_unit *unit, int ret)
{
	pr_count(unit, ret ? PR_COUNT_FAILED_SAVES : PR_COUNT_SAVES);
	if (!ret) {
		pr_unit_retire_lio_file(unit);
		return 0;
	}
	pr_err_ratelimited("%s: cannot save the state in %s (%pe)\n", unit->name,
			   pr_store_name(unit->store), ERR_PTR(ret));
	back_off(unit);
	return ret;
}

/* Only a new log shows that saves work again, since an append succeeds even on a full disk. */
static int count_rewrite(struct pr_unit *unit, int ret)
{
	if (!ret)
		pr_unit_forget_failures(unit);
	return count_save(unit, ret);
}

/* A record can hold only a change of the table, and only a sound log can take one. */
static bool needs_rewrite(const struct pr_unit *unit, const struct pr_change *change)
{
	return pr_unit_health(unit) == PR_HEALTH_LOST ||
	       change->next->aptpl != change->now->aptpl || pr_change_reconfigures(change);
}

static bool must_save(const struct pr_unit *unit, const struct pr_change *change)
{
	if (!unit->store)
		return false;
	if (unit->sharing->must_save(change))
		return true;
	if (change->transient)
		return false;
	return needs_rewrite(unit, change) ||
	       (change->next->aptpl && (pr_store_condition(unit->store) >= PR_LOG_DIFFERS ||
					pr_change_alters_table(change)));
}

static int rewrite(struct pr_unit *unit, const struct pr_change *change)
{
	struct pr_store *store = unit->store;
	int ret = count_rewrite(unit, pr_store_rewrite(store, change, change->next->aptpl));

	/* If the disk has no space to repair the log, the damaged one may still take the change. */
	if ((ret != -ENOSPC && ret != -EDQUOT) || needs_rewrite(unit, change) ||
	    !pr_store_salvage(store) || pr_store_append(store, change))
		return ret;
	return count_save(unit, pr_store_sync(store));
}

/*
 * Makes the first of the staged changes durable, as many as one flush can. Returns that number, or
 * a negative errno.
 */
static int persist(struct pr_unit *unit)
{
	int ret, count = 0, appended = 0;
	struct pr_job *job;

	list_for_each_entry(job, &unit->staged, link) {
		struct pr_change *change = &job->change;

		if (must_save(unit, change)) {
			ret = needs_rewrite(unit, change) ? PR_STORE_REWRITE :
							    pr_store_append(unit->store, change);
			if (ret == PR_STORE_REWRITE && count)
				break;
			if (ret == PR_STORE_REWRITE)
				return rewrite(unit, change) ?: 1;
			if (ret)
				return count_save(unit, ret);
			appended++;
		}
		count++;
	}
	return (appended ? count_save(unit, pr_store_sync(unit->store)) : 0) ?: count;
}

/*
 * A flush that fails does not say whose sector was bad, and the history must not fail a fence. So
 * a fence gets a second try, for which the store leaves out an event that it cannot write.
 */
static int persist_or_retry(struct pr_unit *unit, const struct pr_change *first)
{
	int ret = persist(unit);

	if (ret >= 0 || !first->tell_removed || !first->event || !first->event->saved)
		return ret;
	first->event->saved = false;
	return persist(unit);
}

static void fail_staged(struct pr_unit *unit, int error, struct list_head *done)
{
	struct pr_job *job;

	list_for_each_entry_reverse(job, &unit->staged, link) {
		pr_change_discard(&job->change);
		/* finish() would take these two for a job that never ran, and answer BUSY. */
		job->error = error == -ETIMEDOUT || error == -ECANCELED ? -EIO : error;
	}
	list_splice_tail_init(&unit->staged, done);
	/* Before its sender is answered. */
	pr_unit_erase_refused(unit);
}

/*
 * Takes the first of the staged jobs, or all, to @done. Their changes are then durable and
 * published, or else discarded.
 */
void pr_unit_commit(struct pr_unit *unit, struct list_head *done)
{
	struct pr_change *first = &list_first_entry(&unit->staged, struct pr_job, link)->change;
	bool saves = must_save(unit, first);
	ktime_t start = begin_save(unit);
	int count = unit->sharing->may_write(unit) ? persist_or_retry(unit, first) : -EIO;

	end_save(unit, saves ? start : 0);
	if (count < 0)
		fail_staged(unit, count, done);
	while (count-- > 0) {
		struct pr_job *job = list_first_entry(&unit->staged, struct pr_job, link);

		job->generation = job->change.next->generation;
		pr_unit_publish(unit, &job->change, job->by);
		pr_unit_event(unit, PR_EVENT_CHANGED);
		if (saves)
			pr_unit_event(unit, PR_EVENT_SAVED);
		if (job->by)
			pr_count(unit, PR_COUNT_CHANGES);
		list_move_tail(&job->link, done);
	}
}

static int compact(struct pr_unit *unit, bool with_table)
{
	ktime_t start = begin_save(unit);
	int ret = count_rewrite(unit, pr_store_compact(unit->store, &unit->table, with_table));

	end_save(unit, start);
	if (!ret)
		pr_unit_event(unit, PR_EVENT_SAVED);
	return ret;
}

/**
 * pr_unit_save() - write the whole table as a new log, whether or not APTPL is active
 * @unit: it has a table and a store
 *
 * Context: the writer mutex.
 * Return: 0 or a negative errno.
 */
int pr_unit_save(struct pr_unit *unit)
{
	return compact(unit, true);
}

static bool may_compact(const struct pr_unit *unit)
{
	return unit->store && unit->sharing->may_write(unit) && pr_unit_has_table(unit) &&
	       pr_unit_health(unit) == PR_HEALTH_OK;
}

/* Replaces a log that may hold a change which was refused, however lately a save has failed. */
void pr_unit_erase_refused(struct pr_unit *unit)
{
	if (may_compact(unit) && pr_store_condition(unit->store) == PR_LOG_HAS_REFUSED)
		compact(unit, pr_table_view(&unit->table)->aptpl);
}

/* Finds out whether saves work again. No change depends on this, so it counts as no save. */
static void probe(struct pr_unit *unit)
{
	if (pr_store_compact(unit->store, &unit->table, true))
		back_off(unit);
	else
		pr_unit_forget_failures(unit);
}

/**
 * pr_unit_compact_if_due() - replace a log that is stale, damaged or nearly full
 * @unit: it has no change staged. After a failure it backs off, and the periodic scan retries.
 *
 * Context: the writer mutex.
 */
void pr_unit_compact_if_due(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);

	if (pr_unit_backs_off(unit))
		return;
	WRITE_ONCE(unit->save_at, 0);
	if (!may_compact(unit))
		return;
	if (pr_store_wants_compaction(unit->store, view))
		compact(unit, view->aptpl);
	else if (unit->saves_failing && view->aptpl)
		probe(unit);
}
