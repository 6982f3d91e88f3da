// SPDX-License-Identifier: GPL-2.0-only
/*
 * Completes commands that we answer ourselves. A command may be freed as soon as it is completed.
 */
#include <scsi/scsi_common.h>

#include "lio/private.h"
#include "unit/trace.h"

#define REQUEST_SENSE_DESC BIT(0)

void pr_note_conflict(struct pr_session *session, const u8 *cdb)
{
	pr_count(session->unit, PR_COUNT_CONFLICTS);
	trace_lio_pr_conflict(session->unit->path, &session->nexus, cdb[0]);
}

/*
 * Prepares to complete @cmd without its backend. The status is set here, because LIO does not store
 * it for a command that it parks for connection recovery.
 */
static void skip_backend(struct se_cmd *cmd, u8 status)
{
	pr_cmd_set_on_done(cmd, pr_backend_done);
	cmd->scsi_status = status;
}

/* Like LIO, use descriptors on a unit whose block addresses do not fit the fixed format. */
static void build_sense(const struct se_cmd *cmd, u8 *sense, u8 key, u8 asc, u8 ascq)
{
	struct se_device *dev = cmd->se_dev;

	scsi_build_sense_buffer(pr_dev_ops(dev)->get_blocks(dev) > U32_MAX, sense, key, asc, ascq);
}

static void complete_with_sense(struct se_cmd *cmd, u8 key, u8 asc, u8 ascq)
{
	memset(cmd->sense_buffer, 0, TRANSPORT_SENSE_BUFFER);
	build_sense(cmd, cmd->sense_buffer, key, asc, ascq);
	pr_cmd_mark_sense(cmd);
	target_complete_cmd(cmd, SAM_STAT_CHECK_CONDITION);
}

/*
 * True for the fabrics that can end a command without sending a status. Of the others, tcm_loop
 * would report success, and Xen and tcm_fc would keep the request for ever.
 */
static bool can_be_silent(const struct target_core_fabric_ops *fabric)
{
	static const char *const names[] = { "iSCSI", "srpt", "qla2xxx", "qla2xxx_npiv" };

	return match_string(names, ARRAY_SIZE(names), fabric->fabric_name) >= 0;
}

/* With TAS off an aborted command gets no status, where its fabric allows that. */
static bool abort_silently(struct se_cmd *cmd)
{
	if (cmd->se_dev->dev_attrib.emulate_tas || !can_be_silent(pr_binding_of(cmd)->fabric) ||
	    !pr_cmd_mark_aborted(cmd, false))
		return false;
	transport_generic_request_failure(cmd, TCM_CHECK_CONDITION_ABORT_CMD);
	return true;
}

void pr_complete(struct se_cmd *cmd, enum pr_result result)
{
	const struct pr_answer *answer = &pr_answers[result];
	struct pr_session *session = pr_session_of(cmd);

	skip_backend(cmd, answer->status);
	if (result == PR_ABORTED) {
		pr_count(session->unit, PR_COUNT_ABORTED);
		if (abort_silently(cmd))
			return;
	}
	if (result == PR_CONFLICT) {
		pr_note_conflict(session, cmd->t_task_cdb);
		pr_complete_conflict(cmd);
	} else if (answer->status == SAM_STAT_CHECK_CONDITION) {
		complete_with_sense(cmd, answer->key, answer->asc, answer->ascq);
	} else {
		target_complete_cmd(cmd, answer->status);
	}
}

void pr_complete_with_data(struct se_cmd *cmd, const u8 *data, size_t size)
{
	size = sg_copy_from_buffer(cmd->t_data_sg, cmd->t_data_nents, data,
				   min_t(size_t, size, cmd->data_length));
	target_complete_cmd_with_length(cmd, SAM_STAT_GOOD, size);
}

/* SAM-5 5.14: reports a pending unit attention. Returns true if that completed the command. */
static bool complete_with_attention(struct se_cmd *cmd)
{
	static const struct {
		u8 asc, ascq;
	} codes[PR_NR_SESSION_ATTENTIONS] = {
		[PR_WAS_RESET] = { 0x29, 0x03 },
		[PR_INQUIRY_CHANGED] = { 0x3f, 0x03 },
		[PR_CAPACITY_CHANGED] = { 0x2a, 0x09 },
		[PR_ACCESS_CHANGED] = { 0x2a, 0x06 },
	};
	bool interlock = cmd->se_dev->dev_attrib.emulate_ua_intlck_ctrl !=
			 TARGET_UA_INTLCK_CTRL_CLEAR;
	const u8 *cdb = cmd->t_task_cdb;
	bool asked = cdb[0] == REQUEST_SENSE;
	u8 sense[TRANSPORT_SENSE_BUFFER] = {};
	u8 asc, ascq;
	int bit;

	/* LIO refuses a request for descriptor format; it chooses the format itself. */
	if (!pr_reports_attention(cdb) ||
	    (asked && (cdb[1] & REQUEST_SENSE_DESC || cmd->data_direction == DMA_TO_DEVICE)))
		return false;
	bit = pr_session_attention(pr_session_of(cmd), asked || !interlock);
	if (bit < 0)
		return false;

	asc = bit < PR_NR_ATTENTIONS ? PR_ATTENTION_ASC : codes[bit].asc;
	ascq = bit < PR_NR_ATTENTIONS ? PR_ATTENTION_ASCQ + bit : codes[bit].ascq;
	skip_backend(cmd, asked ? SAM_STAT_GOOD : SAM_STAT_CHECK_CONDITION);
	if (!asked) {
		complete_with_sense(cmd, UNIT_ATTENTION, asc, ascq);
		return true;
	}
	build_sense(cmd, sense, UNIT_ATTENTION, asc, ascq);
	pr_complete_with_data(cmd, sense, min(cdb[4], (u8)(8 + sense[7])));
	return true;
}

/* Completes the command, and returns true, if it may not run. */
bool pr_refuse(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	unsigned long attentions = READ_ONCE(session->attentions);
	enum pr_result result = PR_ABORTED;

	/* A held write is older than the news that the server which it waited for has gone. */
	if (pr_cmd_stuck(cmd))
		attentions &= ~BIT(PR_ACCESS_CHANGED);
	/* A command that LIO has aborted has no status in which to carry a unit attention. */
	if (!READ_ONCE(session->fenced_by) && !pr_cmd_given_up(cmd)) {
		if (attentions && complete_with_attention(cmd))
			return true;
		result = pr_admit_command(session, cmd);
		if (!result)
			return false;
	}
	pr_complete(cmd, result);
	return true;
}
