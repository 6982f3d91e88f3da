// SPDX-License-Identifier: GPL-2.0-only
/* Gives work to a unit's writer, and waits for it. */
#include <linux/once.h>
#include <linux/random.h>
#include <linux/siphash.h>
#include <linux/wait_bit.h>

#include "unit/private.h"

/* How long a command may keep a worker waiting for another unit's saved state: see below. */
#define LOAD_TIMEOUT (4 * HZ)

/**
 * pr_host_id() - the number by which the queues tell a host's jobs from others'
 * @initiator: one of the host's initiator ports
 *
 * It is a keyed hash, so that no host can choose a name that shares another's place.
 *
 * Context: any.
 * Return: the number, which is none of PR_HOST_*.
 */
u32 pr_host_id(const char *initiator)
{
	static siphash_key_t key;

	get_random_once(&key, sizeof(key));
	return (u32)siphash(initiator, pr_host_length(initiator), &key) | BIT(31);
}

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
	sync->unit = unit;
	pr_unit_submit(unit, &sync->job);
}

static bool wait_is_over(const struct pr_sync_job *sync)
{
	/* Pairs with pr_sync_job_finish(). */
	return smp_load_acquire(&sync->done) || READ_ONCE(sync->unit->detached);
}

/**
 * pr_sync_job_wait() - wait for a job that has been started
 * @sync: the job
 * @timeout: in jiffies, or MAX_SCHEDULE_TIMEOUT, with which a fatal signal ends the wait
 *
 * Return: 0 if it has finished. Otherwise it may still run: -ETIMEDOUT; -EINTR; or -ENODEV if the
 * backstore is being deleted.
 */
int pr_sync_job_wait(struct pr_sync_job *sync, long timeout)
{
	int ret;

	if (timeout == MAX_SCHEDULE_TIMEOUT)
		ret = wait_var_event_killable(sync->unit, wait_is_over(sync)) ? -EINTR : 0;
	else
		ret = wait_var_event_timeout(sync->unit, wait_is_over(sync), timeout) ? 0 :
											-ETIMEDOUT;
	/* Pairs with pr_sync_job_finish(). */
	return smp_load_acquire(&sync->done) ? 0 : ret ?: -ENODEV;
}

static int run_within(struct pr_unit *unit, struct pr_sync_job *sync, long timeout)
{
	int ret;

	pr_sync_job_start(unit, sync);
	ret = pr_sync_job_wait(sync, timeout);
	if (ret && pr_job_dequeue(&sync->job))
		pr_sync_job_finish(&sync->job);
	return ret ?: sync->job.error;
}

/**
 * pr_sync_job_run() - submit a job, and wait for it
 * @unit: the unit
 * @sync: the job. The caller must put it afterwards.
 *
 * If the wait ends early, a job that the writer has not begun is dropped. A fence may go ahead of
 * a queued job, and an import or a clear that was given up before must not then undo it.
 *
 * Return: the job's error, or that of pr_sync_job_wait().
 */
int pr_sync_job_run(struct pr_unit *unit, struct pr_sync_job *sync)
{
	return run_within(unit, sync, MAX_SCHEDULE_TIMEOUT);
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

	/* Pairs with pr_sync_job_wait(). */
	smp_store_release(&sync->done, true);
	/* Pairs with the waiter, as wake_up_var() requires. */
	smp_mb();
	wake_up_var(sync->unit);
	pr_sync_job_put(sync);
}

/* Whether a save has failed so lately that the unit must not try again by itself. */
bool pr_unit_backs_off(const struct pr_unit *unit)
{
	unsigned long save_at = READ_ONCE(unit->save_at);

	return save_at && time_before(jiffies, save_at);
}

/* Whether the unit owes a save, and may try it now. */
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_backstore_status *status)
{
	bool owed;

	if (!status->enforcing || !pr_unit_has_table(unit) ||
	    pr_unit_health(unit) != PR_HEALTH_OK || pr_unit_backs_off(unit))
		return false;
	rcu_read_lock();
	owed = pr_unit_owes_save(unit, rcu_dereference(unit->table.view), status);
	rcu_read_unlock();
	return owed;
}

static bool is_out_of_date(const struct pr_unit *unit, const struct pr_backstore_status *status)
{
	return status->managed && (pr_unit_needs_load(unit, status->new_serial, status->exported) ||
				   pr_unit_differs_from_peers(unit, status->enforcing));
}

/* Submits an empty job, and waits for it. */
static int await_writer(struct pr_unit *unit, bool waits_only, long timeout)
{
	static const struct pr_job_ops ops = { .finish = pr_sync_job_finish };
	struct pr_sync_job *sync = kzalloc(sizeof(*sync), GFP_KERNEL);
	int ret;

	if (!sync)
		return -ENOMEM;
	sync->job.ops = &ops;
	sync->job.waits_only = waits_only;
	ret = run_within(unit, sync, timeout);
	pr_sync_job_put(sync);
	return ret;
}

/**
 * pr_unit_await_load() - for a command: have the saved state read if that is due
 * @unit: the unit
 *
 * Context: it sleeps, but not once the unit's writer has been stuck for four seconds.
 * Return: 0 when the unit's state is up to date, whatever it is; or a negative errno.
 */
int pr_unit_await_load(struct pr_unit *unit)
{
	struct pr_backstore_status status = unit->ops->get_status(unit);

	return is_out_of_date(unit, &status) ?
		       await_writer(unit, true, pr_unit_time_left(unit, LOAD_TIMEOUT)) :
		       0;
}

/**
 * pr_unit_refresh() - for the administrator: have the unit load, retry and save whatever is due
 * @unit: the unit
 *
 * Context: it sleeps for as long as the disk takes, unless the task is killed.
 * Return: 0 when the unit's state is up to date, whatever it is; or a negative errno.
 */
int pr_unit_refresh(struct pr_unit *unit)
{
	struct pr_backstore_status status = unit->ops->get_status(unit);

	WRITE_ONCE(unit->retry_at, jiffies);
	if (!is_out_of_date(unit, &status) && !pr_unit_save_is_due(unit, &status))
		return 0;
	return await_writer(unit, false, MAX_SCHEDULE_TIMEOUT);
}
