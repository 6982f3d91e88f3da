// SPDX-License-Identifier: GPL-2.0-only
/*
 * Delays the response to ABORT TASK and LUN RESET until no affected command can reach the medium.
 *
 * LIO waits only for the commands that it finds, and it misses three kinds: a COMPARE AND WRITE
 * that has done its read, a command whose connection is closing, and one that an earlier task
 * management function has already taken off its lists. We mark all three with PR_CMD_AWAITED, and
 * wait for them here.
 */
#include <linux/delay.h>

#include "lio/private.h"

#define POLL_MS 10
#define DATA_TIMEOUT (2 * HZ)

struct function {
	struct se_device *dev;
	struct se_cmd *tmr;
	struct list_head *aborted; /* LIO frees none of these until we return */
	bool reset;
};

static bool ends(const struct function *function, const struct se_cmd *cmd)
{
	const struct se_cmd *tmr = function->tmr;

	return function->reset ||
	       (cmd->se_sess == tmr->se_sess && cmd->tag == tmr->se_tmr_req->ref_task_tag);
}

static void mark_hidden_commands(const struct function *function)
{
	for (int i = 0; i < function->dev->queue_cnt; i++) {
		struct se_device_queue *queue = &function->dev->queues[i];
		struct se_cmd *cmd;

		spin_lock_irq(&queue->lock);
		list_for_each_entry(cmd, &queue->state_list, state_list) {
			if (pr_cmd_hidden_from_tmr(cmd) && ends(function, cmd))
				pr_await_command(cmd);
		}
		spin_unlock_irq(&queue->lock);
	}
}

/* ABORT TASK waits only for its own initiator's commands; LUN RESET waits for all. */
static bool has_awaited_commands(const struct function *function)
{
	struct pr_sessions *sessions = &pr_backstore_of(function->dev)->unit.sessions;
	const struct se_node_acl *acl = function->tmr->se_sess->se_node_acl;
	struct pr_binding *binding;
	bool found = false;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(binding, &sessions->all, session.link) {
		if (function->reset || binding->session.key.acl == acl)
			found |= !!atomic_read(&binding->awaited);
	}
	spin_unlock_bh(&sessions->lock);
	return found;
}

/*
 * While a reset waits, LIO keeps the commands that it has aborted, and later resets queue behind
 * it. Returns true if any of these, or the reset itself, blocks the closing of a connection or the
 * removal of a LUN. The reset then stops waiting for other servers.
 */
static bool blocks_others(void *arg)
{
	const struct function *function = arg;
	struct se_device *dev = function->dev;
	bool blocks = pr_cmd_blocks_close(function->tmr);
	struct se_tmr_req *tmr;
	struct se_cmd *cmd;

	list_for_each_entry(cmd, function->aborted, state_list)
		blocks |= pr_cmd_blocks_close(cmd);
	spin_lock_irq(&dev->se_tmr_lock);
	list_for_each_entry(tmr, &dev->dev_tmr_list, tmr_list)
		blocks |= pr_cmd_blocks_close(tmr->task_cmd) || pr_tmr_blocks_unmap(tmr->task_cmd);
	spin_unlock_irq(&dev->se_tmr_lock);
	return blocks;
}

/* An aborted command may have been on its way into LIO's queue of delayed ones. */
static void pause(const struct function *function)
{
	msleep(POLL_MS);
	pr_end_delayed(function->dev);
}

/* For a command that may be ending on another CPU. */
static bool is_bound(const struct se_cmd *cmd)
{
	bool bound;

	rcu_read_lock();
	bound = pr_is_bound(cmd);
	rcu_read_unlock();
	return bound;
}

/*
 * LIO would make a reset wait until the fabric has freed each command that it has aborted. A host
 * could then stop all resets, and with them the closing of their connections, in two ways:
 *
 * - It never sends the data of a write. The gate will refuse that write, so there is no need to
 *   wait. Only the reset's own session gets some time, because it will use the tag again.
 * - iSCSI frees another session's command when its host acknowledges the status, or one by one as
 *   the connection closes. A second reset may be ahead of it there, and waits for this one. So wait
 *   only until LIO's core has finished with the command.
 */
static void release_commands(const struct function *function)
{
	unsigned long deadline = jiffies + DATA_TIMEOUT;

	for (;;) {
		struct se_cmd *cmd, *next;
		bool waiting = false, done;

		list_for_each_entry_safe(cmd, next, function->aborted, state_list) {
			if (pr_cmd_awaits_data(cmd) && is_bound(cmd))
				done = cmd->se_sess != function->tmr->se_sess ||
				       time_after(jiffies, deadline);
			else if (pr_cmd_gets_abort_status(cmd))
				done = pr_cmd_left_core(cmd);
			else
				continue;
			if (done)
				pr_cmd_release_from_reset(cmd);
			waiting |= !done;
		}
		if (!waiting)
			return;
		pause(function);
	}
}

/* Waits for the commands that LIO has missed, and for a reset to reach the other servers. */
static void await_commands(struct function *function, bool spc2_session)
{
	struct pr_unit *unit = &pr_backstore_of(function->dev)->unit;
	int ret = 0;

	mark_hidden_commands(function);
	if (function->reset)
		ret = pr_unit_reset(unit, spc2_session, blocks_others, function);
	while (!ret && has_awaited_commands(function)) {
		/* The function's own connection is closing, and must not be held up. */
		if (pr_cmd_blocks_close(function->tmr))
			ret = -ECANCELED;
		pause(function);
	}
	if (ret)
		pr_cmd_mark_aborted(function->tmr, true);
}

/* The backend's tmr_notify(). LIO has marked @aborted, and responds only after this returns. */
void pr_tmr_notify(struct se_device *dev, enum tcm_tmreq_table code, struct list_head *aborted)
{
	struct function function = { dev, NULL, aborted, code == TMR_LUN_RESET };
	bool spc2_session = function.reset && pr_dev_clear_spc2_session(dev);
	struct pr_backstore *backstore = pr_backstore_of(dev);
	bool all_bound = true;
	struct se_cmd *cmd;

	list_for_each_entry(cmd, aborted, state_list)
		all_bound &= is_bound(cmd);
	pr_end_delayed(dev);
	list_for_each_entry(cmd, aborted, state_list) {
		pr_await_command(cmd);
		/* The periodic search will not see it again. */
		while (READ_ONCE(backstore->unit.array.guarded) && !pr_look_at_write(cmd))
			msleep(POLL_MS);
	}
	pr_waiters_check(backstore);
	if (backstore->backend->tmr_notify)
		backstore->backend->tmr_notify(dev, code, aborted);
	if (!function.reset && code != TMR_ABORT_TASK)
		return;

	function.tmr = pr_current_tmr();
	if (function.reset || list_empty(aborted))
		await_commands(&function, spc2_session);
	/*
	 * A reset that aborts an ABORT TASK just as that is answered waits for ever. It need not
	 * abort it at all if the command is bound, and so awaited.
	 */
	if (function.reset)
		release_commands(&function);
	else if (all_bound)
		pr_cmd_commit_answer(function.tmr);
}
