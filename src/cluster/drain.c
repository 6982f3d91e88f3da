// SPDX-License-Identifier: GPL-2.0-only
/* The locks that stand for commands in a backend: those of a fenced host, and COMPARE AND WRITE. */
#include "cluster/private.h"

/* Before this server acknowledges a fence: holds the drain lock until its victims have left. */
int pr_drain_begin(struct pr_member *member)
{
	int ret = 0;

	if (!pr_unit_is_draining(member->unit))
		return 0;
	mutex_lock(&member->drain_lock);
	if (!member->draining.status.sb_lkid)
		ret = pr_lock_idle(member, &member->draining, PR_LOCK_DRAIN);
	ret = ret ?: pr_lock(member, &member->draining, PR_LOCK_DRAIN, DLM_LOCK_CR, 0);
	mutex_unlock(&member->drain_lock);
	queue_work(pr_lanes[PR_LANE_DRAINS], &member->drain);
	return ret;
}

static void end_drain(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, drain);
	struct pr_unit *unit = member->unit;
	bool draining;

	do {
		wait_event_idle(unit->sessions.drained, !pr_unit_is_draining(unit));
		mutex_lock(&member->drain_lock);
		draining = pr_unit_is_draining(unit);
		if (!draining)
			pr_unlock(&member->draining);
		mutex_unlock(&member->drain_lock);
	} while (draining);
}

/* The grant means that each server has drained, or has itself been fenced. */
static void confirm(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, confirm);
	u64 wanted = atomic64_read(&member->wanted);
	struct pr_lock lock = {};

	/* After a failure, whoever waits asks again. */
	if (pr_lock(member, &lock, PR_LOCK_DRAIN, DLM_LOCK_EX, 0))
		return;
	atomic64_set(&member->confirmed, wanted);
	wake_up_all(&member->unit->sessions.drained);
	pr_unlock(&lock);
}

/* Does not sleep. Every server must have acknowledged @fence. */
bool pr_drained(struct pr_unit *unit, u64 fence)
{
	struct pr_member *member = unit->member;
	s64 wanted;

	if (!member || atomic64_read(&member->confirmed) >= fence)
		return true;
	wanted = atomic64_read(&member->wanted);
	while (wanted < fence && !atomic64_try_cmpxchg(&member->wanted, &wanted, fence))
		;
	if (!work_busy(&member->confirm) || wanted < fence)
		queue_work(pr_lanes[PR_LANE_CONFIRMS], &member->confirm);
	return false;
}

int pr_exclude(struct pr_unit *unit, bool take)
{
	struct pr_member *member = unit->member;
	int ret = 0;

	if (take && !READ_ONCE(unit->server))
		return -ENOTCONN;
	if (!take || !member->compare.status.sb_lkid)
		ret = pr_lock_idle(member, &member->compare, PR_LOCK_COMPARE);
	if (take && !ret)
		ret = pr_lock(member, &member->compare, PR_LOCK_COMPARE, DLM_LOCK_EX,
			      DLM_LKF_QUECVT);
	return ret;
}

void pr_drain_init(struct pr_member *member)
{
	mutex_init(&member->drain_lock);
	INIT_WORK(&member->drain, end_drain);
	INIT_WORK(&member->confirm, confirm);
	/* Those of an earlier serial are nothing to wait for. */
	atomic64_set(&member->wanted, member->unit->sessions.last_fence);
	atomic64_set(&member->confirmed, member->unit->sessions.last_fence);
}

/* The unit has no commands. */
void pr_drain_exit(struct pr_member *member)
{
	flush_work(&member->drain);
	flush_work(&member->confirm);
	pr_unlock(&member->compare);
}
