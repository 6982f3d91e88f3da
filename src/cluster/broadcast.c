// SPDX-License-Identifier: GPL-2.0-only
/*
 * The bell: how a writer knows that every server has applied what it saved. Each member holds one
 * of two locks, shared. The writer asks for that one exclusively; each of the others is called,
 * catches up, takes the other lock and lets this one go. So the grant means "applied, or fenced".
 */
#include "cluster/private.h"

#define LACKS_CHANGE "the file lacks a change that another server has saved"

/* Closes the gate and drains before it lets a writer go on, since it will not hear of any fence. */
void pr_withdraw(struct pr_member *member, const char *why, int error)
{
	struct pr_unit *unit = member->unit;

	lockdep_assert_held(&unit->writer);
	if (why)
		pr_unit_fail(unit, why, error == -EBADMSG || error == -ENODATA ? -EIO : error);
	unit->table_known = false;
	member->was_out = true;
	WRITE_ONCE(unit->unenforced, false);
	/* The others will take this server's RESERVE(6) for ended. */
	pr_unit_end_spc2(unit);
	if (member->bells[member->bell].status.sb_lkid) {
		pr_unit_fence_all(unit, 0);
		wait_event_idle(unit->sessions.drained, !pr_unit_is_draining(unit));
	}
	/* What is not sealed is no longer ours to seal, and the next writer may replace it. */
	if (unit->store.log.commit_offset < unit->store.log.end)
		unit->store.log = (struct pr_log){};
	pr_store_rest(&unit->store);
	pr_note_remove(member);
	pr_unlock(&member->bells[0]);
	pr_unlock(&member->bells[1]);
	member->has_rung = false;
	pr_unlock(&member->members);
	pr_unlock(&member->token);
	WRITE_ONCE(unit->server, 0);
	pr_unit_set_ports(unit, NULL);
}

static int checked(struct pr_member *member, int error, const char *why)
{
	if (error)
		pr_withdraw(member, why, error);
	return error;
}

static void note_position(struct pr_member *member)
{
	member->announced_id = member->unit->store.log.id;
	member->announced_sequence = member->unit->store.log.sequence;
}

static int catch_up(struct pr_member *member, bool called)
{
	struct pr_unit *unit = member->unit;
	const char *why;
	int ret = pr_unit_follow(unit, called, &why);

	if (ret == -ENODATA && unit->health != PR_HEALTH_LOST)
		pr_unit_fail(unit, PR_CONDEMNED, ret);
	else if (ret != -ENODATA && checked(member, ret, why))
		return ret;
	if (!ret)
		pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	note_position(member);
	return 0;
}

static void ask_for_bell(struct pr_member *member, int which, int mode)
{
	pr_lock_ask(member, &member->bells[which], PR_LOCK_BELL + which, mode, 0);
}

static int take_bell(struct pr_member *member, int which, int mode)
{
	ask_for_bell(member, which, mode);
	return pr_lock_await(&member->bells[which]);
}

static void change_bells(struct pr_member *member)
{
	member->bell = !member->bell;
	member->rung_at = jiffies;
}

/* A value can stand from an earlier ring, or come back in a recovery. It is then no news. */
static bool is_news(const struct pr_bell_value *value, const struct pr_bell_value *before,
		    u64 known)
{
	return memcmp(value, before, sizeof(*value)) && be64_to_cpu(value->sequence) > known;
}

static bool ends_at(const struct pr_log *log, const struct pr_bell_value *value)
{
	return log->id == be64_to_cpu(value->id) && log->sequence == be64_to_cpu(value->sequence);
}

