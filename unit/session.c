// SPDX-License-Identifier: GPL-2.0-only
/*
 * Sessions: each nexus's cached rights, its unit attentions, and the fence.
 *
 * A command raises session->running and then reads session->fenced_by and the table. A fence
 * publishes the table, sets session->fenced_by, and then reads session->running. With a full barrier
 * between the steps on each side, either the command is refused or the fence waits for it.
 */
#include "pr_fast.h"

#define FIRST_SWEEP 32

/* Fences are numbered across all units, since a copy involves two. */
static atomic64_t fences;

/* Every command pays for these two, and the generic ones cost twice as much. */
static __always_inline u32 hash_key(const void *data, u32 length, u32 seed)
{
	const struct pr_session_key *key = data;

	return jhash_3words(key->acl_index, key->isid[0] ^ key->isid[1], key->isid[2], seed);
}

static __always_inline bool same_nexus(const struct pr_session_key *a,
				       const struct pr_session_key *b)
{
	return a->acl == b->acl && a->acl_index == b->acl_index && a->isid[0] == b->isid[0] &&
	       a->isid[1] == b->isid[1] && a->isid[2] == b->isid[2];
}

static __always_inline int key_differs(struct rhashtable_compare_arg *arg, const void *object)
{
	return !same_nexus(arg->key, &((const struct pr_session *)object)->key);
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

static __always_inline void make_key(struct pr_session_key *key, struct se_session *sess)
{
	pr_isid_of((char *)key->isid, sess);
	key->acl = sess->se_node_acl;
	key->acl_index = sess->se_node_acl->acl_index;
}

/* Under the RCU read lock. */
static __always_inline struct pr_session *find_session(struct pr_sessions *sessions,
						       struct se_session *sess)
{
	struct pr_session_key key;

	make_key(&key, sess);
	return rhashtable_lookup(&sessions->by_key, &key, by_key);
}

void pr_session_free(struct pr_session *session)
{
	struct pr_unit *unit = session->unit;

	kfree_rcu(session, rcu);
	pr_unit_put(unit);
}

/* Some fabrics parse commands where they cannot sleep. */
static struct pr_session *create_session(struct pr_unit *unit, struct se_session *sess)
{
	struct pr_session *session;
	char name[PR_NAME_SIZE];
	size_t port_size, size;

	pr_name_lio_port(name, sess->se_tpg);
	port_size = strlen(name) + 1;
	pr_name_lio_initiator(name, sess);
	size = strlen(name) + 1;
	session = kzalloc(struct_size(session, names, size + port_size), GFP_ATOMIC | __GFP_NOWARN);
	if (!session)
		return NULL;
	session->nexus.initiator = memcpy(session->names, name, size);
	pr_name_lio_port(name, sess->se_tpg);
	session->nexus.port = memcpy(session->names + size, name, port_size);

	make_key(&session->key, sess);
	refcount_set(&session->refs, 1);
	session->logged_in = true;
	session->fabric = sess->se_tpg->se_tpg_tfo;
	session->hooks = *session->fabric;
	pr_install_hooks(&session->hooks);
	session->unit = unit;
	kref_get(&unit->ref);
	return session;
}

/* Returns the nexus's session, which is @new unless another command was first, or NULL. */
static struct pr_session *add_session(struct pr_sessions *sessions, struct pr_session *new)
{
	struct pr_session *old = rhashtable_lookup_fast(&sessions->by_key, &new->key, by_key);

	lockdep_assert_held(&sessions->lock);
	if (old && !old->fenced_by)
		return old;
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
	list_add_tail(&new->link, &sessions->all);
	if (++sessions->count >= sessions->sweep_at)
		queue_work(pr_wq, &sessions->sweep);
	return new;
}

static noinline struct pr_session *open_session(struct pr_unit *unit, struct se_session *sess)
{
	struct pr_session *new = create_session(unit, sess), *session;

	if (!new)
		return NULL;
	pr_empty_lio(unit);
	spin_lock_bh(&unit->sessions.lock);
	session = add_session(&unit->sessions, new);
	if (session)
		refcount_inc(&session->refs);
	spin_unlock_bh(&unit->sessions.lock);
	if (session != new)
		pr_session_put(new);
	return session;
}

/* Only a nexus's first command, and its first after a fence, allocates or takes a lock. */
struct pr_session *pr_session_get(struct pr_unit *unit, struct se_session *sess)
{
	struct pr_session *session;

	rcu_read_lock();
	session = find_session(&unit->sessions, sess);
	if (session && (READ_ONCE(session->fenced_by) || !refcount_inc_not_zero(&session->refs)))
		session = NULL;
	rcu_read_unlock();
	return session ?: open_session(unit, sess);
}

struct roll_call {
	struct pr_unit *unit;
	struct list_head new;
};

static void meet(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct roll_call *call = arg;
	struct pr_session *session = NULL;

	rcu_read_lock();
	if (sess && !find_session(&call->unit->sessions, sess))
		session = create_session(call->unit, sess);
	rcu_read_unlock();
	if (session)
		list_add(&session->link, &call->new);
}

/* Opens a session for each login that has yet to send the unit a command, so that it can be told. */
void pr_sessions_meet_all(struct pr_unit *unit)
{
	struct roll_call call = { unit, LIST_HEAD_INIT(call.new) };
	struct pr_session *session, *next;

	pr_walk_logins(unit->dev, meet, &call);
	list_for_each_entry_safe(session, next, &call.new, link) {
		bool added;

		spin_lock_bh(&unit->sessions.lock);
		added = add_session(&unit->sessions, session) == session;
		spin_unlock_bh(&unit->sessions.lock);
		if (!added)
			pr_session_put(session);
	}
}

/* The holder is a nexus, for which a fabric may make several sessions: SRP makes one a channel. */
enum pr_spc2 pr_spc2_for(const struct pr_session *session)
{
	const struct pr_unit *unit = session->unit;

	/* Pairs with serve_spc2(). */
	if (likely(!smp_load_acquire(&unit->dev->reservation_holder)))
		return PR_SPC2_FREE;
	return same_nexus(&unit->spc2_nexus, &session->key) ? PR_SPC2_OWN : PR_SPC2_FOREIGN;
}

static void note_spc2_nexus(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct pr_unit *unit = arg;

	if (sess && sess == READ_ONCE(unit->dev->reservation_holder))
		make_key(&unit->spc2_nexus, sess);
}

/* For a reservation that LIO granted. */
void pr_spc2_adopt(struct pr_unit *unit)
{
	pr_walk_logins(unit->dev, note_spc2_nexus, unit);
}

/* Searches the table, which a session does once for each version. */
enum pr_standing pr_session_refresh(struct pr_session *session)
{
	u64 version;
	enum pr_standing standing = pr_standing(&session->unit->table, &session->nexus, &version);

	atomic64_set(&session->standing, version << PR_STANDING_BITS | standing);
	return standing;
}

static void notify(struct pr_session *session, const struct pr_change *change)
{
	const struct pr_entry *entry = pr_registrant(change->table, change->now, &session->nexus);
	unsigned long attentions = pr_change_attentions(change, entry);

	if (attentions)
		set_mask_bits(&session->attentions, 0, attentions);
}

static void fence(struct pr_session *session, const struct pr_change *change, u64 number)
{
	const struct pr_entry *entry = pr_registrant(change->table, change->now, &session->nexus);

	if (!entry || !pr_change_removes(change, entry))
		return;
	WRITE_ONCE(session->last_fence, number);
	if (session->fenced_by)
		return;
	session->fenced_key = entry->key;
	session->fenced_at = ktime_get_real_seconds();
	WRITE_ONCE(session->fenced_by, number);
}

/*
 * Unit attentions come first, so that a preempted nexus hears before it conflicts. The fence comes
 * last, so that the session which replaces a fenced one never sees the old table.
 */
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change)
{
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	if (change->tell_removed || change->tell_others) {
		list_for_each_entry(session, &sessions->all, link)
			notify(session, change);
	}
	pr_change_publish(change);
	atomic64_set(&sessions->version, change->next->version);
	if (change->abort) {
		u64 number = atomic64_inc_return(&fences);

		list_for_each_entry(session, &sessions->all, link)
			fence(session, change, number);
	}
	spin_unlock_bh(&sessions->lock);
	/* Pairs with pr_session_start() and pr_session_stop(). */
	smp_mb();
}

