// SPDX-License-Identifier: GPL-2.0-only
/* Gives work to a unit's writer, and waits for it. */
#include "unit/private.h"

/**
 * pr_unit_submit() - queue a job for the unit's writer
 * @unit: the unit
 * @job: it runs on a worker, where paths and rights are the system's and not the caller's
 *
 * Context: process context. It does not sleep.
 */
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job)
{
	pr_queue_push(&unit->queue, job);
}

/**
 * pr_unit_kick() - have the writer look at what is due, such as a load or a new target port
 * @unit: the unit
 *
 * Context: process context. It does not sleep.
 */
void pr_unit_kick(struct pr_unit *unit)
{
	spin_lock(&unit->queue.lock);
	if (!unit->closing) {
		WRITE_ONCE(unit->kicked, true);
		queue_work(unit->queue.workqueue, &unit->queue.work);
	}
	spin_unlock(&unit->queue.lock);
}

/**
 * pr_sync_job_start() - submit a job that the caller will wait for
 * @unit: the unit
 * @sync: the job. The caller must put it afterwards.
 */
void pr_sync_job_start(struct pr_unit *unit, struct pr_sync_job *sync)
{
	refcount_set(&sync->refs, 2);
	init_completion(&sync->done);
	pr_unit_submit(unit, &sync->job);
}

/**
 * pr_sync_job_run() - submit a job, and wait for it
 * @unit: the unit
 * @sync: the job. The caller must put it afterwards.
 *
 * Context: it sleeps, until the job has finished or the task is killed.
 * Return: the job's error, or -EINTR while it may still run.
 */
int pr_sync_job_run(struct pr_unit *unit, struct pr_sync_job *sync)
{
	pr_sync_job_start(unit, sync);
	return wait_for_completion_killable(&sync->done) ? -EINTR : sync->job.error;
}

/**
 * pr_sync_job_put() - drop a reference, and free the job with the last
 * @sync: the job
 */
void pr_sync_job_put(struct pr_sync_job *sync)
{
	if (!refcount_dec_and_test(&sync->refs))
		return;
	if (sync->release)
		sync->release(sync);
	kfree(sync);
}

/**
 * pr_sync_job_finish() - the finish() of every struct pr_sync_job
 * @job: within one
 */
void pr_sync_job_finish(struct pr_job *job)
{
	struct pr_sync_job *sync = container_of(job, struct pr_sync_job, job);

	complete(&sync->done);
	pr_sync_job_put(sync);
}

/* Whether the unit owes a save, and its last try is long enough ago. */
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_backstore_status *status)
{
	unsigned long save_at = READ_ONCE(unit->save_at);
	bool owed;

	if (!status->enforcing || !pr_unit_has_table(unit) || pr_unit_health(unit) != PR_HEALTH_OK ||
	    (save_at && time_before(jiffies, save_at)))
		return false;
	rcu_read_lock();
	owed = pr_unit_owes_save(unit, rcu_dereference(unit->table.view), status);
	rcu_read_unlock();
	return owed;
}

/**
 * pr_unit_await_load() - have the saved state read if that is due, and wait for it
 * @unit: the unit
 * @retry_now: a unit that is not ready tries again, however recent its last try
 *
 * Context: it may sleep.
 * Return: 0 when the unit's state is up to date, whatever it is; -ENOMEM, -EINTR or -ETIMEDOUT.
 */
int pr_unit_await_load(struct pr_unit *unit, bool retry_now)
{
	static const struct pr_job_ops ops = { .finish = pr_sync_job_finish };
	struct pr_backstore_status status = unit->ops->get_status(unit);
	struct pr_sync_job *sync;
	int ret;

	if (retry_now)
		WRITE_ONCE(unit->retry_at, jiffies);
	if (!status.managed || (!pr_unit_needs_load(unit, status.new_serial, status.exported) &&
				!pr_unit_differs_from_peers(unit, status.enforcing) &&
				!pr_unit_save_is_due(unit, &status)))
		return 0;
	sync = kzalloc(sizeof(*sync), GFP_KERNEL);
	if (!sync)
		return -ENOMEM;
	sync->job.ops = &ops;
	ret = pr_sync_job_run(unit, sync);
	pr_sync_job_put(sync);
	return ret;
}
