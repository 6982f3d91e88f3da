// SPDX-License-Identifier: GPL-2.0-only
/* Sessions: each nexus's cached rights and its unit attentions. */
#include "unit/private.h"

#define FIRST_SWEEP 32
#define SWEEP_INTERVAL (5 * HZ)

/* A command that misses its slot is hashed, and the generic functions would cost twice as much. */
static __always_inline u32 hash_key(const void *data, u32 length, u32 seed)
{
	const struct pr_session_key *key = data;

	return jhash_3words(key->acl_index, key->isid[0] ^ key->isid[1], key->isid[2], seed);
}

static __always_inline int key_differs(struct rhashtable_compare_arg *arg, const void *object)
{
	return !pr_same_key(arg->key, &((const struct pr_session *)object)->key);
}

static const struct rhashtable_params by_key = {
	.head_offset = offsetof(struct pr_session, hash),
	.key_offset = offsetof(struct pr_session, key),
	.key_len = sizeof(struct pr_session_key),
	.hashfn = hash_key,
	.obj_cmpfn = key_differs,
	.nelem_hint = 8,
	.automatic_shrinking = true,
};

static void free_unit(struct kref *ref)
{
	struct pr_unit *unit = container_of(ref, struct pr_unit, ref);

	pr_sharing->exit(unit);
	unit->ops->release(unit);
	module_put(THIS_MODULE);
}

/**
 * pr_unit_put() - drop a reference to a unit's memory
 * @unit: the unit. A command that is being freed may hold it, through its session.
 *
 * Context: any.
 */
void pr_unit_put(struct pr_unit *unit)
{
	kref_put(&unit->ref, free_unit);
}

/**
 * pr_session_init() - prepare a session for pr_session_add()
 * @session: it begins a zeroed allocation from kmalloc(), and has its key and its nexus
 * @unit: the unit
 *
 * Context: any.
 */
void pr_session_init(struct pr_session *session, struct pr_unit *unit)
{
	refcount_set(&session->refs, 1);
	session->logged_in = true;
	session->unit = unit;
	kref_get(&unit->ref);
	pr_memory_charge(ksize(session));
}

/**
 * pr_session_free() - free a session whose last reference has gone
 * @session: the session
 *
 * Context: any.
 */
void pr_session_free(struct pr_session *session)
{
	struct pr_unit *unit = session->unit;

	pr_memory_charge(-(long)ksize(session));
	kfree_rcu(session, rcu);
	pr_unit_put(unit);
}

/**
 * pr_session_look_up() - the slow path of pr_session_find()
 * @sessions: the unit's
 * @key: names the nexus
 *
 * Context: the RCU read lock.
 * Return: the nexus's latest session, or NULL.
 */
struct pr_session *pr_session_look_up(struct pr_sessions *sessions,
				      const struct pr_session_key *key)
{
	return rhashtable_lookup(&sessions->by_key, key, by_key);
}

static void check_port(struct pr_session *session)
{
	const struct pr_unit *unit = session->unit;

	WRITE_ONCE(session->unclaimed,
		   !pr_unit_sharing(unit)->serves_port(unit, session->nexus.port));
}

/**
 * pr_unit_check_ports() - ask again, for each session, whether its target port may be served
 * @unit: the unit
 *
 * Context: the writer mutex. It takes sessions.lock.
 */
void pr_unit_check_ports(struct pr_unit *unit)
{
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link)
		check_port(session);
	spin_unlock_bh(&sessions->lock);
}

/* Returns the nexus's session, which is @new unless another command was first, or NULL. */
static struct pr_session *add_session(struct pr_sessions *sessions, struct pr_session *new)
{
	struct pr_session *old = rhashtable_lookup_fast(&sessions->by_key, &new->key, by_key);

	lockdep_assert_held(&sessions->lock);
	if (old && !old->fenced_by)
		return old;
	check_port(new);
	if (old) {
		new->attentions = READ_ONCE(old->attentions);
		new->last_fence = old->last_fence;
		if (rhashtable_replace_fast(&sessions->by_key, &old->hash, &new->hash, by_key))
			return NULL;
		old->replaced = true;
	} else {
		new->attentions = pr_unreported_attentions(&new->unit->table, &new->nexus);
		if (rhashtable_insert_fast(&sessions->by_key, &new->hash, by_key))
			return NULL;
	}
	/* This also takes the slot from @old, which has the same key. */
	rcu_assign_pointer(*pr_session_slot(sessions, &new->key), new);
	list_add_tail(&new->link, &sessions->all);
	if (++sessions->count >= sessions->sweep_count)
		queue_work(new->unit->wq, &sessions->sweep);
	return new;
}

