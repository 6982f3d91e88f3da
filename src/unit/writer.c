// SPDX-License-Identifier: GPL-2.0-only
/* The writer: takes each job through load, decide, commit and, if it must, the wait for fences. */
#include "unit/private.h"

/* As many registrations as a host has paths, and then some. */
#define MOST_SHARING 64
#define SAVE_INTERVAL (5 * HZ)
#define ANCHOR_INTERVAL (HZ / 10)

/* Opens job->change, on top of those that are staged. */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job)
{
	lockdep_assert_held(&unit->writer);
	if (list_empty(&unit->staged))
		return pr_change_begin(&job->change, &unit->table);
	return pr_change_follow(&job->change,
				&list_last_entry(&unit->staged, struct pr_job, link)->change);
}

/* Returns whether the job has a change to commit. */
static bool decide(struct pr_unit *unit, struct pr_job *job)
{
	job->change.next = NULL;
	job->generation = pr_table_view(&unit->table)->generation;
	if (job->ops->run && job->ops->run(unit, job)) {
		if (unit->shared ||
		    (unit->facts.force_aptpl && unit->store.directory && !job->change.transient))
			job->change.next->aptpl = true;
		list_add_tail(&job->link, &unit->staged);
		return true;
	}
	if (job->change.next)
		pr_change_discard(&job->change);
	return false;
}

/* A change that was saved but not announced is for the next writer to find. */
static int announce(struct pr_unit *unit)
{
	return unit->shared && (!unit->server || pr_cluster->announce(unit)) ? -EIO : 0;
}

static void conclude(struct pr_unit *unit, struct pr_job *job)
{
	if (job->ops->settled)
		job->ops->settled(unit, job);
	pr_job_end(unit, job);
}

/* Stages the registrations that have queued behind @job. Those that are refused go to @refused. */
static void gather(struct pr_unit *unit, struct pr_job *job, struct list_head *refused)
{
	const struct pr_change *last = &job->change;

	if (!job->shares || !last->next->aptpl)
		return;
	/* Whoever is owed a unit attention must hear of it before the next command. */
	for (int count = 1; count < MOST_SHARING && !last->tell_others; count++) {
		job = pr_queue_pop(&unit->queue, true);
		if (!job)
			return;
		if (decide(unit, job))
			last = &job->change;
		else
			list_add_tail(&job->link, refused);
	}
}

/* Returns whether all of the staged changes were made. */
static bool commit(struct pr_unit *unit)
{
	struct pr_job *job, *next;
	bool made = true;

	while (!list_empty(&unit->staged)) {
		LIST_HEAD(done);
		int ret;

		pr_unit_commit(unit, &done);
		ret = announce(unit);
		list_for_each_entry_safe(job, next, &done, link) {
			job->error = job->error ?: ret;
			made &= !job->error;
			conclude(unit, job);
		}
	}
	return made;
}

static void serve(struct pr_unit *unit, struct pr_job *job)
{
	struct pr_job *next;
	LIST_HEAD(refused);
	bool stands;

	if (!decide(unit, job)) {
		/* The administrator's save and load can replace the file without a change. */
		announce(unit);
		conclude(unit, job);
		return;
	}
	gather(unit, job, &refused);
	stands = commit(unit);
	list_for_each_entry_safe(job, next, &refused, link) {
		/* Its refusal may rest on a change that was never made. */
		if (!stands && decide(unit, job))
			commit(unit);
		else
			conclude(unit, job);
	}
}

static bool holder_has_gone(struct pr_unit *unit, const struct pr_spc2_holder *holder)
{
	if (!unit->shared || holder->server == unit->server)
		return !unit->facts.anchored;
	return pr_cluster->has_gone(unit, holder->server);
}

static bool release_spc2(struct pr_unit *unit, struct pr_job *job)
{
	if (pr_job_begin(unit, job))
		return false;
	job->change.transient = true;
	return !pr_change_spc2(&job->change, NULL);
}

static void forget(struct pr_job *job)
{
}

/*
 * RESERVE(6) ends with its session or its server. A single server's gate knows that at once, and
 * this only brings the table into line.
 */
static void check_spc2_holder(struct pr_unit *unit)
{
	static const struct pr_job_ops ops = { .run = release_spc2, .finish = forget };
	const struct pr_spc2_holder *holder = pr_table_view(&unit->table)->spc2;
	struct pr_job job = { .ops = &ops };

	if (holder && unit->health == PR_HEALTH_OK && holder_has_gone(unit, holder))
		serve(unit, &job);
}

/* The change is empty: decide() adds APTPL, and the commit then saves the whole table. */
static bool stage_nothing(struct pr_unit *unit, struct pr_job *job)
{
	return !pr_job_begin(unit, job);
}

/* A table can be in use before it has to persist: LIO's at the takeover, or before force_pr_aptpl. */
static void save_if_owed(struct pr_unit *unit)
{
	static const struct pr_job_ops ops = { .run = stage_nothing, .finish = forget };
	struct pr_job job = { .ops = &ops };

	if (!pr_unit_save_is_due(unit, &unit->facts))
		return;
	serve(unit, &job);
	WRITE_ONCE(unit->save_at, job.error ? (jiffies + SAVE_INTERVAL) | 1 : 0);
}

/* LIO does not tell us when a session ends, and other servers must know. */
void pr_anchor_watch(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, anchor_watch.work);

	if (unit->ops->facts(unit).anchored)
		queue_delayed_work(pr_wq, &unit->anchor_watch, ANCHOR_INTERVAL);
	else
		pr_unit_kick(unit);
}

static void read_facts(struct pr_unit *unit)
{
	unit->facts = unit->ops->facts(unit);
	unit->facts.force_aptpl |= unit->shared;
}

static void check_serial(struct pr_unit *unit)
{
	struct pr_facts facts = unit->ops->facts(unit);

	if (!facts.managed || !facts.new_serial || READ_ONCE(unit->phase) == PR_HANDOVER)
		return;
	if (unit->shared) {
		flush_work(&unit->fenced.work);
		flush_work(&unit->exclusive.work);
		pr_cluster->quit(unit);
	}
	mutex_lock(&unit->writer);
	pr_unit_adopt_serial(unit);
	mutex_unlock(&unit->writer);
}

static void take_turn(struct pr_unit *unit)
{
	const struct pr_spc2_holder *holder;
	struct pr_job *job;

	read_facts(unit);
	/* It has changed again while we waited, so the job is left for the next turn. */
	if (unit->facts.managed && unit->facts.new_serial && unit->phase != PR_HANDOVER)
		return;
	if (unit->facts.managed && !unit->shared)
		pr_unit_load(unit);
	check_spc2_holder(unit);
	save_if_owed(unit);
	/* While the job is still queued, where it can expire. */
	if (unit->server)
		pr_cluster->call_roll(unit, pr_queue_next_need(&unit->queue));
	job = pr_queue_pop(&unit->queue, false);
	if (job)
		serve(unit, job);
	pr_unit_tidy(unit);

	holder = pr_table_view(&unit->table)->spc2;
	if (holder && unit->server && holder->server == unit->server && unit->facts.managed)
		queue_delayed_work(pr_wq, &unit->anchor_watch, ANCHOR_INTERVAL);
}

void pr_writer_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, queue.work);

	while (xchg(&unit->kicked, false) || pr_queue_has_jobs(&unit->queue)) {
		check_serial(unit);
		if (unit->shared)
			pr_cluster->enter(unit);
		do {
			mutex_lock(&unit->writer);
			take_turn(unit);
			mutex_unlock(&unit->writer);
		} while (unit->shared && !pr_cluster->try_leave(unit));
	}
}
