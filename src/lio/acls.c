// SPDX-License-Identifier: GPL-2.0-only
/* Lists the ACLs of the target ports that export a backstore. */
#include "lio/private.h"

struct listing {
	struct seq_buf text;
	char port[PR_NAME_SIZE];
	char host[PR_NAME_SIZE];
};

/* The directories in configfs are the ACLs that the administrator has made, and not generated ones. */
static void list_tpg(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct se_portal_group *tpg = lun->lun_tpg;
	struct listing *listing = arg;
	struct se_node_acl *acl;

	if (sess)
		return;
	pr_name_lio_port(listing->port, tpg);
	if (pr_tpg_has_switch(tpg) && pr_tpg_enabled(tpg))
		seq_buf_printf(&listing->text, PR_SERVING_LINE "%s\n", listing->port);
	if (tpg->se_tpg_tfo->tpg_check_demo_mode(tpg))
		seq_buf_printf(&listing->text, PR_ACL_LINE PR_ANY_HOST " %s\n", listing->port);
	list_for_each_entry(acl, &tpg->tpg_acl_group.cg_children, acl_group.cg_item.ci_entry) {
		pr_name_initiator(listing->host, tpg->proto_id, acl->initiatorname, "");
		seq_buf_printf(&listing->text, PR_ACL_LINE "%s %s\n", listing->host, listing->port);
	}
}

static char *list_all(struct se_device *dev, struct listing *listing)
{
	for (size_t room = SZ_1K;; room *= 4) {
		char *text = kvzalloc(room + 1, GFP_KERNEL);

		if (!text)
			return ERR_PTR(-ENOMEM);
		seq_buf_init(&listing->text, text, room);
		seq_buf_printf(&listing->text, PR_ACLS_LINE);
		pr_walk_logins(dev, list_tpg, listing);
		if (!seq_buf_has_overflowed(&listing->text))
			return text;
		kvfree(text);
	}
}

/*
 * See read_acls() in struct pr_unit_ops. configfs's mutex keeps the ACLs' directories in place. It
 * is only tried, since LIO may hold it for as long as a deletion waits for a disk.
 */
char *pr_acls_read(struct se_device *dev)
{
	struct mutex *configfs_lock = &pr_lio_group->cg_subsys->su_mutex;
	struct listing *listing = kmalloc(sizeof(*listing), GFP_KERNEL);
	char *text = ERR_PTR(listing ? -EAGAIN : -ENOMEM);

	if (listing && mutex_trylock(configfs_lock)) {
		text = list_all(dev, listing);
		mutex_unlock(configfs_lock);
	}
	kfree(listing);
	return text;
}
