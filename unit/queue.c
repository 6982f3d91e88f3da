// SPDX-License-Identifier: GPL-2.0-only
/* Queues of jobs, and waiting for one. */
#include "unit/private.h"

struct workqueue_struct *pr_wq;

void pr_queue_init(struct pr_queue *queue, work_func_t work)
{
	spin_lock_init(&queue->lock);
	INIT_LIST_HEAD(&queue->jobs);
	INIT_WORK(&queue->work, work);
}

void pr_queue_push(struct pr_queue *queue, struct pr_job *job)
{
	/* All under the lock, for a worker may finish the job at once, and so end our hold on it. */
	spin_lock(&queue->lock);
	list_add_tail(&job->link, &queue->jobs);
	queue_work(pr_wq, &queue->work);
	spin_unlock(&queue->lock);
}

struct pr_job *pr_queue_pop(struct pr_queue *queue, bool only_sharing)
{
	struct pr_job *job;

	spin_lock(&queue->lock);
	job = list_first_entry_or_null(&queue->jobs, struct pr_job, link);
	if (job && only_sharing && !job->shares)
		job = NULL;
	if (job)
		list_del(&job->link);
	spin_unlock(&queue->lock);
	return job;
}

/* Jobs run in order on a worker, where paths and rights are the system's and not a caller's. */
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job)
{
	pr_queue_push(&unit->queue, job);
}

/* Returns the job's error, or -EINTR while it may still run. Put the errand afterwards. */
int pr_errand_run(struct pr_unit *unit, struct pr_errand *errand)
{
	refcount_set(&errand->refs, 2);
	init_completion(&errand->done);
	pr_unit_submit(unit, &errand->job);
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

/* Has the state loaded if need be. With @retry_now an unavailable unit does not wait its turn. */
int pr_unit_await_load(struct pr_unit *unit, bool retry_now)
{
	static const struct pr_job_ops ops = { .finish = pr_errand_finish };
	struct pr_facts facts = unit->ops->facts(unit);
	struct pr_errand *errand;
	int ret;

	if (retry_now)
		WRITE_ONCE(unit->retry_at, jiffies);
	if (!facts.enforcing || !pr_unit_needs_load(unit, facts.new_serial, facts.exported))
		return 0;
	errand = kzalloc(sizeof(*errand), GFP_KERNEL);
	if (!errand)
		return -ENOMEM;
	errand->job.ops = &ops;
	ret = pr_errand_run(unit, errand);
	pr_errand_put(errand);
	return ret;
}
