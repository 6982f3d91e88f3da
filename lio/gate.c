// SPDX-License-Identifier: GPL-2.0-only
/*
 * The path of every command: bound to its session when it is parsed, checked at the gate once its
 * data has come, and released when LIO hands its result to the fabric.
 */
#include "pr_fast.h"

typedef sense_reason_t execute_fn(struct se_cmd *cmd);

static sense_reason_t gate(struct se_cmd *cmd);

/* Not t_task_cdb: a long one is freed before the command is released. */
static bool is_copy(const struct se_cmd *cmd)
{
	return cmd->__t_task_cdb[0] == EXTENDED_COPY;
}

bool pr_is_reservation(const struct se_cmd *cmd)
{
	switch (cmd->t_task_cdb[0]) {
	case PR_OP_IN:
	case PR_OP_OUT:
	case PR_OP_RESERVE_6:
	case PR_OP_RELEASE_6:
	case PR_OP_RESERVE_10:
	case PR_OP_RELEASE_10:
		return true;
	default:
		return false;
	}
}

/*
 * LIO's backends go by the transfer's direction and not by the opcode, and fileio writes for every
 * direction but one. Protection information moves even when no data does.
 */
static __always_inline bool misdirected(const struct se_cmd *cmd)
{
	unsigned int direction = pr_direction_of(cmd->t_task_cdb);

	BUILD_BUG_ON((int)PR_DATA_OUT != DMA_TO_DEVICE || (int)PR_DATA_IN != DMA_FROM_DEVICE);
	return direction != cmd->data_direction && direction &&
	       (cmd->data_length || cmd->prot_length);
}

/* Takes the backend's place for such a command. */
static sense_reason_t refuse_direction(struct se_cmd *cmd)
{
	pr_complete(cmd, PR_WRONG_DIRECTION);
	return TCM_NO_SENSE;
}

/* execute_cmd is the gate until a command starts, and NULL once it can do no more. */
static __always_inline void finish(struct se_cmd *cmd)
{
	if (cmd->execute_cmd && cmd->execute_cmd != gate) {
		if (unlikely(is_copy(cmd)))
			pr_copy_end(cmd);
		pr_session_stop(pr_session_of(cmd));
	}
	WRITE_ONCE(cmd->execute_cmd, NULL);
}

/* When an iSCSI connection fails and may be recovered, its commands are parked with no word more. */
sense_reason_t pr_backend_done(struct se_cmd *cmd, bool success, int *carry_on)
{
	*carry_on = true;
	if (!success)
		finish(cmd);
	else if (unlikely(!(cmd->se_cmd_flags & SCF_SCSI_DATA_CDB)) && !pr_is_reservation(cmd))
		pr_amend_answer(cmd);
	return TCM_NO_SENSE;
}

/*
 * A backend is not told when a command ends, but the fabric always is: by its status, its data, its
 * abort or, failing those, its release. The first of these calls comes here, and undoes the binding.
 */
static const struct target_core_fabric_ops *unbind(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	const struct target_core_fabric_ops *fabric = session->fabric;

	finish(cmd);
	if (cmd->transport_complete_callback == pr_backend_done)
		cmd->transport_complete_callback = NULL;
	WRITE_ONCE(cmd->se_tfo, fabric);
	pr_session_put(session);
	return fabric;
}

static int queue_status(struct se_cmd *cmd)
{
	return unbind(cmd)->queue_status(cmd);
}

static int queue_data_in(struct se_cmd *cmd)
{
	return unbind(cmd)->queue_data_in(cmd);
}

static void aborted_task(struct se_cmd *cmd)
{
	unbind(cmd)->aborted_task(cmd);
}

static void release_cmd(struct se_cmd *cmd)
{
	unbind(cmd)->release_cmd(cmd);
}

void pr_install_hooks(struct target_core_fabric_ops *hooks)
{
	hooks->queue_status = queue_status;
	hooks->queue_data_in = queue_data_in;
	hooks->aborted_task = aborted_task;
	hooks->release_cmd = release_cmd;
}

bool pr_is_bound(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->se_tfo)->release_cmd == release_cmd;
}

/* Whether the unit's state lets the nexus send @cdb. No lock, no allocation, no walk. */
enum pr_result pr_admit(struct pr_session *session, const u8 *cdb)
{
	struct pr_unit *unit = session->unit;
	/* Pairs with pr_unit_set_health(). */
	enum pr_health health = smp_load_acquire(&unit->health);
	bool report_spc2;

	if (!pr_unit_enforcing(unit) || READ_ONCE(unit->phase) == PR_HANDOVER)
		return PR_GOOD;
	if (health != PR_HEALTH_OK)
		return pr_check_health(cdb, health);
	rcu_read_lock();
	report_spc2 = rcu_dereference(unit->table.view)->settings.report_spc2;
	rcu_read_unlock();
	return pr_check_spc2(cdb, pr_spc2_for(session), report_spc2) ?:
		       pr_check_access(cdb, pr_session_standing(session));
}

static enum pr_result admit_command(struct pr_session *session, const struct se_cmd *cmd)
{
	return pr_admit(session, misdirected(cmd) ? pr_any_write : cmd->t_task_cdb);
}

/* Completes the command, and returns true, if it may not run. */
bool pr_refuse(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	enum pr_result result = PR_ABORTED;

	/* A command that LIO has aborted has no status in which to carry a unit attention. */
	if (!READ_ONCE(session->fenced_by) && !pr_aborted_by_lio(cmd)) {
		if (READ_ONCE(session->attentions) && pr_complete_with_attention(cmd))
			return true;
		result = admit_command(session, cmd);
		if (!result)
			return false;
	}
	pr_complete(cmd, result);
	return true;
}

