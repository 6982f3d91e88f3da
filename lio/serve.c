// SPDX-License-Identifier: GPL-2.0-only
/*
 * The unit's queue: reservation commands, in order and off the fabric's thread, and any command
 * that found the state not loaded yet.
 */
#include <linux/scatterlist.h>

#include "pr_lio.h"
#include "pr_trace.h"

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
		.lost = unit->health == PR_HEALTH_LOST,
		.can_persist = unit->store.directory,
		.force_aptpl = pr_unit_forces_aptpl(unit),
	};
}

static void trace(struct pr_unit *unit, struct se_cmd *cmd, const char *action,
		  const struct pr_request *req, enum pr_result result)
{
	trace_lio_pr_change(unit->name, &pr_session_of(cmd)->nexus, action, req,
			    pr_answers[result].name, pr_table_view(&unit->table)->generation);
}

static void serve_in(struct pr_unit *unit, struct se_cmd *cmd)
{
	struct pr_reply *reply = pr_reply_create(cmd, min_t(size_t, cmd->data_length, U16_MAX));
	struct pr_context ctx = context_of(unit, cmd);
	const u8 *cdb = cmd->t_task_cdb;

	if (!reply) {
		pr_complete(cmd, PR_BUSY);
		return;
	}
	if ((pr_in_needs_topology(cdb) || pr_spc2_for(pr_session_of(cmd))) &&
	    pr_topology_read(unit->dev, &ctx.topology, &ctx.spc2_holder))
		reply->result = PR_BUSY;
	else
		reply->result = pr_in_report(&unit->table, &ctx, cdb, reply->data, &reply->size);
	pr_topology_free(&ctx.topology);
	if (reply->result || pr_service_action(cdb) == PR_IN_REPORT_CAPABILITIES)
		pr_reply_send(reply);
	else
		pr_reply_after_fences(unit, reply);
}

static enum pr_result decide_and_commit(struct pr_unit *unit, const struct pr_request *req,
					const struct pr_context *ctx)
{
	struct pr_change change;
	enum pr_result result;
	int ret;

	if (pr_change_begin(&change, &unit->table))
		return PR_NO_RESOURCES;
	result = pr_out_decide(&change, req, ctx);
	if (result) {
		pr_change_discard(&change);
		return result;
	}
	ret = pr_unit_commit(unit, &change, ctx->sender.initiator);
	if (!ret)
		return PR_GOOD;
	return ret == -ENOMEM ? PR_NO_RESOURCES : PR_SAVE_FAILED;
}

static enum pr_result execute_out(struct pr_unit *unit, struct se_cmd *cmd, struct pr_request *req)
{
	const struct pr_settings *settings = &pr_table_view(&unit->table)->settings;
	size_t length = get_unaligned_be32(cmd->t_task_cdb + 5);
	struct pr_context ctx = context_of(unit, cmd);
	enum pr_result result = PR_LIST_LENGTH;
	u8 *list = kvmalloc(length, GFP_KERNEL);

	if (!list)
		return PR_NO_RESOURCES;
	if (sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, list, length) == length)
		result = pr_out_parse(req, settings, cmd->t_task_cdb, list, length);
	if (!result && pr_out_needs_topology(req) &&
	    pr_topology_read(unit->dev, &ctx.topology, NULL))
		result = PR_NO_RESOURCES;
	result = result ?: decide_and_commit(unit, req, &ctx);
	pr_topology_free(&ctx.topology);
	kvfree(list);
	return result;
}

static void serve_out(struct pr_unit *unit, struct se_cmd *cmd)
{
	struct pr_reply *reply = pr_reply_create(cmd, 0);
	u8 action = pr_service_action(cmd->t_task_cdb);
	struct pr_request req = {};

	if (!reply) {
		pr_complete(cmd, PR_NO_RESOURCES);
		return;
	}
	reply->result = execute_out(unit, cmd, &req);
	trace(unit, cmd, pr_out_action_name(action), &req, reply->result);
	/* Even if it failed: a host that retries after a timeout finds the key gone. */
	if (action == PR_OUT_PREEMPT_AND_ABORT)
		pr_reply_after_fences(unit, reply);
	else
		pr_reply_send(reply);
	pr_unit_tidy(unit);
}

static void serve_spc2(struct pr_unit *unit, struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	enum pr_spc2 before = pr_spc2_for(session), after = before;
	struct se_device *dev = unit->dev;
	enum pr_result result;

	result = pr_spc2_decide(&unit->table, &session->nexus, cmd->t_task_cdb, &after);
	if (after != before) {
		/* A reset marks the command and then releases, under this lock. */
		spin_lock(&dev->dev_reservation_lock);
		if (!pr_aborted_by_lio(cmd)) {
			unit->spc2_nexus = session->key;
			/* Pairs with pr_spc2_for(). */
			smp_store_release(&dev->reservation_holder, after ? cmd->se_sess : NULL);
		}
		spin_unlock(&dev->dev_reservation_lock);
		pr_count(unit, PR_COUNT_CHANGES);
		trace(unit, cmd, after ? "spc2-reserve" : "spc2-release", NULL, result);
	}
	pr_complete(cmd, result);
}

static void serve(struct pr_unit *unit, struct se_cmd *cmd)
{
	pr_unit_load(unit);
	if (pr_aborted_by_lio(cmd))
		pr_complete(cmd, PR_ABORTED);
	else if (!pr_is_reservation(cmd))
		pr_continue(cmd, pr_resume);
	else if (unit->phase == PR_HANDOVER)
		pr_complete(cmd, PR_BUSY);
	else if (pr_refuse(cmd))
		return;
	else if (cmd->t_task_cdb[0] == PR_OP_IN)
		serve_in(unit, cmd);
	else if (cmd->t_task_cdb[0] == PR_OP_OUT)
		serve_out(unit, cmd);
	else
		serve_spc2(unit, cmd);
}

void pr_serve_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, serve);
	struct llist_node *queue;
	struct se_cmd *cmd, *next;

	spin_lock_bh(&unit->queue_lock);
	queue = llist_del_all(&unit->queue);
	spin_unlock_bh(&unit->queue_lock);
	queue = llist_reverse_order(queue);
	llist_for_each_entry_safe(cmd, next, queue, se_cmd_list) {
		mutex_lock(&unit->writer);
		serve(unit, cmd);
		mutex_unlock(&unit->writer);
	}
}
