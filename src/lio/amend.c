// SPDX-License-Identifier: GPL-2.0-only
/* Corrects the data that LIO or a backend returns for commands other than block transfers. */
#include "lio/private.h"

#define ANY_ACTION 0xff

/* The position and size of a big-endian field. */
struct field {
	u8 offset, size;
};

/* Where to find the response's length, for commands allowed to a host that may not read. */
static const struct layout {
	u8 opcode, action;
	struct field allocation; /* in the CDB */
	struct field length; /* in the data, of what follows its header */
	u8 header;
} layouts[] = {
	{ 0x03, ANY_ACTION, { 4, 1 }, { 7, 1 }, 8 }, /* REQUEST SENSE */
	{ 0x12, 0x00, { 3, 2 }, { 4, 1 }, 5 }, /* INQUIRY */
	{ 0x12, 0x01, { 3, 2 }, { 2, 2 }, 4 }, /* INQUIRY, vital product data */
	{ 0x25, ANY_ACTION, {}, {}, 8 }, /* READ CAPACITY(10) */
	{ 0x4d, ANY_ACTION, { 7, 2 }, { 2, 2 }, 4 }, /* LOG SENSE */
	{ 0x84, ANY_ACTION, { 10, 4 }, { 0, 4 }, 4 }, /* RECEIVE COPY RESULTS */
	{ 0x86, ANY_ACTION, { 10, 4 }, { 0, 4 }, 4 }, /* ACCESS CONTROL IN */
	{ 0x9e, 0x10, { 10, 4 }, {}, 32 }, /* READ CAPACITY(16) */
	{ 0x9e, 0x13, { 10, 4 }, { 2, 2 }, 4 }, /* REPORT REFERRALS */
	{ 0xa0, ANY_ACTION, { 6, 4 }, { 0, 4 }, 8 }, /* REPORT LUNS */
	{ 0xa3, 0x0f, { 6, 4 }, { 0, 2 }, 2 }, /* REPORT TIMESTAMP */
	{ 0xa3, ANY_ACTION, { 6, 4 }, { 0, 4 }, 4 }, /* the rest of MAINTENANCE IN */
	{ 0xab, ANY_ACTION, { 6, 4 }, { 0, 4 }, 4 }, /* READ MEDIA SERIAL NUMBER */
};

static u64 get_field(const u8 *bytes, struct field field)
{
	u64 number = 0;

	for (int i = 0; i < field.size; i++)
		number = number << 8 | bytes[field.offset + i];
	return number;
}

static u64 length_of_answer(struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;
	u8 head[8] = {};

	sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, head, sizeof(head));
	for (const struct layout *each = layouts; each < layouts + ARRAY_SIZE(layouts); each++) {
		if (each->opcode != cdb[0] ||
		    (each->action != ANY_ACTION && each->action != pr_service_action(cdb)))
			continue;
		return min(each->header + get_field(head, each->length),
			   each->allocation.size ? get_field(cdb, each->allocation) : U64_MAX);
	}
	return 0;
}

/*
 * Zeroes the buffer beyond the real response, for a host that may not read. A user backstore (TCMU)
 * returns as many bytes as the host asked for, from a buffer that has held other hosts' blocks. So
 * a TEST UNIT READY with a data buffer would leak data past a reservation.
 */
static void zero_excess(struct se_cmd *cmd)
{
	struct pr_session *session = pr_session_of(cmd);
	u64 length;

	if (!pr_admit(session, pr_any_read) || pr_admit(session, cmd->t_task_cdb))
		return;
	length = length_of_answer(cmd);
	if (length < cmd->data_length)
		sg_zero_buffer(cmd->t_data_sg, cmd->t_data_nents, cmd->data_length - length,
			       length);
}

/* Writes at @offset, and extends the response as far as the allocation length allows. */
static void put(struct se_cmd *cmd, size_t offset, const u8 *data, size_t size)
{
	size_t end = min_t(size_t, offset + size, get_unaligned_be32(cmd->t_task_cdb + 6));

	if (end > cmd->data_length && cmd->se_cmd_flags & SCF_UNDERFLOW_BIT) {
		u32 more = min_t(u32, end - cmd->data_length, cmd->residual_count);

		cmd->data_length += more;
		cmd->residual_count -= more;
		if (!cmd->residual_count)
			cmd->se_cmd_flags &= ~SCF_UNDERFLOW_BIT;
	}
	sg_pcopy_from_buffer(cmd->t_data_sg, cmd->t_data_nents, data, size, offset);
}

#define RCTD BIT(7)
#define TIMEOUTS_SIZE 12

/* With ports=cluster, LIO's descriptor of SET TARGET PORT GROUPS is to go. Returns its offset. */
static size_t find_explicit_alua(struct se_cmd *cmd, size_t size, u32 listed)
{
	u8 start[4];

	if (!READ_ONCE(pr_session_of(cmd)->unit->array.active))
		return 0;
	for (size_t at = 4; at < 4 + (size_t)listed && at + sizeof(start) <= cmd->data_length;
	     at += size) {
		sg_pcopy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, start, sizeof(start), at);
		if (start[0] == MAINTENANCE_OUT && start[3] == MO_SET_TARGET_PGS)
			return at;
	}
	return 0;
}