/* The usual case, in which pr_refuse() would find nothing whatever the command. */
static __always_inline bool all_clear(struct pr_session *session)
{
	const struct pr_unit *unit = session->unit;

	/* Pairs with pr_unit_set_health(). */
	return smp_load_acquire(&unit->health) == PR_HEALTH_OK && !READ_ONCE(session->fenced_by) &&
	       !READ_ONCE(session->attentions) && !READ_ONCE(unit->dev->reservation_holder) &&
	       pr_session_standing(session) == PR_ADMITTED;
}

/* From here on a fence waits for the command, so the checks must come after. */
static __always_inline void start(struct se_cmd *cmd)
{
	cmd->execute_cmd = (execute_fn *)cmd->t_data_vmap;
	cmd->t_data_vmap = NULL;
	if (!cmd->transport_complete_callback)
		cmd->transport_complete_callback = pr_backend_done;
	pr_session_start(pr_session_of(cmd));
}

static __always_inline sense_reason_t run(struct se_cmd *cmd)
{
	start(cmd);
	if (unlikely(!all_clear(pr_session_of(cmd))) && pr_refuse(cmd))
		return TCM_NO_SENSE;
	return cmd->execute_cmd(cmd);
}

static sense_reason_t run_copy(struct se_cmd *cmd)
{
	u64 last_fence = cmd->sense_info;
	enum pr_result result;

	start(cmd);
	pr_copy_begin(cmd);
	if (pr_refuse(cmd))
		return TCM_NO_SENSE;
	result = pr_copy_admit(cmd, last_fence);
	if (!result)
		return cmd->execute_cmd(cmd);
	pr_complete(cmd, result);
	return TCM_NO_SENSE;
}

/* Takes up, on our workqueue, a command that could not run on the fabric's thread. */
void pr_resume(struct work_struct *work)
{
	struct se_cmd *cmd = container_of(work, struct se_cmd, work);
	sense_reason_t reason;

	if (pr_aborted_by_lio(cmd)) {
		pr_complete(cmd, PR_ABORTED);
		return;
	}
	reason = is_copy(cmd) ? run_copy(cmd) : run(cmd);
	if (reason)
		transport_generic_request_failure(cmd, reason);
}

void pr_continue(struct se_cmd *cmd, work_func_t fn)
{
	INIT_WORK(&cmd->work, fn);
	queue_work(pr_command_wq, &cmd->work);
}

static noinline void enqueue(struct pr_unit *unit, struct se_cmd *cmd)
{
	/* Under the lock, for a worker may end the command at once, and our hold on the unit too. */
	spin_lock_bh(&unit->queue_lock);
	llist_add(&cmd->se_cmd_list, &unit->queue);
	queue_work(pr_wq, &unit->serve);
	spin_unlock_bh(&unit->queue_lock);
}

/* LIO calls this in place of the backend, after its own unit attention and ALUA checks. */
static sense_reason_t gate(struct se_cmd *cmd)
{
	struct pr_unit *unit = pr_session_of(cmd)->unit;

	if (unlikely(pr_is_reservation(cmd) ||
		     (pr_unit_needs_load(unit) && pr_unit_enforcing(unit)))) {
		enqueue(unit, cmd);
	} else if (unlikely(is_copy(cmd))) {
		pr_continue(cmd, pr_resume);
	} else {
		return run(cmd);
	}
	return TCM_NO_SENSE;
}

static noinline sense_reason_t parse_reservation(struct pr_unit *unit, struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;

	/*
	 * A fence must not queue behind the ORDERED commands that it is meant to kill. LIO takes an
	 * attribute that it does not know, such as Xen's 0, for SIMPLE.
	 */
	if (cdb[0] == PR_OP_OUT && pr_service_action(cdb) == PR_OUT_PREEMPT_AND_ABORT &&
	    cmd->sam_task_attr != TCM_ORDERED_TAG && cmd->sam_task_attr != TCM_ACA_TAG)
		cmd->sam_task_attr = TCM_HEAD_TAG;
	return pr_check_transfer(cmd) ?: unit->backend->parse_cdb(cmd);
}

/* A reservation outranks the backend's objection, so an unknown opcode conflicts too. */
static noinline sense_reason_t parse_failed(struct pr_session *session, struct se_cmd *cmd,
					    sense_reason_t reason)
{
	if (!pr_is_reservation(cmd) && !pr_unit_needs_load(session->unit) &&
	    admit_command(session, cmd) == PR_CONFLICT) {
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
	struct pr_unit *unit = pr_unit_of(cmd->se_dev);
	struct pr_session *session;
	sense_reason_t reason;

	if (unlikely(pr_is_copy_step(cmd)))
		return pr_parse_copy_step(unit, cmd);
	/* Where reservations are off, a copy may still reach into a unit that has them. */
	if (unlikely(!pr_unit_enforcing(unit)) && !is_copy(cmd))
		return unit->backend->parse_cdb(cmd);
	if (unlikely(READ_ONCE(unit->dev->dev_pr_res_holder)))
		pr_silence_lio(unit);

	session = pr_session_get(unit, cmd->se_sess);
	if (unlikely(!session))
		return TCM_OUT_OF_RESOURCES;
	reason = pr_is_reservation(cmd) ? parse_reservation(unit, cmd) :
					  unit->backend->parse_cdb(cmd);
	if (unlikely(reason))
		return parse_failed(session, cmd, reason);

	if (unlikely(is_copy(cmd)))
		cmd->sense_info = pr_last_fence();
	cmd->t_data_vmap = unlikely(misdirected(cmd)) ? refuse_direction : cmd->execute_cmd;
	cmd->execute_cmd = gate;
	cmd->se_tfo = &session->hooks;
	return TCM_NO_SENSE;
}
