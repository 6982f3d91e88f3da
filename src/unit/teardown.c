// SPDX-License-Identifier: GPL-2.0-only
/*
 * Takes a unit apart when its backstore has gone.
 *
 * That can wait for the unit's disk or cluster, and LIO deletes a backstore under a lock that every
 * other backstore needs. So it is done on the unit's own worker. The administrator may unmount the
 * state or unload the module next, so the deleting task does wait, but only on its way back to user
 * space, where it holds no lock.
 */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/wait_bit.h>

#include "unit/private.h"

/* How long the deleting task waits, counted from when the unit's writer began its present job. */
#define EXIT_TIMEOUT (10 * HZ)

/*
 * Whether a shared unit needs a last job: to release a RESERVE(6) that other servers would go on
 * enforcing, or to replace a log that it has failed to save.
 */
static bool needs_last_job(struct pr_unit *unit)
{
	u64 server = pr_unit_sharing(unit)->server_id(unit);
	const struct pr_spc2_holder *holder;
	bool held;

	rcu_read_lock();
	holder = rcu_dereference(unit->table.view)->spc2;
	held = holder && holder->server == server;
	rcu_read_unlock();
	return server && (held || pr_unit_saves_fail(unit));
}

static void tear_down(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, teardown);

	pr_acl_watch_stop(unit);
	flush_work(&unit->queue.work);
	if (needs_last_job(unit))
		pr_unit_kick(unit);
	spin_lock(&unit->queue.lock);
	unit->closing = true;
	spin_unlock(&unit->queue.lock);
	pr_queue_flush(&unit->queue);
	pr_queue_flush(&unit->fenced);
	unit->sharing->quit(unit);
	pr_queue_flush(&unit->holds.held);
	pr_sessions_exit(&unit->sessions);
	pr_acl_watch_exit(unit);
	pr_ownership_exit(unit);

	mutex_lock(&unit->writer);
	pr_unit_erase_refused(unit);
	pr_unit_close_store(unit);
	mutex_unlock(&unit->writer);
	pr_table_destroy(&unit->table);
	kvfree(unit->inheritance);
	kfree(unit->name);
	kfree(unit->path);
	pr_unit_put_workqueue(unit);
	complete(&unit->torn_down);
	pr_unit_put(unit);
}

/**
 * pr_unit_detach() - send away the tasks that wait for a unit, since its backstore is going
 * @unit: the unit. Their jobs go on without them.
 */
void pr_unit_detach(struct pr_unit *unit)
{
	WRITE_ONCE(unit->detached, true);
	/* Pairs with the waiter, as wake_up_var() requires. */
	smp_mb();
	wake_up_var(unit);
}

static int await_teardown(struct inode *inode, struct file *file)
{
	struct pr_unit *unit = file->private_data;
	long timeout = pr_unit_time_left(unit, EXIT_TIMEOUT);

	/* A task that is exiting leaves its files to a worker, which must not wait. */
	if (!(current->flags & PF_KTHREAD) &&
	    wait_for_completion_killable_timeout(&unit->torn_down, timeout) > 0)
		flush_work(&unit->teardown);
	pr_unit_put(unit);
	return 0;
}

/*
 * fput() defers a file's release until the task returns to user space. Modules have no other way.
 */
static void await_teardown_later(struct pr_unit *unit)
{
	static const struct file_operations ops = { .owner = THIS_MODULE,
						    .release = await_teardown };
	struct file *file = anon_inode_getfile("[lio_pr]", &ops, unit, O_RDONLY);

	if (IS_ERR(file))
		return;
	kref_get(&unit->ref);
	fput(file);
}

/**
 * pr_unit_exit() - begin to take a unit apart
 * @unit: to which nobody can submit a job any more. The caller then drops its reference.
 *
 * Context: the task that deletes the backstore. This call waits for no disk and no cluster.
 */
void pr_unit_exit(struct pr_unit *unit)
{
	kref_get(&unit->ref);
	INIT_WORK(&unit->teardown, tear_down);
	queue_work(unit->wq, &unit->teardown);
	await_teardown_later(unit);
}
