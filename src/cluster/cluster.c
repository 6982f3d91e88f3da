// SPDX-License-Identifier: GPL-2.0-only
/* The cluster's table of operations, and the life of a unit's struct pr_member. */
#include "cluster/private.h"

static bool cluster;
module_param(cluster, bool, 0444);
MODULE_PARM_DESC(cluster, "Share each backstore that has a serial with other servers");

/* Until the first export. A member record without a disk would be taken for an earlier release's. */
static const struct pr_disk_format undescribed = { .block_size = 512, .identifiers = "-" };

static int create_member(struct pr_unit *unit)
{
	struct pr_member *member = kzalloc(sizeof(*member), GFP_KERNEL);

	if (!member)
		return -ENOMEM;
	member->unit = unit;
	INIT_LIST_HEAD(&member->link);
	pr_tenure_init(member);
	pr_acks_init(member);
	pr_drain_init(member);
	pr_compare_init(member);
	pr_board_init(member);
	member->disk = undescribed;
	unit->member = member;
	return 0;
}

static void free_member(struct pr_unit *unit)
{
	kfree(unit->member->beneath);
	kfree(unit->member);
}

/* Leaves the unit's cluster, and forgets all that belongs to its present serial. */
static void quit(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;

	cancel_delayed_work_sync(&member->spc2_watch);
	pr_compare_exit(member);
	mutex_lock(&unit->writer);
	pr_unit_event(unit, PR_EVENT_UNLOADED);
	pr_withdraw(member, NULL, 0);
	pr_show_nothing(member);
	member->array_sum = 0;
	member->had_state = false;
	member->missed = 0;
	member->mismatch_logged = false;
	memset(member->ack_lvbs, 0, sizeof(member->ack_lvbs));
	kfree(member->refused);
	member->refused = NULL;
	if (member->uses_device)
		pr_store_use_disk(unit->store, NULL);
	mutex_unlock(&unit->writer);
	cancel_work_sync(&member->acknowledge);
	pr_drain_exit(member);
	pr_unlock(&member->writer);
	member->writer_lvb = (struct pr_writer_lvb){};
	pr_device_detach(member);
	pr_lockspace_put(member);
}

static bool all_have_table(const struct pr_unit *unit)
{
	return READ_ONCE(unit->member->settled) == atomic64_read(&unit->sessions.version);
}

/*
 * A report may show only a table that every server has: otherwise a later report through another
 * server could show an older one. Our table never lacks a change that has been answered, since
 * its server waited for our acknowledgement. Under RESERVE(6) a report goes to the writer, which
 * first checks whether the holder has gone.
 */
static bool is_settled(const struct pr_unit *unit, enum pr_need need)
{
	return need == PR_NEEDS_NOBODY && !pr_table_view(&unit->table)->spc2 &&
	       all_have_table(unit);
}

static bool wants_job(struct pr_unit *unit, const struct pr_backstore_status *status)
{
	const struct pr_member *member = unit->member;
	const struct pr_spc2_holder *holder;
	u64 id = READ_ONCE(member->id);
	bool held_elsewhere;

	/* The other servers must know of an exported unit before it has had a command. */
	if (status->exported && pr_unit_needs_load(unit, status->new_serial, true))
		return true;
	if (!id || !status->managed)
		return false;
	/* The server of an SPC-2 holder can withdraw without telling anyone. */
	rcu_read_lock();
	holder = rcu_dereference(unit->table.view)->spc2;
	held_elsewhere = holder && holder->server != id;
	rcu_read_unlock();
	return held_elsewhere || !all_have_table(unit) || pr_wants_claim(member, status) ||
	       READ_ONCE(member->unknown_writer) ||
	       atomic64_read(&member->wanted) < READ_ONCE(unit->sessions.last_fence);
}

/* pr_enter() has done it, under the cluster's lock. */
static void load(struct pr_unit *unit)
{
}

static u64 server_id(const struct pr_unit *unit)
{
	return READ_ONCE(unit->member->id);
}

static bool may_write(const struct pr_unit *unit)
{
	return server_id(unit);
}

/* The log is also how peers learn of these, which a single server keeps in memory alone. */
static bool must_save(const struct pr_change *change)
{
	const struct pr_view *now = change->now, *next = change->next;

	return next->generation != now->generation || next->spc2 != now->spc2 || change->lun_reset;
}

static bool holder_has_gone(struct pr_unit *unit, const struct pr_spc2_holder *holder)
{
	if (holder->server == server_id(unit))
		return !unit->status.spc2_session;
	return pr_server_has_left(holder->server);
}

static int read_members(struct pr_unit *unit, struct pr_blob *text)
{
	*text = (struct pr_blob){};
	if (!server_id(unit))
		return 0;
	return pr_refresh_records(unit->member) ?: pr_members_read(unit->member, text, true);
}

static int read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	struct pr_blob list;
	int ret;

	if (!server_id(unit))
		return unit->ops->read_topology(unit, topology);
	ret = read_members(unit, &list);
	ret = ret ?: pr_ports_add_absent(unit->member, &list);
	ret = ret ?: pr_members_to_topology(&list, topology);
	if (!ret)
		pr_array_number_ports(unit->member, topology);
	kvfree(list.data);
	return ret;
}

static const struct pr_sharing_ops ops = {
	.shared = true,
	.job_timeout = PR_JOB_TIMEOUT,
	.forget = pr_forget,
	.init = create_member,
	.exit = free_member,
	.wants_job = wants_job,
	.reset = pr_reset_peers,
	.enter = pr_enter,
	.try_leave = pr_try_leave,
	.quit = quit,
	.load = load,
	.reload = pr_member_reload,
	.check_peers = pr_check_liveness,
	.may_write = may_write,
	.must_save = must_save,
	.announce = pr_announce,
	.server_id = server_id,
	.holder_has_gone = holder_has_gone,
	.read_topology = read_topology,
	.arrange = pr_arrange,
	.read_members = read_members,
	.serves_port = pr_serves_port,
	.is_settled = is_settled,
	.drained = pr_drained,
	.may_be_draining = pr_may_be_draining,
	.lock_compare = pr_compare_lock,
	.compare_started = pr_compare_started,
	.compare_ended = pr_compare_ended,
};

/**
 * pr_cluster_choose() - how this server shares its units
 *
 * Return: the cluster's operations if the parameter cluster is set, and otherwise &pr_unshared.
 */
const struct pr_sharing_ops *pr_cluster_choose(void)
{
	return cluster ? &ops : &pr_unshared;
}
