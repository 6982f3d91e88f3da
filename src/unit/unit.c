// SPDX-License-Identifier: GPL-2.0-only
/* A unit's life. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"
#include "unit/trace.h"

#define EXIT_PATIENCE (10 * HZ)
#define RESET_POLL_INTERVAL (HZ / 10)

static void check_root(struct work_struct *work)
{
	pr_store_check_root();
}

void pr_units_exit(void)
{
	for (int i = 0; i < PR_NR_LANES && pr_lanes[i]; i++)
		destroy_workqueue(pr_lanes[i]);
}

int pr_units_init(const struct pr_cluster_ops *cluster)
{
	static DECLARE_WORK(check, check_root);

	pr_cluster = cluster;
	for (int i = 0; i < PR_NR_LANES; i++) {
		pr_lanes[i] = alloc_workqueue("lio_pr%d", WQ_UNBOUND, WQ_MAX_ACTIVE, i);
		if (!pr_lanes[i]) {
			pr_units_exit();
			return -ENOMEM;
		}
	}
	queue_work(pr_wq, &check);
	flush_work(&check);
	return 0;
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
	pr_queue_init(&unit->queue, PR_LANE_WRITERS, pr_writer_work);
	pr_queue_init(&unit->fenced, PR_LANE_FENCED, pr_fenced_work);
	pr_queue_init(&unit->exclusive, PR_LANE_EXCLUSIVE, pr_exclusive_work);
	INIT_DELAYED_WORK(&unit->anchor_watch, pr_anchor_watch);
	init_completion(&unit->torn_down);
	__module_get(THIS_MODULE);
	return 0;

destroy_table:
	pr_table_destroy(&unit->table);
free:
	kfree(unit->name);
	return -ENOMEM;
}

static void tear_down(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, teardown);

	/* A last turn, in which an SPC-2 reservation that was made here is released. */
	if (READ_ONCE(unit->server))
		pr_unit_kick(unit);
	spin_lock(&unit->queue.lock);
	unit->closing = true;
	spin_unlock(&unit->queue.lock);
	flush_work(&unit->queue.work);
	cancel_delayed_work_sync(&unit->anchor_watch);
	pr_queue_exit(&unit->queue);
	pr_queue_exit(&unit->fenced);
	pr_queue_exit(&unit->exclusive);
	if (unit->shared)
		pr_cluster->quit(unit);
	pr_sessions_exit(&unit->sessions);
	mutex_lock(&unit->writer);
	pr_unit_tidy(unit);
	mutex_unlock(&unit->writer);
	pr_store_release(&unit->store);
	pr_table_destroy(&unit->table);
	kvfree(unit->inheritance);
	kfree(unit->name);
	complete(&unit->torn_down);
	pr_unit_put(unit);
}

/*
 * The backstore has gone, and nobody can submit a job. Put the unit afterwards. Leaving a cluster
 * that has no quorum goes on in the background.
 */
void pr_unit_exit(struct pr_unit *unit)
{
	kref_get(&unit->ref);
	INIT_WORK(&unit->teardown, tear_down);
	queue_work(pr_wq, &unit->teardown);
	if (!pr_cluster || wait_for_completion_timeout(&unit->torn_down, EXIT_PATIENCE))
		flush_work(&unit->teardown);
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

struct reset {
	struct pr_errand errand;
	bool possible; /* the other servers could be told, or there are none */
	bool abandoned;
};

static bool stage_reset(struct pr_unit *unit, struct pr_job *job)
{
	struct reset *reset = container_of(job, struct reset, errand.job);

	reset->possible = !unit->shared && unit->phase != PR_HANDOVER;
	if (!unit->server || unit->health != PR_HEALTH_OK || pr_job_begin(unit, job))
		return false;
	reset->possible = true;
	job->after_fences = true;
	job->change.lun_reset = true;
	job->change.abort = true;
	return !pr_change_spc2(&job->change, NULL);
}

static bool reset_is_abandoned(struct pr_job *job)
{
	return READ_ONCE(container_of(job, struct reset, errand.job)->abandoned);
}

static int await_reset(struct reset *reset, bool (*give_up)(void *arg), void *arg)
{
	struct pr_errand *errand = &reset->errand;

	while (!wait_for_completion_timeout(&errand->done, RESET_POLL_INTERVAL)) {
		if (!give_up(arg))
			continue;
		WRITE_ONCE(reset->abandoned, true);
		if (pr_job_dequeue(&errand->job))
			pr_errand_finish(&errand->job);
		return -ECANCELED;
	}
	return errand->job.error ?: reset->possible ? 0 : -ENOTCONN;
}

static int reset_other_servers(struct pr_unit *unit, bool (*give_up)(void *arg), void *arg)
{
	static const struct pr_job_ops ops = { .run = stage_reset,
					       .abandoned = reset_is_abandoned,
					       .finish = pr_errand_finish };
	struct reset *reset = kzalloc(sizeof(*reset), GFP_KERNEL);
	int ret = -ENOMEM;

	if (reset) {
		reset->errand.job =
			(struct pr_job){ .ops = &ops, .need = PR_NEEDS_PEERS, .patient = true };
		pr_errand_start(unit, &reset->errand);
		ret = await_reset(reset, give_up, arg);
		pr_errand_put(&reset->errand);
	}
	if (ret)
		pr_warn_ratelimited(
			"%s: a LUN reset is rejected, since the other servers have not confirmed it (%pe)\n",
			unit->name, ERR_PTR(ret));
	return ret;
}

/*
 * LIO has aborted this server's commands, and does not tell a backend who asked. In a cluster this
 * waits for the other servers, until @give_up returns true. After an error they may not have reset.
 */
int pr_unit_reset(struct pr_unit *unit, bool was_anchored, bool (*give_up)(void *arg), void *arg)
{
	static const struct pr_nexus sender = { "unknown", "unknown" };
	bool held;
	u32 generation;
	int ret;

	rcu_read_lock();
	held = pr_spc2_holder(rcu_dereference(unit->table.view), false) || was_anchored;
	generation = rcu_dereference(unit->table.view)->generation;
	rcu_read_unlock();
	ret = pr_cluster ? reset_other_servers(unit, give_up, arg) : 0;
	if (!held || (ret && !was_anchored))
		return ret;
	pr_count(unit, PR_COUNT_CHANGES);
	trace_lio_pr_change(unit->name, &sender, "lun-reset", NULL, pr_answers[PR_GOOD].name,
			    generation);
	return ret;
}

/* Twice a second. Other servers must know of an exported unit before it has had a command. */
void pr_unit_patrol(struct pr_unit *unit)
{
	struct pr_facts facts = unit->ops->facts(unit);

	if (pr_unit_save_is_due(unit, &facts))
		pr_unit_kick(unit);
	if (!pr_cluster || !facts.managed)
		return;
	if (facts.exported && pr_unit_needs_load(unit, facts.new_serial, true))
		pr_unit_kick(unit);
	else if (READ_ONCE(unit->shared) && pr_cluster->wants_job(unit, &facts))
		pr_unit_kick(unit);
}
