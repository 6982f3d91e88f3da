// SPDX-License-Identifier: GPL-2.0-only
/*
 * A tenure of the cluster's writer lock, within which the unit's writer runs one or more jobs.
 *
 *	pr_enter()		takes the lock, and joins or catches up
 *	pr_check_liveness()	before a job: waits for any dead server to be fenced
 *	pr_announce()		after a save: has every member apply it
 *	pr_try_leave()		after a job: keeps the lock for the next, or releases it
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "cluster/private.h"

/* The liveness check is skipped if all peers have acknowledged a broadcast within this time. */
#define LIVENESS_LIFE (HZ / 4)
/* How long the lock waits for another job, and for how long in all it can be kept that way. */
#define LINGER DIV_ROUND_UP(HZ, 100)
#define MAX_TENURE HZ
#define SPC2_WATCH_INTERVAL (HZ / 10)

/* The blocking callback of the writer lock: another server wants it, so stop lingering. */
static void writer_is_wanted(void *owner)
{
	struct pr_unit *unit = owner;

	wake_up(&unit->queue.arrival);
}

/* LIO does not tell us when a session ends, and the other servers must know. */
static void watch_spc2_session(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, spc2_watch.work);
	struct pr_unit *unit = member->unit;

	if (unit->ops->get_status(unit).spc2_session)
		queue_delayed_work(unit->wq, &member->spc2_watch, SPC2_WATCH_INTERVAL);
	else
		pr_unit_kick(unit);
}

void pr_tenure_init(struct pr_member *member)
{
	member->writer.status.sb_lvbptr = (char *)&member->writer_lvb;
	member->writer.on_blocking = writer_is_wanted;
	member->writer.owner = member->unit;
	INIT_DELAYED_WORK(&member->spc2_watch, watch_spc2_session);
}

/* Whether the unit is a member, or may now try to become one. */
static bool needs_lock(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	struct pr_backstore_status status;
	struct pr_fault fault;
	int ret;

	if (member->id)
		return true;
	status = unit->ops->get_status(unit);
	if (!status.managed || !pr_unit_needs_load(unit, false, status.exported))
		return false;
	ret = pr_prepare_to_join(member, &fault);
	if (ret)
		pr_unit_fail(unit, &fault, ret, PR_EVENT_FAILED);
	return !ret;
}

/* A new lock must not wait in EX, since every conversion would pass it. */
static int take_writer_lock(struct pr_member *member)
{
	struct pr_lock *lock = &member->writer;
	bool is_new = !lock->status.sb_lkid;
	int ret = pr_lock(member, lock, PR_LOCK_WRITER, DLM_LOCK_EX,
			  is_new ? DLM_LKF_NOQUEUE : DLM_LKF_QUECVT);

	if (is_new && ret == -EAGAIN) {
		ret = pr_lock_idle(member, lock, PR_LOCK_WRITER);
		ret = ret ?: pr_lock(member, lock, PR_LOCK_WRITER, DLM_LOCK_EX, DLM_LKF_QUECVT);
	}
	if (lock->status.sb_flags & DLM_SBF_VALNOTVALID)
		member->writer_lvb.clean = false;
	return ret;
}

/* Whether this server's target ports have changed, or a refused one is to be tried again. */
bool pr_wants_claim(const struct pr_member *member, const struct pr_backstore_status *status)
{
	unsigned long claim_at = READ_ONCE(member->claim_at);

	return status->ports != READ_ONCE(member->claimed_hash) ||
	       (claim_at && time_after(jiffies, claim_at));
}

/* For a member. If the last writer finished, every member is current already. */
static void resume(struct pr_member *member)
{
	struct pr_backstore_status status = member->unit->ops->get_status(member->unit);
	const struct pr_writer_lvb *lvb = &member->writer_lvb;
	bool due;

	if ((!lvb->clean || lvb->ack != member->ack) && pr_resync(member))
		return;
	/* A server of release 0.3.0 has joined. It gives LIO's answers, and so must all others. */
	due = pr_wants_claim(member, &status) || (member->unit->array.active && !lvb->array);
	if (!due || (!member->records_fresh && pr_broadcast(member)))
		return;
	pr_withdraw_on(member, PR_CAUSE_RECORD_UNWRITABLE, pr_arrange_ports(member));
}

/* A server with reservations switched off serves the unit only while no other enforces them. */
static void compare_enforcement(struct pr_member *member)
{
	const struct pr_fault fault = { PR_CAUSE_RESERVATIONS_OFF };
	struct pr_unit *unit = member->unit;
	bool enforcing = !unit->ops->get_status(unit).switched_off;
	bool mismatch = !enforcing && pr_peers_enforce(member);

	if (mismatch && !member->mismatch_logged)
		pr_err("%s: " PR_FAULT_FORMAT "\n", unit->name, PR_FAULT_ARGS(&fault));
	member->mismatch_logged = mismatch;
	WRITE_ONCE(unit->peers_may_enforce, enforcing || mismatch);
}

