// SPDX-License-Identifier: GPL-2.0-only
/*
 * The path of every command: bound to its session when it is parsed, and checked at the gate once
 * its data has come.
 */
#include "lio/private.h"

struct workqueue_struct *pr_command_wq;

/* Takes the backend's place for a command whose data goes the wrong way. */
static sense_reason_t refuse_direction(struct se_cmd *cmd)
{
	pr_complete(cmd, PR_WRONG_DIRECTION);
	return TCM_NO_SENSE;
}

/* From here on a fence waits for the command, so the checks must come after. */
static __always_inline pr_execute_fn *start(struct se_cmd *cmd, struct pr_session *session)
{
	pr_execute_fn *backend = pr_cmd_take_backend(cmd);

	pr_cmd_set_next_step(cmd, backend);
	if (!pr_cmd_on_done(cmd))
		pr_cmd_set_on_done(cmd, pr_backend_done);
	pr_session_start(session);
	return backend;
}

static __always_inline sense_reason_t run(struct se_cmd *cmd, struct pr_session *session)
{
	pr_execute_fn *backend = start(cmd, session);

	if (unlikely(!pr_session_all_clear(session)) && pr_refuse(cmd))
		return TCM_NO_SENSE;
	return backend(cmd);
}

static sense_reason_t run_copy(struct se_cmd *cmd, struct pr_session *session)
{
	u64 last_fence = pr_copy_last_fence(cmd);
	pr_execute_fn *backend = start(cmd, session);
	enum pr_result result;

	pr_copy_set_far_session(cmd, NULL);
	atomic_inc(&pr_backstore_around(session->unit)->copies);
	if (pr_refuse(cmd))
		return TCM_NO_SENSE;
	result = pr_copy_admit(cmd, last_fence);
	if (!result)
		return backend(cmd);
	pr_complete(cmd, result);
	return TCM_NO_SENSE;
}

/* Takes up, on our workqueue, a command that could not run on the fabric's thread. */
static void resume(struct work_struct *work)
{
	struct se_cmd *cmd = pr_cmd_continued(work);
	struct pr_session *session = pr_session_of(cmd);
	sense_reason_t reason;

	if (pr_cmd_aborted(cmd)) {
		pr_complete(cmd, PR_ABORTED);
		return;
	}
	reason = pr_is_copy(cmd) ? run_copy(cmd, session) : run(cmd, session);
	if (reason)
		transport_generic_request_failure(cmd, reason);
}

/* A command that found the state not loaded. The writer loads it before any job. */
struct early_command {
	struct pr_job job;
	struct se_cmd *cmd;
};

static void resume_early(struct pr_job *job)
{
	struct early_command *early = container_of(job, struct early_command, job);

	pr_cmd_continue(early->cmd, pr_command_wq, resume);
	kfree(early);
}

static noinline void await_load(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = resume_early };
	struct early_command *early = kzalloc(sizeof(*early), GFP_KERNEL);

	if (!early) {
		pr_complete(cmd, PR_BUSY);
		return;
	}
	early->job.ops = &ops;
	early->cmd = cmd;
	pr_unit_submit(pr_session_of(cmd)->unit, &early->job);
}

/* LIO calls this in place of the backend, after its own unit attention and ALUA checks. */
sense_reason_t pr_gate(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);

	if (unlikely(pr_is_reservation(cmd)))
		pr_serve(cmd);
	else if (unlikely(pr_needs_load(session->unit, cmd->se_dev)) && pr_enforcing(cmd->se_dev))
		await_load(cmd);
	else if (unlikely(pr_is_copy(cmd)))
		pr_cmd_continue(cmd, pr_command_wq, resume);
	else
		return run(cmd, session);
	return TCM_NO_SENSE;
}

static noinline sense_reason_t parse_reservation(struct pr_backstore *backstore, struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;

	/*
	 * A fence must not queue behind the ORDERED commands that it is meant to kill. LIO takes an
	 * attribute that it does not know, such as Xen's 0, for SIMPLE.
	 */
	if (cdb[0] == PR_OP_OUT && pr_service_action(cdb) == PR_OUT_PREEMPT_AND_ABORT &&
	    cmd->sam_task_attr != TCM_ORDERED_TAG && cmd->sam_task_attr != TCM_ACA_TAG)
		cmd->sam_task_attr = TCM_HEAD_TAG;
	return pr_check_transfer(cmd) ?: backstore->backend->parse_cdb(cmd);
}

/* A reservation outranks the backend's objection, so an unknown opcode conflicts too. */
static noinline sense_reason_t parse_failed(struct pr_session *session, struct se_cmd *cmd,
					    sense_reason_t reason)
{
	if (!pr_is_reservation(cmd) && !pr_needs_load(session->unit, cmd->se_dev) &&
	    pr_admit_command(session, cmd) == PR_CONFLICT) {
		pr_note_conflict(session, cmd->t_task_cdb);
		cmd->scsi_status = SAM_STAT_RESERVATION_CONFLICT;
		reason = TCM_RESERVATION_CONFLICT;
	}
	pr_session_put(session);
	return reason;
}

/* May be atomic. */
sense_reason_t pr_parse_cdb(struct se_cmd *cmd)
{
	struct se_device *dev = cmd->se_dev;
	struct pr_backstore *backstore = pr_backstore_of(dev);
	struct pr_session *session;
	sense_reason_t reason;

	if (unlikely(pr_is_copy_step(cmd)))
		return pr_parse_copy_step(backstore, cmd);
	/* Where reservations are off, a copy may still reach into a unit that has them. */
	if (unlikely(!pr_enforcing(dev)) && !pr_is_copy(cmd))
		return backstore->backend->parse_cdb(cmd);
	if (unlikely(pr_dev_stock_holder(dev)))
		pr_stock_silence(backstore);

	session = pr_session_get(backstore, cmd->se_sess);
	if (unlikely(!session))
		return TCM_OUT_OF_RESOURCES;
	reason = pr_is_reservation(cmd) ? parse_reservation(backstore, cmd) :
					  backstore->backend->parse_cdb(cmd);
	if (unlikely(reason))
		return parse_failed(session, cmd, reason);

	if (unlikely(pr_is_copy(cmd)))
		pr_copy_set_last_fence(cmd, pr_last_fence());
	pr_cmd_keep_backend(cmd, unlikely(pr_misdirected(cmd)) ? refuse_direction :
								 pr_cmd_next_step(cmd));
	pr_cmd_set_next_step(cmd, pr_gate);
	pr_cmd_set_hooks(cmd, &container_of(session, struct pr_binding, session)->hooks);
	return TCM_NO_SENSE;
}
