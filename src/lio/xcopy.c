// SPDX-License-Identifier: GPL-2.0-only
/*
 * Checks EXTENDED COPY against its sender's rights. LIO issues the copy's READs and WRITEs, its
 * "steps", under a dummy session that does not identify the sender. So the command is checked as a
 * whole, on both units, and counts as running on both until it ends. Each unit that admits it
 * grants it a range of blocks, and on a reserved unit a step runs only within a grant.
 */
#include "lio/private.h"

#define NAA_SIZE 16
/* The largest list that LIO takes: a header, two CSCD descriptors and one segment. */
#define HEADER_SIZE 16
#define CSCD_SIZE 32
#define SEGMENT_SIZE 28
/* Well above what LIO or tcmu-runner takes. */
#define MAX_LIST 2048

struct private_list {
	struct scatterlist sg;
	u8 bytes[MAX_LIST];
};

static bool open_to_all(struct pr_unit *unit, const struct se_device *dev)
{
	const struct pr_view *view;
	bool reserved;

	/* During a takeover LIO's check has run first, and refuses any step on a reserved unit. */
	if (!pr_managed(dev) || pr_unit_state(unit) == PR_UNIT_TAKEOVER)
		return true;
	if (pr_needs_load(unit, dev) || pr_unit_health(unit) != PR_HEALTH_OK)
		return false;
	if (!pr_enforcing(dev))
		return !pr_unit_differs_from_peers(unit, false);
	rcu_read_lock();
	view = rcu_dereference(unit->table.view);
	reserved = view->type || pr_spc2_holder(view, pr_dev_spc2_session(dev));
	rcu_read_unlock();
	return !reserved;
}

static bool is_granted(struct pr_backstore *backstore, const struct se_cmd *step)
{
	u32 blocks = step->data_length / step->se_dev->dev_attrib.block_size;
	const struct pr_grant *grant;
	bool found = false;

	spin_lock_irq(&backstore->lists_lock);
	list_for_each_entry(grant, &backstore->grants, link) {
		found |= grant->write == (step->data_direction == DMA_TO_DEVICE) &&
			 blocks <= grant->blocks &&
			 step->t_task_lba - grant->lba <= grant->blocks - blocks;
	}
	spin_unlock_irq(&backstore->lists_lock);
	return found;
}

/* Like the gate, this comes after LIO's check, so that one of the two decides during a takeover. */
static sense_reason_t run_step(struct se_cmd *step)
{
	struct pr_backstore *backstore = pr_backstore_of(step->se_dev);
	pr_execute_fn *backend = pr_cmd_take_backend(step);

	if (!is_granted(backstore, step) &&
	    (pr_unit_await_load(&backstore->unit) || !open_to_all(&backstore->unit, step->se_dev)))
		return TCM_RESERVATION_CONFLICT;
	return pr_cache_bypass(step, backend)(step);
}

sense_reason_t pr_parse_copy_step(struct pr_backstore *backstore, struct se_cmd *cmd)
{
	sense_reason_t reason;

	pr_stock_disable_check(backstore);
	/* Behind an ORDERED command that waits for the copy, a step would wait for ever. */
	cmd->sam_task_attr = TCM_HEAD_TAG;
	pr_step_hide_from_tmr(cmd);
	reason = backstore->backend->parse_cdb(cmd);
	if (reason)
		return reason;
	pr_cmd_keep_backend(cmd, pr_cmd_next_step(cmd));
	pr_cmd_set_next_step(cmd, run_step);
	return TCM_NO_SENSE;
}

/* LIO's designator is NAA 6, the company ID, and the first hex digits found in the serial. */
static bool has_designator(const struct se_device *dev, const u8 *designator)
{
	u8 naa[NAA_SIZE] = {};
	unsigned int digit = 7;

	put_unaligned_be32(6 << 28 | (dev->t10_wwn.company_id & 0xffffff) << 4, naa);
	for (const char *c = dev->t10_wwn.unit_serial; *c && digit < 2 * NAA_SIZE; c++) {
		int value = hex_to_bin(*c);

		if (value < 0)
			continue;
		naa[digit / 2] |= digit % 2 ? value : value << 4;
		digit++;
	}
	return !memcmp(naa, designator, NAA_SIZE);
}

/* The LUN that LIO will choose: the sender's first that has the designator. */
static struct se_lun *get_lun(struct se_session *sess, const u8 *designator)
{
	struct se_lun *found = NULL;
	struct se_dev_entry *mapping;

	rcu_read_lock();
	hlist_for_each_entry_rcu(mapping, &sess->se_node_acl->lun_entry_hlist, link) {
		/* Older kernels clear this when the mapping is removed. */
		struct se_lun *lun = READ_ONCE(mapping->se_lun);
		struct se_device *dev = lun ? rcu_dereference(lun->lun_se_dev) : NULL;

		if (!dev || !dev->dev_attrib.emulate_3pc || !has_designator(dev, designator))
			continue;
		if (percpu_ref_tryget_live(&lun->lun_ref))
			found = lun;
		break;
	}
	rcu_read_unlock();
	return found;
}

static const u8 *designator_at(const u8 *list, size_t cscd_bytes, const u8 *index)
{
	size_t offset = get_unaligned_be16(index) * CSCD_SIZE;

	return offset + CSCD_SIZE <= cscd_bytes ? list + HEADER_SIZE + offset + 8 : NULL;
}

/*
 * A vhost or Xen guest can change the parameter list at any time, and LIO reads it after our check.
 * So replace it with a private duplicate, which both we and LIO read.
 */
