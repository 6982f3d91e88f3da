// SPDX-License-Identifier: GPL-2.0-only
/* The COMPARE AND WRITE lock: one such command runs at a time, among all servers of a unit. */
#include "cluster/private.h"

static int take_lock(struct pr_member *member)
{
	struct pr_lock *lock = &member->compare;
	int ret;

	if (!READ_ONCE(member->id))
		return -ENOTCONN;
	ret = lock->status.sb_lkid ? 0 : pr_lock_idle(member, lock, PR_LOCK_COMPARE);
	return ret ?: pr_lock(member, lock, PR_LOCK_COMPARE, DLM_LOCK_EX, DLM_LKF_QUECVT);
}

/* A job is taken only once the lock is ours, so that it can expire until then. */
static void compare_work(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, compares.work);

	while (pr_queue_has_jobs(&member->compares)) {
		int ret = take_lock(member);
		struct pr_job *job = pr_queue_pop(&member->compares);

		if (job) {
			job->error = ret;
			job->ops->finish(job);
			wait_event_idle(member->compares.arrival, !READ_ONCE(member->comparing));
		}
		if (!ret && pr_lock_idle(member, &member->compare, PR_LOCK_COMPARE))
			pr_unlock(&member->compare);
	}
}

void pr_compare_init(struct pr_member *member)
{
	pr_queue_init(&member->compares, member->unit->wq);
	INIT_WORK(&member->compares.work, compare_work);
}

/* The unit has no commands. */
void pr_compare_exit(struct pr_member *member)
{
	pr_queue_flush(&member->compares);
	pr_unlock(&member->compare);
}

void pr_compare_lock(struct pr_unit *unit, struct pr_job *job)
{
	pr_queue_push(&unit->member->compares, job);
}

void pr_compare_started(struct pr_unit *unit, const void *command)
{
	WRITE_ONCE(unit->member->comparing, command);
}

void pr_compare_ended(struct pr_unit *unit, const void *command)
{
	struct pr_member *member = unit->member;

	if (cmpxchg(&member->comparing, command, NULL) == command)
		wake_up_all(&member->compares.arrival);
}
