// SPDX-License-Identifier: GPL-2.0-only
/*
 * The fence: marking the sessions that a change aborts, and holding back answers until their
 * commands have gone. A fence agent takes a missing key for a finished fence, so no answer that
 * shows one may leave sooner. They wait on a list and hold no lock, so any number takes one worker.
 */
#include "unit/private.h"

/* How soon a job is dropped whose result nobody wants any more. */
#define POLL_INTERVAL (HZ / 10)

/* Fences are numbered across all units, since a copy involves two. */
static atomic64_t fences;

static void notify(struct pr_session *session, const struct pr_change *change)
{
	const struct pr_entry *entry = pr_registrant(change->table, change->now, &session->nexus);
	unsigned long attentions = pr_change_attentions(change, entry);

	if (attentions)
		set_mask_bits(&session->attentions, 0, attentions);
}

static void mark(struct pr_session *session, u64 number, u64 key)
{
	WRITE_ONCE(session->last_fence, number);
	if (session->fenced_by)
		return;
	session->fenced_key = key;
	session->fenced_at = ktime_get_real_seconds();
	WRITE_ONCE(session->fenced_by, number);
}

static void fence(struct pr_session *session, const struct pr_change *change, u64 number)
{
	const struct pr_entry *entry = pr_registrant(change->table, change->now, &session->nexus);

	if (entry && pr_change_removes(change, entry))
		mark(session, number, entry->key);
}

static u64 new_fence(struct pr_sessions *sessions)
{
	WRITE_ONCE(sessions->last_fence, atomic64_inc_return(&fences));
	return sessions->last_fence;
}

/**
 * pr_unit_new_fence() - count a fence that has no victim on this server
 * @unit: the unit, whose later reports then wait for what other servers may be draining
 *
 * Context: the writer mutex.
 */
void pr_unit_new_fence(struct pr_unit *unit)
{
	new_fence(&unit->sessions);
}

/**
 * pr_unit_fence_all() - abort the commands of every nexus, as a fence does
 * @unit: the unit
 * @attentions: the unit attentions that each nexus gets, as a mask
 *
 * Context: the writer mutex. It does not wait for the commands.
 */
void pr_unit_fence_all(struct pr_unit *unit, unsigned long attentions)
{
	struct pr_sessions *sessions = &unit->sessions;
	u64 number = new_fence(sessions);
	struct pr_session *session;

	if (attentions)
		unit->ops->open_sessions(unit);
	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		set_mask_bits(&session->attentions, 0, attentions);
		mark(session, number, 0);
	}
	spin_unlock_bh(&sessions->lock);
	/* Pairs with pr_session_start() and pr_session_stop(). */
	smp_mb();
}

/*
 * Unit attentions come first, so that a preempted nexus gets its one before a conflict. The fence
 * comes last, so that the session which replaces a fenced one never sees the old table.
 */
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change)
{
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	if (change->tell_removed || change->tell_others) {
		list_for_each_entry(session, &sessions->all, link)
			notify(session, change);
	}
	pr_change_publish(change);
	atomic64_set(&sessions->version, change->next->version);
	if (change->abort) {
		u64 number = new_fence(sessions);

		list_for_each_entry(session, &sessions->all, link)
			fence(session, change, number);
	}
	spin_unlock_bh(&sessions->lock);
	/* Pairs with pr_session_start() and pr_session_stop(). */
	smp_mb();
}

/**
 * pr_last_fence() - the number of the latest fence on any unit
 *
 * Context: any.
 * Return: the number. Each later fence has a higher one.
 */
u64 pr_last_fence(void)
{
	return atomic64_read(&fences);
}

/* The number of the oldest fence that still waits for a command, or U64_MAX. */
static u64 oldest_fence(struct pr_sessions *sessions)
{
	struct pr_session *session;
	u64 oldest = U64_MAX;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		if (session->fenced_by && atomic_read(&session->running))
			oldest = min(oldest, session->fenced_by);
	}
	spin_unlock_bh(&sessions->lock);
	return oldest;
}

/**
 * pr_unit_print_fences() - print a line for each session that a fence is waiting for
 * @unit: the unit
 * @text: gets the lines
 * @server: this server's name, for a member record; or NULL
 *
 * Context: it takes sessions.lock.
 */
void pr_unit_print_fences(struct pr_unit *unit, struct seq_buf *text, const char *server)
{
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		int running = atomic_read(&session->running);

		if (!session->fenced_by || !running)
			continue;
		seq_buf_printf(text, "%sinitiator=%s port=%s key=0x%llx commands=%d since=%lld",
			       server ? PR_FENCE_LINE : "", session->nexus.initiator,
			       session->nexus.port, session->fenced_key, running,
			       session->fenced_at);
		seq_buf_printf(text, "%s%s\n", server ? " server=" : "", server ?: "");
	}
	spin_unlock_bh(&sessions->lock);
}

/**
 * pr_unit_is_draining() - whether a fence still waits for a command on this server
 * @unit: the unit, whose sessions.drained is woken when that may have changed
 *
 * Context: it takes sessions.lock.
 * Return: true if so.
 */
bool pr_unit_is_draining(struct pr_unit *unit)
{
	return oldest_fence(&unit->sessions) != U64_MAX;
}

/**
 * pr_job_may_finish() - whether the fences that a job must wait for are complete, on every server
 * @unit: the unit
 * @job: whose result is known, and whose last_fence is set
 *
 * Context: process context. It does not sleep.
 * Return: true if so, or if it waits for none.
 */
bool pr_job_may_finish(struct pr_unit *unit, const struct pr_job *job)
{
	return !job->after_fences || (job->last_fence < oldest_fence(&unit->sessions) &&
				      pr_unit_sharing(unit)->drained(unit, job->last_fence));
}

/**
 * pr_job_await_fences() - have a job finished when pr_job_may_finish() allows it
 * @unit: the unit
 * @job: which is in no queue
 *
 * Context: the writer mutex or the publish lock, so that jobs come in the order of their fences.
 */
void pr_job_await_fences(struct pr_unit *unit, struct pr_job *job)
{
	/* As one host's, they keep that order. */
	job->host = PR_HOST_NONE;
	job->goes_first = false;
	job->no_timeout = true;
	pr_queue_push(&unit->fenced, job);
}

/* Finishes a job whose result is known, now or after the fences that it must wait for. */
void pr_job_end(struct pr_unit *unit, struct pr_job *job)
{
	job->last_fence = unit->sessions.last_fence;
	if (pr_job_may_finish(unit, job))
		job->ops->finish(job);
	else
		pr_job_await_fences(unit, job);
}

void pr_fenced_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, fenced.work);
	struct pr_job *job, *next;
	LIST_HEAD(waiting);

	for (;;) {
		ktime_t start = ktime_get();
		bool due = true;

		while ((job = pr_queue_pop(&unit->fenced)))
			list_add_tail(&job->link, &waiting);
		/* They are in the order of their fences. */
		list_for_each_entry_safe(job, next, &waiting, link) {
			due = due && pr_job_may_finish(unit, job);
			if (!due && !(job->ops->abandoned && job->ops->abandoned(job)))
				continue;
			job->error = due ? job->error : -ECANCELED;
			list_del(&job->link);
			job->ops->finish(job);
		}
		job = list_first_entry_or_null(&waiting, struct pr_job, link);
		if (!job)
			return;
		wait_event_idle_timeout(unit->sessions.drained, pr_job_may_finish(unit, job),
					POLL_INTERVAL);
		pr_count_time(unit, PR_COUNT_FENCE_US, start);
	}
}
