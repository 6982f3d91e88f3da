// SPDX-License-Identifier: GPL-2.0-only
/*
 * Takes a backstore that was in use before the module loaded, and keeps LIO's own table from ever
 * deciding a command again.
 *
 * Commands that LIO parsed before the backend was wrapped never come to our gate. Until they are
 * gone LIO goes on deciding, and reservation commands are answered BUSY so that its table stands
 * still. Then the table is copied, and commands wait the moment that it takes to adopt it.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "pr_fast.h"

#define ROUND_MS 50
#define SETTLE_MS 200
#define PATIENCE (10 * HZ)

static atomic_t handovers;
static DECLARE_WAIT_QUEUE_HEAD(handovers_done);

/* LIO's check runs before ours, and refuses nothing while its table has no holder. */
void pr_silence_lio(struct pr_unit *unit)
{
	struct se_device *dev = unit->dev;

	/* Pairs with end_handover(). */
	if (smp_load_acquire(&unit->phase) == PR_HANDOVER)
		return;
	spin_lock(&dev->dev_reservation_lock);
	if (dev->dev_pr_res_holder)
		dev->dev_pr_res_holder->pr_res_holder = 0;
	dev->dev_pr_res_holder = NULL;
	/* An SPC-2 holder stays where it is, which is where we keep ours. */
	dev->dev_reservation_flags = 0;
	spin_unlock(&dev->dev_reservation_lock);
}

/*
 * Takes the registrations out of LIO's table, whose attributes would go on showing them. Only LIO
 * can free them, so they join those that wait for an ACL, under no name. Those that rtslib has
 * replayed would come back when their initiator logs in, and lose their names likewise.
 */
void pr_empty_lio(struct pr_unit *unit)
{
	struct t10_reservation *lio = &unit->dev->t10_pr;
	struct t10_pr_registration *reg, *next;
	LIST_HEAD(retired);

	/* Pairs with end_handover(). */
	if (smp_load_acquire(&unit->phase) == PR_HANDOVER)
		return;
	pr_silence_lio(unit);
	spin_lock(&lio->registration_lock);
	list_for_each_entry_safe(reg, next, &lio->registration_list, pr_reg_list) {
		/* LIO is restoring this one, and is about to make it the holder. */
		if (reg->pr_res_holder)
			continue;
		/* LIO drops the lock while it walks the list, so a node must still lead on. */
		list_del_rcu(&reg->pr_reg_list);
		reg->pr_reg_nacl = NULL;
		list_add_tail(&reg->pr_reg_aptpl_list, &retired);
	}
	spin_unlock(&lio->registration_lock);

	spin_lock(&lio->aptpl_reg_lock);
	list_splice(&retired, &lio->aptpl_reg_list);
	list_for_each_entry(reg, &lio->aptpl_reg_list, pr_reg_aptpl_list)
		reg->pr_iport[0] = '\0';
	spin_unlock(&lio->aptpl_reg_lock);
}

static bool queue_has_strays(struct se_device_queue *queue)
{
	struct se_cmd *cmd;
	bool found = false;

	flush_work(&queue->sq.work);
	spin_lock_irq(&queue->lock);
	list_for_each_entry(cmd, &queue->state_list, state_list)
		found |= !pr_is_bound(cmd) && READ_ONCE(cmd->execute_cmd) && !pr_is_copy_step(cmd);
	spin_unlock_irq(&queue->lock);
	return found;
}

static bool has_strays(struct se_device *dev)
{
	for (int i = 0; i < dev->queue_cnt; i++) {
		if (queue_has_strays(&dev->queues[i]))
			return true;
	}
	/* A task management function hides the commands that it is aborting. */
	return !list_empty_careful(&dev->dev_tmr_list);
}

/* A command is on no list between parsing and submission, which is where ALUA may delay it. */
static unsigned int rounds_needed(struct se_device *dev)
{
	struct t10_alua_tg_pt_gp *group;
	int delay = 0;

	spin_lock(&dev->t10_alua.tg_pt_gps_lock);
	list_for_each_entry(group, &dev->t10_alua.tg_pt_gps_list, tg_pt_gp_list)
		delay = max(delay, group->tg_pt_gp_nonop_delay_msecs);
	spin_unlock(&dev->t10_alua.tg_pt_gps_lock);
	return (delay + SETTLE_MS) / ROUND_MS;
}

static void copy_common(struct pr_legacy_entry *entry, const struct t10_pr_registration *reg)
{
	if (reg->isid_present_at_reg)
		strscpy(entry->isid, reg->pr_reg_isid, sizeof(entry->isid));
	entry->key = reg->pr_res_key;
	entry->type = reg->pr_res_type;
}

static void copy_port(struct pr_legacy_entry *entry, struct se_portal_group *tpg)
{
	strscpy(entry->fabric, tpg->se_tpg_tfo->fabric_name, sizeof(entry->fabric));
	entry->protocol = tpg->proto_id;
}

static void copy_active(struct pr_legacy_entry *entry, struct se_device *dev,
			const struct t10_pr_registration *reg)
{
	struct se_portal_group *tpg = reg->pr_reg_nacl->se_tpg;

	copy_common(entry, reg);
	copy_port(entry, tpg);
	strscpy(entry->initiator, reg->pr_reg_nacl->initiatorname, sizeof(entry->initiator));
	strscpy(entry->target, tpg->se_tpg_tfo->tpg_get_wwn(tpg), sizeof(entry->target));
	entry->tag = tpg->se_tpg_tfo->tpg_get_tag(tpg);
	entry->holder = reg == dev->dev_pr_res_holder;
}