/* The DLM's answer for the other bell comes while the log is read. */
static void answer_bell(struct pr_member *member)
{
	const struct pr_bell_value *value = &member->news[!member->bell], before = *value;
	const struct pr_log *log = &member->unit->store.log;
	int old = member->bell, ret;
	u64 known = log->sequence;

	ask_for_bell(member, !old, DLM_LOCK_PR);
	ret = catch_up(member, true);
	ret = ret ?: checked(member, pr_note_write(member), PR_NOTE_FAILED);
	ret = ret ?: checked(member, pr_lock_await(&member->bells[!old]), PR_LOCK_FAILED);
	/* A withdrawal has awaited that answer too. */
	if (is_news(value, &before, known) && !ends_at(log, value)) {
		member->missed = be64_to_cpu(value->sequence);
		ret = ret ?: checked(member, -EIO, LACKS_CHANGE);
	}
	if (ret)
		return;
	ret = pr_drain_begin(member) ?: take_bell(member, old, DLM_LOCK_NL);
	change_bells(member);
	checked(member, ret, PR_LOCK_FAILED);
}

static void answer_work(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, answer);
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->writer);
	if (unit->server && !member->has_rung && READ_ONCE(member->bells[member->bell].called))
		answer_bell(member);
	/* The writer may be a server that has begun to enforce reservations. */
	if (unit->unenforced)
		pr_unit_kick(unit);
	mutex_unlock(&unit->writer);
}

static void hear_bell(void *owner)
{
	struct pr_member *member = owner;

	queue_work(pr_lanes[PR_LANE_ANSWERS], &member->answer);
}

void pr_bells_init(struct pr_member *member)
{
	INIT_WORK(&member->answer, answer_work);
	for (int i = 0; i < ARRAY_SIZE(member->bells); i++) {
		member->bells[i].status.sb_lvbptr = (char *)&member->news[i];
		member->bells[i].on_call = hear_bell;
		member->bells[i].owner = member;
	}
}

/* Lets go of the bell that was rung last. Whoever takes it next must have read as far as @log. */
static void pass_news(struct pr_member *member, const struct pr_log *log)
{
	member->news[!member->bell] = (struct pr_bell_value){ cpu_to_be64(log->id),
							      cpu_to_be64(log->sequence) };
	ask_for_bell(member, !member->bell, DLM_LOCK_NL);
}

/*
 * With the writer lock. The others learn how far to read from the value of the bell that they move
 * to, or at the first ring of a turn only from the seal. After a failure this server has withdrawn.
 */
int pr_ring(struct pr_member *member)
{
	struct pr_store *store = &member->unit->store;
	int ret;

	if (member->has_rung)
		pass_news(member, &store->log);
	else
		pr_store_seal(store);
	note_position(member);
	member->surveyed = true;
	ret = pr_drain_begin(member) ?: take_bell(member, member->bell, DLM_LOCK_EX);
	if (!ret && member->has_rung)
		ret = pr_lock_await(&member->bells[!member->bell]);
	member->has_rung = true;
	change_bells(member);
	return checked(member, ret, PR_LOCK_FAILED);
}

/* Before the writer lock goes. Until then nobody else can ring, so its holder needs no bell. */
void pr_listen(struct pr_member *member)
{
	const struct pr_log nothing = {};
	int ret;

	if (!member->has_rung)
		return;
	pass_news(member, &nothing);
	member->has_rung = false;
	ret = take_bell(member, member->bell, DLM_LOCK_PR);
	checked(member, ret ?: pr_lock_await(&member->bells[!member->bell]), PR_LOCK_FAILED);
}

/*
 * The last writer may have saved a change and told only some, who are then on the other bell. The
 * first ring brings all to one bell, and the second is heard by all.
 */
int pr_repair(struct pr_member *member)
{
	struct pr_store *store = &member->unit->store;
	int ret = catch_up(member, false);

	ret = ret ?: checked(member, pr_store_adopt(store), PR_FLUSH_FAILED);
	ret = ret ?: pr_ring(member) ?: pr_ring(member);
	if (!ret && store->log.id)
		pr_store_audit(store);
	return ret;
}

/* Brings every note up to date, once for each turn. */
int pr_survey(struct pr_member *member)
{
	int ret = member->surveyed ? 0 : pr_ring(member);

	return ret ?: checked(member, pr_note_write(member), PR_NOTE_FAILED);
}
