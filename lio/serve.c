// SPDX-License-Identifier: GPL-2.0-only
/* Reservation commands, as jobs for the unit's writer: in order, and off the fabric's thread. */
#include "lio/private.h"
#include "unit/trace.h"

struct command {
	struct pr_job job;
	struct se_cmd *cmd; /* NULL once it has been refused */
	enum pr_result result;
	const char *action; /* for the trace, if it is to have one */
	struct pr_request req;
	size_t size;
	u8 data[]; /* the parameter list, or the report */
};

static struct command *command_of(struct pr_job *job)
{
	return container_of(job, struct command, job);
}

/* Refuses, before any data is taken, a transfer that is not the one which the CDB describes. */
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

static struct pr_context context_of(struct pr_unit *unit, struct se_cmd *cmd)
{
	return (struct pr_context){
		.sender = pr_session_of(cmd)->nexus,
		.spc2_holder = pr_spc2_holder(pr_table_view(&unit->table), unit->facts.anchored),
		.lost = unit->health == PR_HEALTH_LOST,
		.can_persist = unit->store.directory,
		.force_aptpl = unit->store.directory && unit->facts.force_aptpl,
	};
}

static enum pr_result report(struct pr_unit *unit, struct command *command)
{
	struct pr_context ctx = context_of(unit, command->cmd);
	const u8 *cdb = command->cmd->t_task_cdb;
	enum pr_result result;

	if (pr_in_needs_topology(cdb) && pr_unit_read_topology(unit, &ctx.topology))
		return PR_BUSY;
	result = pr_in_report(&unit->table, &ctx, cdb, command->data, &command->size);
	pr_topology_free(&ctx.topology);
	command->job.after_fences = !result && pr_service_action(cdb) != PR_IN_REPORT_CAPABILITIES;
	return result;
}

static enum pr_result decide_out(struct pr_unit *unit, struct command *command)
{
	const struct pr_settings *settings = &pr_table_view(&unit->table)->settings;
	struct pr_request *req = &command->req;
	struct se_cmd *cmd = command->cmd;
	struct pr_context ctx = context_of(unit, cmd);
	u8 action = pr_service_action(cmd->t_task_cdb);
	size_t size = command->size;
	enum pr_result result;

	command->action = pr_out_action_name(action);
	/* Even if it fails: a host that retries after a timeout finds the key gone. */
	command->job.after_fences = action == PR_OUT_PREEMPT_AND_ABORT;
	if (sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, command->data, size) != size)
		return PR_LIST_LENGTH;
	result = pr_out_parse(req, settings, cmd->t_task_cdb, command->data, size);
	if (result)
		return result;
	if (pr_job_begin(unit, &command->job) ||
	    (pr_out_needs_topology(req) && pr_unit_read_topology(unit, &ctx.topology)))
		return PR_NO_RESOURCES;
	result = pr_out_decide(&command->job.change, req, &ctx);
	pr_topology_free(&ctx.topology);
	return result;
}

static enum pr_result decide_spc2(struct pr_unit *unit, struct command *command)
{
	struct pr_change *change = &command->job.change;
	struct se_cmd *cmd = command->cmd;
	struct pr_session *session = pr_session_of(cmd);
	enum pr_spc2 before = pr_session_spc2(session, unit->facts.anchored), after = before;
	enum pr_result result;

	result = pr_spc2_decide(&unit->table, &session->nexus, cmd->t_task_cdb, &after);
	if (after == before)
		return result;
	if (pr_job_begin(unit, &command->job) ||
	    pr_change_spc2(change, after ? &session->nexus : NULL))
		return PR_BUSY;
	if (after && !pr_dev_set_anchor(cmd->se_dev, cmd))
		return PR_ABORTED;
	if (after)
		change->next->spc2->server = unit->server;
	change->transient = true;
	command->action = after ? "spc2-reserve" : "spc2-release";
	return PR_GOOD;
}

