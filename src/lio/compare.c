// SPDX-License-Identifier: GPL-2.0-only
/*
 * Keeps LIO's semaphore for COMPARE AND WRITE balanced. LIO takes it when the command starts, but
 * installs the callback that releases it when the command is parsed. A command that fails in
 * between, as for a unit attention, would release it once too often, and two could then run at
 * once. So the callback is held back until the command starts.
 */
#include "lio/private.h"

/* Called when the read has ended. On success LIO compares, and starts the write on a match. */
static sense_reason_t read_done(struct se_cmd *cmd, bool success, int *carry_on)
{
	struct se_device *dev = cmd->se_dev;

	pr_cmd_set_on_done(cmd, pr_backend_done);
	if (success)
		return READ_ONCE(pr_backstore_of(dev)->compare_read_done)(cmd, true, carry_on);
	/* LIO's callback would keep the semaphore if the command has a length of zero. */
	up(&dev->caw_sem);
	return pr_backend_done(cmd, false, carry_on);
}

static sense_reason_t start(struct se_cmd *cmd)
{
	pr_cmd_set_on_done(cmd, read_done);
	return READ_ONCE(pr_backstore_of(cmd->se_dev)->start_compare)(cmd);
}

/* Holds back the callback of a parsed COMPARE AND WRITE. Returns the function that starts it. */
pr_execute_fn *pr_compare_wrap(struct pr_backstore *backstore, struct se_cmd *cmd)
{
	WRITE_ONCE(backstore->start_compare, pr_cmd_next_step(cmd));
	WRITE_ONCE(backstore->compare_read_done, pr_cmd_on_done(cmd));
	pr_cmd_set_on_done(cmd, NULL);
	return start;
}
