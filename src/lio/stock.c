// SPDX-License-Identifier: GPL-2.0-only
/* Stock LIO's own reservation table: copies it at the takeover, and keeps it empty afterwards. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "lio/private.h"

/* LIO's directory in configfs. It cannot go away, since this module depends on LIO's. */
struct config_group *pr_lio_group;

/* The dbroot attribute, which is the only way to learn where LIO keeps its APTPL files. */
static struct configfs_attribute *dbroot;

/* Finds LIO's directory, and checks that it has the shape that we rely on. */
int pr_stock_init(struct config_group *configfs_root)
{
	struct config_item *lio = config_group_find_item(configfs_root, "target"), *core = NULL;

	pr_lio_group = to_config_group(lio);
	if (lio) {
		for (struct configfs_attribute **each = lio->ci_type->ct_attrs; *each; each++)
			dbroot = strcmp((*each)->ca_name, "dbroot") ? dbroot : *each;
		core = config_group_find_item(pr_lio_group, "core");
		config_item_put(core);
	}
	if (core && dbroot)
		return 0;
	pr_err("this kernel's LIO has no target/core or no target/dbroot in configfs\n");
	return -ENODEV;
}

char *pr_stock_root(void)
{
	char *page = kzalloc(PAGE_SIZE, GFP_KERNEL);

	if (!page)
		return NULL;
	dbroot->show(&pr_lio_group->cg_item, page);
	page[strcspn(page, "\n")] = '\0';
	return page;
}

static bool is_taken_over(const struct pr_backstore *backstore)
{
	return pr_unit_state(&backstore->unit) != PR_UNIT_TAKEOVER;
}

void pr_stock_disable_check(struct pr_backstore *backstore)
{
	if (is_taken_over(backstore))
		pr_dev_clear_stock_holder(backstore->dev);
}

/*
 * Removes the registrations from LIO's table, so that LIO's attributes stop showing them. Only LIO
 * can free them, so they move to aptpl_reg_list, where restored registrations wait for their ACL.
 * Every entry there then has its initiator name erased. Otherwise LIO would activate it, or one
 * that rtslib has replayed, when that initiator logs in.
 */
void pr_stock_empty(struct pr_backstore *backstore)
{
	struct t10_reservation *lio = &backstore->dev->t10_pr;
	struct t10_pr_registration *reg, *next;
	LIST_HEAD(retired);

	if (!is_taken_over(backstore))
		return;
	pr_dev_clear_stock_holder(backstore->dev);
	spin_lock(&lio->registration_lock);
	list_for_each_entry_safe(reg, next, &lio->registration_list, pr_reg_list) {
		/* LIO is restoring this one, and is about to make it the holder. */
		if (reg->pr_res_holder)
			continue;
		/*
		 * LIO may be unmapping this ACL's LUN. core_scsi3_free_pr_reg_from_nacl() then
		 * frees the former holder without checking that it is still on the list.
		 */
		if (mutex_is_locked(&reg->pr_reg_nacl->lun_entry_mutex))
			continue;
		/*
		 * LIO drops the lock in the middle of list walks, so keep the next pointer valid.
		 */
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
	entry->holder = reg == pr_dev_stock_holder(dev);
}

static void find_fabric(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct se_portal_group *tpg = lun->lun_tpg;
	struct pr_legacy_entry *entry = arg;

	if (!sess && !strcmp(entry->target, tpg->se_tpg_tfo->tpg_get_wwn(tpg)))
		copy_port(entry, tpg);
}

struct holder_check {
	const struct pr_legacy_entry *entry;
	bool needs_acl, in_use;
};

static void check_port(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct se_portal_group *tpg = lun->lun_tpg;
	const struct target_core_fabric_ops *fabric = tpg->se_tpg_tfo;
	struct holder_check *holder_check = arg;

	holder_check->in_use |= !!sess;
	if (!strcmp(holder_check->entry->target, fabric->tpg_get_wwn(tpg)) &&
	    holder_check->entry->tag == fabric->tpg_get_tag(tpg))
		holder_check->needs_acl = !fabric->tpg_check_demo_mode ||
					  !fabric->tpg_check_demo_mode(tpg);
}

/*
 * True if a replayed holder cannot log in for lack of an ACL, while other hosts are logged in. LIO
 * is then not enforcing that reservation.
 */
static bool holder_is_gone(struct se_device *dev, const struct pr_legacy_entry *entry)
{
	struct holder_check holder_check = { entry };

	pr_walk_logins(dev, check_port, &holder_check);
	return holder_check.needs_acl && holder_check.in_use;
}

/* Copies a replayed registration that still waits for its ACL. LIO does not record its fabric. */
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
	to->generation = lio->pr_generation;
	to->live = lio->pr_generation != replayed;
	spin_unlock(&lio->registration_lock);
	spin_unlock(&dev->dev_reservation_lock);
	return count;
}

/* Returns a copy of LIO's table, for kvfree(), or NULL if memory is short. */
struct pr_inheritance *pr_stock_copy(struct se_device *dev)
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
		entry->holder = entry->holder && !holder_is_gone(dev, entry);
		cond_resched();
	}
	return inheritance;
}
