// SPDX-License-Identifier: GPL-2.0-only
/*
 * A broadcast is how a writer knows that every server has applied what it saved.
 *
 * There are two ack locks, and every member holds the same one in PR. The writer asks for that one
 * in EX. Each peer gets a blocking callback, applies the new records, takes the other ack lock, and
 * releases this one. The DLM drops a dead server's locks only after it has been fenced. So the
 * writer's grant means that each peer has applied the change, or has been fenced.
 *
 * Unless it says otherwise, each function here needs the unit's writer mutex.
 */
#include "cluster/private.h"

/*
 * Stops being a member. It will learn of no further fence, so it first closes the unit for @fault,
 * and waits for all running commands. Only then does it release the locks that hold a writer back.
 * @fault is NULL if the unit has been unloaded.
 */
void pr_withdraw(struct pr_member *member, const struct pr_fault *fault, int error)
{
	struct pr_lock *locks[] = { &member->acks[0], &member->acks[1], &member->members,
				    &member->token };
	struct pr_unit *unit = member->unit;

	lockdep_assert_held(&unit->writer);
	if (fault)
		pr_unit_fail(unit, fault, error, PR_EVENT_FAILED);
	WRITE_ONCE(member->settled, 0);
	WRITE_ONCE(unit->peers_may_enforce, true);
	/* The others will take this server's RESERVE(6) for ended. */
	pr_unit_end_spc2(unit);
	pr_show_closed(member);
	if (member->acks[member->ack].status.sb_lkid) {
		pr_unit_fence_all(unit, 0);
		/* The others learn at once that it is down, and go on learning of its stuck writes. */
		if (pr_unit_is_draining(unit))
			pr_board_sync(member, member->board.open, false);
		wait_event_idle(unit->sessions.drained, !pr_unit_is_draining(unit));
	}
	pr_board_sync(member, false, false);
	if (unit->store)
		pr_store_stop_following(unit->store);
	pr_record_remove(member);
	pr_unlock_all(locks, ARRAY_SIZE(locks));
	if (member->tenure == PR_TENURE_BROADCASTING)
		member->tenure = PR_TENURE_MEMBER;
	WRITE_ONCE(member->id, 0);
}

/* Withdraws for @cause if there is an @error, and returns that. */
int pr_withdraw_on(struct pr_member *member, enum pr_cause cause, int error)
{
	if (error)
		pr_withdraw(member, &(struct pr_fault){ cause }, error);
	return error;
}

static int reload_array(struct pr_member *member)
{
	struct pr_fault fault;
	int ret = pr_array_load(member, &fault);

	if (ret)
		pr_withdraw(member, &fault, ret);
	return ret;
}

/* Applies the log's new records. A server whose state is lost stays a member. */
static int catch_up(struct pr_member *member, bool committed)
{
	struct pr_unit *unit = member->unit;
	struct pr_fault fault;
	int ret = pr_member_follow(member, committed, &fault);

	if (ret && fault.cause != PR_CAUSE_MARKED_LOST) {
		pr_withdraw(member, &fault, ret);
		return ret;
	}
	if (!ret)
		pr_unit_event(unit, PR_EVENT_LOADED);
	else if (pr_unit_health(unit) != PR_HEALTH_LOST)
		pr_unit_fail(unit, &fault, ret, PR_EVENT_FILE_DAMAGED);
	member->announced = pr_store_position(unit->store);
	return 0;
}

static void ask_for_ack(struct pr_member *member, int which, int mode)
{
	pr_lock_ask(member, &member->acks[which], PR_LOCK_ACK + which, mode, 0);
}

static int convert_ack(struct pr_member *member, int which, int mode)
{
	ask_for_ack(member, which, mode);
	return pr_lock_await(&member->acks[which]);
}

static void switch_acks(struct pr_member *member)
{
	member->ack = !member->ack;
	member->acked_at = jiffies;
}

/*
 * Whether @lvb names a change that the log should have had, and did not. An LVB can be left from an
 * earlier broadcast, or come back in a recovery, so only one that is new counts.
 */
static bool names_missing_change(const struct pr_ack_lvb *lvb, const struct pr_ack_lvb *before,
				 struct pr_position from, struct pr_position to)
{
	u64 sequence = be64_to_cpu(lvb->sequence);

	if ((lvb->id == before->id && lvb->sequence == before->sequence) ||
	    sequence <= from.sequence)
		return false;
	return to.id != be64_to_cpu(lvb->id) || to.sequence != sequence;
}

/* A peer's side of a broadcast. The DLM grants the other ack lock while the log is being read. */
static void acknowledge(struct pr_member *member)
{
	const struct pr_ack_lvb *lvb = &member->ack_lvbs[!member->ack], before = *lvb;
	struct pr_store *store = member->unit->store;
	struct pr_position from = pr_store_position(store);
	int old = member->ack, ret;

	ask_for_ack(member, !old, DLM_LOCK_PR);
	ret = catch_up(member, true);
	ret = ret ?: pr_withdraw_on(member, PR_CAUSE_RECORD_UNWRITABLE, pr_record_write(member));
	ret = ret   ?:
		      pr_withdraw_on(member, PR_CAUSE_LOCK_REFUSED,
				     pr_lock_await(&member->acks[!old]));
	/* The LVB has come even after a failure, since a withdrawal awaits the grant too. */
	if (names_missing_change(lvb, &before, from, pr_store_position(store))) {
		member->missed = be64_to_cpu(lvb->sequence);
		ret = ret ?: pr_withdraw_on(member, PR_CAUSE_CANNOT_FOLLOW, -EIO);
	}
	if (!ret && lvb->array && be64_to_cpu(lvb->array) != member->array_sum)
		ret = reload_array(member);
	if (ret)
		return;
	WRITE_ONCE(member->unknown_writer, !lvb->array && member->unit->array.active);
	ret = pr_drain_begin(member) ?: convert_ack(member, old, DLM_LOCK_NL);
	switch_acks(member);
	pr_withdraw_on(member, PR_CAUSE_LOCK_REFUSED, ret);
}

