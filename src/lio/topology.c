// SPDX-License-Identifier: GPL-2.0-only
/* LIO's target ports and sessions, under the names that the rules use. */
#include "lio/private.h"

void pr_name_lio_port(char *name, struct se_portal_group *tpg)
{
	const struct target_core_fabric_ops *fabric = tpg->se_tpg_tfo;

	pr_name_port(name, fabric->fabric_name, fabric->tpg_get_wwn(tpg), fabric->tpg_get_tag(tpg));
}

void pr_name_lio_initiator(char *name, struct se_session *sess)
{
	char isid[PR_REG_ISID_LEN];

	pr_isid_of(isid, sess);
	pr_name_initiator(name, sess->se_tpg->proto_id, sess->se_node_acl->initiatorname, isid);
}

static bool first_lun_of_its_tpg(struct se_device *dev, const struct se_lun *lun)
{
	const struct se_lun *other;

	list_for_each_entry(other, &dev->dev_sep_list, lun_dev_link) {
		if (other->lun_tpg == lun->lun_tpg)
			break;
	}
	return other == lun;
}

/* Calls @fn under spinlocks: once for each LUN with a NULL session, and once for each session. */
void pr_walk_logins(struct se_device *dev, pr_login_fn *fn, void *arg)
{
	struct se_session *sess;
	struct se_lun *lun;

	spin_lock(&dev->se_port_lock);
	list_for_each_entry(lun, &dev->dev_sep_list, lun_dev_link) {
		struct se_portal_group *tpg = lun->lun_tpg;

		fn(lun, NULL, arg);
		if (!first_lun_of_its_tpg(dev, lun))
			continue;
		spin_lock_irq(&tpg->session_lock);
		list_for_each_entry(sess, &tpg->tpg_sess_list, sess_list) {
			if (sess->se_node_acl)
				fn(lun, sess, arg);
		}
		spin_unlock_irq(&tpg->session_lock);
	}
	spin_unlock(&dev->se_port_lock);
}

/* Changes when a target port that exports the device comes, goes, or is enabled or disabled. */
u32 pr_hash_ports(struct se_device *dev)
{
	struct se_lun *lun;
	u32 hash = 0;

	spin_lock(&dev->se_port_lock);
	list_for_each_entry(lun, &dev->dev_sep_list, lun_dev_link) {
		struct se_portal_group *tpg = lun->lun_tpg;
		const char *target = tpg->se_tpg_tfo->tpg_get_wwn(tpg);

		if (pr_tpg_enabled(tpg))
			hash = jhash(target, strlen(target),
				     hash + tpg->se_tpg_tfo->tpg_get_tag(tpg) + 1);
	}
	spin_unlock(&dev->se_port_lock);
	return hash;
}

/* One pass over LIO's lists. It counts all, and stores while there is room. */
struct collector {
	struct se_device *dev;
	struct pr_topology found;
	size_t text_size;
	char *text;
	unsigned int port_room, login_room;
	size_t text_room;
	const char *port;
	const struct pr_nexus *spc2_holder;
	char name[PR_NAME_SIZE];
};

static bool fits(const struct collector *collector)
{
	return collector->found.nr_ports <= collector->port_room &&
	       collector->found.nr_logins <= collector->login_room &&
	       collector->text_size <= collector->text_room;
}

static void record(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct collector *collector = arg;
	struct pr_topology *found = &collector->found;
	char *name = collector->text + collector->text_size;
	size_t size;

	if (sess) {
		pr_name_lio_initiator(collector->name, sess);
		found->nr_logins++;
	} else {
		pr_name_lio_port(collector->name, lun->lun_tpg);
		found->nr_ports++;
	}
	size = strlen(collector->name) + 1;
	collector->text_size += size;
	if (!fits(collector))
		return;

	memcpy(name, collector->name, size);
	if (!sess) {
		collector->port = name;
		found->ports[found->nr_ports - 1] = (struct pr_target_port){
			.name = name,
			.rtpi = pr_lun_rtpi(lun),
			.disabled = !pr_tpg_enabled(lun->lun_tpg),
			.lun = lun->unpacked_lun,
		};
		return;
	}
	found->logins[found->nr_logins - 1] = (struct pr_nexus){ name, collector->port };
	if (sess == pr_dev_spc2_session(collector->dev))
		collector->spc2_holder = &found->logins[found->nr_logins - 1];
}

/* Makes room, in one allocation, for what the last pass counted. */
static int make_room(struct collector *collector)
{
	struct pr_topology *found = &collector->found;
	size_t ports = found->nr_ports * sizeof(*found->ports);
	size_t logins = found->nr_logins * sizeof(*found->logins);
	void *memory = kvmalloc(ports + logins + collector->text_size, GFP_KERNEL);

	kvfree(found->ports);
	if (!memory)
		return -ENOMEM;
	collector->port_room = found->nr_ports;
	collector->login_room = found->nr_logins;
	collector->text_room = collector->text_size;
	collector->text = memory + ports + logins;
	collector->text_size = 0;
	collector->spc2_holder = NULL;
	*found = (struct pr_topology){ .ports = memory, .logins = memory + ports };
	return 0;
}

/*
 * Lists the target ports and logins of @dev, for pr_topology_free(). If @spc2_holder is given, it
 * gets the nexus of the session that sent RESERVE(6), or NULL. Returns 0 or -ENOMEM.
 */
int pr_topology_read(struct se_device *dev, struct pr_topology *topology,
		     const struct pr_nexus **spc2_holder)
{
	/* The holder's session can outlast its target port's export of the unit. */
	static const struct pr_nexus unknown = { "other/unknown", "unknown" };
	struct collector collector = { .dev = dev };

	for (;;) {
		pr_walk_logins(dev, record, &collector);
		if (fits(&collector))
			break;
		if (make_room(&collector))
			return -ENOMEM;
	}
	*topology = collector.found;
	if (spc2_holder && pr_dev_spc2_session(dev))
		*spc2_holder = collector.spc2_holder ?: &unknown;
	else if (spc2_holder)
		*spc2_holder = NULL;
	return 0;
}
