// SPDX-License-Identifier: GPL-2.0-only
/*
 * The drain lock: how a fence learns that no server still runs a command of its victim's. A server
 * that does holds the lock in CR, from before it acknowledges the fence. The fence's own server
 * then asks for it in EX.
 */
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
	queue_work(member->unit->wq, &member->drain);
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

/* See struct pr_sharing_ops. Every server must have acknowledged @fence already. */
bool pr_drained(struct pr_unit *unit, u64 fence)
{
	struct pr_member *member = unit->member;
	s64 wanted;

	if (atomic64_read(&member->confirmed) >= fence)
		return true;
	wanted = atomic64_read(&member->wanted);
	while (wanted < fence && !atomic64_try_cmpxchg(&member->wanted, &wanted, fence))
		;
	if (!work_busy(&member->confirm) || wanted < fence)
		queue_work(member->unit->wq, &member->confirm);
	return false;
}

bool pr_may_be_draining(struct pr_unit *unit)
{
	const struct pr_member *member = unit->member;

	return READ_ONCE(member->id) &&
	       atomic64_read(&member->confirmed) < READ_ONCE(unit->sessions.last_fence);
}

void pr_drain_init(struct pr_member *member)
{
	mutex_init(&member->drain_lock);
	INIT_WORK(&member->drain, end_drain);
	INIT_WORK(&member->confirm, confirm);
}

/* The unit has no commands. Its fences so far are nothing to wait for under another serial. */
void pr_drain_exit(struct pr_member *member)
{
	flush_work(&member->drain);
	flush_work(&member->confirm);
	atomic64_set(&member->wanted, member->unit->sessions.last_fence);
	atomic64_set(&member->confirmed, member->unit->sessions.last_fence);
}
