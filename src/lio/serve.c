// SPDX-License-Identifier: GPL-2.0-only
/*
 * Serves reservation commands. A report (PERSISTENT RESERVE IN) is answered at once from the
 * published table if possible. Every other command becomes a job for the unit's writer, so that it
 * does not block the fabric's thread.
 */
#include "lio/private.h"
#include "unit/trace.h"
#include "unit/writer.h"

/* A copy of all that the job needs from the se_cmd, which may be aborted and freed first. */
struct command {
	struct pr_waiter waiter;
	struct pr_session *session;
	u8 cdb[TCM_MAX_COMMAND_SIZE];
	bool list_is_cut;
	bool counted; /* in session->jobs */
	enum pr_result result;
	const char *action; /* name for the tracepoint, or NULL for no trace */
	struct pr_request req;
	size_t size;
	u8 data[]; /* the parameter list, or the report */
};

static struct command *command_of(struct pr_job *job)
{
	return container_of(job, struct command, waiter.job);
}

/* Refuses a transfer whose length or direction contradicts the CDB, before any data is received. */
sense_reason_t pr_check_transfer(const struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;
	bool sends = cmd->data_length && cmd->data_direction == DMA_TO_DEVICE;
	u32 length;

	if (cdb[0] == PR_OP_IN)
		return sends ? TCM_INVALID_CDB_FIELD : TCM_NO_SENSE;
	if (cdb[0] != PR_OP_OUT)
		return cmd->data_length ? TCM_INVALID_CDB_FIELD : TCM_NO_SENSE;

	length = get_unaligned_be32(cdb + 5);
	if (length > PR_MAX_LIST)
		return TCM_PARAMETER_LIST_LENGTH_ERROR;
	if (cmd->unknown_data_length || (length == cmd->data_length && (sends || !length)))
		return TCM_NO_SENSE;
	return TCM_PARAMETER_LIST_LENGTH_ERROR;
}

static struct pr_context context_of(struct pr_unit *unit, const struct pr_backstore_status *status,
				    const struct command *command)
{
	const struct pr_view *view = pr_table_view(&unit->table);

	return (struct pr_context){
		.sender = command->session->nexus,
		.spc2_holder = pr_spc2_holder(view, status->spc2_session),
		.lost = pr_unit_health(unit) == PR_HEALTH_LOST,
		.can_persist = unit->store,
		.force_aptpl = pr_unit_forces_aptpl(unit, status),
		.unsaved = pr_unit_owes_save(unit, view, status),
	};
}

static enum pr_result report(struct pr_unit *unit, const struct pr_backstore_status *status,
			     struct command *command)
{
	struct pr_context ctx = context_of(unit, status, command);
	const u8 *cdb = command->cdb;
	enum pr_result result;

	if (pr_in_needs_topology(cdb) && unit->sharing->read_topology(unit, &ctx.topology))
		return PR_BUSY;
	result = pr_in_report(&unit->table, &ctx, cdb, command->data, &command->size);
	pr_topology_free(&ctx.topology);
	command->waiter.job.after_fences = !result &&
					   pr_service_action(cdb) != PR_IN_REPORT_CAPABILITIES;
	return result;
}

static enum pr_result decide_out(struct pr_unit *unit, struct command *command)
{
	const struct pr_settings *settings = &pr_table_view(&unit->table)->settings;
	struct pr_context ctx = context_of(unit, &unit->status, command);
	u8 action = pr_service_action(command->cdb);
	struct pr_job *job = &command->waiter.job;
	struct pr_request *req = &command->req;
	enum pr_result result;

	command->action = pr_out_action_name(action);
	/*
	 * Wait for earlier fences even on failure: a host that retries after a timeout finds the
	 * key gone, and may take that to mean that its fence is complete.
	 */
	job->after_fences = action == PR_OUT_PREEMPT_AND_ABORT;
	if (command->list_is_cut)
		return PR_LIST_LENGTH;
	result = pr_out_parse(req, settings, command->cdb, command->data, command->size);
	if (result)
		return result;
	if (pr_job_begin(unit, job) ||
	    (pr_out_needs_topology(req) && unit->sharing->read_topology(unit, &ctx.topology)))
		return PR_NO_RESOURCES;
	result = pr_out_decide(&job->change, req, &ctx);
	pr_topology_free(&ctx.topology);
	return result;
}

