// SPDX-License-Identifier: GPL-2.0-only
/* With ports=cluster, answers the commands that tell a host of the unit's ports and groups. */
#include "lio/private.h"

#define EVPD BIT(0)
#define DEVICE_IDENTIFICATION 0x83

/* A command that was sent with data out gets none back. */
static size_t room_for_answer(const struct se_cmd *cmd, u32 allocation_length)
{
	return cmd->data_direction == DMA_FROM_DEVICE ? min(cmd->data_length, allocation_length) :
							0;
}

/* Returns false if the array is no longer active. */
static bool report_groups(struct se_cmd *cmd, struct pr_shown_array *shown)
{
	const u8 *cdb = cmd->t_task_cdb;
	size_t room = min_t(size_t, room_for_answer(cmd, get_unaligned_be32(cdb + 6)), SZ_512K);
	u8 *data = kvmalloc(room + 1, GFP_KERNEL);
	enum pr_result result = PR_BUSY;
	size_t length = room;
	bool active;

	mutex_lock(&shown->lock);
	active = shown->active;
	if (active && data)
		result = pr_alua_report(shown->now, shown->current_states ? 0 : shown->node, cdb,
					data, &length);
	mutex_unlock(&shown->lock);
	if (active && result)
		pr_complete(cmd, result);
	else if (active)
		pr_complete_with_data(cmd, data, min(length, room));
	kvfree(data);
	return active;
}

static bool look_up_port(struct pr_shown_array *shown, const char *name, u16 *number, u16 *group)
{
	struct pr_array_server *own;
	struct pr_array_port *port;

	mutex_lock(&shown->lock);
	own = shown->active ? pr_array_server(shown->now, shown->node) : NULL;
	port = own ? pr_server_port(own, name) : NULL;
	if (port) {
		*number = port->number;
		*group = own->group;
	}
	mutex_unlock(&shown->lock);
	return port;
}

/*
 * The page is LIO's even for a user backstore. Its handler's answer may be cut short, and then
 * cannot be corrected. Returns false for a port that this server has been refused.
 */
static bool identify(struct se_cmd *cmd, struct pr_shown_array *shown)
{
	size_t room = room_for_answer(cmd, get_unaligned_be16(cmd->t_task_cdb + 3));
	struct se_device *dev = cmd->se_dev;
	u16 number, group;
	u8 *page;

	if (!look_up_port(shown, pr_session_of(cmd)->nexus.port, &number, &group))
		return false;
	/* LIO's own limit is a quarter of that. */
	page = kzalloc(SZ_4K, GFP_KERNEL);
	if (!page) {
		pr_complete(cmd, PR_BUSY);
		return true;
	}
	page[0] = pr_dev_ops(dev)->get_device_type(dev);
	page[1] = DEVICE_IDENTIFICATION;
	spc_emulate_evpd_83(cmd, page);
	pr_alua_designate(page, cmd->se_sess->se_tpg->proto_id, number, group);
	pr_complete_with_data(cmd, page, min_t(size_t, room, 4 + get_unaligned_be16(page + 2)));
	kfree(page);
	return true;
}

/* For a command that has started and may run. Returns true if this has completed it. May sleep. */
bool pr_answer_alua(struct se_cmd *cmd)
{
	struct pr_shown_array *shown = &pr_session_of(cmd)->unit->array;
	const u8 *cdb = cmd->t_task_cdb;

	if (!READ_ONCE(shown->active))
		return false;
	if (cdb[0] == INQUIRY && cdb[1] & EVPD && cdb[2] == DEVICE_IDENTIFICATION)
		return identify(cmd, shown);
	if (cdb[0] == MAINTENANCE_IN && pr_service_action(cdb) == MI_REPORT_TARGET_PGS)
		return report_groups(cmd, shown);
	if (cdb[0] != MAINTENANCE_OUT || pr_service_action(cdb) != MO_SET_TARGET_PGS)
		return false;
	/* SPC-4 6.45: the access is implicit only. */
	pr_complete(cmd, PR_INVALID_CDB);
	return true;
}
