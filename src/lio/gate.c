// SPDX-License-Identifier: GPL-2.0-only
/*
 * The I/O path. pr_parse_cdb() binds each command to its session. Once the command's data has
 * arrived, LIO calls the gate, which checks reservations and then calls the backend.
 */
#include "lio/private.h"

/* Runs instead of the backend if the transfer's direction contradicts the opcode. */
static sense_reason_t refuse_direction(struct se_cmd *cmd)
{
	pr_complete(cmd, PR_WRONG_DIRECTION);
	return TCM_NO_SENSE;
}

/* Runs instead of the backend for a reservation command while emulate_pr is 0. */
static sense_reason_t refuse_opcode(struct se_cmd *cmd)
{
	return TCM_UNSUPPORTED_SCSI_OPCODE;
}

/*
 * Counts the command as running, and returns the backend's function. Check access only after this:
 * then either a concurrent fence waits for the command, or the check sees the fence.
 */
static __always_inline pr_execute_fn *start(struct se_cmd *cmd, struct pr_session *session)
{
	pr_execute_fn *backend = pr_cmd_take_backend(cmd);

	pr_cmd_set_next_step(cmd, backend);
	pr_session_start(session);
	return backend;
}

static __always_inline sense_reason_t run(struct se_cmd *cmd, struct pr_session *session)
{
	pr_execute_fn *backend = start(cmd, session);

	if (unlikely(!pr_session_all_clear(session) || pr_cmd_given_up(cmd)) && pr_refuse(cmd))
		return TCM_NO_SENSE;
	return backend(cmd);
}

/* Like run(), without the fast path. Also handles ALUA, EXTENDED COPY and the backend's cache. */
static noinline sense_reason_t run_checked(struct se_cmd *cmd)
{
	u64 last_fence = pr_copy_last_fence(cmd);
	enum pr_result result = PR_GOOD;
	pr_execute_fn *backend;

	if (pr_is_copy(cmd))
		pr_cmd_set_copy(cmd, NULL);
	backend = start(cmd, pr_session_of(cmd));
	if (pr_refuse(cmd) || pr_answer_alua(cmd))
		return TCM_NO_SENSE;
	if (pr_is_copy(cmd))
		result = pr_copy_admit(cmd, last_fence);
	if (!result)
		return pr_cache_bypass(cmd, backend)(cmd);
	pr_complete(cmd, result);
	return TCM_NO_SENSE;
}

/* Starts a command from a worker. LIO is not the caller, so report a backend's error here. */
static void run_on_worker(struct se_cmd *cmd)
{
	sense_reason_t reason = run_checked(cmd);

	if (reason)
		transport_generic_request_failure(cmd, reason);
}

static void wait_for(struct se_cmd *cmd, const struct pr_job_ops *ops, bool waits_only,
		     void (*submit)(struct pr_unit *unit, struct pr_job *job))
{
	struct pr_waiter *waiter = kzalloc(sizeof(*waiter), GFP_KERNEL);

	if (!waiter) {
		pr_complete(cmd, PR_BUSY);
		return;
	}
	waiter->job.ops = ops;
	waiter->job.host = pr_host_id(pr_session_of(cmd)->nexus.initiator);
	waiter->job.waits_only = waits_only;
	waiter->job.session = pr_session_of(cmd);
	pr_waiter_submit(waiter, cmd, submit);
}

/* Frees the job. Returns its command, or NULL if that has ended meanwhile. */
static struct se_cmd *end_wait(struct pr_job *job, bool *failed)
{
	struct pr_waiter *waiter = container_of(job, struct pr_waiter, job);
	struct se_cmd *cmd = pr_waiter_end(waiter);

	*failed = job->error;
	kfree(waiter);
	return cmd;
}

/* The finish() of a job that has waited for the cluster's COMPARE AND WRITE lock. */
static void start_compare(struct pr_job *job)
{
	struct pr_unit *unit = &container_of(job, struct pr_waiter, job)->backstore->unit;
	bool failed;
	struct se_cmd *cmd = end_wait(job, &failed);

	if (!cmd)
		return;
	if (failed) {
		pr_complete(cmd, pr_admit_command(pr_session_of(cmd), cmd) ?: PR_BUSY);
		return;
	}
	pr_unit_sharing(unit)->compare_started(unit, cmd);
	run_on_worker(cmd);
}

static bool needs_compare_lock(const struct se_cmd *cmd, const struct pr_session *session)
{
	return pr_is_compare(cmd) && pr_unit_sharing(session->unit)->shared;
}