static bool set_spc2_session(struct command *command)
{
	struct se_cmd *cmd = pr_waiter_lock(&command->waiter);
	bool set = cmd && pr_dev_set_spc2_session(cmd->se_dev, cmd);

	pr_waiter_unlock(&command->waiter, false);
	return set;
}

static enum pr_result decide_spc2(struct pr_unit *unit, struct command *command)
{
	struct pr_change *change = &command->waiter.job.change;
	struct pr_session *session = command->session;
	enum pr_spc2 before = pr_session_spc2(session, unit->status.spc2_session), after = before;
	enum pr_result result;

	result = pr_spc2_decide(&unit->table, &session->nexus, command->cdb, &after);
	if (result)
		return result;
	/* The holder may repeat RESERVE in a new session, while its old one is still closing. */
	if (after == before)
		return after != PR_SPC2_OWN || set_spc2_session(command) ? PR_GOOD : PR_ABORTED;
	if (pr_job_begin(unit, &command->waiter.job) ||
	    pr_change_spc2(change, after ? &session->nexus : NULL))
		return PR_BUSY;
	if (after && !set_spc2_session(command))
		return PR_ABORTED;
	if (after)
		change->next->spc2->server = unit->sharing->server_id(unit);
	change->transient = true;
	command->action = after ? "spc2-reserve" : "spc2-release";
	return PR_GOOD;
}

/* Checks that the command may run. Returns PR_ABORTED if it has been completed, here or earlier. */
static enum pr_result admit(struct pr_unit *unit, struct command *command)
{
	struct se_cmd *cmd = pr_waiter_lock(&command->waiter);
	enum pr_state state = pr_unit_state(unit);
	bool ready = state != PR_UNIT_TAKEOVER && state != PR_UNIT_UNLOADED &&
		     unit->status.enforcing;
	bool ended = !cmd || (ready && pr_refuse(cmd));
	enum pr_result result = ended ? PR_ABORTED : PR_BUSY;

	/* pr_refuse() lets anything pass if emulate_pr has just been cleared. */
	if (ready && !ended)
		result = pr_session_admit(command->session, command->cdb,
					  pr_dev_spc2_session(cmd->se_dev));
	pr_waiter_unlock(&command->waiter, ended);
	return result;
}

static bool run(struct pr_unit *unit, struct pr_job *job)
{
	struct command *command = command_of(job);

	command->result = admit(unit, command);
	if (command->result)
		return false;
	if (command->cdb[0] == PR_OP_IN)
		command->result = report(unit, &unit->status, command);
	else if (command->cdb[0] == PR_OP_OUT)
		command->result = decide_out(unit, command);
	else
		command->result = decide_spc2(unit, command);
	job->deed = (struct pr_deed){ .action = command->action,
				      .sender = command->session->nexus,
				      .key = command->req.key,
				      .action_key = command->req.action_key };
	return job->change.next && !command->result;
}

/* Removes the command from session->jobs, so that later reports need not queue behind it. */
static void uncount(struct command *command)
{
	if (command->counted)
		atomic_dec_return(&command->session->jobs);
	command->counted = false;
}

static void settled(struct pr_unit *unit, struct pr_job *job)
{
	struct command *command = command_of(job);

	uncount(command);
	if (job->error)
		command->result = job->error == -ENOMEM ? PR_NO_RESOURCES : PR_SAVE_FAILED;
	if (command->action)
		trace_lio_pr_change(unit->path, &command->session->nexus, command->action,
				    &command->req, pr_answers[command->result].name,
				    job->generation);
}

static bool abandoned(struct pr_job *job)
{
	return !READ_ONCE(command_of(job)->waiter.cmd);
}

/* Completes @cmd, unless that is NULL, and frees @command. */
static void answer(struct command *command, struct se_cmd *cmd, enum pr_result result)
{
	if (cmd && !result && command->cdb[0] == PR_OP_IN)
		pr_complete_with_data(cmd, command->data, command->size);
	else if (cmd)
		pr_complete(cmd, result);
	pr_session_put(command->session);
	kvfree(command);
}