static void acknowledge_work(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, acknowledge);
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->writer);
	if (member->id && member->tenure != PR_TENURE_BROADCASTING &&
	    READ_ONCE(member->acks[member->ack].blocking))
		acknowledge(member);
	/* The writer may be a server that has begun to enforce reservations. */
	if (!unit->peers_may_enforce)
		pr_unit_kick(unit);
	mutex_unlock(&unit->writer);
}

/* The blocking callback of both ack locks. It must not sleep. */
static void ack_is_wanted(void *owner)
{
	struct pr_member *member = owner;

	queue_work(member->unit->wq, &member->acknowledge);
}

void pr_acks_init(struct pr_member *member)
{
	INIT_WORK(&member->acknowledge, acknowledge_work);
	for (int i = 0; i < ARRAY_SIZE(member->acks); i++) {
		member->acks[i].status.sb_lvbptr = (char *)&member->ack_lvbs[i];
		member->acks[i].on_blocking = ack_is_wanted;
		member->acks[i].owner = member;
	}
}

/*
 * Releases the ack lock that the last broadcast won. Its next holders must have reached @end, and
 * have the array with the checksum @array.
 */
static void release_won_ack(struct pr_member *member, struct pr_position end, u64 array)
{
	member->ack_lvbs[!member->ack] = (struct pr_ack_lvb){ cpu_to_be64(end.id),
							      cpu_to_be64(end.sequence),
							      cpu_to_be64(array) };
	ask_for_ack(member, !member->ack, DLM_LOCK_NL);
}

/* If a change may follow, the wait for the peers is used to get the log ready for it. */
static int win_ack(struct pr_member *member)
{
	ask_for_ack(member, member->ack, DLM_LOCK_EX);
	if (member->changing)
		pr_store_prepare(member->unit->store);
	return pr_lock_await(&member->acks[member->ack]);
}

/*
 * Returns when every peer has applied the log and rewritten its member record. It needs the
 * cluster's writer lock. After a failure this server has withdrawn.
 *
 * The peers learn where the log must end from the LVB of the ack lock that they move to. At the
 * first broadcast of a tenure we do not hold that lock, so they have only the log's commit offset.
 */
int pr_broadcast(struct pr_member *member)
{
	bool first = member->tenure != PR_TENURE_BROADCASTING;
	struct pr_store *store = member->unit->store;
	int ret;

	member->announced = pr_store_position(store);
	if (first)
		pr_store_write_commit_offset(store);
	else
		release_won_ack(member, member->announced, member->array_sum);
	member->records_fresh = true;
	/* The peers cannot acknowledge for as long as we keep the lock that they move to. */
	ret = first ? 0 : pr_lock_refusal(&member->acks[!member->ack]);
	ret = ret ?: pr_drain_begin(member) ?: win_ack(member);
	if (!ret && !first)
		ret = pr_lock_await(&member->acks[!member->ack]);
	member->tenure = PR_TENURE_BROADCASTING;
	switch_acks(member);
	return pr_withdraw_on(member, PR_CAUSE_LOCK_REFUSED, ret);
}

/*
 * Takes the members' ack lock again, before the cluster's writer lock is released. Until then no
 * other server can broadcast, so this one could do without it.
 */
void pr_end_broadcasts(struct pr_member *member)
{
	int ret;

	if (member->tenure != PR_TENURE_BROADCASTING)
		return;
	release_won_ack(member, (struct pr_position){}, 0);
	member->tenure = PR_TENURE_MEMBER;
	ret = convert_ack(member, member->ack, DLM_LOCK_PR);
	ret = ret ?: pr_lock_await(&member->acks[!member->ack]);
	pr_withdraw_on(member, PR_CAUSE_LOCK_REFUSED, ret);
}

/*
 * Recovers from a writer that did not finish. It may have saved a change and reached only some
 * peers, which now hold the other ack lock. The first broadcast brings all to the same lock, and
 * the second reaches them all.
 */
int pr_resync(struct pr_member *member)
{
	struct pr_store *store = member->unit->store;
	int ret = catch_up(member, false);

	ret = ret ?: pr_withdraw_on(member, PR_CAUSE_CANNOT_FLUSH, pr_store_flush_followed(store));
	ret = ret ?: reload_array(member);
	ret = ret ?: pr_broadcast(member) ?: pr_broadcast(member);
	if (!ret && pr_store_position(store).id)
		pr_store_audit(store);
	return ret;
}

/* Has every member rewrite its record, at most once for each job. That proves them alive too. */
int pr_refresh_records(struct pr_member *member)
{
	int ret = member->records_fresh ? 0 : pr_broadcast(member);

	return ret ?: pr_withdraw_on(member, PR_CAUSE_RECORD_UNWRITABLE, pr_record_write(member));
}