static void remove_session(struct pr_sessions *sessions, struct pr_session *session)
{
	struct pr_session __rcu **slot = pr_session_slot(sessions, &session->key);

	lockdep_assert_held(&sessions->lock);
	if (rcu_access_pointer(*slot) == session)
		RCU_INIT_POINTER(*slot, NULL);
	if (!session->replaced)
		rhashtable_remove_fast(&sessions->by_key, &session->hash, by_key);
	list_del(&session->link);
	sessions->count--;
}

/**
 * pr_session_add() - make a session its nexus's, unless another command has been quicker
 * @new: from pr_session_init(). This takes the caller's reference.
 *
 * Context: it does not sleep, and takes sessions.lock.
 * Return: a reference to the nexus's session, or NULL for want of memory.
 */
struct pr_session *pr_session_add(struct pr_session *new)
{
	struct pr_sessions *sessions = &new->unit->sessions;
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	session = add_session(sessions, new);
	if (session)
		refcount_inc(&session->refs);
	spin_unlock_bh(&sessions->lock);
	if (session != new)
		pr_session_put(new);
	return session;
}

static enum pr_spc2 spc2_for(const struct pr_view *view, const struct pr_nexus *nexus)
{
	if (!view->spc2)
		return PR_SPC2_FREE;
	if (strcmp(view->spc2->nexus.initiator, nexus->initiator) ||
	    strcmp(view->spc2->nexus.port, nexus->port))
		return PR_SPC2_FOREIGN;
	return PR_SPC2_OWN;
}

/**
 * pr_unit_end_spc2() - tell the holder of a RESERVE(6) on this server that it has ended
 * @unit: the unit
 *
 * The holder's session lives on, and would act as if it still had the unit to itself. So it gets
 * the unit attention of a reset.
 *
 * Context: the writer mutex.
 */
void pr_unit_end_spc2(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	if (!view->spc2 || !unit->ops->get_status(unit).spc2_session)
		return;
	unit->ops->open_sessions(unit);
	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		if (spc2_for(view, &session->nexus) == PR_SPC2_OWN)
			set_bit(PR_WAS_RESET, &session->attentions);
	}
	spin_unlock_bh(&sessions->lock);
	unit->ops->forget_spc2_session(unit);
}

/**
 * pr_unit_raise() - establish unit attentions for every nexus that this server is serving
 * @unit: the unit
 * @attentions: a mask of enum pr_session_attention
 *
 * Context: it may sleep, but waits for no disk and no cluster.
 */
void pr_unit_raise(struct pr_unit *unit, unsigned long attentions)
{
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	unit->ops->open_sessions(unit);
	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		if (!session->unclaimed)
			set_mask_bits(&session->attentions, 0, attentions);
	}
	spin_unlock_bh(&sessions->lock);
}

/**
 * pr_unit_running() - count the commands that are in this server's backend
 * @unit: the unit
 *
 * Context: it takes sessions.lock.
 * Return: the count.
 */
unsigned int pr_unit_running(struct pr_unit *unit)
{
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;
	unsigned int count = 0;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link)
		count += atomic_read(&session->running);
	spin_unlock_bh(&sessions->lock);
	return count;
}

/**
 * pr_session_refresh() - look up a session's rights in the table, and cache them
 * @session: the session. It needs this once for each version of the table.
 *
 * Context: any.
 * Return: the rights, as pr_session_rights() does.
 */
unsigned int pr_session_refresh(struct pr_session *session)
{
	struct pr_table *table = &session->unit->table;
	const struct pr_view *view;
	unsigned int rights;
	u64 version;

	rcu_read_lock();
	do {
		view = rcu_dereference(table->view);
		rights = pr_standing(table, &session->nexus, &version);
	} while (view->version != version);
	rights |= spc2_for(view, &session->nexus) << PR_RIGHTS_SPC2_SHIFT;
	rcu_read_unlock();
	atomic64_set(&session->rights, version << PR_RIGHTS_BITS | rights);
	return rights;
}

static bool port_is_closed(const struct pr_session *session)
{
	return READ_ONCE(session->unclaimed) || READ_ONCE(session->unit->array.mismatch);
}

static enum pr_result check_standby(const struct pr_unit *unit, const u8 *cdb)
{
	return READ_ONCE(unit->restricted) ? pr_alua_check_standby(cdb) : PR_GOOD;
}

/**
 * pr_session_admit() - check a command against the unit's state and its reservations
 * @session: the sender's
 * @cdb: the command
 * @spc2_session: as in struct pr_backstore_status
 *
 * Context: any. It takes no lock, allocates nothing and walks no list.
 * Return: PR_GOOD, or the answer that the command gets.
 */
enum pr_result pr_session_admit(struct pr_session *session, const u8 *cdb, bool spc2_session)
{
	struct pr_unit *unit = session->unit;
	enum pr_state state = pr_unit_state(unit);
	enum pr_health health = pr_states[state].health;
	bool report_spc2;