static void begin_tenure(struct pr_member *member)
{
	member->tenure = member->id ? PR_TENURE_MEMBER : PR_TENURE_OUTSIDER;
	member->tenure_began = jiffies;
	member->changing = false;
	member->records_fresh = false;
	WRITE_ONCE(member->unknown_writer, false);
	if (member->id)
		resume(member);
	else
		pr_join(member, member->writer_lvb.clean);
	if (member->id)
		compare_enforcement(member);
}

void pr_enter(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;
	bool wanted;
	int ret;

	mutex_lock(&unit->writer);
	wanted = needs_lock(member);
	mutex_unlock(&unit->writer);
	if (!wanted)
		return;
	/* Without the writer mutex, since the server that is ahead of us waits for our ack. */
	ret = take_writer_lock(member);
	mutex_lock(&unit->writer);
	if (!pr_withdraw_on(member, PR_CAUSE_LOCK_REFUSED, ret))
		begin_tenure(member);
	mutex_unlock(&unit->writer);
}

/* Returns 0 when every member has applied all that has been saved, or -EIO. */
int pr_announce(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;
	struct pr_position position;

	if (!member->id)
		return -EIO;
	position = pr_store_position(unit->store);
	if (position.id != member->announced.id ||
	    position.sequence != member->announced.sequence) {
		/* The first broadcast of a tenure has no LVB in which to say where the log ends. */
		if (member->tenure != PR_TENURE_BROADCASTING && pr_broadcast(member))
			return -EIO;
		if (pr_broadcast(member))
			return -EIO;
	}
	WRITE_ONCE(member->settled, atomic64_read(&unit->sessions.version));
	return 0;
}

/*
 * A job that has begun cannot be given up, so find out first whether all peers are alive. In a run
 * of changes, each one's broadcast serves as the check for the next.
 */
void pr_check_liveness(struct pr_unit *unit, enum pr_need need)
{
	struct pr_member *member = unit->member;
	bool just_acked = member->tenure == PR_TENURE_BROADCASTING &&
			  jiffies - member->acked_at < LIVENESS_LIFE;

	member->changing |= need != PR_NEEDS_NOBODY;
	if (member->id && (need == PR_NEEDS_MEMBER_LIST || (need == PR_NEEDS_PEERS && !just_acked)))
		pr_refresh_records(member);
}

static bool has_job_or_rival(struct pr_member *member)
{
	return pr_queue_has_jobs(&member->unit->queue) || READ_ONCE(member->writer.blocking);
}

/* Changes come in runs, which need take the lock only once unless another server asks for it. */
static bool has_next_job(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	struct pr_backstore_status status;

	if (jiffies - member->tenure_began > MAX_TENURE)
		return false;
	if (member->changing)
		wait_event_idle_timeout(unit->queue.arrival, has_job_or_rival(member), LINGER);
	if (!pr_queue_has_jobs(&unit->queue) || READ_ONCE(member->writer.blocking))
		return false;
	status = unit->ops->get_status(unit);
	return !status.new_serial && !pr_wants_claim(member, &status);
}

/* If the log may differ from the table, the next writer must read it and have everyone follow. */
static bool is_clean(const struct pr_member *member)
{
	return member->id && pr_store_condition(member->unit->store) == PR_LOG_SOUND;
}

/* Returns whether another job may follow in this tenure. */
static bool end_job(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	const struct pr_spc2_holder *holder;
	bool clean;

	mutex_lock(&unit->writer);
	/* Ask now, so that a later report need not wait for a server that has died meanwhile. */
	if (!pr_announce(unit))
		pr_drained(unit, unit->sessions.last_fence);
	holder = pr_table_view(&unit->table)->spc2;
	if (holder && member->id && holder->server == member->id && unit->status.managed)
		queue_delayed_work(unit->wq, &member->spc2_watch, SPC2_WATCH_INTERVAL);
	member->records_fresh = false;
	clean = is_clean(member);
	mutex_unlock(&unit->writer);
	return clean;
}

static void end_tenure(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->writer);
	/* A broadcast below must not open the log again: it would be out of date by the next tenure. */
	member->changing = false;
	if (member->id)
		pr_store_idle(unit->store);
	if (member->id && pr_store_condition(unit->store) != PR_LOG_SOUND) {
		pr_unit_compact_if_due(unit);
		pr_announce(unit);
	}
	pr_end_broadcasts(member);
	if (member->tenure != PR_TENURE_OUTSIDER) {
		member->writer_lvb = (struct pr_writer_lvb){
			.clean = is_clean(member),
			.ack = member->ack,
			.sequence = cpu_to_be64(pr_store_position(unit->store).sequence),
			.array = cpu_to_be64(member->array_sum),
		};
	}
	member->tenure = PR_TENURE_NONE;
	mutex_unlock(&unit->writer);
	if (pr_lock_idle(member, &member->writer, PR_LOCK_WRITER))
		pr_unlock(&member->writer);
}

bool pr_try_leave(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;

	if (member->tenure == PR_TENURE_NONE)
		return true;
	if (end_job(member) && has_next_job(member))
		return false;
	end_tenure(member);
	return true;
}