static const u8 *take_list(struct se_cmd *cmd)
{
	struct private_list *list = kzalloc(sizeof(*list), GFP_KERNEL);

	if (!list)
		return NULL;
	sg_copy_to_buffer(cmd->t_data_sg, cmd->t_data_nents, list->bytes, cmd->data_length);
	sg_init_one(&list->sg, list->bytes, cmd->data_length);
	pr_copy_replace_list(cmd, &list->sg);
	return list->bytes;
}

/*
 * Records the copy's two ranges, and sets *@far to the one whose unit LIO looks up by designator.
 * Returns that designator, or NULL for a list that LIO refuses.
 */
static const u8 *parse_list(struct se_cmd *cmd, const u8 *list, struct pr_grant **far)
{
	struct pr_copy *copy = pr_cmd_copy(cmd);
	const u8 *segment, *source, *destination;
	size_t cscd_bytes;
	bool written;

	cscd_bytes = get_unaligned_be16(list + 2);
	if (cscd_bytes > 2 * CSCD_SIZE || get_unaligned_be32(list + 8) != SEGMENT_SIZE)
		return NULL;
	segment = list + HEADER_SIZE + cscd_bytes;
	source = designator_at(list, cscd_bytes, segment + 4);
	destination = designator_at(list, cscd_bytes, segment + 6);
	if (!source || !destination)
		return NULL;
	copy->source.blocks = get_unaligned_be16(segment + 10);
	copy->source.lba = get_unaligned_be64(segment + 12);
	copy->destination.blocks = copy->source.blocks;
	copy->destination.lba = get_unaligned_be64(segment + 20);
	copy->destination.write = true;

	/* If both ends are this unit, LIO still looks up the one whose descriptor comes first. */
	written = !has_designator(cmd->se_dev, destination) ||
		  (has_designator(cmd->se_dev, source) && destination < source);
	*far = written ? &copy->destination : &copy->source;
	return written ? destination : source;
}

/*
 * Checks the sender's access to one range, and grants it. Before the unit's table is loaded, the
 * sender's rights are unknown. The copy then gets no grant, so its steps run only while the unit is
 * not reserved.
 */
static enum pr_result admit_range(struct pr_session *session, struct pr_grant *grant)
{
	struct pr_backstore *backstore = pr_backstore_around(session->unit);
	bool in_force = pr_unit_state(&backstore->unit) != PR_UNIT_TAKEOVER &&
			!pr_needs_load(&backstore->unit, backstore->dev);
	enum pr_result result = pr_admit(session, grant->write ? pr_any_write : pr_any_read);

	if (result || !in_force)
		return result;
	grant->backstore = backstore;
	grant->session = session;
	spin_lock_irq(&backstore->lists_lock);
	list_add(&grant->link, &backstore->grants);
	spin_unlock_irq(&backstore->lists_lock);
	return PR_GOOD;
}

static enum pr_result admit_far(struct pr_backstore *far, struct se_cmd *cmd,
				struct pr_grant *grant, u64 last_fence)
{
	struct pr_session *session;

	if (pr_unit_await_load(&far->unit))
		return PR_BUSY;
	session = pr_session_get(far, cmd->se_sess);
	if (!session)
		return PR_BUSY;
	pr_cmd_copy(cmd)->far = session;
	pr_session_start(session);
	/* The sender may have been fenced here while the copy waited on the other unit. */
	if (READ_ONCE(session->last_fence) > last_fence)
		return PR_ABORTED;
	/* The copy has started, so it cannot be held without delaying a fence. */
	if (grant->write && pr_host_is_held(session))
		return PR_BUSY;
	return admit_range(session, grant);
}

/* Checks both ends of a copy that the gate has let through. Sleeps. */
enum pr_result pr_copy_admit(struct se_cmd *cmd, u64 last_fence)
{
	struct pr_session *session = pr_session_of(cmd);
	const u8 *list, *designator;
	struct pr_grant *far = NULL;
	enum pr_result result;
	struct se_device *dev;
	struct pr_copy *copy;
	struct se_lun *lun;

	if (!cmd->data_length || cmd->data_direction != DMA_TO_DEVICE)
		return PR_GOOD;
	if (cmd->data_length > MAX_LIST)
		return PR_LIST_LENGTH;
	copy = kzalloc(sizeof(*copy), GFP_KERNEL);
	pr_cmd_set_copy(cmd, copy);
	list = copy ? take_list(cmd) : NULL;
	if (!list)
		return PR_BUSY;
	designator = parse_list(cmd, list, &far);
	lun = designator ? get_lun(cmd->se_sess, designator) : NULL;
	/* LIO refuses a copy with an unknown end, but a TCMU handler might run it unchecked. */
	if (!lun && cmd->se_dev->transport_flags & TRANSPORT_FLAG_PASSTHROUGH)
		return pr_enforcing(cmd->se_dev) ? PR_INVALID_LIST : PR_GOOD;
	if (!lun)
		return PR_GOOD;
	/* The reference on the LUN keeps its device, which may not be one of ours. */
	dev = rcu_dereference_raw(lun->lun_se_dev);
	result = admit_range(session, far->write ? &copy->source : &copy->destination);
	if (!result && dev == cmd->se_dev)
		result = admit_range(session, far);
	else if (!result && pr_dev_ops(dev)->parse_cdb == pr_dev_ops(cmd->se_dev)->parse_cdb)
		result = admit_far(pr_backstore_of(dev), cmd, far, last_fence);
	percpu_ref_put(&lun->lun_ref);
	return result;
}