	if (state == PR_UNIT_TAKEOVER)
		return PR_GOOD;
	if (health <= PR_HEALTH_LOST && port_is_closed(session))
		health = PR_HEALTH_BLOCKED;
	if (health != PR_HEALTH_OK)
		return pr_check_health(cdb, health);
	if (check_standby(unit, cdb))
		return PR_STANDBY;
	rcu_read_lock();
	report_spc2 = rcu_dereference(unit->table.view)->settings.report_spc2;
	rcu_read_unlock();
	return pr_check_spc2(cdb, pr_session_spc2(session, spc2_session), report_spc2) ?:
		       pr_check_access(cdb, pr_session_rights(session) &
						    (BIT(PR_RIGHTS_SPC2_SHIFT) - 1));
}

/**
 * pr_session_admit_unenforced() - pr_session_admit(), where reservations are switched off
 * @session: the sender's
 * @cdb: the command
 *
 * A shared unit must still be a member of its cluster, and no other server may be enforcing.
 *
 * Context: any.
 * Return: PR_GOOD, or the answer that the command gets.
 */
enum pr_result pr_session_admit_unenforced(struct pr_session *session, const u8 *cdb)
{
	struct pr_unit *unit = session->unit;
	enum pr_health health = pr_unit_health(unit);

	if (!pr_unit_sharing(unit)->shared)
		return PR_GOOD;
	if (health > PR_HEALTH_LOST)
		return pr_check_health(cdb, health);
	if (port_is_closed(session) || pr_unit_differs_from_peers(unit, false))
		return pr_check_health(cdb, PR_HEALTH_BLOCKED);
	return check_standby(unit, cdb);
}

/**
 * pr_session_attention() - find a session's first pending unit attention
 * @session: the session
 * @take: clear it. Of commands that race for it, only one gets it.
 *
 * Context: any.
 * Return: an enum pr_attention or pr_session_attention, or -1 if there is none.
 */
int pr_session_attention(struct pr_session *session, bool take)
{
	/* SAM-5 5.14: a reset comes first. */
	for (int i = 0, bit = PR_WAS_RESET; i <= PR_NR_SESSION_ATTENTIONS; bit = i++) {
		if (!take && test_bit(bit, &session->attentions))
			return bit;
		if (take && test_and_clear_bit(bit, &session->attentions)) {
			pr_attention_reported(&session->unit->table, &session->nexus, bit);
			return bit;
		}
	}
	return -1;
}

/*
 * LIO does not tell a backend of a logout, so sessions are swept from time to time, and whenever
 * their number has doubled. The first kind spares one that has only just logged out, since its host
 * may be reconnecting, and should still get its unit attentions.
 */
static void sweep(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, sessions.sweep);
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session, *next;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		session->was_logged_in = session->logged_in &&
					 sessions->count < sessions->sweep_count;
		session->logged_in = false;
	}
	spin_unlock_bh(&sessions->lock);

	unit->ops->mark_logins(unit);

	spin_lock_bh(&sessions->lock);
	list_for_each_entry_safe(session, next, &sessions->all, link) {
		if (session->logged_in || session->was_logged_in ||
		    !refcount_dec_if_one(&session->refs))
			continue;
		remove_session(sessions, session);
		pr_session_free(session);
	}
	sessions->sweep_count = 2 * sessions->count + FIRST_SWEEP;
	spin_unlock_bh(&sessions->lock);
}

/* From the periodic scan. */
void pr_sessions_poll(struct pr_unit *unit)
{
	struct pr_sessions *sessions = &unit->sessions;

	if (!READ_ONCE(sessions->count) || time_before(jiffies, sessions->sweep_at))
		return;
	sessions->sweep_at = jiffies + SWEEP_INTERVAL;
	queue_work(unit->wq, &sessions->sweep);
}

int pr_sessions_init(struct pr_sessions *sessions)
{
	spin_lock_init(&sessions->lock);
	INIT_LIST_HEAD(&sessions->all);
	INIT_WORK(&sessions->sweep, sweep);
	init_waitqueue_head(&sessions->drained);
	sessions->sweep_count = FIRST_SWEEP;
	sessions->sweep_at = jiffies;
	/* No session's cache begins with this. */
	atomic64_set(&sessions->version, 1);
	return rhashtable_init(&sessions->by_key, &by_key);
}

void pr_sessions_exit(struct pr_sessions *sessions)
{
	struct pr_session *session, *next;

	cancel_work_sync(&sessions->sweep);
	rhashtable_destroy(&sessions->by_key);
	list_for_each_entry_safe(session, next, &sessions->all, link)
		pr_session_put(session);
}