static void find_fabric(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct se_portal_group *tpg = lun->lun_tpg;
	struct pr_legacy_entry *entry = arg;

	if (!sess && !strcmp(entry->target, tpg->se_tpg_tfo->tpg_get_wwn(tpg)))
		copy_port(entry, tpg);
}

/* One that rtslib has replayed, for an initiator that has no ACL yet. LIO drops its fabric. */
static void copy_pending(struct pr_legacy_entry *entry, const struct t10_pr_registration *reg)
{
	copy_common(entry, reg);
	strscpy(entry->initiator, reg->pr_iport, sizeof(entry->initiator));
	strscpy(entry->target, reg->pr_tport, sizeof(entry->target));
	entry->tag = reg->pr_reg_tpgt;
	entry->holder = reg->pr_res_holder;
	entry->protocol = -1;
}

/* Copies as much as fits in @room entries, and returns how many there are. */
static unsigned int copy_table(struct se_device *dev, struct pr_inheritance *to, unsigned int room)
{
	struct t10_reservation *lio = &dev->t10_pr;
	struct t10_pr_registration *reg;
	unsigned int count = 0, replayed = 0;

	spin_lock(&lio->aptpl_reg_lock);
	list_for_each_entry(reg, &lio->aptpl_reg_list, pr_reg_aptpl_list) {
		if (count++ < room)
			copy_pending(&to->entries[count - 1], reg);
	}
	spin_unlock(&lio->aptpl_reg_lock);
	to->aptpl = count || lio->pr_aptpl_active;

	spin_lock(&dev->dev_reservation_lock);
	spin_lock(&lio->registration_lock);
	list_for_each_entry(reg, &lio->registration_list, pr_reg_list) {
		if (count++ < room)
			copy_active(&to->entries[count - 1], dev, reg);
		/* Only a replayed registration has this field. */
		replayed += !!reg->pr_iport[0];
	}
	/* Each replay adds one to the generation, and so does each change by an initiator. */
	to->live = lio->pr_generation != replayed;
	spin_unlock(&lio->registration_lock);
	spin_unlock(&dev->dev_reservation_lock);
	return count;
}

static struct pr_inheritance *inherit(struct se_device *dev)
{
	struct pr_inheritance *inheritance = NULL;
	unsigned int room, count = 0;

	do {
		room = count;
		kvfree(inheritance);
		inheritance = kvzalloc(struct_size(inheritance, entries, room), GFP_KERNEL);
		if (!inheritance)
			return NULL;
		count = copy_table(dev, inheritance, room);
	} while (count > room);
	inheritance->count = count;

	for (unsigned int i = 0; i < count; i++) {
		struct pr_legacy_entry *entry = &inheritance->entries[i];

		if (entry->fabric[0])
			continue;
		strscpy(entry->fabric, "iscsi", sizeof(entry->fabric));
		pr_walk_logins(dev, find_fabric, entry);
		cond_resched();
	}
	return inheritance;
}

static void count_down(void)
{
	if (atomic_dec_and_test(&handovers))
		wake_up_all(&handovers_done);
}

static bool end_handover(struct pr_unit *unit)
{
	struct pr_inheritance *inheritance = inherit(unit->dev);

	if (!inheritance)
		return false;
	mutex_lock(&unit->writer);
	/* What hosts did to an empty table, in the moment that we missed, does not outrank our file. */
	inheritance->live &= !unit->missed;
	pr_spc2_adopt(unit);
	if (inheritance->count)
		unit->inheritance = inheritance;
	else
		kvfree(inheritance);
	/* From here on the gate decides, so LIO may fall silent. */
	smp_store_release(&unit->phase, PR_UNLOADED);
	pr_empty_lio(unit);
	if (unit->inheritance && pr_unit_enforcing(unit))
		pr_unit_load(unit);
	mutex_unlock(&unit->writer);
	count_down();
	return true;
}

void pr_handover_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, handover.work);
	bool in_use = READ_ONCE(unit->dev->export_count) && pr_unit_enforcing(unit);

	if (in_use && has_strays(unit->dev))
		unit->quiet_rounds = 0;
	if ((in_use && unit->quiet_rounds++ < rounds_needed(unit->dev)) || !end_handover(unit))
		queue_delayed_work(pr_wq, &unit->handover, msecs_to_jiffies(ROUND_MS));
}

/* The backend has just been wrapped, in PR_HANDOVER. */
void pr_handover_begin(struct pr_unit *unit)
{
	atomic_inc(&handovers);
	queue_delayed_work(pr_wq, &unit->handover, 0);
}

void pr_handover_cancel(struct pr_unit *unit)
{
	if (cancel_delayed_work_sync(&unit->handover))
		count_down();
}

void pr_handover_wait(void)
{
	if (!wait_event_timeout(handovers_done, !atomic_read(&handovers), PATIENCE))
		pr_warn("LIO goes on deciding for %d backstore(s) until their older commands end\n",
			atomic_read(&handovers));
}