static void finish(struct pr_job *job)
{
	struct command *command = command_of(job);
	bool unserved = job->error == -ECANCELED || job->error == -ETIMEDOUT;

	uncount(command);
	answer(command, pr_waiter_end(&command->waiter), unserved ? PR_BUSY : command->result);
}

/*
 * Serves a report without the writer. Returns false if it must be queued instead, for example to
 * stay in order behind an earlier command from the same nexus.
 */
static bool report_now(struct command *command, struct se_cmd *cmd)
{
	struct pr_session *session = command->session;
	struct pr_job *job = &command->waiter.job;
	struct pr_unit *unit = session->unit;
	struct pr_backstore_status status;
	enum pr_result result;

	/* A new target port must first be claimed, which the writer does. */
	if (atomic_read_acquire(&session->jobs) || READ_ONCE(session->unclaimed) ||
	    !pr_report_begin(unit, job, &status))
		return false;
	/* Keeps the unit alive for pr_report_end(), after the command has been completed. */
	refcount_inc(&session->refs);
	if (pr_refuse(cmd)) {
		answer(command, NULL, PR_GOOD);
	} else {
		result = pr_session_admit(session, command->cdb, status.spc2_session);
		command->result = result ?: report(unit, &status, command);
		if (pr_job_may_finish(unit, job))
			answer(command, cmd, command->result);
		else
			pr_waiter_submit(&command->waiter, cmd, pr_job_await_fences);
	}
	pr_report_end(unit);
	pr_session_put(session);
	return true;
}

static bool fences(const u8 *cdb)
{
	u8 action = pr_service_action(cdb);

	return cdb[0] == PR_OP_OUT &&
	       (action == PR_OUT_PREEMPT || action == PR_OUT_PREEMPT_AND_ABORT);
}

static bool registers(const u8 *cdb)
{
	u8 action = pr_service_action(cdb);

	return cdb[0] == PR_OP_OUT &&
	       (action == PR_OUT_REGISTER || action == PR_OUT_REGISTER_AND_IGNORE);
}

static enum pr_need need_of(const struct command *command)
{
	bool has_flags = command->size > PR_OUT_FLAGS && !command->list_is_cut;
	const u8 *cdb = command->cdb;

	if (cdb[0] == PR_OP_IN)
		return pr_in_needs_topology(cdb) ? PR_NEEDS_MEMBER_LIST : PR_NEEDS_NOBODY;
	if (cdb[0] == PR_OP_OUT &&
	    pr_out_may_need_topology(cdb, has_flags ? command->data[PR_OUT_FLAGS] : 0))
		return PR_NEEDS_MEMBER_LIST;
	return PR_NEEDS_PEERS;
}

void pr_serve(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { run, settled, abandoned, finish };
	struct pr_session *session = pr_session_of(cmd);
	bool out = cmd->t_task_cdb[0] == PR_OP_OUT;
	size_t size = out ? get_unaligned_be32(cmd->t_task_cdb + 5) :
			    min_t(size_t, cmd->data_length, U16_MAX);
	struct command *command = kvmalloc(struct_size(command, data, size), GFP_KERNEL);
	struct pr_job *job;

	if (!command) {
		pr_complete(cmd, out ? PR_NO_RESOURCES : PR_BUSY);
		return;
	}
	*command = (struct command){ .session = session, .size = size };
	refcount_inc(&session->refs);
	memcpy(command->cdb, cmd->t_task_cdb, sizeof(command->cdb));
	command->list_is_cut = out && sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents,
							command->data, size) != size;
	job = &command->waiter.job;
	job->ops = &ops;
	job->by = session->nexus.initiator;
	job->need = need_of(command);
	/* A job that needs the member list cannot join a batch, which skips its liveness check. */
	job->batches = registers(command->cdb) &&
		       (job->need != PR_NEEDS_MEMBER_LIST || !pr_sharing->shared);
	if (command->cdb[0] == PR_OP_IN && report_now(command, cmd))
		return;
	job->host = pr_host_id(session->nexus.initiator);
	job->goes_first = fences(command->cdb);
	command->counted = true;
	atomic_inc(&session->jobs);
	pr_waiter_submit(&command->waiter, cmd, pr_unit_submit);
}
