// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finds the writes that are stuck in a shared unit's backend, at no cost to those that are not. It
 * walks LIO's own lists of commands a few times a second, and counts in each running write how
 * often it has been seen. unit/hold.h says what then happens.
 */
#include "lio/private.h"

/* A write that is seen this often has been running for more than a second. */
#define TOO_MANY_LOOKS (PR_STUCK_LOOKS + 1)
/* In place of the count, once it is known to be stuck. */
#define NO_MORE_LOOKS (TOO_MANY_LOOKS + 1)

/* The caller holds cmd->t_state_lock, and has seen that the command is running. */
static bool look_at_running(struct se_cmd *cmd, struct pr_binding *binding)
{
	unsigned int looks = min(pr_cmd_looks(cmd) + 1, TOO_MANY_LOOKS + 0U);
	bool was_held = pr_cmd_stuck(cmd);

	BUILD_BUG_ON(!FIELD_FIT(PR_CMD_LOOKS, NO_MORE_LOOKS));
	pr_cmd_set_looks(cmd, looks);
	if (looks < TOO_MANY_LOOKS && !pr_cmd_aborted(cmd) && !pr_cmd_blocks_close(cmd))
		return true;
	pr_cmd_set_stuck(cmd, true);
	/* Pairs with finish() in binding.c, which then waits for t_state_lock. */
	smp_mb();
	if (!pr_cmd_next_step(cmd)) {
		pr_cmd_set_stuck(cmd, was_held);
		return true;
	}
	if (!pr_stuck_begin(&binding->session, cmd, looks))
		return false;
	pr_cmd_set_looks(cmd, NO_MORE_LOOKS);
	return true;
}

/*
 * For a command that is on one of LIO's lists, and so cannot be freed. Any context. Returns false
 * if it is stuck, and that could not be noted for want of memory.
 */
bool pr_look_at_write(struct se_cmd *cmd)
{
	struct pr_binding *binding;
	pr_execute_fn *step;
	unsigned long flags;
	bool done = true;

	rcu_read_lock();
	spin_lock_irqsave(&cmd->t_state_lock, flags);
	binding = pr_binding_if_submitted(cmd);
	step = pr_cmd_next_step(cmd);
	if (binding && step && step != binding->gate && pr_cmd_looks(cmd) != NO_MORE_LOOKS &&
	    pr_is_write(cmd) && !pr_is_copy(cmd))
		done = look_at_running(cmd, binding);
	spin_unlock_irqrestore(&cmd->t_state_lock, flags);
	rcu_read_unlock();
	return done;
}

/* For a write that is waiting in the gate, and that nobody else can complete meanwhile. May sleep. */
void pr_note_held_write(struct se_cmd *cmd)
{
	spin_lock_irq(&cmd->t_state_lock);
	pr_cmd_set_stuck(cmd, true);
	spin_unlock_irq(&cmd->t_state_lock);
	pr_stuck_begin_held(pr_session_of(cmd), cmd);
}

/* A copy may have come through another unit, so it is found by the blocks that it may write. */
static void look_at_copies(struct pr_backstore *backstore)
{
	struct pr_grant *grant;

	spin_lock_irq(&backstore->lists_lock);
	list_for_each_entry(grant, &backstore->grants, link) {
		if (grant->write && !grant->stuck && ++grant->looks >= TOO_MANY_LOOKS)
			grant->stuck = pr_stuck_begin(grant->session, grant, grant->looks);
	}
	spin_unlock_irq(&backstore->lists_lock);
}

/* With the backstore's dev_lock. tmr.c deals with the writes that an abort takes off these lists. */
void pr_find_stuck_writes(struct pr_backstore *backstore)
{
	struct se_device *dev = backstore->dev;

	for (int i = 0; i < dev->queue_cnt; i++) {
		struct se_device_queue *queue = &dev->queues[i];
		struct se_cmd *cmd;

		if (list_empty(&queue->state_list))
			continue;
		spin_lock_irq(&queue->lock);
		list_for_each_entry(cmd, &queue->state_list, state_list)
			pr_look_at_write(cmd);
		spin_unlock_irq(&queue->lock);
	}
	look_at_copies(backstore);
}
