/* SPDX-License-Identifier: GPL-2.0-only */
/* The parts of LIO that differ between kernels by more than a name. */
#ifndef PR_COMPAT_LIO_H
#define PR_COMPAT_LIO_H

#include <target/target_core_base.h>
#include <target/target_core_backend.h>

#include "compat/compat.h"

#ifndef PR_HAS_EXEC_CMD_OPS
#define exec_cmd_ops sbc_ops
#endif

/* True once the fabric has begun to wait for all commands of @cmd's session or connection. */
static inline bool pr_fabric_is_draining(const struct se_cmd *cmd)
{
#ifdef PR_HAS_CMD_COUNTER
	return cmd->cmd_cnt && atomic_read(&cmd->cmd_cnt->stopped);
#else
	return atomic_read(&cmd->se_sess->stopped);
#endif
}

/* Takes @cmd out of the counts by which LIO orders ORDERED commands. Any context. */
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
	/* Here delayed_cmd_lock is not safe in an interrupt. The work looks again after this. */
	if (cmd->sam_task_attr == TCM_ORDERED_TAG)
		WRITE_ONCE(dev->ordered_sync_in_progress, false);
	else
		atomic_dec(&dev->non_ordered);
	/* Pairs with target_handle_task_attr(), which counts a delayed command and then looks. */
	smp_mb();
	if (atomic_read(&dev->delayed_cmd_count))
		schedule_work(&dev->delayed_cmd_work);
#endif
}

#endif /* PR_COMPAT_LIO_H */
