// SPDX-License-Identifier: GPL-2.0-only
/* A logical unit's life, and the path of a decided change: persist, then publish. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>

#include "pr_lio.h"
#include "pr_trace.h"

/* How soon a command makes an unavailable unit look for its state again. */
#define RETRY_INTERVAL (HZ / 4)

static char *name_unit(struct se_device *dev)
{
	const char *hba = config_item_name(&dev->se_hba->hba_group.cg_item);
	const char *backstore = config_item_name(&dev->dev_group.cg_item);
	char *name = kmalloc(3 * (strlen(hba) + strlen(backstore)) + 2, GFP_KERNEL), *end;

	if (name) {
		end = pr_escape(name, hba, strlen(hba), false);
		*end++ = '/';
		pr_escape(end, backstore, strlen(backstore), false);
	}
	return name;
}

/* A unit pins the module until its last reference is gone. */
struct pr_unit *pr_unit_create(struct se_device *dev, enum pr_phase phase)
{
	struct pr_unit *unit = kzalloc(sizeof(*unit), GFP_KERNEL);

	if (!unit)
		return NULL;
	unit->name = name_unit(dev);
	if (!unit->name || pr_table_init(&unit->table))
		goto free;
	if (pr_sessions_init(&unit->sessions))
		goto destroy_table;

	unit->dev = dev;
	unit->phase = phase;
	kref_init(&unit->ref);
	mutex_init(&unit->writer);
	spin_lock_init(&unit->queue_lock);
	INIT_WORK(&unit->serve, pr_serve_work);
	INIT_LIST_HEAD(&unit->replies);
	INIT_WORK(&unit->reply_work, pr_reply_work);
	INIT_DELAYED_WORK(&unit->handover, pr_handover_work);
	__module_get(THIS_MODULE);
	return unit;

destroy_table:
	pr_table_destroy(&unit->table);
free:
	kfree(unit->name);
	kfree(unit);
	return NULL;
}

/* No LUN exports the unit any longer, and it has no directory. */
void pr_unit_exit(struct pr_unit *unit)
{
	pr_handover_cancel(unit);
	cancel_work_sync(&unit->serve);
	cancel_work_sync(&unit->reply_work);
	pr_sessions_exit(&unit->sessions);
	mutex_lock(&unit->writer);
	pr_unit_tidy(unit);
	mutex_unlock(&unit->writer);
	pr_store_release(&unit->store);
	pr_table_destroy(&unit->table);
	kvfree(unit->inheritance);
	kfree(unit->name);
}

static void free_unit(struct kref *ref)
{
	kfree(container_of(ref, struct pr_unit, ref));
	module_put(THIS_MODULE);
}

void pr_unit_put(struct pr_unit *unit)
{
	kref_put(&unit->ref, free_unit);
}

bool pr_unit_forces_aptpl(const struct pr_unit *unit)
{
	return unit->store.directory && READ_ONCE(unit->dev->dev_attrib.force_pr_aptpl);
}

/* Only a change is logged, so a unit that keeps retrying says nothing more. */
void pr_unit_set_health(struct pr_unit *unit, enum pr_health health, const char *why, int error)
{
	const char *place = unit->store.directory ?: "its directory";

	lockdep_assert_held(&unit->writer);
	if (health == PR_HEALTH_OK && unit->health != health)
		pr_info_ratelimited("%s: ready again\n", unit->name);
	else if (health != PR_HEALTH_OK && (unit->health != health || unit->diagnosis != why))
		pr_err_ratelimited("%s: the state in %s is %s: %s (%pe)\n", unit->name, place,
				   health == PR_HEALTH_LOST ? "lost" : "unavailable", why,
				   ERR_PTR(error));
	unit->diagnosis = why;
	if (health == PR_HEALTH_OK) {
		unit->table_known = true;
		kvfree(unit->inheritance);
		unit->inheritance = NULL;
	}
	WRITE_ONCE(unit->retry_at, jiffies + RETRY_INTERVAL);
	/* Pairs with the gate: whoever sees the unit well sees its table. */
	smp_store_release(&unit->health, health);
}

/*
 * LIO clears its holder when that session ends, whoever set it, so the holder is kept there.
 * Returns whether there was one.
 */
bool pr_unit_release_spc2(struct pr_unit *unit)
{
	bool held;

	spin_lock(&unit->dev->dev_reservation_lock);
	held = unit->dev->reservation_holder;
	WRITE_ONCE(unit->dev->reservation_holder, NULL);
	spin_unlock(&unit->dev->dev_reservation_lock);
	return held;
}

