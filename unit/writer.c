// SPDX-License-Identifier: GPL-2.0-only
/* The writer: takes each job through load, decide, commit and, if it must, the wait for fences. */
#include "unit/private.h"

/* Opens job->change. */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job)
{
	lockdep_assert_held(&unit->writer);
	return pr_change_begin(&job->change, &unit->table);
}

/* The end of the holder's session has released it already; this only brings the table into line. */
static void forget_spc2_holder(struct pr_unit *unit)
{
	struct pr_change change;

	if (unit->facts.anchored || !pr_table_view(&unit->table)->spc2 ||
	    pr_change_begin(&change, &unit->table))
		return;
	pr_change_spc2(&change, NULL);
	pr_unit_publish(unit, &change, NULL);
}

static void serve(struct pr_unit *unit, struct pr_job *job)
{
	unit->facts = unit->ops->facts(unit);
	if (unit->facts.enforcing)
		pr_unit_load(unit);
	forget_spc2_holder(unit);

	if (job->ops->run && job->ops->run(unit, job))
		job->error = pr_unit_commit(unit, &job->change, job->by);
	else if (job->change.next)
		pr_change_discard(&job->change);
	if (job->ops->settled)
		job->ops->settled(unit, job);
	pr_job_end(unit, job);
	pr_unit_tidy(unit);
}

void pr_writer_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, queue.work);
	struct pr_job *job;

	while ((job = pr_queue_pop(&unit->queue))) {
		mutex_lock(&unit->writer);
		serve(unit, job);
		mutex_unlock(&unit->writer);
	}
}