static noinline void await_compare_lock(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = start_compare };

	wait_for(cmd, &ops, false, pr_unit_sharing(pr_session_of(cmd)->unit)->lock_compare);
}

static void start_on_worker(struct se_cmd *cmd)
{
	if (needs_compare_lock(cmd, pr_session_of(cmd)))
		await_compare_lock(cmd);
	else
		run_on_worker(cmd);
}

static void resume_held(struct pr_job *job)
{
	bool failed;
	struct se_cmd *cmd = end_wait(job, &failed);

	if (cmd)
		start_on_worker(cmd);
}

/* With the waiters' lock, so the command cannot end meanwhile. */
static void submit_held(struct pr_unit *unit, struct pr_job *job)
{
	pr_hold_write(unit, job);
	pr_note_held_write(container_of(job, struct pr_waiter, job)->cmd);
}

/*
 * Holds back a write whose host has one stuck in another server, unless it is refused anyway.
 * Returns false if it need not wait. It has not started, so no fence waits for it.
 */
static noinline bool hold(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = resume_held };

	if (!pr_is_write(cmd) || !pr_host_is_held(pr_session_of(cmd)))
		return false;
	if (!pr_refuse(cmd))
		wait_for(cmd, &ops, false, submit_held);
	return true;
}

/* Starts @cmd on a worker, so that a slow start delays only this unit and not the fabric. */
static noinline void defer(struct se_cmd *cmd)
{
	struct pr_backstore *backstore = pr_backstore_of(cmd->se_dev);

	spin_lock_irq(&backstore->lists_lock);
	pr_cmd_list_add(cmd, &backstore->deferred);
	queue_work(backstore->unit.wq, &backstore->run_deferred);
	spin_unlock_irq(&backstore->lists_lock);
}

void pr_run_deferred(struct work_struct *work)
{
	struct pr_backstore *backstore = container_of(work, struct pr_backstore, run_deferred);
	struct se_cmd *cmd;

	for (;;) {
		spin_lock_irq(&backstore->lists_lock);
		cmd = pr_cmd_list_take(&backstore->deferred);
		spin_unlock_irq(&backstore->lists_lock);
		if (!cmd)
			return;
		if (!hold(cmd))
			start_on_worker(cmd);
	}
}

static void resume_loaded(struct pr_job *job)
{
	enum pr_result result = PR_GOOD;
	bool failed;
	struct se_cmd *cmd = end_wait(job, &failed);

	if (!cmd)
		return;
	if (failed)
		result = pr_check_health(cmd->t_task_cdb, PR_HEALTH_UNREACHABLE);
	if (result)
		pr_complete(cmd, result);
	else
		defer(cmd);
}

/* Waits behind an empty job: before any job, the writer loads the state and claims new ports. */
static noinline void await_load(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { .finish = resume_loaded };

	wait_for(cmd, &ops, true, pr_unit_submit);
}

/* LIO calls this in place of the backend, after its own unit attention and ALUA checks. */
sense_reason_t pr_gate(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);

	if (unlikely(!pr_cmd_has_backend(cmd)))
		pr_serve(cmd);
	else if (unlikely(pr_needs_load(session->unit, cmd->se_dev)) && pr_enforcing(cmd->se_dev))
		await_load(cmd);
	else if (unlikely(pr_is_copy(cmd)))
		defer(cmd);
	else
		return run(cmd, session);
	return TCM_NO_SENSE;
}

/* pr_gate() for a server in a cluster. */
sense_reason_t pr_cluster_gate(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	bool enforcing = pr_enforcing(cmd->se_dev);
	struct pr_unit *unit = session->unit;

	if (unlikely(!pr_cmd_has_backend(cmd)))
		pr_serve(cmd);
	else if (unlikely(pr_needs_load(unit, cmd->se_dev) || READ_ONCE(session->unclaimed) ||
			  pr_unit_differs_from_peers(unit, enforcing)))
		await_load(cmd);
	else if (unlikely(pr_is_copy(cmd)))
		defer(cmd);
	else if (unlikely(READ_ONCE(unit->holding)) && hold(cmd))
		return TCM_NO_SENSE;
	else if (unlikely(needs_compare_lock(cmd, session)))
		await_compare_lock(cmd);
	else if (unlikely(!enforcing || READ_ONCE(pr_backstore_around(unit)->cache) ||
			  !(cmd->se_cmd_flags & SCF_SCSI_DATA_CDB)))
		return run_checked(cmd);
	else
		return run(cmd, session);
	return TCM_NO_SENSE;
}

