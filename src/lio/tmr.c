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

/* The backend's tmr_notify(). LIO has marked @aborted, and responds only after this returns. */
void pr_tmr_notify(struct se_device *dev, enum tcm_tmreq_table code, struct list_head *aborted)
{
	struct function function = { dev, NULL, aborted, code == TMR_LUN_RESET };
	bool spc2_session = function.reset && pr_dev_clear_spc2_session(dev);
	struct pr_backstore *backstore = pr_backstore_of(dev);
	struct se_cmd *cmd;
	int ret = 0;

	list_for_each_entry(cmd, aborted, state_list) {
		pr_await_command(cmd);
		/* The periodic search will not see it again. */
		while (READ_ONCE(backstore->unit.array.guarded) && !pr_look_at_write(cmd))
			msleep(POLL_MS);
	}
	pr_waiters_check(backstore);
	if (backstore->backend->tmr_notify)
		backstore->backend->tmr_notify(dev, code, aborted);
	if (!function.reset && (code != TMR_ABORT_TASK || !list_empty(aborted)))
		return;

	function.tmr = pr_current_tmr();
	mark_hidden_commands(&function);
	if (function.reset)
		ret = pr_unit_reset(&backstore->unit, spc2_session, blocks_others, &function);
	while (!ret && has_awaited_commands(&function)) {
		/* The function's own connection is closing, and must not be held up. */
		if (pr_cmd_blocks_close(function.tmr))
			ret = -ECANCELED;
		msleep(POLL_MS);
	}
	if (ret)
		pr_cmd_mark_aborted(function.tmr, true);
}
