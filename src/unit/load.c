// SPDX-License-Identifier: GPL-2.0-only
/*
 * Where a unit's first table comes from. In order of precedence: a table that initiators were
 * using in LIO, our own file, any other table that LIO serves or has had replayed, and LIO's file.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

#define BY_FILE "the state file"

/* Under another serial the backstore is another logical unit. */
void pr_unit_adopt_serial(struct pr_unit *unit)
{
	WRITE_ONCE(unit->phase, PR_UNLOADED);
	/* Whoever finds the new serial here must find the unit unloaded. */
	smp_wmb();
	unit->ops->read_serial(unit, unit->serial);
	WRITE_ONCE(unit->serial_end, max(strlen(unit->serial) + 1, sizeof(u64)) - sizeof(u64));
	pr_store_release(&unit->store);
	WRITE_ONCE(unit->shared, pr_cluster && unit->serial[0]);
	pr_unit_set_ports(unit, NULL);
	WRITE_ONCE(unit->provisional, false);
	WRITE_ONCE(unit->unenforced, false);
	WRITE_ONCE(unit->unsaved, false);
	unit->table_known = false;
	unit->facts.new_serial = false;
}

/* Replaces the registrations in @change. Our settings stay, unless LIO's have no place in them. */
static int stage_inheritance(struct pr_unit *unit, struct pr_change *change)
{
	const struct pr_inheritance *inheritance = unit->inheritance;
	struct pr_topology topology;
	int ret = unit->ops->read_topology(unit, &topology);

	if (ret)
		return ret;
	pr_change_remove_all(change, PR_REGISTRATION);
	change->next->settings.use_application_name = false;
	for (unsigned int i = 0; i < inheritance->count && !ret; i++)
		ret = pr_legacy_add(change, &inheritance->entries[i], &topology);
	change->next->aptpl = inheritance->aptpl && unit->store.directory;
	change->next->generation = inheritance->generation;
	pr_topology_free(&topology);
	return ret == -ENOSPC ? -EBADMSG : ret;
}

/* The table is whole, and the next tidying writes a sound file of it. */
static void note_repair(struct pr_unit *unit, const struct pr_diagnosis *diagnosis)
{
	unit->store.stale = diagnosis->version > 1 && diagnosis->condition != PR_SOUND;
	if (!unit->store.stale)
		return;
	pr_count(unit, PR_COUNT_REPAIRS);
	pr_warn("%s: the file in %s %s; nothing is lost, and it is being rewritten\n", unit->name,
		unit->store.directory,
		diagnosis->condition == PR_TORN ? "has a torn change or damage in its free space" :
						  "is damaged in one of its copies");
}

/* For a unit that has no file of ours. Returns 1 if what it staged is LIO's. */
static int stage_new_unit(struct pr_unit *unit, struct pr_change *change,
			  const struct pr_defaults *defaults, struct pr_diagnosis *diagnosis)
{
	int ret;

	pr_change_reset(change);
	diagnosis->why = "LIO's table cannot be adopted";
	ret = unit->inheritance ? stage_inheritance(unit, change) :
				  pr_store_read_lio(&unit->store, change, diagnosis);
	if (!ret || (ret == -ENOENT && !unit->inheritance))
		ret = pr_unit_apply_defaults(unit, change, defaults);
	if (ret)
		return ret;
	pr_unit_report_adoption(unit, change);
	/* No save will follow to retire a file that LIO itself was not enforcing. */
	if (unit->inheritance && !change->next->aptpl && pr_store_retire_lio(&unit->store))
		pr_warn("%s: LIO's table prevails over its file, now retired_aptpl_*\n",
			unit->name);
	return change->next->aptpl || change->next->count[PR_REGISTRATION];
}

/* Returns 1 if what it staged is LIO's, and so is yet to be saved. */
static int stage_first_table(struct pr_unit *unit, struct pr_change *change,
			     struct pr_diagnosis *diagnosis)
{
	struct pr_store *store = &unit->store;
	int ret = store->directory ? pr_store_read(store, change, diagnosis) : -ENOENT;
	struct pr_defaults defaults;
	const char *unknown = pr_unit_read_defaults(unit, &defaults);