static bool run(struct pr_unit *unit, struct pr_job *job)
{
	struct command *command = command_of(job);
	struct se_cmd *cmd = command->cmd;

	if (!cmd)
		return false;
	if (unit->phase != PR_LOADED)
		command->result = PR_BUSY;
	else if (pr_refuse(cmd))
		command->cmd = NULL;
	else if (cmd->t_task_cdb[0] == PR_OP_IN)
		command->result = report(unit, command);
	else if (cmd->t_task_cdb[0] == PR_OP_OUT)
		command->result = decide_out(unit, command);
	else
		command->result = decide_spc2(unit, command);
	return job->change.next && !command->result;
}

static void settled(struct pr_unit *unit, struct pr_job *job)
{
	struct command *command = command_of(job);

	if (job->error)
		command->result = job->error == -ENOMEM ? PR_NO_RESOURCES : PR_SAVE_FAILED;
	if (command->action && command->cmd)
		trace_lio_pr_change(unit->name, &pr_session_of(command->cmd)->nexus,
				    command->action, &command->req,
				    pr_answers[command->result].name, job->generation);
}

/* A host that has given up on a report must not find its abort, and so its session, stuck too. */
static bool abandoned(struct pr_job *job)
{
	const struct se_cmd *cmd = command_of(job)->cmd;

	return cmd->t_task_cdb[0] == PR_OP_IN && (pr_cmd_aborted(cmd) || pr_cmd_stopping(cmd));
}

static void finish(struct pr_job *job)
{
	struct command *command = command_of(job);
	bool unserved = job->error == -ECANCELED || job->error == -ETIMEDOUT;
	enum pr_result result = unserved ? PR_BUSY : command->result;
	struct se_cmd *cmd = command->cmd;

	if (cmd && !result && cmd->t_task_cdb[0] == PR_OP_IN)
		pr_complete_with_data(cmd, command->data, command->size);
	else if (cmd)
		pr_complete(cmd, result);
	kvfree(command);
}

static bool registers(const struct se_cmd *cmd)
{
	u8 action = pr_service_action(cmd->t_task_cdb);

	return cmd->t_task_cdb[0] == PR_OP_OUT &&
	       (action == PR_OUT_REGISTER || action == PR_OUT_REGISTER_AND_IGNORE);
}

static enum pr_need need_of(struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;
	u8 flags = 0;

	if (cdb[0] == PR_OP_IN)
		return pr_in_needs_topology(cdb) ? PR_NEEDS_ROSTER : PR_NEEDS_NOBODY;
	if (cdb[0] != PR_OP_OUT)
		return PR_NEEDS_PEERS;
	sg_pcopy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, &flags, 1, PR_OUT_FLAGS);
	return pr_out_may_need_topology(cdb, flags) ? PR_NEEDS_ROSTER : PR_NEEDS_PEERS;
}

void pr_serve(struct se_cmd *cmd)
{
	static const struct pr_job_ops ops = { run, settled, abandoned, finish };
	struct pr_session *session = pr_session_of(cmd);
	bool out = cmd->t_task_cdb[0] == PR_OP_OUT;
	size_t size = out ? get_unaligned_be32(cmd->t_task_cdb + 5) :
			    min_t(size_t, cmd->data_length, U16_MAX);
	struct command *command = kvmalloc(struct_size(command, data, size), GFP_KERNEL);

	if (!command) {
		pr_complete(cmd, out ? PR_NO_RESOURCES : PR_BUSY);
		return;
	}
	*command = (struct command){
		.job = { .ops = &ops, .by = session->nexus.initiator },
		.cmd = cmd,
		.size = size,
	};
	if (pr_cluster)
		command->job.need = need_of(cmd);
	/* Behind another, it would miss its roll call. */
	command->job.shares = registers(cmd) && command->job.need != PR_NEEDS_ROSTER;
	pr_unit_submit(session->unit, &command->job);
}