/* Parses a reservation command. If we are to serve it, its execute_cmd is left NULL. */
static noinline sense_reason_t parse_reservation(struct pr_backstore *backstore, struct se_cmd *cmd)
{
	sense_reason_t reason;
	const u8 *cdb = cmd->t_task_cdb;

	/* A fence must not queue behind the ORDERED commands that it is meant to kill. */
	if (cdb[0] == PR_OP_OUT && pr_service_action(cdb) == PR_OUT_PREEMPT_AND_ABORT &&
	    cmd->sam_task_attr == TCM_SIMPLE_TAG)
		cmd->sam_task_attr = TCM_HEAD_TAG;
	reason = pr_check_transfer(cmd) ?: backstore->backend->parse_cdb(cmd);
	if (!(cmd->se_dev->transport_flags & TRANSPORT_FLAG_PASSTHROUGH_PGR))
		pr_cmd_set_next_step(cmd, NULL);
	/* In a cluster, refuse it only at the gate: NOT READY, if due, takes precedence. */
	if (reason == TCM_UNSUPPORTED_SCSI_OPCODE && pr_sharing->shared &&
	    !pr_enforcing(cmd->se_dev)) {
		pr_cmd_set_next_step(cmd, refuse_opcode);
		return TCM_NO_SENSE;
	}
	return reason;
}

/* RESERVATION CONFLICT takes precedence over a parse error, even for an unknown opcode. */
static noinline sense_reason_t parse_failed(struct pr_session *session, struct se_cmd *cmd,
					    sense_reason_t reason)
{
	if (!pr_is_reservation(cmd) && !pr_needs_load(session->unit, cmd->se_dev) &&
	    pr_admit_command(session, cmd) == PR_CONFLICT) {
		pr_note_conflict(session, cmd->t_task_cdb);
		cmd->scsi_status = SAM_STAT_RESERVATION_CONFLICT;
		reason = TCM_RESERVATION_CONFLICT;
	}
	pr_cmd_set_on_done(cmd, NULL);
	pr_session_put(session);
	return reason;
}

/* Replaces the backend's parse_cdb(). Some fabrics call it in atomic context. */
sense_reason_t pr_parse_cdb(struct se_cmd *cmd)
{
	struct se_device *dev = cmd->se_dev;
	struct pr_backstore *backstore = pr_backstore_of(dev);
	struct pr_session *session;
	pr_execute_fn *backend;
	sense_reason_t reason;

	if (unlikely(pr_is_copy_step(cmd)))
		return pr_parse_copy_step(backstore, cmd);
	/* Bind a copy even with reservations off: its other unit may have them on. */
	if (unlikely(!pr_managed(dev)) && !pr_is_copy(cmd))
		return backstore->backend->parse_cdb(cmd);
	if (unlikely(pr_dev_stock_holder(dev)))
		pr_stock_disable_check(backstore);

	session = pr_session_get(backstore, cmd->se_sess);
	if (unlikely(!session))
		return TCM_OUT_OF_RESOURCES;
	/* Xen sends 0, which LIO counts as SIMPLE at the start but not at the end of a command. */
	if (unlikely(!cmd->sam_task_attr))
		cmd->sam_task_attr = TCM_SIMPLE_TAG;
	reason = pr_is_reservation(cmd) ? parse_reservation(backstore, cmd) :
					  backstore->backend->parse_cdb(cmd);
	if (unlikely(reason))
		return parse_failed(session, cmd, reason);

	if (unlikely(pr_is_copy(cmd)))
		pr_copy_set_last_fence(cmd, pr_last_fence());
	backend = unlikely(cmd->se_cmd_flags & SCF_COMPARE_AND_WRITE) ?
			  pr_compare_wrap(backstore, cmd) :
			  pr_cmd_next_step(cmd);
	pr_cmd_keep_backend(cmd, unlikely(pr_misdirected(cmd)) ? refuse_direction : backend);
	pr_cmd_set_next_step(cmd, backstore->gate);
	if (likely(!pr_cmd_on_done(cmd)))
		pr_cmd_set_on_done(cmd, pr_backend_done);
	pr_cmd_set_hooks(cmd, &container_of(session, struct pr_binding, session)->hooks);
	return TCM_NO_SENSE;
}