	if (ret == -ENOENT) {
		diagnosis->why = unknown;
		return unknown ? -EINVAL : stage_new_unit(unit, change, &defaults, diagnosis);
	}
	if (unit->inheritance && unit->inheritance->live && (!ret || ret == -EBADMSG)) {
		if (ret)
			pr_change_reset(change);
		else
			store->keep_as = PR_SUPERSEDED;
		store->stale = true;
		diagnosis->why = "LIO's table cannot be adopted";
		ret = stage_inheritance(unit, change);
		if (!ret)
			pr_unit_report_adoption(unit, change);
		return ret ?: 1;
	}
	if (ret)
		return ret;
	note_repair(unit, diagnosis);
	pr_unit_report_saved(unit, change);
	if (pr_store_retire_lio(store))
		pr_warn("%s: LIO had a file too, now retired_aptpl_*; ours prevails\n", unit->name);
	return ret;
}

void pr_unit_fail(struct pr_unit *unit, const char *why, int error)
{
	enum pr_health health = PR_HEALTH_UNREACHABLE;

	if (error == -EBADMSG || error == -ENODATA)
		health = PR_HEALTH_LOST;
	else if (error == -EPROTONOSUPPORT || error == -EBUSY)
		health = PR_HEALTH_BLOCKED;
	pr_unit_set_health(unit, health, why, error);
}

/* Finds the unit's directory, if it has a serial. -EBUSY means that another unit has it. */
int pr_unit_claim(struct pr_unit *unit)
{
	char *lio_root;
	int ret;

	if (!unit->serial[0] || unit->store.directory)
		return 0;
	lio_root = unit->ops->lio_root();
	ret = lio_root ? pr_store_claim(&unit->store, unit->serial, lio_root) : -ENOMEM;
	unit->store.shared = unit->shared;
	kfree(lio_root);
	return ret;
}

/* Returns 1 if the table is adopted. */
static int load_first_table(struct pr_unit *unit, bool power_on, struct pr_diagnosis *diagnosis)
{
	struct pr_change change;
	int ret;

	ret = pr_unit_claim(unit);
	if (ret == -EBUSY)
		diagnosis->why = PR_SAME_SERIAL;
	ret = ret ?: pr_change_begin(&change, &unit->table);
	if (ret)
		return ret;
	ret = stage_first_table(unit, &change, diagnosis);
	if (ret >= 0)
		ret = unit->ops->adopt_anchor(unit, &change) ?: ret;
	if (ret < 0) {
		pr_change_discard(&change);
		return ret;
	}

	if (ret) {
		pr_info("%s: adopted %u registration(s) from LIO\n", unit->name,
			change.next->count[PR_REGISTRATION]);
		/* If it cannot be saved now it is enforced all the same, and LIO's file stays. */
		unit->store.stale |= change.next->aptpl;
		WRITE_ONCE(unit->unsaved, change.next->aptpl);
	} else if (power_on) {
		pr_format_power_on(&change);
	}
	pr_unit_publish(unit, &change, BY_FILE);
	return ret;
}

static int load(struct pr_unit *unit, bool power_on)
{
	struct pr_diagnosis diagnosis = { .why = "out of memory" };
	int ret;

	unit->table_known = false;
	ret = load_first_table(unit, power_on, &diagnosis);
	if (ret < 0)
		pr_unit_fail(unit, diagnosis.why, ret);
	else
		pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	/* Pairs with pr_unit_needs_load(). */
	smp_store_release(&unit->provisional, power_on && !unit->facts.exported && ret <= 0);
	pr_unit_tidy(unit);
	return min(ret, 0);
}

/* Brings a unit that is not shared to PR_LOADED, in whatever health, unless it is in its handover. */
void pr_unit_load(struct pr_unit *unit)
{
	lockdep_assert_held(&unit->writer);
	if (!pr_unit_needs_load(unit, false, unit->facts.exported))
		return;
	load(unit, true);
	/* Pairs with pr_unit_needs_load(). */
	smp_store_release(&unit->phase, PR_LOADED);
}

/* Stages the whole of a shared unit's state. Only the first server may start it, or take LIO's. */
static int stage_shared(struct pr_unit *unit, struct pr_change *change, bool may_start,
			struct pr_diagnosis *diagnosis)
{
	int ret;

	if (unit->inheritance)
		unit->inheritance->live = false;
	if (may_start)
		return min(stage_first_table(unit, change, diagnosis), 0);
	ret = pr_store_read(&unit->store, change, diagnosis);
	if (ret == -ENOENT)
		diagnosis->why = "the file has been removed";
	if (!ret)
		note_repair(unit, diagnosis);
	return ret == -ENOENT ? -EBADMSG : ret;
}

