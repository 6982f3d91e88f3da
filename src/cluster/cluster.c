// SPDX-License-Identifier: GPL-2.0-only
/* The cluster's side of a unit's writer: what happens before and after each job. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "cluster/private.h"

#define ROLL_CALL_LIFE (HZ / 4)
/* How long the writer lock waits for a next job, and for how long it can be kept so. */
#define LINGER DIV_ROUND_UP(HZ, 100)
#define TENURE HZ

static bool cluster;
module_param(cluster, bool, 0444);
MODULE_PARM_DESC(cluster, "Share each backstore that has a serial with other servers");

static void hear_other_writer(void *owner)
{
	struct pr_unit *unit = owner;

	wake_up(&unit->queue.stirred);
}

static struct pr_member *create_member(struct pr_unit *unit)
{
	struct pr_member *member = kzalloc(sizeof(*member), GFP_KERNEL);

	if (!member)
		return NULL;
	member->unit = unit;
	INIT_LIST_HEAD(&member->link);
	member->writer.status.sb_lvbptr = (char *)&member->value;
	member->writer.on_call = hear_other_writer;
	member->writer.owner = unit;
	pr_bells_init(member);
	pr_drain_init(member);
	/* Pairs with the dependent load in wants_job(). */
	smp_store_release(&unit->member, member);
	return member;
}

/* All that comes before the writer lock, for a unit that is no member. */
static int prepare(struct pr_unit *unit, const char **why)
{
	int ret;

	*why = "out of memory";
	if (!unit->member && !create_member(unit))
		return -ENOMEM;
	ret = pr_unit_claim(unit);
	if (ret == -EBUSY)
		*why = PR_SAME_SERIAL;
	if (ret)
		return ret;
	ret = pr_store_is_marked(&unit->store);
	*why = "the state directory has no .cluster file, so it is probably not mounted: mount the shared file system";
	if (ret <= 0)
		return ret ? -EIO : -ENOMEDIUM;
	ret = pr_lockspace_get(unit->member, why);
	if (!ret)
		pr_unit_preload(unit);
	return ret;
}

/* Returns whether the unit is a member, or may now try to become one. */
static bool is_ready(struct pr_unit *unit)
{
	struct pr_member *member;
	struct pr_facts facts;
	const char *why;
	int ret;

	if (unit->server)
		return true;
	facts = unit->ops->facts(unit);
	if (!facts.managed || !pr_unit_needs_load(unit, false, facts.exported))
		return false;
	ret = prepare(unit, &why);
	if (!ret)
		return true;
	pr_unit_fail(unit, why, ret);
	member = unit->member;
	if (member)
		member->was_out = true;
	return false;
}

/* Returns 1 if the last writer finished, which means that every member is current. */
static int take_writer_lock(struct pr_member *member)
{
	struct pr_lock *lock = &member->writer;
	int ret = lock->status.sb_lkid ? 0 : pr_lock_idle(member, lock, PR_LOCK_WRITER);

	ret = ret ?: pr_lock(member, lock, PR_LOCK_WRITER, DLM_LOCK_EX, DLM_LKF_QUECVT);
	member->entered = !ret;
	member->entered_at = jiffies;
	member->surveyed = false;
	member->took_part = member->unit->server;
	if (lock->status.sb_flags & DLM_SBF_VALNOTVALID)
		member->value.clean = false;
	return ret ?: member->value.clean;
}

static bool wants_claim(const struct pr_member *member, const struct pr_facts *facts)
{
	unsigned long claim_at = READ_ONCE(member->claim_at);

	return facts->ports != READ_ONCE(member->ports) ||
	       (claim_at && time_after(jiffies, claim_at));
}

static void resume(struct pr_member *member, bool clean)
{
	struct pr_facts facts = member->unit->ops->facts(member->unit);
	int ret;

	if ((!clean || member->value.bell != member->bell) && pr_repair(member))
		return;
	if (!wants_claim(member, &facts) || (!member->surveyed && pr_ring(member)))
		return;
	ret = pr_claim_ports(member);
	if (ret)
		pr_withdraw(member, PR_NOTE_FAILED, ret);
}

/* A server with reservations switched off serves the unit only while no other enforces them. */
static void compare_enforcement(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	bool enforcing = unit->ops->facts(unit).enforcing;
	bool outvoted = !enforcing && pr_peers_enforce(member);

	if (outvoted && !member->outvoted)
		pr_err("%s: " PR_OUTVOTED "\n", unit->name);
	member->outvoted = outvoted;
	WRITE_ONCE(unit->unenforced, !enforcing && !outvoted);
}

/* The unit's lock is not held while it waits, so that it can answer the writer before it. */
static void enter(struct pr_unit *unit)
{
	int clean = 0;
	bool ready;

	mutex_lock(&unit->writer);
	ready = is_ready(unit);
	mutex_unlock(&unit->writer);
	if (ready)
		clean = take_writer_lock(unit->member);

	mutex_lock(&unit->writer);
	if (clean < 0)
		pr_withdraw(unit->member, PR_LOCK_FAILED, clean);
	else if (ready && unit->server)
		resume(unit->member, clean);
	else if (ready)
		pr_join(unit->member, clean);
	if (unit->server)
		compare_enforcement(unit->member);
	if (unit->server || unit->health > PR_HEALTH_LOST) {
		/* Pairs with pr_unit_needs_load(). Unless it has been tried, it stays unloaded. */
		smp_store_release(&unit->phase, PR_LOADED);
	}
	mutex_unlock(&unit->writer);
}

