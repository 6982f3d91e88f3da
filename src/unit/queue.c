// SPDX-License-Identifier: GPL-2.0-only
/*
 * Queues of jobs. Every function here is for process context, and only pr_queue_flush() sleeps.
 *
 * One host's jobs keep their order. Among hosts a queue is fair: it is served in rounds, and each
 * round has at most one job of each host. The list is sorted by rank:
 *
 *	RANK_WAIT	jobs that only wait for the saved state to be loaded
 *	RANK_FENCE	fences whose hosts have nothing else queued or running
 *	higher		the rounds
 */
#include "unit/private.h"

enum {
	RANK_WAIT,
	RANK_FENCE,
	FIRST_ROUND,
};

/* After this many fences in a row the rounds get a turn, so that fences cannot starve them. */
#define MAX_FENCES_FIRST 8

const struct pr_sharing_ops *pr_sharing;

static void unlink_job(struct pr_job *job)
{
	list_del(&job->link);
	WRITE_ONCE(job->queue, NULL);
}

/*
 * A worker takes a job only once it has the cluster's lock, so a job that waits for that is here.
 */
static void expire(struct work_struct *work)
{
	struct pr_queue *queue = container_of(work, struct pr_queue, expiry.work);
	unsigned long now = jiffies, soonest = ULONG_MAX;
	struct pr_job *job, *next;
	LIST_HEAD(expired);

	spin_lock(&queue->lock);
	list_for_each_entry_safe(job, next, &queue->jobs, link) {
		unsigned long deadline = job->queued_at + pr_sharing->job_timeout;

		if (job->no_timeout)
			continue;
		if (time_before(now, deadline)) {
			soonest = min(soonest, deadline - now);
			continue;
		}
		unlink_job(job);
		list_add_tail(&job->link, &expired);
	}
	if (soonest != ULONG_MAX)
		mod_delayed_work(queue->workqueue, &queue->expiry, soonest);
	spin_unlock(&queue->lock);
	list_for_each_entry_safe(job, next, &expired, link) {
		job->error = -ETIMEDOUT;
		job->ops->finish(job);
	}
}

/**
 * pr_queue_init() - make an empty queue
 * @queue: zeroed memory
 * @workqueue: on which its worker runs
 *
 * The caller initializes queue->work, so that lockdep can tell the workers apart. It is queued for
 * each new job, and must take jobs until there are none.
 */
void pr_queue_init(struct pr_queue *queue, struct workqueue_struct *workqueue)
{
	queue->workqueue = workqueue;
	queue->round = FIRST_ROUND;
	spin_lock_init(&queue->lock);
	INIT_LIST_HEAD(&queue->jobs);
	INIT_DELAYED_WORK(&queue->expiry, expire);
	init_waitqueue_head(&queue->arrival);
}

/**
 * pr_queue_flush() - wait until a queue's jobs have finished, and its workers are idle
 * @queue: to which nobody adds meanwhile
 */
void pr_queue_flush(struct pr_queue *queue)
{
	flush_work(&queue->work);
	cancel_delayed_work_sync(&queue->expiry);
}

static u64 rank_of(const struct pr_queue *queue, const struct pr_job *job)
{
	const struct pr_job *other;

	if (job->waits_only)
		return RANK_WAIT;
	list_for_each_entry_reverse(other, &queue->jobs, link) {
		if (other->host == job->host && other->rank != RANK_WAIT)
			return max(other->rank, queue->round) + 1;
	}
	if (job->goes_first && job->host != queue->serving &&
	    queue->fences_first < MAX_FENCES_FIRST)
		return RANK_FENCE;
	return queue->round + 1;
}

static void insert(struct pr_queue *queue, struct pr_job *job)
{
	struct list_head *before = queue->jobs.prev;

	job->rank = rank_of(queue, job);
	job->ticket = queue->next_ticket++;
	job->queued_at = jiffies;
	while (before != &queue->jobs && list_entry(before, struct pr_job, link)->rank > job->rank)
		before = before->prev;
	list_add(&job->link, before);
	WRITE_ONCE(job->queue, queue);
}

/**
 * pr_queue_push() - add a job
 * @queue: the queue
 * @job: it may have finished, and been freed, by the time that this returns
 */
