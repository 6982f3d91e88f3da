/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sessions, and the small steps that every command takes with one. As calls they would cost more
 * than their work.
 *
 * A command raises session->running and then reads session->fenced_by and the table. A fence
 * publishes the table, sets session->fenced_by, and then reads session->running. With a full barrier
 * between the steps on each side, either the command is refused or the fence waits for it.
 */
#ifndef PR_UNIT_SESSION_H
#define PR_UNIT_SESSION_H

#include <linux/module.h>

#include "unit/unit.h"

/* A session's rights: an enum pr_standing, an enum pr_spc2 above it, and then the table's version. */
#define PR_RIGHTS_SPC2_SHIFT 2
#define PR_RIGHTS_BITS 4
#define PR_ALL_RIGHTS (PR_ADMITTED | PR_SPC2_FREE << PR_RIGHTS_SPC2_SHIFT)

/* A session's own unit attention, 06/29/03: a reset through another server, or its RESERVE(6) ended. */
#define PR_WAS_RESET PR_NR_ATTENTIONS

/* It names a nexus for good: unlike a session's address, an ACL's index is never used again. */
struct pr_session_key {
	const void *acl;
	u32 acl_index;
	u32 isid[4]; /* hex digits in the first three, or zeros */
};

/*
 * A nexus at one unit, and the commands that it has sent since it was last fenced. A fence marks
 * the session, which dooms those commands, and the nexus's next command gets a new one.
 */
struct pr_session {
	struct pr_session_key key;
	struct rhash_head hash;
	struct pr_unit *unit;
	refcount_t refs; /* the unit's, and one for each command */
	atomic_t running; /* commands that have started and have no result yet */
	atomic64_t rights;
	unsigned long attentions;
	bool replaced;
	bool unclaimed; /* in a cluster: its target port is not known to be this server's */
	bool logged_in;
	u64 fenced_by; /* the number of the fence that marked it, or 0 */
	u64 last_fence; /* the number of the nexus's latest fence here, even if it hit a predecessor */
	u64 fenced_key;
	time64_t fenced_at;
	struct list_head link;
	struct rcu_head rcu;
	struct pr_nexus nexus;
};

/* unit/session.c */
void pr_unit_put(struct pr_unit *unit);
void pr_session_init(struct pr_session *session, struct pr_unit *unit);
struct pr_session *pr_session_add(struct pr_session *new);
void pr_session_free(struct pr_session *session);
unsigned int pr_session_refresh(struct pr_session *session);
enum pr_result pr_session_admit(struct pr_session *session, const u8 *cdb, bool anchored);
enum pr_result pr_session_admit_unenforced(struct pr_session *session, const u8 *cdb);
int pr_session_attention(struct pr_session *session, bool take);

/* Every command pays for these two, and the generic ones cost twice as much. */
static __always_inline u32 pr_session_hash(const void *data, u32 length, u32 seed)
{
	const struct pr_session_key *key = data;

	return jhash_3words(key->acl_index, key->isid[0] ^ key->isid[1], key->isid[2], seed);
}

static __always_inline int pr_session_differs(struct rhashtable_compare_arg *arg,
					      const void *object)
{
	const struct pr_session_key *a = arg->key, *b = &((const struct pr_session *)object)->key;

	return a->acl != b->acl || a->acl_index != b->acl_index || a->isid[0] != b->isid[0] ||
	       a->isid[1] != b->isid[1] || a->isid[2] != b->isid[2];
}

static const struct rhashtable_params pr_sessions_by_key = {
	.head_offset = offsetof(struct pr_session, hash),
	.key_offset = offsetof(struct pr_session, key),
	.key_len = sizeof(struct pr_session_key),
	.hashfn = pr_session_hash,
	.obj_cmpfn = pr_session_differs,
	.nelem_hint = 8,
	.automatic_shrinking = true,
};

/* Under the RCU read lock. */
static __always_inline struct pr_session *pr_session_find(struct pr_unit *unit,
							  const struct pr_session_key *key)
{
	return rhashtable_lookup(&unit->sessions.by_key, key, pr_sessions_by_key);
}

static __always_inline void pr_session_put(struct pr_session *session)
{
	if (refcount_dec_and_test(&session->refs))
		pr_session_free(session);
}

static __always_inline void pr_session_start(struct pr_session *session)
{
	atomic_inc(&session->running);
	/* Pairs with pr_sessions_publish(). */
	smp_mb__after_atomic();
}

static __always_inline void pr_session_stop(struct pr_session *session)
{
	if (atomic_dec_and_test(&session->running) && READ_ONCE(session->fenced_by))
		wake_up_all(&session->unit->sessions.drained);
}

static __always_inline unsigned int pr_session_rights(struct pr_session *session)
{
	u64 cached = atomic64_read(&session->rights);

	if (likely(cached >> PR_RIGHTS_BITS == atomic64_read(&session->unit->sessions.version)))
		return cached & (BIT(PR_RIGHTS_BITS) - 1);
	return pr_session_refresh(session);
}

/* The holder is a nexus, for which a fabric may make several sessions: SRP makes one a channel. */
static inline enum pr_spc2 pr_session_spc2(struct pr_session *session, bool anchored)
{
	if (!anchored && !READ_ONCE(session->unit->shared))
		return PR_SPC2_FREE;
	return pr_session_rights(session) >> PR_RIGHTS_SPC2_SHIFT;
}

/* The usual case, in which the session may send anything and is owed nothing. */
static __always_inline bool pr_session_all_clear(struct pr_session *session)
{
	/* Pairs with pr_unit_set_health(). */
	return smp_load_acquire(&session->unit->health) == PR_HEALTH_OK &&
	       !READ_ONCE(session->fenced_by) && !READ_ONCE(session->attentions) &&
	       pr_session_rights(session) == PR_ALL_RIGHTS;
}

#endif /* PR_UNIT_SESSION_H */