/* The first server to come is the power-on of all. A cluster keeps any table that has been saved. */
static int power_on_shared(struct pr_unit *unit)
{
	struct pr_change change;
	int ret = pr_change_begin(&change, &unit->table);

	if (ret)
		return ret;
	unit->store.stale |= !unit->store.log.id || !change.now->aptpl || change.now->generation ||
			     change.now->spc2;
	change.next->aptpl = true;
	change.next->generation = 0;
	pr_change_spc2(&change, NULL);
	/* As a change, which a server that has read the file before must apply. */
	ret = unit->store.stale ? pr_store_rewrite(&unit->store, &change, true) : 0;
	if (ret)
		pr_change_discard(&change);
	else
		pr_unit_publish(unit, &change, BY_FILE);
	return ret;
}

static int read_shared(struct pr_unit *unit, bool may_start, const char **why)
{
	struct pr_diagnosis diagnosis = { .why = "out of memory" };
	struct pr_change change;
	int ret = pr_change_begin(&change, &unit->table);

	if (!ret) {
		ret = stage_shared(unit, &change, may_start, &diagnosis);
		if (ret)
			pr_change_discard(&change);
		else
			pr_unit_publish(unit, &change, BY_FILE);
	}
	*why = diagnosis.why;
	return ret;
}

/*
 * Makes the table current for a server that is joining, and holds the cluster's lock. The gate is
 * closed, and stays so. The log must reach the sequence number @due. Returns -ENODATA if the state
 * is lost, which the file then says to all.
 */
int pr_unit_load_shared(struct pr_unit *unit, bool alone, bool had_file, u64 due, const char **why)
{
	int ret = unit->store.log.id ? pr_unit_follow(unit, false, why) : -ESTALE;

	if (ret)
		ret = read_shared(unit, alone && !had_file, why);
	if (!ret && unit->store.log.sequence < due)
		ret = -EBADMSG;
	if (ret == -EBADMSG && alone)
		return pr_store_condemn(&unit->store) ?: -ENODATA;
	if (ret == -EBADMSG || (!ret && !alone && !unit->store.log.id)) {
		*why = "the file is damaged, outdated or gone, but other servers have the table: run lio-pr save on one";
		return -EIO;
	}
	if (!ret && alone) {
		ret = power_on_shared(unit);
		*why = "the state cannot be saved";
	}
	if (!ret)
		pr_store_retire_lio(&unit->store);
	return ret;
}

/* What was read is a change like any other, which the other servers must hear of. */
static int reload_shared(struct pr_unit *unit, struct pr_job *job, const char **why)
{
	struct pr_store *store = &unit->store;
	struct pr_change *change = &job->change;
	struct pr_diagnosis diagnosis;
	struct pr_log ours = store->log;
	int ret;

	*why = unit->diagnosis;
	ret = unit->server ? pr_job_begin(unit, job) : -EIO;
	if (ret)
		return ret;
	ret = pr_store_read(store, change, &diagnosis);
	*why = ret == -ENOENT ? "there is no state file" : diagnosis.why;
	store->log = ours;
	store->log.span = 0;
	store->log.commit_offset = ours.end;
	if (ret == -EBADMSG && !pr_store_condemn(store))
		pr_unit_fail(unit, *why, ret);
	if (ret)
		return ret == -ENODATA ? -EBADMSG : ret;
	pr_change_spc2(change, NULL);
	change->next->spc2 = change->now->spc2;
	change->next->generation = change->now->generation;
	pr_admin_replaced(change);
	return 0;
}

/*
 * The administrator's load. Damage makes the state lost, and a cluster's mark makes it unavailable;
 * any other fault changes nothing.
 */
int pr_unit_reload(struct pr_unit *unit, struct pr_job *job, const char **why)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	int ret;

	lockdep_assert_held(&unit->writer);
	if (unit->shared)
		return reload_shared(unit, job, why);
	if (!unit->table_known) {
		ret = load(unit, false);
		*why = unit->diagnosis;
		return ret;
	}
	if (pr_change_begin(&change, &unit->table))
		return -ENOMEM;
	ret = pr_store_read(&unit->store, &change, &diagnosis);
	if (ret) {
		pr_change_discard(&change);
		*why = ret == -ENOENT ? "there is no state file" : diagnosis.why;
		unit->table_known = ret != -EBUSY;
		if (ret == -EBADMSG || ret == -EBUSY)
			pr_unit_fail(unit, *why, ret);
		return ret;
	}
	pr_admin_replaced(&change);
	pr_unit_publish(unit, &change, BY_FILE);
	note_repair(unit, &diagnosis);
	WRITE_ONCE(unit->provisional, false);
	pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	/* With the table, which a file that was saved on request has even without APTPL. */
	if (unit->store.stale)
		pr_unit_save(unit);
	return 0;
}