/* A LUN reset ends an SPC-2 reservation. LIO does not tell a backend who sent it. */
void pr_unit_reset(struct pr_unit *unit)
{
	static const struct pr_nexus sender = { "unknown", "unknown" };

	if (!pr_unit_release_spc2(unit))
		return;
	pr_count(unit, PR_COUNT_CHANGES);
	rcu_read_lock();
	trace_lio_pr_change(unit->name, &sender, "lun-reset", NULL, pr_answers[PR_GOOD].name,
			    rcu_dereference(unit->table.view)->generation);
	rcu_read_unlock();
}

static void report_removals(struct pr_unit *unit, const struct pr_change *change, const char *by)
{
	bool clear = change->tell_removed & BIT(PR_RESERVATIONS_PREEMPTED);
	const struct pr_entry *entry, *first = NULL;
	unsigned int count = 0;

	list_for_each_entry(entry, &change->removed, removal) {
		if (entry->kind != PR_REGISTRATION || !pr_change_removes(change, entry))
			continue;
		trace_lio_pr_preempted(unit->name, entry, by, change->abort);
		first = first ?: entry;
		count++;
		cond_resched();
	}
	if (clear) {
		pr_info_ratelimited("%s: %s cleared %u registration(s)\n", unit->name, by, count);
	} else if (first) {
		pr_count(unit, PR_COUNT_PREEMPTIONS);
		pr_info_ratelimited(
			"%s: %s preempted%s %u registration(s), first key 0x%llx of %s\n",
			unit->name, by, change->abort ? " and aborted" : "", count, first->key,
			first->name);
	}
}

/* Cannot fail. @by names whoever asked for the change. */
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by)
{
	lockdep_assert_held(&unit->writer);
	if (change->tell_removed || change->tell_others)
		pr_sessions_meet_all(unit);
	pr_change_prepare(change);
	pr_sessions_publish(&unit->sessions, change);
	/* Only a table from a file can meet an SPC-2 reservation, and it prevails. */
	if (change->next->count[PR_REGISTRATION] && READ_ONCE(unit->dev->reservation_holder))
		pr_unit_release_spc2(unit);
	if (change->tell_removed)
		report_removals(unit, change, by);
	pr_change_finish(change);
}

static int saved(struct pr_unit *unit, int ret)
{
	pr_count(unit, ret ? PR_COUNT_FAILED_SAVES : PR_COUNT_SAVES);
	if (ret)
		pr_err_ratelimited("%s: cannot save the state in %s (%pe)\n", unit->name,
				   unit->store.directory, ERR_PTR(ret));
	return ret;
}

static int persist(struct pr_unit *unit, const struct pr_change *change)
{
	struct pr_store *store = &unit->store;
	bool aptpl = change->next->aptpl;

	if (!store->directory)
		return 0;
	if (unit->health == PR_HEALTH_LOST || aptpl != change->now->aptpl ||
	    pr_change_reconfigures(change))
		return saved(unit, pr_store_rewrite(store, change, aptpl));
	if (aptpl && (store->stale || pr_change_alters_table(change)))
		return saved(unit, pr_store_append(store, change));
	return 0;
}

/* Consumes @change: it is either durable and published, or discarded. It ends a lost state. */
int pr_unit_commit(struct pr_unit *unit, struct pr_change *change, const char *by)
{
	int ret;

	change->next->aptpl |= pr_unit_forces_aptpl(unit);
	ret = persist(unit, change);
	if (ret) {
		pr_change_discard(change);
		/* Before the refusal is known, the file should no longer hold the change. */
		pr_unit_tidy(unit);
		return ret;
	}
	pr_unit_publish(unit, change, by);
	pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	WRITE_ONCE(unit->provisional, false);
	pr_count(unit, PR_COUNT_CHANGES);
	return 0;
}

/* The present state, in the format of the file. */
int pr_unit_snapshot(struct pr_unit *unit, bool with_table, struct pr_blob *blob)
{
	struct pr_change none;
	int ret = pr_change_begin(&none, &unit->table);

	lockdep_assert_held(&unit->writer);
	if (ret)
		return ret;
	ret = pr_format_snapshot(&none, with_table, blob);
	pr_change_discard(&none);
	return ret;
}

/* Writes the present state as a new file. */
int pr_unit_save(struct pr_unit *unit, bool with_table)
{
	struct pr_blob blob;

	return saved(unit, pr_unit_snapshot(unit, with_table, &blob) ?:
				   pr_store_replace(&unit->store, &blob));
}

/* Compacts the log, or repairs the file after a failed save. A failure is tried again next time. */
void pr_unit_tidy(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);

	if (unit->health == PR_HEALTH_OK && pr_store_untidy(&unit->store, view))
		pr_unit_save(unit, view->aptpl);
}