void pr_queue_push(struct pr_queue *queue, struct pr_job *job)
{
	unsigned long timeout = pr_sharing->job_timeout;

	/* All under the lock, since the job may be the caller's only hold on the unit. */
	spin_lock(&queue->lock);
	insert(queue, job);
	queue_work(queue->workqueue, &queue->work);
	wake_up(&queue->arrival);
	if (timeout && !job->no_timeout)
		queue_delayed_work(queue->workqueue, &queue->expiry, timeout);
	spin_unlock(&queue->lock);
}

/**
 * pr_queue_has_jobs() - whether any job is waiting
 * @queue: the queue
 *
 * Return: true if so.
 */
bool pr_queue_has_jobs(struct pr_queue *queue)
{
	return !list_empty_careful(&queue->jobs);
}

/* The first job that does more than wait, or NULL. */
static struct pr_job *next_job(struct pr_queue *queue)
{
	struct pr_job *job;

	list_for_each_entry(job, &queue->jobs, link) {
		if (job->rank != RANK_WAIT)
			return job;
	}
	return NULL;
}

/* What the writer may take once it has prepared for the jobs that are queued now. */
struct pr_job_filter pr_queue_peek(struct pr_queue *queue)
{
	struct pr_job_filter filter = {};
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = next_job(queue);
	filter.need = job ? job->need : PR_NEEDS_NOBODY;
	filter.fence_is_next = job && job->rank == RANK_FENCE;
	filter.before = queue->next_ticket;
	spin_unlock(&queue->lock);
	return filter;
}

static void take(struct pr_queue *queue, struct pr_job *job)
{
	unlink_job(job);
	queue->serving = job->host;
	queue->round = max(queue->round, job->rank);
	if (job->rank != RANK_FENCE || list_empty(&queue->jobs))
		queue->fences_first = 0;
	else
		queue->fences_first++;
}

/* Takes the next job, if it passes @filter. */
struct pr_job *pr_queue_pop_if(struct pr_queue *queue, const struct pr_job_filter *filter)
{
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = next_job(queue);
	if (job && (job->ticket >= filter->before || job->need > filter->need ||
		    (filter->only_batching && !job->batches)))
		job = NULL;
	if (job)
		take(queue, job);
	spin_unlock(&queue->lock);
	return job;
}

/**
 * pr_queue_pop() - take the next job
 * @queue: which has no job that only waits
 *
 * Return: the job, which can no longer expire, or NULL.
 */
struct pr_job *pr_queue_pop(struct pr_queue *queue)
{
	return pr_queue_pop_if(queue, &(struct pr_job_filter){ U64_MAX, PR_NEEDS_MEMBER_LIST });
}

/* Takes a job that only waits, and that was queued before @filter was made. */
struct pr_job *pr_queue_pop_wait(struct pr_queue *queue, const struct pr_job_filter *filter)
{
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = list_first_entry_or_null(&queue->jobs, struct pr_job, link);
	if (job && (job->rank != RANK_WAIT || job->ticket >= filter->before))
		job = NULL;
	if (job)
		unlink_job(job);
	spin_unlock(&queue->lock);
	return job;
}

/* Takes the first job for which @may_go, which is called under the queue's lock, is true. */
struct pr_job *pr_queue_pop_any(struct pr_queue *queue, bool (*may_go)(const struct pr_job *job))
{
	struct pr_job *job, *found = NULL;

	spin_lock(&queue->lock);
	list_for_each_entry(job, &queue->jobs, link) {
		if (may_go(job)) {
			found = job;
			unlink_job(job);
			break;
		}
	}
	spin_unlock(&queue->lock);
	return found;
}

/* The job that was taken last has been answered, so its host's next fence may go first. */
void pr_queue_job_done(struct pr_queue *queue)
{
	spin_lock(&queue->lock);
	queue->serving = PR_HOST_NONE;
	spin_unlock(&queue->lock);
}

/**
 * pr_job_dequeue() - take a job back, unless a worker has it
 * @job: which cannot be freed meanwhile
 *
 * Return: true if it was still queued. The caller must then call its finish().
 */
bool pr_job_dequeue(struct pr_job *job)
{
	struct pr_queue *queue = READ_ONCE(job->queue);
	bool queued;

	if (!queue)
		return false;
	spin_lock(&queue->lock);
	queued = READ_ONCE(job->queue) == queue;
	if (queued)
		unlink_job(job);
	spin_unlock(&queue->lock);
	return queued;
}