static int announce(struct pr_unit *unit)
{
	const struct pr_log *log = &unit->store.log;
	struct pr_member *member = unit->member;

	if (log->id == member->announced_id && log->sequence == member->announced_sequence)
		return 0;
	/* A turn's first ring cannot say how far to read. */
	return (member->has_rung ? 0 : pr_ring(member)) ?: pr_ring(member);
}

/* In a run of changes, each one's ring is the roll call of the next. */
static void call_roll(struct pr_unit *unit, enum pr_need need)
{
	struct pr_member *member = unit->member;
	bool just_heard = member->has_rung && jiffies - member->rung_at < ROLL_CALL_LIFE;

	if (need == PR_NEEDS_ROSTER || (need == PR_NEEDS_PEERS && !just_heard))
		pr_survey(member);
}

/* Commands come in runs, which need take the lock only once unless another server asks for it. */
static bool has_next_job(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	struct pr_facts facts;

	if (jiffies - member->entered_at > TENURE)
		return false;
	wait_event_idle_timeout(unit->queue.stirred,
				pr_queue_has_jobs(&unit->queue) || READ_ONCE(member->writer.called),
				LINGER);
	if (!pr_queue_has_jobs(&unit->queue) || READ_ONCE(member->writer.called))
		return false;
	facts = unit->ops->facts(unit);
	return !facts.new_serial && !wants_claim(member, &facts);
}

/* A file that may differ from the table is for the next writer to read, and to tell all of. */
static bool is_clean(const struct pr_unit *unit)
{
	return unit->server && !unit->store.stale;
}

static bool end_job(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	bool clean;

	mutex_lock(&unit->writer);
	/* Asked now, so that a later report need not wait for a server that has died meanwhile. */
	if (unit->server && !announce(unit))
		pr_drained(unit, unit->sessions.last_fence);
	member->surveyed = false;
	clean = is_clean(unit);
	mutex_unlock(&unit->writer);
	return clean;
}

static void leave(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->writer);
	if (unit->server)
		pr_store_rest(&unit->store);
	if (unit->server && unit->store.stale) {
		pr_unit_tidy(unit);
		announce(unit);
	}
	pr_listen(member);
	if (member->took_part) {
		member->value = (struct pr_writer_value){
			.clean = is_clean(unit),
			.bell = member->bell,
			.sequence = cpu_to_be64(unit->store.log.sequence),
		};
	}
	mutex_unlock(&unit->writer);
	if (pr_lock_idle(member, &member->writer, PR_LOCK_WRITER))
		pr_unlock(&member->writer);
	member->entered = false;
}

static bool try_leave(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;

	if (!member || !member->entered)
		return true;
	if (end_job(member) && has_next_job(member))
		return false;
	leave(member);
	return true;
}

static int read_roster(struct pr_unit *unit, struct pr_blob *text)
{
	*text = (struct pr_blob){};
	return pr_survey(unit->member) ?: pr_roster_read(unit->member, text, true);
}

static int read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	struct pr_blob roster;
	int ret = read_roster(unit, &roster);

	ret = ret ?: pr_ports_add_absent(unit->member, &roster);
	ret = ret ?: pr_roster_to_topology(&roster, topology);
	kvfree(roster.data);
	return ret;
}

static void quit(struct pr_unit *unit)
{
	struct pr_member *member = unit->member;

	if (!member)
		return;
	mutex_lock(&unit->writer);
	WRITE_ONCE(unit->phase, PR_UNLOADED);
	pr_withdraw(member, NULL, 0);
	mutex_unlock(&unit->writer);
	cancel_work_sync(&member->answer);
	pr_drain_exit(member);
	pr_unlock(&member->writer);
	pr_lockspace_put(member);
	WRITE_ONCE(unit->member, NULL);
	kfree(member->refused);
	kfree_rcu(member, rcu);
}

/* The server of an SPC-2 holder can withdraw without a word. */
static bool wants_job(struct pr_unit *unit, const struct pr_facts *facts)
{
	const struct pr_spc2_holder *holder;
	u64 server = READ_ONCE(unit->server);
	const struct pr_member *member;
	bool wanted;

	rcu_read_lock();
	member = READ_ONCE(unit->member);
	holder = rcu_dereference(unit->table.view)->spc2;
	wanted = member && server &&
		 (wants_claim(member, facts) || (holder && holder->server != server) ||
		  atomic64_read(&member->wanted) < READ_ONCE(unit->sessions.last_fence));
	rcu_read_unlock();
	return wanted;
}

static bool may_be_draining(struct pr_unit *unit)
{
	const struct pr_member *member;
	bool unconfirmed;

	rcu_read_lock();
	member = READ_ONCE(unit->member);
	unconfirmed = member && READ_ONCE(unit->server) &&
		      atomic64_read(&member->confirmed) < READ_ONCE(unit->sessions.last_fence);
	rcu_read_unlock();
	return unconfirmed;
}

static const struct pr_cluster_ops ops = {
	.enter = enter,
	.try_leave = try_leave,
	.announce = announce,
	.call_roll = call_roll,
	.read_topology = read_topology,
	.read_roster = read_roster,
	.has_gone = pr_has_gone,
	.quit = quit,
	.exclude = pr_exclude,
	.drained = pr_drained,
	.may_be_draining = may_be_draining,
	.wants_job = wants_job,
};

const struct pr_cluster_ops *pr_cluster_choose(void)
{
	return cluster ? &ops : NULL;
}
