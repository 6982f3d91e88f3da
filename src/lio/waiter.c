// SPDX-License-Identifier: GPL-2.0-only
/*
 * Commands that wait for a job, which may take as long as a disk or the cluster does.
 *
 * A connection cannot close before its commands have ended, and until it has closed, its host's
 * next login blocks every login to the TPG. So a waiting command ends as soon as it is aborted or
 * its connection closes. Its job is dropped if it has not begun, and otherwise goes on alone.
 * The same goes for a command that LIO has delayed for an ORDERED one, behind such a wait.
 */
#include "lio/private.h"

/* Polling is needed because LIO does not tell a backend that a connection is closing. */
#define POLL_INTERVAL (HZ / 10)

static void detach(struct pr_waiter *waiter)
{
	list_del(&waiter->link);
	WRITE_ONCE(waiter->cmd, NULL);
}

static bool is_abandoned(const struct se_cmd *cmd)
{
	return pr_is_bound(cmd) && (pr_cmd_aborted(cmd) || pr_cmd_blocks_close(cmd));
}

/*
 * Ends the abandoned commands in LIO's queue of delayed ones. LIO would start them in their turn,
 * and then crash on one that is aborted, because its closing connection has cleared se_lun.
 */
void pr_end_delayed(struct se_device *dev)
{
	struct se_cmd *cmd;

	while ((cmd = pr_dev_take_delayed(dev, is_abandoned)))
		pr_complete(cmd, PR_BUSY);
}

static void end_abandoned(struct work_struct *work)
{
	struct pr_backstore *backstore = container_of(work, struct pr_backstore,
						      waiters_check.work);
	struct pr_waiter *waiter, *next;
	LIST_HEAD(dropped);

	mutex_lock(&backstore->waiters_lock);
	if (!list_empty(&backstore->waiters))
		pr_end_delayed(backstore->dev);
	list_for_each_entry_safe(waiter, next, &backstore->waiters, link) {
		struct se_cmd *cmd = waiter->cmd;

		if (!is_abandoned(cmd))
			continue;
		detach(waiter);
		if (pr_job_dequeue(&waiter->job))
			list_add_tail(&waiter->link, &dropped);
		pr_complete(cmd, PR_BUSY);
	}
	if (!list_empty(&backstore->waiters))
		queue_delayed_work(backstore->unit.wq, &backstore->waiters_check, POLL_INTERVAL);
	mutex_unlock(&backstore->waiters_lock);

	list_for_each_entry_safe(waiter, next, &dropped, link) {
		waiter->job.error = -ECANCELED;
		waiter->job.ops->finish(&waiter->job);
	}
}

void pr_waiters_init(struct pr_backstore *backstore)
{
	mutex_init(&backstore->waiters_lock);
	INIT_LIST_HEAD(&backstore->waiters);
	INIT_DELAYED_WORK(&backstore->waiters_check, end_abandoned);
}

/* The device is being destroyed. Only aborted commands can still be waiting; this ends them. */
void pr_waiters_exit(struct pr_backstore *backstore)
{
	flush_delayed_work(&backstore->waiters_check);
	cancel_delayed_work_sync(&backstore->waiters_check);
}

/* Looks for aborted commands now, rather than at the next poll. */
void pr_waiters_check(struct pr_backstore *backstore)
{
	mod_delayed_work(backstore->unit.wq, &backstore->waiters_check, 0);
}

/* Hands waiter->job to @submit. Its finish() must call pr_waiter_end(). */
void pr_waiter_submit(struct pr_waiter *waiter, struct se_cmd *cmd,
		      void (*submit)(struct pr_unit *unit, struct pr_job *job))
{
	struct pr_backstore *backstore = pr_backstore_of(cmd->se_dev);

	waiter->backstore = backstore;
	waiter->cmd = cmd;
	mutex_lock(&backstore->waiters_lock);
	list_add_tail(&waiter->link, &backstore->waiters);
	queue_delayed_work(backstore->unit.wq, &backstore->waiters_check, POLL_INTERVAL);
	submit(&backstore->unit, &waiter->job);
	mutex_unlock(&backstore->waiters_lock);
}

/* Locks and returns the command, or NULL if it has ended. Do not block until pr_waiter_unlock(). */
struct se_cmd *pr_waiter_lock(struct pr_waiter *waiter)
{
	mutex_lock(&waiter->backstore->waiters_lock);
	return waiter->cmd;
}

void pr_waiter_unlock(struct pr_waiter *waiter, bool answered)
{
	if (answered && waiter->cmd)
		detach(waiter);
	mutex_unlock(&waiter->backstore->waiters_lock);
}

/* Returns the command, which the caller must now complete or run, or NULL if it has ended. */
struct se_cmd *pr_waiter_end(struct pr_waiter *waiter)
{
	struct se_cmd *cmd = pr_waiter_lock(waiter);

	pr_waiter_unlock(waiter, true);
	return cmd;
}
