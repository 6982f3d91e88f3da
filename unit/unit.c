// SPDX-License-Identifier: GPL-2.0-only
/* A unit's life. */
#include "unit/private.h"
#include "unit/trace.h"

static void check_root(struct work_struct *work)
{
	pr_store_check_root();
}

int pr_units_init(void)
{
	static DECLARE_WORK(check, check_root);

	pr_wq = alloc_workqueue("lio_pr", WQ_UNBOUND, WQ_MAX_ACTIVE);
	if (!pr_wq)
		return -ENOMEM;
	queue_work(pr_wq, &check);
	flush_work(&check);
	return 0;
}

void pr_units_exit(void)
{
	destroy_workqueue(pr_wq);
}

static char *name_unit(const char *hba, const char *backstore)
{
	char *name = kmalloc(3 * (strlen(hba) + strlen(backstore)) + 2, GFP_KERNEL), *end;

	if (name) {
		end = pr_escape(name, hba, strlen(hba), false);
		*end++ = '/';
		pr_escape(end, backstore, strlen(backstore), false);
	}
	return name;
}

/* @unit is zeroed. It pins the module until its last reference is gone. */
int pr_unit_init(struct pr_unit *unit, const struct pr_unit_ops *ops, const char *hba,
		 const char *backstore, enum pr_phase phase)
{
	unit->name = name_unit(hba, backstore);
	if (!unit->name || pr_table_init(&unit->table))
		goto free;
	if (pr_sessions_init(&unit->sessions))
		goto destroy_table;

	unit->ops = ops;
	unit->phase = phase;
	kref_init(&unit->ref);
	mutex_init(&unit->writer);
	INIT_LIST_HEAD(&unit->staged);
	pr_queue_init(&unit->queue, pr_writer_work);
	pr_queue_init(&unit->fenced, pr_fenced_work);
	__module_get(THIS_MODULE);
	return 0;

destroy_table:
	pr_table_destroy(&unit->table);
free:
	kfree(unit->name);
	return -ENOMEM;
}

/* For a worker, once nobody can submit a job. Put the unit afterwards. */
void pr_unit_exit(struct pr_unit *unit)
{
	flush_work(&unit->queue.work);
	flush_work(&unit->fenced.work);
	pr_sessions_exit(&unit->sessions);
	mutex_lock(&unit->writer);
	pr_unit_tidy(unit);
	mutex_unlock(&unit->writer);
	pr_store_release(&unit->store);
	pr_table_destroy(&unit->table);
	kvfree(unit->inheritance);
	kfree(unit->name);
}

/* Ends the handover, and takes @inheritance, which may be NULL. */
void pr_unit_inherit(struct pr_unit *unit, struct pr_inheritance *inheritance)
{
	mutex_lock(&unit->writer);
	unit->inheritance = inheritance;
	/* From here on the gate decides, so LIO may fall silent. */
	smp_store_release(&unit->phase, PR_UNLOADED);
	mutex_unlock(&unit->writer);
}

/* A LUN reset has taken the SPC-2 holder's anchor. LIO does not tell a backend who sent it. */
void pr_unit_note_reset(struct pr_unit *unit)
{
	static const struct pr_nexus sender = { "unknown", "unknown" };

	pr_count(unit, PR_COUNT_CHANGES);
	rcu_read_lock();
	trace_lio_pr_change(unit->name, &sender, "lun-reset", NULL, pr_answers[PR_GOOD].name,
			    rcu_dereference(unit->table.view)->generation);
	rcu_read_unlock();
}
