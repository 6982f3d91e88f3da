// SPDX-License-Identifier: GPL-2.0-only
/* Queues of jobs, and waiting for one. */
#include "unit/private.h"

/* How long a job waits for the cluster, so that its sender has an answer within five seconds. */
#define PATIENCE (4 * HZ)

struct workqueue_struct *pr_lanes[PR_NR_LANES];
const struct pr_cluster_ops *pr_cluster;

/* A worker takes a job only when it has the cluster's lock, so those that wait for it are here. */
static void expire(struct work_struct *work)
{
	struct pr_queue *queue = container_of(work, struct pr_queue, expiry.work);
	unsigned long now = jiffies;
	struct pr_job *job, *next;
	LIST_HEAD(expired);

	spin_lock(&queue->lock);
	list_for_each_entry_safe(job, next, &queue->jobs, link) {
		if (job->patient)
			continue;
		if (time_before(now, job->deadline)) {
			mod_delayed_work(pr_wq, &queue->expiry, job->deadline - now);
			break;
		}
		list_move_tail(&job->link, &expired);
		WRITE_ONCE(job->queue, NULL);
	}
	spin_unlock(&queue->lock);
	list_for_each_entry_safe(job, next, &expired, link) {
		job->error = -ETIMEDOUT;
		job->ops->finish(job);
	}
}

void pr_queue_init(struct pr_queue *queue, enum pr_lane lane, work_func_t work)
{
	queue->lane = pr_lanes[lane];
	spin_lock_init(&queue->lock);
	INIT_LIST_HEAD(&queue->jobs);
	INIT_WORK(&queue->work, work);
	INIT_DELAYED_WORK(&queue->expiry, expire);
	init_waitqueue_head(&queue->stirred);
}

/* Waits for its jobs. */
void pr_queue_exit(struct pr_queue *queue)
{
	flush_work(&queue->work);
	cancel_delayed_work_sync(&queue->expiry);
}

void pr_queue_push(struct pr_queue *queue, struct pr_job *job)
{
	/* All under the lock, for a worker may finish the job at once, and so end our hold on it. */
	spin_lock(&queue->lock);
	list_add_tail(&job->link, &queue->jobs);
	WRITE_ONCE(job->queue, queue);
	queue_work(queue->lane, &queue->work);
	wake_up(&queue->stirred);
	if (pr_cluster && !job->patient) {
		job->deadline = jiffies + PATIENCE;
		queue_delayed_work(pr_wq, &queue->expiry, PATIENCE);
	}
	spin_unlock(&queue->lock);
}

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

struct pr_job *pr_queue_pop(struct pr_queue *queue, bool only_sharing)
{
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = list_first_entry_or_null(&queue->jobs, struct pr_job, link);
	if (job && only_sharing && !job->shares)
		job = NULL;
	if (job) {
		list_del(&job->link);
		WRITE_ONCE(job->queue, NULL);
	}
	spin_unlock(&queue->lock);
	return job;
}

/* Takes @job back if no worker has it. The caller must then call its finish(). */
bool pr_job_dequeue(struct pr_job *job)
{
	struct pr_queue *queue = READ_ONCE(job->queue);
	bool queued;

	if (!queue)
		return false;
	spin_lock(&queue->lock);
	queued = READ_ONCE(job->queue) == queue;
	if (queued) {
		list_del(&job->link);
		WRITE_ONCE(job->queue, NULL);
	}
	spin_unlock(&queue->lock);
	return queued;
}

/* Jobs run in order on a worker, where paths and rights are the system's and not a caller's. */
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job)
{
	pr_queue_push(&unit->queue, job);
}

/* Has the writer look at what is due: a load, new ports, the end of an SPC-2 holder. */
void pr_unit_kick(struct pr_unit *unit)
{
	spin_lock(&unit->queue.lock);
	if (!unit->closing) {
		WRITE_ONCE(unit->kicked, true);
		queue_work(unit->queue.lane, &unit->queue.work);
	}
	spin_unlock(&unit->queue.lock);
}

void pr_errand_start(struct pr_unit *unit, struct pr_errand *errand)
{
	refcount_set(&errand->refs, 2);
	init_completion(&errand->done);
	pr_unit_submit(unit, &errand->job);
}

/* Returns the job's error, or -EINTR while it may still run. Put the errand afterwards. */
int pr_errand_run(struct pr_unit *unit, struct pr_errand *errand)
{
	pr_errand_start(unit, errand);
	return wait_for_completion_killable(&errand->done) ? -EINTR : errand->job.error;
}

void pr_errand_put(struct pr_errand *errand)
{
	if (!refcount_dec_and_test(&errand->refs))
		return;
	if (errand->release)
		errand->release(errand);
	kfree(errand);
}

/* An errand's finish(). */
void pr_errand_finish(struct pr_job *job)
{
	struct pr_errand *errand = container_of(job, struct pr_errand, job);

	complete(&errand->done);
	pr_errand_put(errand);
}

/* Whether the unit owes a save, and its last try is long enough ago. */
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_facts *facts)
{
	unsigned long save_at = READ_ONCE(unit->save_at);
	bool owed;

	if (!facts->enforcing || READ_ONCE(unit->phase) != PR_LOADED || READ_ONCE(unit->shared) ||
	    READ_ONCE(unit->health) != PR_HEALTH_OK || (save_at && time_before(jiffies, save_at)))
		return false;
	rcu_read_lock();
	owed = pr_unit_owes_save(unit, rcu_dereference(unit->table.view), facts->force_aptpl);
	rcu_read_unlock();
	return owed;
}

/* Has the state loaded if need be. With @retry_now an unavailable unit does not wait its turn. */
int pr_unit_await_load(struct pr_unit *unit, bool retry_now)
{
	static const struct pr_job_ops ops = { .finish = pr_errand_finish };
	struct pr_facts facts = unit->ops->facts(unit);
	struct pr_errand *errand;
	int ret;

	if (retry_now)
		WRITE_ONCE(unit->retry_at, jiffies);
	if (!facts.managed ||
	    (!pr_unit_needs_load(unit, facts.new_serial, facts.exported) &&
	     !pr_unit_is_outvoted(unit, facts.enforcing) && !pr_unit_save_is_due(unit, &facts)))
		return 0;
	errand = kzalloc(sizeof(*errand), GFP_KERNEL);
	if (!errand)
		return -ENOMEM;
	errand->job.ops = &ops;
	ret = pr_errand_run(unit, errand);
	pr_errand_put(errand);
	return ret;
}
