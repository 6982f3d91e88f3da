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

/* A command that waits for the writer to load the state, or for its turn among all servers. */
struct waiter {
	struct pr_job job;
	struct se_cmd *cmd;
};

static struct pr_job *make_waiter(struct se_cmd *cmd, const struct pr_job_ops *ops)
{
	struct waiter *waiter = kzalloc(sizeof(*waiter), GFP_KERNEL);

	if (!waiter) {
		pr_complete(cmd, PR_BUSY);
		return NULL;
	}
	waiter->job.ops = ops;
	waiter->cmd = cmd;
	return &waiter->job;
}

/* Returns the command, unless the cluster has kept it waiting and it has been answered. */
static struct se_cmd *end_wait(struct pr_job *job, enum pr_result refusal)
{
	struct waiter *waiter = container_of(job, struct waiter, job);
	struct se_cmd *cmd = waiter->cmd;
	bool refused = job->error && refusal;

	kfree(waiter);
	if (refused)
		pr_complete(cmd, refusal);
	return refused ? NULL : cmd;
}

/* Off the fabric's thread, where time has passed and nothing is taken for granted. */
static void run_late(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	u64 last_fence = pr_copy_last_fence(cmd);
	pr_execute_fn *backend = start(cmd, session);
	enum pr_result result = PR_GOOD;
	sense_reason_t reason;

	if (pr_is_copy(cmd)) {
		pr_copy_set_far_session(cmd, NULL);
		atomic_inc(&pr_backstore_around(session->unit)->copies);
	}
	if (pr_refuse(cmd))
		return;
	if (pr_is_copy(cmd))
		result = pr_copy_admit(cmd, last_fence);
	if (result) {
		pr_complete(cmd, result);
		return;
	}
	reason = backend(cmd);
	if (reason)
		transport_generic_request_failure(cmd, reason);
}

static void take_turn(struct pr_job *job)
{
	struct se_cmd *cmd = container_of(job, struct waiter, job)->cmd;
	struct pr_session *session = pr_session_of(cmd);

	if (!end_wait(job, pr_admit_command(session, cmd) ?: PR_BUSY))
		return;
	WRITE_ONCE(session->unit->turn, cmd);
	run_late(cmd);
}

static void await_turn(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = take_turn };
	struct pr_unit *unit = pr_session_of(cmd)->unit;
	struct pr_job *job = make_waiter(cmd, &ops);

	if (job)
		pr_unit_await_turn(unit, job);
}

static bool takes_turns(const struct se_cmd *cmd, const struct pr_session *session)
{
	return pr_is_compare(cmd) && READ_ONCE(session->unit->shared);
}

static void resume(struct work_struct *work)
{
	struct se_cmd *cmd = pr_cmd_continued(work);

	if (takes_turns(cmd, pr_session_of(cmd)))
		await_turn(cmd);
	else
		run_late(cmd);
}

static void resume_loaded(struct pr_job *job)
{
	const u8 *cdb = container_of(job, struct waiter, job)->cmd->t_task_cdb;
	struct se_cmd *cmd = end_wait(job, pr_check_health(cdb, PR_HEALTH_UNREACHABLE));

	if (cmd)
		pr_cmd_continue(cmd, pr_command_wq, resume);
}

/* The writer loads the state, and claims new ports, before any job. */
static noinline void await_load(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = resume_loaded };
	struct pr_unit *unit = pr_session_of(cmd)->unit;
	struct pr_job *job = make_waiter(cmd, &ops);

	if (job)
		pr_unit_submit(unit, job);
}

/* LIO calls this in place of the backend, after its own unit attention and ALUA checks. */
sense_reason_t pr_gate(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);

	if (unlikely(pr_is_reservation(cmd)))
		pr_serve(cmd);
	else if (unlikely(pr_needs_load(session->unit, cmd->se_dev) ||
			  READ_ONCE(session->unclaimed)) &&
		 pr_enforcing(cmd->se_dev))
		await_load(cmd);
	else if (unlikely(pr_is_copy(cmd) || takes_turns(cmd, session)))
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