u64 pr_last_fence(void)
{
	return atomic64_read(&fences);
}

/* The number of the oldest fence that still waits for a command, or U64_MAX. */
u64 pr_sessions_oldest_fence(struct pr_sessions *sessions)
{
	struct pr_session *session;
	u64 oldest = U64_MAX;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		if (session->fenced_by && atomic_read(&session->running))
			oldest = min(oldest, session->fenced_by);
	}
	spin_unlock_bh(&sessions->lock);
	return oldest;
}

/* Prints a line for each session that a fence is waiting for. */
void pr_sessions_print_fences(struct pr_sessions *sessions, struct seq_buf *text)
{
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		int running = atomic_read(&session->running);

		if (session->fenced_by && running)
			seq_buf_printf(text,
				       "initiator=%s port=%s key=0x%llx commands=%d since=%lld\n",
				       session->nexus.initiator, session->nexus.port,
				       session->fenced_key, running, session->fenced_at);
	}
	spin_unlock_bh(&sessions->lock);
}

/*
 * Waits until no command that has been fenced so far is in the backend. Hold no lock: nothing that
 * those commands need then waits for us. Only a fatal signal, which no worker gets, is an error.
 */
int pr_sessions_drain(struct pr_sessions *sessions)
{
	u64 last_fence = pr_last_fence();

	return wait_event_killable(sessions->drained,
				   pr_sessions_oldest_fence(sessions) > last_fence);
}

