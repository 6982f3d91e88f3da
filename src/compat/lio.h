/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Wrappers for the LIO internals whose structure differs between kernel versions. They are apart
 * from compat.h because they need LIO's headers, which the rules must not include.
 */
#ifndef PR_COMPAT_LIO_H
#define PR_COMPAT_LIO_H

#include <target/target_core_base.h>
#include <target/target_core_backend.h>

#include "compat/compat.h"

#ifndef PR_HAS_EXEC_CMD_OPS
#define exec_cmd_ops sbc_ops
#endif

/**
 * pr_fabric_is_draining() - test whether a command's session or connection is shutting down
 * @cmd: the command
 *
 * Context: Any context.
 * Return: true once the fabric has begun to wait for all of its commands to finish.
 */
static inline bool pr_fabric_is_draining(const struct se_cmd *cmd)
{
#ifdef PR_HAS_CMD_COUNTER
	return cmd->cmd_cnt && atomic_read(&cmd->cmd_cnt->stopped);
#else
	return atomic_read(&cmd->se_sess->stopped);
#endif
}

/**
 * pr_uncount_task() - remove a command from LIO's accounting of SIMPLE and ORDERED tasks
 * @cmd: a command that LIO has counted; the caller has cleared its SCF_TASK_ATTR_SET
 *
 * LIO omits this when it aborts a command, and the next ORDERED command would wait for ever.
 *
 * Context: Any context.
 */
static inline void pr_uncount_task(struct se_cmd *cmd)
{
	struct se_device *dev = cmd->se_dev;
#ifdef PR_HAS_ORDERED_SYNC
	unsigned long flags;

	if (!(cmd->se_cmd_flags & SCF_TASK_ORDERED_SYNC)) {
		if (cmd->sam_task_attr == TCM_SIMPLE_TAG)
			percpu_ref_put(&dev->non_ordered);
		return;
	}
	spin_lock_irqsave(&dev->delayed_cmd_lock, flags);
	dev->ordered_sync_in_progress = false;
	if (list_empty(&dev->delayed_cmd_list))
		percpu_ref_resurrect(&dev->non_ordered);
	else
		schedule_work(&dev->delayed_cmd_work);
	spin_unlock_irqrestore(&dev->delayed_cmd_lock, flags);
#else
	/*
	 * These kernels take delayed_cmd_lock without disabling interrupts, so it cannot be used
	 * here. That is safe, because the work scheduled below checks the state again.
	 */
	if (cmd->sam_task_attr == TCM_ORDERED_TAG)
		WRITE_ONCE(dev->ordered_sync_in_progress, false);
	else
		atomic_dec(&dev->non_ordered);
	/* Pairs with target_handle_task_attr(), which counts a delayed command, then rechecks. */
	smp_mb();
	if (atomic_read(&dev->delayed_cmd_count))
		schedule_work(&dev->delayed_cmd_work);
#endif
}

/**
 * pr_undelay_task() - take a command out of the queue in which LIO holds it for an ORDERED one
 * @cmd: the command
 *
 * The commands behind it may be free to run now. Where LIO counts tasks with a percpu_ref, new ones
 * go on being delayed until those that are running have ended, even if the queue is empty.
 *
 * Context: The caller holds the device's delayed_cmd_lock.
 */
static inline void pr_undelay_task(struct se_cmd *cmd)
{
	list_del(&cmd->se_delayed_node);
#ifndef PR_HAS_ORDERED_SYNC
	atomic_dec(&cmd->se_dev->delayed_cmd_count);
#endif
	schedule_work(&cmd->se_dev->delayed_cmd_work);
}

#endif /* PR_COMPAT_LIO_H */