/* SPC-4 6.35.2 */
static void list_action(struct se_cmd *cmd, u8 action)
{
	bool timeouts = cmd->t_task_cdb[2] & RCTD;
	u8 descriptor[8 + TIMEOUTS_SIZE] = { PR_OP_OUT,		0, 0,  action, 0,
					     timeouts << 1 | 1, 0, 10, 0,      TIMEOUTS_SIZE - 2 };
	size_t size = timeouts ? sizeof(descriptor) : 8;
	size_t obsolete;
	u8 header[4];
	u32 listed;

	if (sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, header, 4) < 4)
		return;
	listed = get_unaligned_be32(header);
	obsolete = find_explicit_alua(cmd, size, listed);
	put(cmd, obsolete ?: 4 + (size_t)listed, descriptor, size);
	if (obsolete)
		return;
	put_unaligned_be32(listed + size, header);
	put(cmd, 0, header, sizeof(header));
}

/* SPC-4 6.35.3 */
static void describe_action(struct se_cmd *cmd, u8 action)
{
	u8 timeouts = cmd->t_task_cdb[2] & RCTD;
	u8 data[14 + TIMEOUTS_SIZE] = { 0, timeouts | 3, 0, 10, PR_OP_OUT, action };

	data[6] = action == PR_OUT_REPLACE_LOST ? 0xff : 0;
	memset(data + 9, 0xff, 4);
	data[15] = TIMEOUTS_SIZE - 2;
	put(cmd, 0, data, timeouts ? sizeof(data) : 14);
}

/* REPORT SUPPORTED OPERATION CODES: LIO does not know the service actions that we add. */
static void add_actions(struct se_cmd *cmd)
{
	static const u8 actions[] = { PR_OUT_REPLACE_LOST, PR_OUT_SET_CAPABILITIES,
				      PR_OUT_ASSOCIATE, PR_OUT_UNASSOCIATE };
	struct pr_table *table = &pr_session_of(cmd)->unit->table;
	const u8 *cdb = cmd->t_task_cdb;
	int count;

	rcu_read_lock();
	count = rcu_dereference(table->view)->settings.application_names ? ARRAY_SIZE(actions) : 1;
	rcu_read_unlock();
	for (int i = 0; i < count; i++) {
		if (!(cdb[2] & 3))
			list_action(cmd, actions[i]);
		else if (cdb[3] == PR_OP_OUT && get_unaligned_be16(cdb + 4) == actions[i])
			describe_action(cmd, actions[i]);
	}
}

/* Replaces as much of the field at @offset as the answer has. */
static void overwrite(struct se_cmd *cmd, size_t offset, const void *data, size_t size)
{
	if (offset < cmd->data_length)
		sg_pcopy_from_buffer(cmd->t_data_sg, cmd->t_data_nents, data,
				     min(size, cmd->data_length - offset), offset);
}

#define TPGS 0x30
#define TPGS_IMPLICIT 0x10
#define MULTIP 0x10

/* SPC-4 6.6.2: the standard INQUIRY data. */
static void claim_implicit_alua(struct se_cmd *cmd)
{
	u8 flags[2] = {};

	sg_pcopy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, flags, sizeof(flags), 5);
	flags[0] = (flags[0] & ~TPGS) | TPGS_IMPLICIT;
	flags[1] |= MULTIP;
	overwrite(cmd, 5, flags, sizeof(flags));
}

static bool asks_for_explicit_alua(const u8 *cdb)
{
	return cdb[0] == MAINTENANCE_IN &&
	       pr_service_action(cdb) == MI_REPORT_SUPPORTED_OPERATION_CODES && cdb[2] & 3 &&
	       cdb[3] == MAINTENANCE_OUT && get_unaligned_be16(cdb + 4) == MO_SET_TARGET_PGS;
}

/* With ports=cluster. Only a user backstore's handler gives a capacity that is not the unit's. */
static void answer_as_array(struct se_cmd *cmd, u64 last_block)
{
	const u8 *cdb = cmd->t_task_cdb;
	__be32 narrow = cpu_to_be32(min_t(u64, last_block, U32_MAX));
	__be64 wide = cpu_to_be64(last_block);

	if (cdb[0] == INQUIRY && !(cdb[1] & 1))
		claim_implicit_alua(cmd);
	else if (cdb[0] == READ_CAPACITY)
		overwrite(cmd, 0, &narrow, sizeof(narrow));
	else if (cdb[0] == SERVICE_ACTION_IN_16 && pr_service_action(cdb) == SAI_READ_CAPACITY_16)
		overwrite(cmd, 0, &wide, sizeof(wide));
	else if (asks_for_explicit_alua(cdb))
		overwrite(cmd, 1, (u8[]){ 1 /* not supported */, 0, 0 }, 3);
}

void pr_amend_answer(struct se_cmd *cmd)
{
	u64 blocks = READ_ONCE(pr_session_of(cmd)->unit->blocks);
	const u8 *cdb = cmd->t_task_cdb;

	if (cmd->scsi_status || cmd->data_direction != DMA_FROM_DEVICE || !cmd->data_length)
		return;
	if (blocks)
		answer_as_array(cmd, blocks - 1);
	if (cmd->se_dev->transport_flags & TRANSPORT_FLAG_PASSTHROUGH)
		zero_excess(cmd);
	else if (cdb[0] == MAINTENANCE_IN &&
		 pr_service_action(cdb) == MI_REPORT_SUPPORTED_OPERATION_CODES)
		add_actions(cmd);
}
