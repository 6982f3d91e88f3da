// SPDX-License-Identifier: GPL-2.0-only
/* The writer: takes each job through load, decide, commit and, if it must, the wait for fences. */
#include "unit/private.h"

/* As many registrations as a host has paths, and then some. */
#define MOST_SHARING 64

/* Opens job->change, on top of those that are staged. */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job)
{
	lockdep_assert_held(&unit->writer);
	if (list_empty(&unit->staged))
		return pr_change_begin(&job->change, &unit->table);
	return pr_change_follow(&job->change,
				&list_last_entry(&unit->staged, struct pr_job, link)->change);
}

/* The end of the holder's session has released it already; this only brings the table into line. */
static void forget_spc2_holder(struct pr_unit *unit)
{
	struct pr_change change;

	if (unit->facts.anchored || !pr_table_view(&unit->table)->spc2 ||
	    pr_change_begin(&change, &unit->table))
		return;
	pr_change_spc2(&change, NULL);
	pr_unit_publish(unit, &change, NULL);
}

/* Returns whether the job has a change to commit. */
static bool decide(struct pr_unit *unit, struct pr_job *job)
{
	job->change.next = NULL;
	job->generation = pr_table_view(&unit->table)->generation;
	if (job->ops->run && job->ops->run(unit, job)) {
		if (unit->facts.force_aptpl && unit->store.directory && !job->change.transient)
			job->change.next->aptpl = true;
		list_add_tail(&job->link, &unit->staged);
		return true;
	}
	if (job->change.next)
		pr_change_discard(&job->change);
	return false;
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

		pr_unit_commit(unit, &done);
		list_for_each_entry_safe(job, next, &done, link) {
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

void pr_writer_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, queue.work);
	struct pr_job *job;

	while ((job = pr_queue_pop(&unit->queue, false))) {
		mutex_lock(&unit->writer);
		unit->facts = unit->ops->facts(unit);
		if (unit->facts.enforcing)
			pr_unit_load(unit);
		forget_spc2_holder(unit);
		serve(unit, job);
		pr_unit_tidy(unit);
		mutex_unlock(&unit->writer);
	}
}
