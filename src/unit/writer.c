// SPDX-License-Identifier: GPL-2.0-only
/*
 * The writer: the one worker that changes a unit.
 *
 *	pr_writer_work()	follows a new serial, and takes the cluster's lock
 *	  run_next_job()	loads the state, and does what else is due
 *	    serve()		decides the job, and any registrations that can share its save
 *	      commit()		persists and publishes them (commit.c), and tells the other servers
 *	        conclude()	finishes each job, now or after the fences (fence.c)
 */
#include "unit/private.h"

/* The most registrations that share one save: more than a host has paths. */
#define MAX_BATCH 64

/**
 * pr_job_begin() - open job->change, on top of the changes that are staged before it
 * @unit: the unit
 * @job: the job that is running
 *
 * Context: a job's run().
 * Return: 0 or -ENOMEM.
 */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job)
{
	lockdep_assert_held(&unit->writer);
	if (list_empty(&unit->staged))
		return pr_change_begin(&job->change, &unit->table);
	return pr_change_follow(&job->change,
				&list_last_entry(&unit->staged, struct pr_job, link)->change);
}

/* Returns whether the job has staged a change. */
static bool decide(struct pr_unit *unit, struct pr_job *job)
{
	job->change.next = NULL;
	job->generation = pr_table_view(&unit->table)->generation;
	if (job->ops->run && job->ops->run(unit, job)) {
		if (pr_unit_forces_aptpl(unit, &unit->status) && !job->change.transient)
			job->change.next->aptpl = true;
		pr_unit_describe(unit, &job->change, &job->deed);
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

/*
 * Whether another change may share the save of @last. A unit attention must be pending before its
 * nexus's next command is decided. A switch of APTPL takes a new log of its own, and a fence would
 * have to wait for a whole batch of those.
 */
static bool may_be_followed(const struct pr_change *last)
{
	return last->now->aptpl && last->next->aptpl && !last->tell_others;
}

/* Stages the registrations that have queued behind @job. Those that are refused go to @refused. */
static void fill_batch(struct pr_unit *unit, struct pr_job *job, struct list_head *refused)
{
	static const struct pr_job_filter batching = { U64_MAX, PR_NEEDS_MEMBER_LIST, true };
	const struct pr_change *last = &job->change;

	/* No batch while saves fail: a removal may fit in the log where a registration does not. */
	if (!job->batches || unit->saves_failing)
		return;
	for (int count = 1; count < MAX_BATCH && may_be_followed(last); count++) {
		job = pr_queue_pop_if(&unit->queue, &batching);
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
		/* If this fails, the next server to write finds the change in the log. */
		ret = unit->sharing->announce(unit);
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
	bool made;

	if (!decide(unit, job)) {
		/* The administrator's save and load can replace the log without a change. */
		unit->sharing->announce(unit);
		conclude(unit, job);
		return;
	}
	fill_batch(unit, job, &refused);
	made = commit(unit);
	list_for_each_entry_safe(job, next, &refused, link) {
		/* Its refusal may rest on a change that was never made. */
		if (!made && decide(unit, job))
			commit(unit);
		else
			conclude(unit, job);
	}
}

static void finish_own_job(struct pr_job *job)
{
}

static bool release_spc2(struct pr_unit *unit, struct pr_job *job)
{
	if (pr_job_begin(unit, job))
		return false;
	job->change.transient = true;
	return !pr_change_spc2(&job->change, NULL);
}

/*
 * RESERVE(6) ends with its session or its server. On a single server the gate knows that at once,
 * and this only brings the table into line.
 */
static void check_spc2_holder(struct pr_unit *unit)
{
	static const struct pr_job_ops ops = { .run = release_spc2, .finish = finish_own_job };
	const struct pr_spc2_holder *holder = pr_table_view(&unit->table)->spc2;
	struct pr_job job = { .ops = &ops, .deed = { "spc2-end" } };

	if (holder && pr_unit_health(unit) == PR_HEALTH_OK &&
	    unit->sharing->holder_has_gone(unit, holder))
		serve(unit, &job);
}

/* The change is empty: decide() adds APTPL, and the commit then saves the whole table. */
static bool stage_nothing(struct pr_unit *unit, struct pr_job *job)
{
	return !pr_job_begin(unit, job);
}

/*
 * A table can be in use before it has to persist: LIO's at the takeover, or before force_pr_aptpl.
 */
static void save_if_owed(struct pr_unit *unit)
{
	static const struct pr_job_ops ops = { .run = stage_nothing, .finish = finish_own_job };
	struct pr_job job = { .ops = &ops };

	if (pr_unit_save_is_due(unit, &unit->status))
		serve(unit, &job);
}

static bool has_new_serial(const struct pr_unit *unit, const struct pr_backstore_status *status)
{
	return status->managed && status->new_serial && pr_unit_state(unit) != PR_UNIT_TAKEOVER;
}

/* Under another serial the backstore is another logical unit, with another store. */
static void adopt_serial(struct pr_unit *unit)
{
	flush_work(&unit->fenced.work);
	unit->sharing->quit(unit);

	mutex_lock(&unit->writer);
	pr_unit_event(unit, PR_EVENT_UNLOADED);
	/* Pairs with pr_unit_needs_load(): whoever finds the new serial finds the unit unloaded. */
	smp_wmb();
	unit->ops->read_serial(unit, unit->serial);
	WRITE_ONCE(unit->serial_end, max(strlen(unit->serial) + 1, sizeof(u64)) - sizeof(u64));
	pr_unit_close_store(unit);
	pr_ownership_end(unit);
	pr_unit_forget_failures(unit);
	WRITE_ONCE(unit->sharing, unit->serial[0] ? pr_sharing : &pr_unshared);
	WRITE_ONCE(unit->peers_may_enforce, unit->sharing->shared);
	pr_unit_check_ports(unit);
	mutex_unlock(&unit->writer);
}

/* Loads what is due, and lets go of the commands that wait for that. Returns true if it has. */
static bool load(struct pr_unit *unit, const struct pr_job_filter *filter)
{
	bool had_table = pr_unit_has_table(unit) && pr_unit_state(unit) != PR_UNIT_PREVIEW;
	struct pr_job *job;

	unit->sharing->load(unit);
	while ((job = pr_queue_pop_wait(&unit->queue, filter)))
		job->ops->finish(job);
	return !had_table && pr_unit_has_table(unit) && pr_unit_state(unit) != PR_UNIT_PREVIEW;
}

static void run_next_job(struct pr_unit *unit)
{
	/* Before the status is read, so that it is never older than a job that relies on it. */
	struct pr_job_filter filter = pr_queue_peek(&unit->queue);
	struct pr_job *job;

	unit->status = unit->ops->get_status(unit);
	/*
	 * It has changed again while we waited for the cluster. The job stays queued until later.
	 */
	if (has_new_serial(unit, &unit->status))
		return;
	/* More commands may have come during the load, and must not wait for a write either. */
	if (load(unit, &filter)) {
		WRITE_ONCE(unit->kicked, true);
		return;
	}
	check_spc2_holder(unit);
	save_if_owed(unit);
	/* While the job is still queued, where it can expire. */
	unit->sharing->check_peers(unit, filter.need);
	job = pr_queue_pop_if(&unit->queue, &filter);
	if (job) {
		serve(unit, job);
		pr_queue_job_done(&unit->queue);
	}
	/* A fence needs no compaction first, as long as the log has the room that it keeps for it. */
	if (!pr_queue_peek(&unit->queue).fence_is_next ||
	    !pr_store_takes_fence(unit->store, pr_table_view(&unit->table))) {
		pr_unit_compact_if_due(unit);
		pr_unit_save_history(unit);
	}
}

void pr_writer_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, queue.work);

	while (xchg(&unit->kicked, false) || pr_queue_has_jobs(&unit->queue)) {
		struct pr_backstore_status status = unit->ops->get_status(unit);

		WRITE_ONCE(unit->busy_since, jiffies | 1);
		if (has_new_serial(unit, &status))
			adopt_serial(unit);
		unit->sharing->enter(unit);
		do {
			mutex_lock(&unit->writer);
			run_next_job(unit);
			mutex_unlock(&unit->writer);
		} while (!unit->sharing->try_leave(unit));
		pr_acl_watch_update(unit);
		pr_ownership_record(unit);
	}
	WRITE_ONCE(unit->busy_since, 0);
}
