// SPDX-License-Identifier: GPL-2.0-only
/*
 * Takes over a backstore that was in use before the module loaded.
 *
 * Commands that LIO parsed before the backend was wrapped never reach our gate. Until they have
 * ended, LIO keeps enforcing its own table, and reservation commands get BUSY so that the table
 * cannot change. Then the table is copied, and commands wait briefly while the unit adopts it.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "lio/private.h"

#define ROUND_MS 50
#define QUIET_MS 200
#define LOAD_TIMEOUT (10 * HZ)

static atomic_t takeovers;
static DECLARE_WAIT_QUEUE_HEAD(takeovers_done);

static bool queue_has_unbound_commands(struct se_device_queue *queue)
{
	struct se_cmd *cmd;
	bool found = false;

	flush_work(&queue->sq.work);
	spin_lock_irq(&queue->lock);
	list_for_each_entry(cmd, &queue->state_list, state_list)
		found |= !pr_is_bound(cmd) && pr_cmd_next_step(cmd) && !pr_is_copy_step(cmd);
	spin_unlock_irq(&queue->lock);
	return found;
}

static bool has_unbound_commands(struct se_device *dev)
{
	for (int i = 0; i < dev->queue_cnt; i++) {
		if (queue_has_unbound_commands(&dev->queues[i]))
			return true;
	}
	/* A task management function hides the commands that it is aborting. */
	return !list_empty_careful(&dev->dev_tmr_list);
}

/*
 * How many consecutive polls must find no unbound command. A command is on no list between parsing
 * and submission, so the polls must span that gap, including any ALUA delay.
 */
static unsigned int rounds_needed(struct se_device *dev)
{
	struct t10_alua_tg_pt_gp *group;
	int delay = 0;

	spin_lock(&dev->t10_alua.tg_pt_gps_lock);
	list_for_each_entry(group, &dev->t10_alua.tg_pt_gps_list, tg_pt_gp_list)
		delay = max(delay, group->tg_pt_gp_nonop_delay_msecs);
	spin_unlock(&dev->t10_alua.tg_pt_gps_lock);
	return (delay + QUIET_MS) / ROUND_MS;
}

static void count_down(void)
{
	if (atomic_dec_and_test(&takeovers))
		wake_up_all(&takeovers_done);
}

static bool end_takeover(struct pr_backstore *backstore)
{
	struct pr_inheritance *inheritance = pr_stock_copy(backstore->dev);
	struct se_device *dev = backstore->dev;
	bool empty;

	if (!inheritance)
		return false;
	/*
	 * LIO's table overrides our saved state only if hosts have changed it, it is not empty, and
	 * the kprobe did not miss the backstore. After a miss, hosts changed a table that lacked
	 * the saved state.
	 */
	inheritance->live &= inheritance->count && !backstore->missed;
	/* If LIO is serving the unit with an empty table, inherit that and not LIO's APTPL file. */
	empty = !inheritance->count &&
		(backstore->missed || !READ_ONCE(dev->export_count) || !pr_enforcing(dev));
	if (empty)
		kvfree(inheritance);
	pr_unit_inherit(&backstore->unit, empty ? NULL : inheritance);
	pr_stock_empty(backstore);
	if (!empty)
		pr_unit_refresh(&backstore->unit);
	count_down();
	return true;
}

void pr_takeover_work(struct work_struct *work)
{
	struct pr_backstore *backstore = container_of(work, struct pr_backstore, takeover.work);
	struct se_device *dev = backstore->dev;
	bool in_use = READ_ONCE(dev->export_count) && pr_managed(dev);

	if (in_use && has_unbound_commands(dev))
		backstore->quiet_rounds = 0;
	if ((in_use && backstore->quiet_rounds++ < rounds_needed(dev)) || !end_takeover(backstore))
		queue_delayed_work(backstore->unit.wq, &backstore->takeover,
				   msecs_to_jiffies(ROUND_MS));
}

/* Starts polling. The backend has just been wrapped, and the unit is in PR_UNIT_TAKEOVER. */
void pr_takeover_begin(struct pr_backstore *backstore)
{
	atomic_inc(&takeovers);
	queue_delayed_work(backstore->unit.wq, &backstore->takeover, 0);
}

void pr_takeover_cancel(struct pr_backstore *backstore)
{
	if (cancel_delayed_work_sync(&backstore->takeover))
		count_down();
}

void pr_takeover_wait(void)
{
	if (!wait_event_timeout(takeovers_done, !atomic_read(&takeovers), LOAD_TIMEOUT))
		pr_warn("LIO goes on deciding for %d backstore(s) until their older commands end\n",
			atomic_read(&takeovers));
}
