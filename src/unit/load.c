// SPDX-License-Identifier: GPL-2.0-only
/*
 * Chooses a unit's first table. In order of precedence: a table that initiators were using in LIO,
 * our own saved state, any other table that LIO serves or has had replayed, and LIO's file.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

static int find_lio_file(struct pr_unit *unit)
{
	char *root = unit->ops->lio_root();
	char *path = root ? pr_lio_file_path(root, unit->serial) : ERR_PTR(-ENOMEM);

	kfree(root);
	if (IS_ERR(path))
		return PTR_ERR(path);
	kfree(unit->lio_file);
	unit->lio_file = path;
	return 0;
}

/**
 * pr_unit_open_store() - give the unit the store of its serial, unless it has one or needs none
 * @unit: the unit
 * @fault: gets the cause of a failure
 *
 * Context: the writer mutex.
 * Return: 0 or a negative errno.
 */
int pr_unit_open_store(struct pr_unit *unit, struct pr_fault *fault)
{
	int ret = unit->serial[0] ? pr_ownership_check(unit, fault) : 0;
	struct pr_store *store;

	if (ret || !unit->serial[0] || unit->store)
		return ret;
	if (find_lio_file(unit))
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	store = pr_store_open(unit->serial, unit->sharing->shared, fault);
	if (IS_ERR(store))
		return PTR_ERR(store);
	pr_store_keep_history(store, &unit->history);
	WRITE_ONCE(unit->store, store);
	return 0;
}

void pr_unit_close_store(struct pr_unit *unit)
{
	pr_store_close(unit->store);
	WRITE_ONCE(unit->store, NULL);
	pr_history_clear(&unit->history);
	unit->beginning = NULL;
	kfree(unit->lio_file);
	unit->lio_file = NULL;
}

/**
 * pr_unit_retire_lio_file() - set LIO's APTPL file aside, once our own state prevails over it
 * @unit: the unit
 *
 * Context: the writer mutex.
 * Return: true if there was such a file.
 */
bool pr_unit_retire_lio_file(struct pr_unit *unit)
{
	return pr_lio_file_retire(&unit->lio_file);
}

/**
 * pr_unit_report_damage() - log and count the harmless damage that a load has found, if any
 * @unit: the unit, whose next compaction repairs it
 *
 * Context: the writer mutex.
 */
void pr_unit_report_damage(struct pr_unit *unit)
{
	const char *damage = pr_store_damage(unit->store);

	if (!damage)
		return;
	pr_count(unit, PR_COUNT_REPAIRS);
	pr_unit_record_deed(unit, &(struct pr_deed){ "repair" });
	pr_warn("%s: the file in %s %s; nothing is lost, and it is being rewritten\n", unit->name,
		pr_store_name(unit->store), damage);
}

/* For a unit that has no saved state of ours. Returns 1 if what it staged is LIO's. */
static int stage_new_unit(struct pr_unit *unit, struct pr_change *change,
			  const struct pr_defaults *defaults, struct pr_fault *fault)
{
	int ret;

	pr_change_reset(change);
	ret = unit->inheritance ? pr_unit_stage_inheritance(unit, change, fault) :
				  pr_lio_file_read(unit->lio_file, change, fault);
	if (ret >= 0)
		ret = pr_fail(fault, PR_CAUSE_NO_MEMORY,
			      pr_unit_apply_defaults(unit, change, defaults));
	if (ret)
		return ret;
	pr_unit_report_adoption(unit, change);
	unit->beginning = change->next->count[PR_REGISTRATION] ? "takeover" : "start";
	/* No save will follow to retire a file that LIO itself was not enforcing. */
	if (unit->inheritance && !change->next->aptpl && pr_unit_retire_lio_file(unit))
		pr_warn("%s: LIO's table prevails over its file, now retired_aptpl_*\n",
			unit->name);
	return change->next->aptpl || change->next->count[PR_REGISTRATION];
}

/* Initiators have been using LIO's table, so that is newer than our saved state. */
static int stage_live_table(struct pr_unit *unit, struct pr_change *change, bool damaged,
			    struct pr_fault *fault)
{
	int ret;

	if (damaged)
		pr_change_reset(change);
	pr_store_invalidate(unit->store, true);
	ret = pr_unit_stage_inheritance(unit, change, fault);
	if (ret)
		return ret;
	pr_unit_report_adoption(unit, change);
	unit->beginning = "takeover";
	return 1;
}

static int load_saved_state(struct pr_unit *unit, struct pr_change *change, struct pr_fault *fault)
{
	enum pr_state state = pr_unit_state(unit);

	/* What a preview has found may have been on other storage. */
	if (state == PR_UNIT_PREVIEW || state == PR_UNIT_PREVIEW_LOST)
		pr_history_clear(&unit->history);
	return unit->store ? pr_store_load(unit->store, change, fault) : 0;
}

/**
 * pr_unit_stage_first_table() - stage the table that a unit starts with
 * @unit: the unit, after pr_unit_open_store()
 * @change: gets the table; discard it after a failure
 * @fault: gets the cause of a failure
 *
 * Context: the writer mutex.
 * Return: 1 if the table is LIO's, and so has yet to be saved; 0 if it is our own or a new one; or
 * a negative errno.
 */
int pr_unit_stage_first_table(struct pr_unit *unit, struct pr_change *change,
			      struct pr_fault *fault)
{
	int ret = load_saved_state(unit, change, fault);
	bool damaged = ret < 0 && fault->cause == PR_CAUSE_DAMAGED;
	struct pr_defaults defaults;
	bool has_defaults = pr_unit_read_defaults(unit, &defaults);

	if (!ret)
		return has_defaults ? stage_new_unit(unit, change, &defaults, fault) :
				      pr_fail(fault, PR_CAUSE_BAD_DEFAULTS, -EINVAL);
	if (unit->inheritance && unit->inheritance->live && (ret > 0 || damaged))
		return stage_live_table(unit, change, damaged, fault);
	if (ret < 0)
		return ret;
	pr_unit_report_damage(unit);
	pr_unit_report_saved(unit, change);
	unit->beginning = "restart";
	if (pr_unit_retire_lio_file(unit))
		pr_warn("%s: LIO had a file too, now retired_aptpl_*; ours prevails\n", unit->name);
	return 0;
}
