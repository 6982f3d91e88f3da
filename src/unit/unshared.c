// SPDX-License-Identifier: GPL-2.0-only
/* A unit that no other server has: it reads its state when it likes, and has nobody to tell. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

/* Publishes the first table. Returns 1 if that is LIO's. */
static int load_first_table(struct pr_unit *unit, bool power_on, struct pr_fault *fault)
{
	struct pr_change change;
	int ret = pr_unit_open_store(unit, fault);

	ret = ret ?: pr_fail(fault, PR_CAUSE_NO_MEMORY, pr_change_begin(&change, &unit->table));
	if (ret)
		return ret;
	ret = pr_unit_stage_first_table(unit, &change, fault);
	if (ret >= 0 && unit->ops->stage_spc2_holder(unit, &change))
		ret = pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	if (ret < 0) {
		pr_change_discard(&change);
		return ret;
	}
	if (ret)
		pr_info("%s: adopted %u registration(s) from LIO\n", unit->name,
			change.next->count[PR_REGISTRATION]);
	else if (power_on)
		pr_format_power_on(&change);
	pr_unit_publish(unit, &change, PR_BY_FILE);
	return ret;
}

/* The storage that has the state may come between a first look and the export: hence a preview. */
static int load_unit(struct pr_unit *unit, bool power_on, struct pr_fault *fault)
{
	bool preview = power_on && !unit->status.exported;
	int ret = load_first_table(unit, power_on, fault);

	if (ret < 0) {
		pr_unit_fail(unit, fault, ret,
			     preview ? PR_EVENT_PREVIEW_DAMAGED : PR_EVENT_LOAD_DAMAGED);
		if (preview)
			WRITE_ONCE(unit->retry_at, jiffies);
		return ret;
	}
	/* If LIO's table cannot be saved now it is enforced all the same, and LIO's file stays. */
	if (ret && unit->store && pr_table_view(&unit->table)->aptpl) {
		pr_store_invalidate(unit->store, false);
		pr_unit_event(unit, PR_EVENT_INHERITED);
	} else {
		pr_unit_event(unit, preview && !ret ? PR_EVENT_PREVIEWED : PR_EVENT_LOADED);
	}
	return 0;
}

static void load(struct pr_unit *unit)
{
	struct pr_fault fault;

	if (unit->status.managed && pr_unit_needs_load(unit, false, unit->status.exported))
		load_unit(unit, true, &fault);
}

/* Damage makes the state lost, and a .cluster file closes the unit. No other fault changes it. */
static int reload(struct pr_unit *unit, struct pr_job *job, struct pr_fault *fault)
{
	struct pr_change change;
	int ret;

	if (!pr_unit_has_table(unit))
		return load_unit(unit, false, fault);
	if (pr_change_begin(&change, &unit->table))
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	ret = pr_store_load(unit->store, &change, fault) ?: pr_fail_absent(fault);
	if (ret < 0) {
		pr_change_discard(&change);
		if (fault->cause == PR_CAUSE_DAMAGED || fault->cause == PR_CAUSE_CLUSTER_DIRECTORY)
			pr_unit_fail(unit, fault, ret, PR_EVENT_FILE_DAMAGED);
		return ret;
	}
	pr_admin_replaced(&change);
	pr_unit_describe(unit, &change, &job->deed);
	pr_unit_publish(unit, &change, PR_BY_FILE);
	pr_unit_report_damage(unit);
	pr_unit_event(unit, PR_EVENT_LOADED);
	/* With the table, which a file that was saved on request has even without APTPL. */
	if (pr_store_condition(unit->store) != PR_LOG_SOUND)
		pr_unit_save(unit);
	return 0;
}

/* No file stays open between jobs, so that the state's file system can be unmounted. */
static bool try_leave(struct pr_unit *unit)
{
	mutex_lock(&unit->writer);
	if (unit->store)
		pr_store_idle(unit->store);
	mutex_unlock(&unit->writer);
	return true;
}

static bool holder_has_gone(struct pr_unit *unit, const struct pr_spc2_holder *holder)
{
	return !unit->status.spc2_session;
}

static int read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	return unit->ops->read_topology(unit, topology);
}

static void do_nothing(struct pr_unit *unit)
{
}

static int succeed(struct pr_unit *unit)
{
	return 0;
}

static bool wants_job(struct pr_unit *unit, const struct pr_backstore_status *status)
{
	return false;
}

static int reset(struct pr_unit *unit, bool (*give_up)(void *arg), void *arg)
{
	return 0;
}

static void check_peers(struct pr_unit *unit, enum pr_need need)
{
}

static bool may_write(const struct pr_unit *unit)
{
	return true;
}

static bool must_save(const struct pr_change *change)
{
	return false;
}

static u64 server_id(const struct pr_unit *unit)
{
	return 0;
}

static int read_members(struct pr_unit *unit, struct pr_blob *text)
{
	return 0;
}

static bool serves_port(const struct pr_unit *unit, const char *port)
{
	return true;
}

static bool is_settled(const struct pr_unit *unit, enum pr_need need)
{
	return true;
}

static bool drained(struct pr_unit *unit, u64 fence)
{
	return true;
}

static bool may_be_draining(struct pr_unit *unit)
{
	return false;
}

const struct pr_sharing_ops pr_unshared = {
	.init = succeed,
	.exit = do_nothing,
	.wants_job = wants_job,
	.reset = reset,
	.enter = do_nothing,
	.try_leave = try_leave,
	.quit = do_nothing,
	.load = load,
	.reload = reload,
	.check_peers = check_peers,
	.may_write = may_write,
	.must_save = must_save,
	.announce = succeed,
	.server_id = server_id,
	.holder_has_gone = holder_has_gone,
	.read_topology = read_topology,
	.read_members = read_members,
	.serves_port = serves_port,
	.is_settled = is_settled,
	.drained = drained,
	.may_be_draining = may_be_draining,
};
