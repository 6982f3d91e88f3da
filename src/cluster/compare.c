// SPDX-License-Identifier: GPL-2.0-only
/* COMPARE AND WRITE on a shared unit: one at a time among all servers. */
#include "unit/private.h"

/*
 * Unless it has an error, the job's finish() must set unit->turn and start the command, and
 * pr_unit_end_turn() must follow.
 */
void pr_unit_await_turn(struct pr_unit *unit, struct pr_job *job)
{
	pr_queue_push(&unit->exclusive, job);
}

/* May be atomic. */
void pr_unit_end_turn(struct pr_unit *unit, const void *command)
{
	if (cmpxchg(&unit->turn, command, NULL) == command)
		wake_up_all(&unit->sessions.drained);
}

void pr_exclusive_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, exclusive.work);

	while (pr_queue_has_jobs(&unit->exclusive)) {
		int ret = pr_cluster->exclude(unit, true);
		struct pr_job *job = pr_queue_pop(&unit->exclusive, false);

		if (job) {
			job->error = ret;
			job->ops->finish(job);
			wait_event_idle(unit->sessions.drained, !READ_ONCE(unit->turn));
		}
		if (!ret)
			pr_cluster->exclude(unit, false);
	}
}