static void mark_logged_in(const struct se_lun *lun, struct se_session *sess, void *arg)
{
	struct pr_sessions *sessions = arg;
	struct pr_session *session;

	if (!sess)
		return;
	rcu_read_lock();
	session = find_session(sessions, sess);
	if (session)
		WRITE_ONCE(session->logged_in, true);
	rcu_read_unlock();
}

/* LIO does not tell a backend of a logout, so idle sessions are swept as their number doubles. */
static void sweep(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, sessions.sweep);
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session, *next;

	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link)
		session->logged_in = false;
	spin_unlock_bh(&sessions->lock);

	pr_walk_logins(unit->dev, mark_logged_in, sessions);

	spin_lock_bh(&sessions->lock);
	list_for_each_entry_safe(session, next, &sessions->all, link) {
		if (session->logged_in || !refcount_dec_if_one(&session->refs))
			continue;
		if (!session->replaced)
			rhashtable_remove_fast(&sessions->by_key, &session->hash, by_key);
		list_del(&session->link);
		sessions->count--;
		pr_session_free(session);
	}
	sessions->sweep_at = 2 * sessions->count + FIRST_SWEEP;
	spin_unlock_bh(&sessions->lock);
}

int pr_sessions_init(struct pr_sessions *sessions)
{
	spin_lock_init(&sessions->lock);
	INIT_LIST_HEAD(&sessions->all);
	INIT_WORK(&sessions->sweep, sweep);
	init_waitqueue_head(&sessions->drained);
	sessions->sweep_at = FIRST_SWEEP;
	/* No session's cache begins with this. */
	atomic64_set(&sessions->version, 1);
	return rhashtable_init(&sessions->by_key, &by_key);
}

/* A command that is being freed may still hold its session, and through it the unit's memory. */
void pr_sessions_exit(struct pr_sessions *sessions)
{
	struct pr_session *session, *next;

	cancel_work_sync(&sessions->sweep);
	rhashtable_destroy(&sessions->by_key);
	list_for_each_entry_safe(session, next, &sessions->all, link)
		pr_session_put(session);
}
