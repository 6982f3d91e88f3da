// SPDX-License-Identifier: GPL-2.0-only
/* Makes units, and handles what happens to their backstores. */
#include "store/owner.h"
#include "unit/private.h"
#include "unit/trace.h"

static void check_root(struct work_struct *work)
{
	pr_host_check_root();
}

/**
 * pr_units_exit() - undo pr_units_init(), when no unit is left
 */
void pr_units_exit(void)
{
	pr_workqueues_exit();
}

/**
 * pr_units_init() - set up what all units share, as the module loads
 * @sharing: &pr_unshared, or the cluster's operations
 *
 * Return: 0 or -ENOMEM.
 */
int pr_units_init(const struct pr_sharing_ops *sharing)
{
	static DECLARE_WORK(check, check_root);

	pr_sharing = sharing;
	if (pr_workqueues_init())
		return -ENOMEM;
	queue_work(pr_wq, &check);
	flush_work(&check);
	return 0;
}

static char *name_unit(const char *first, size_t length, const char *backstore)
{
	char *name = kmalloc(3 * (length + strlen(backstore)) + 2, GFP_KERNEL), *end;

	if (name) {
		end = pr_escape(name, first, length, false);
		*end++ = '/';
		pr_escape(end, backstore, strlen(backstore), false);
	}
	return name;
}

/* A host can be detached before the unit has had a command, so this does not wait for a load. */
static void apply_evict_detached(struct pr_unit *unit)
{
	struct pr_defaults defaults;
	unsigned int line;

	if (!pr_host_read_defaults(&defaults, &line) && defaults.evict_detached)
		pr_unit_set_evict_detached(unit, true);
}

/**
 * pr_unit_init() - make a unit, which pins the module until its last reference has gone
 * @unit: zeroed memory, which ops->release() frees
 * @ops: its backstore's
 * @hba: the name of the backstore's HBA
 * @backstore: the backstore's name
 * @in_use: LIO may have commands for it, so it begins with a takeover
 *
 * Context: a worker, since it reads the defaults.
 * Return: 0, with one reference for the caller, or -ENOMEM.
 */
int pr_unit_init(struct pr_unit *unit, const struct pr_unit_ops *ops, const char *hba,
		 const char *backstore, bool in_use)
{
	size_t length;
	const char *plugin = pr_plugin_name(hba, &length);

	unit->ops = ops;
	unit->name = name_unit(plugin, length, backstore);
	unit->path = name_unit(hba, strlen(hba), backstore);
	if (!unit->name || !unit->path || pr_ownership_init(unit) || pr_acl_watch_init(unit) ||
	    pr_table_init(&unit->table))
		goto free;
	if (pr_sessions_init(&unit->sessions))
		goto destroy_table;
	if (pr_unit_get_workqueue(unit))
		goto destroy_sessions;
	if (pr_sharing->init(unit))
		goto put_workqueue;

	unit->state = in_use ? PR_UNIT_TAKEOVER : PR_UNIT_UNLOADED;
	unit->sharing = &pr_unshared;
	kref_init(&unit->ref);
	mutex_init(&unit->writer);
	mutex_init(&unit->publish_lock);
	INIT_LIST_HEAD(&unit->staged);
	pr_history_init(&unit->history);
	pr_queue_init(&unit->queue, unit->wq);
	INIT_WORK(&unit->queue.work, pr_writer_work);
	pr_queue_init(&unit->fenced, unit->wq);
	INIT_WORK(&unit->fenced.work, pr_fenced_work);
	mutex_init(&unit->array.lock);
	pr_holds_init(unit);
	init_completion(&unit->torn_down);
	__module_get(THIS_MODULE);
	pr_ownership_start(unit);
	apply_evict_detached(unit);
	return 0;

put_workqueue:
	pr_unit_put_workqueue(unit);
destroy_sessions:
	pr_sessions_exit(&unit->sessions);
destroy_table:
	pr_table_destroy(&unit->table);
free:
	kfree(unit->acl_watch);
	kfree(unit->ownership);
	kfree(unit->path);
	kfree(unit->name);
	return -ENOMEM;
}

/**
 * pr_unit_inherit() - end the takeover
 * @unit: the unit. From here on the gate decides, so LIO's table may be emptied.
 * @inheritance: LIO's table, which the unit frees; or NULL
 *
 * Context: it may sleep.
 */
void pr_unit_inherit(struct pr_unit *unit, struct pr_inheritance *inheritance)
{
	mutex_lock(&unit->writer);
	unit->inheritance = inheritance;
	pr_unit_event(unit, PR_EVENT_TAKEN_OVER);
	mutex_unlock(&unit->writer);
}

/**
 * pr_unit_reset() - complete a LUN reset, for which LIO has aborted this server's commands
 * @unit: the unit
 * @had_spc2_session: the reset has ended a RESERVE(6) that was made through this server
 * @give_up: is polled while this waits for other servers
 * @arg: for @give_up
 *
 * Context: it may sleep.
 * Return: 0, or a negative errno if the other servers may not have been reset.
 */
int pr_unit_reset(struct pr_unit *unit, bool had_spc2_session, bool (*give_up)(void *arg),
		  void *arg)
{
	/* LIO does not tell a backend who asked. */
	static const struct pr_nexus sender = { "unknown", "unknown" };
	bool held;
	u32 generation;
	int ret;

	rcu_read_lock();
	held = pr_spc2_holder(rcu_dereference(unit->table.view), false) || had_spc2_session;
	generation = rcu_dereference(unit->table.view)->generation;
	rcu_read_unlock();
	ret = pr_sharing->reset(unit, give_up, arg);
	if (!held || (ret && !had_spc2_session))
		return ret;
	pr_count(unit, PR_COUNT_CHANGES);
	trace_lio_pr_change(unit->path, &sender, "lun-reset", NULL, pr_answers[PR_GOOD].name,
			    generation);
	return ret;
}

/**
 * pr_unit_poll() - start the work that no command would start
 * @unit: the unit
 *
 * Context: the periodic scan, twice a second. It waits for no disk and no cluster.
 */
void pr_unit_poll(struct pr_unit *unit)
{
	struct pr_backstore_status status = unit->ops->get_status(unit);
	bool retry_save = READ_ONCE(unit->save_at) && !pr_unit_backs_off(unit);

	if (retry_save || pr_unit_save_is_due(unit, &status) ||
	    pr_sharing->wants_job(unit, &status))
		pr_unit_kick(unit);
	pr_sessions_poll(unit);
	pr_ownership_poll(unit);
}
