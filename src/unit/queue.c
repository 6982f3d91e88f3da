// SPDX-License-Identifier: GPL-2.0-only
/* Queues of jobs. Every function here is for process context, and only pr_queue_flush() sleeps. */
#include "unit/private.h"

struct workqueue_struct *pr_workqueues[PR_NR_WORKQUEUES];
const struct pr_sharing_ops *pr_sharing;

static void unlink_job(struct pr_job *job)
{
	list_del(&job->link);
	WRITE_ONCE(job->queue, NULL);
}

/* A worker takes a job only once it has the cluster's lock, so a job that waits for that is here. */
static void expire(struct work_struct *work)
{
	struct pr_queue *queue = container_of(work, struct pr_queue, expiry.work);
	unsigned long now = jiffies;
	struct pr_job *job, *next;
	LIST_HEAD(expired);

	spin_lock(&queue->lock);
	list_for_each_entry_safe(job, next, &queue->jobs, link) {
		if (job->no_timeout)
			continue;
		if (time_before(now, job->deadline)) {
			mod_delayed_work(pr_wq, &queue->expiry, job->deadline - now);
			break;
		}
		unlink_job(job);
		list_add_tail(&job->link, &expired);
	}
	spin_unlock(&queue->lock);
	list_for_each_entry_safe(job, next, &expired, link) {
		job->error = -ETIMEDOUT;
		job->ops->finish(job);
	}
}

/**
 * pr_queue_init() - make an empty queue
 * @queue: the queue
 * @workqueue: on which @work runs
 * @work: is queued for each new job, and takes jobs until there are none
 */
void pr_queue_init(struct pr_queue *queue, struct workqueue_struct *workqueue, work_func_t work)
{
	queue->workqueue = workqueue;
	spin_lock_init(&queue->lock);
	INIT_LIST_HEAD(&queue->jobs);
	INIT_WORK(&queue->work, work);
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
	list_add_tail(&job->link, &queue->jobs);
	WRITE_ONCE(job->queue, queue);
	queue_work(queue->workqueue, &queue->work);
	wake_up(&queue->arrival);
	if (timeout && !job->no_timeout) {
		job->deadline = jiffies + timeout;
		queue_delayed_work(pr_wq, &queue->expiry, timeout);
	}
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

enum pr_need pr_queue_next_need(struct pr_queue *queue)
{
	struct pr_job *job;
	enum pr_need need;

	spin_lock(&queue->lock);
	job = list_first_entry_or_null(&queue->jobs, struct pr_job, link);
	need = job ? job->need : PR_NEEDS_NOBODY;
	spin_unlock(&queue->lock);
	return need;
}

static struct pr_job *pop(struct pr_queue *queue, bool only_batching)
{
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = list_first_entry_or_null(&queue->jobs, struct pr_job, link);
	if (job && only_batching && !job->batches)
		job = NULL;
	if (job)
		unlink_job(job);
	spin_unlock(&queue->lock);
	return job;
}

/**
 * pr_queue_pop() - take the next job
 * @queue: the queue
 *
 * Return: the job, which can no longer expire, or NULL.
 */
struct pr_job *pr_queue_pop(struct pr_queue *queue)
{
	return pop(queue, false);
}

/* Takes the next job only if it may share a save. */
struct pr_job *pr_queue_pop_batching(struct pr_queue *queue)
{
	return pop(queue, true);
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
