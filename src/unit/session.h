/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sessions, and the small steps that every command takes with one. They are inline, since a call
 * would cost more than their work.
 *
 * A command raises session->running and then reads session->fenced_by and the table. A fence
 * publishes the table, sets session->fenced_by, and then reads session->running. With a full
 * barrier between the steps on each side, either the command is refused or the fence waits for it.
 */
#ifndef PR_UNIT_SESSION_H
#define PR_UNIT_SESSION_H

#include <linux/module.h>

#include "unit/unit.h"

/*
 * A session's rights: an enum pr_standing, an enum pr_spc2 above it, and then the table's version.
 */
#define PR_RIGHTS_SPC2_SHIFT 2
#define PR_RIGHTS_BITS 4
#define PR_ALL_RIGHTS (PR_ADMITTED | PR_SPC2_FREE << PR_RIGHTS_SPC2_SHIFT)

/**
 * enum pr_session_attention - the unit attentions that concern no registration
 * @PR_WAS_RESET: 06/29/03: a reset through another server, or the session's RESERVE(6) has ended
 * @PR_INQUIRY_CHANGED: 06/3F/03: the ports have other numbers and groups
 * @PR_CAPACITY_CHANGED: 06/2A/09
 * @PR_ACCESS_CHANGED: 06/2A/06: a target port group has come, gone or changed its state
 * @PR_NR_SESSION_ATTENTIONS: the number of these and of enum pr_attention
 */
enum pr_session_attention {
	PR_WAS_RESET = PR_NR_ATTENTIONS,
	PR_INQUIRY_CHANGED,
	PR_CAPACITY_CHANGED,
	PR_ACCESS_CHANGED,
	PR_NR_SESSION_ATTENTIONS,
};

/**
 * struct pr_session_key - names a nexus for good, which the address of LIO's session does not
 * @acl: the address of the ACL
 * @acl_index: the ACL's number, which is never used again
 * @isid: twelve hex digits, or zeros on a fabric that has no ISID
 */
struct pr_session_key {
	const void *acl;
	u32 acl_index;
	u32 isid[4];
};

/**
 * struct pr_session - a nexus at one unit, and the commands it has sent since it was last fenced
 * @key: names the nexus
 * @hash: in sessions.by_key, unless it is @replaced
 * @unit: to which it holds a reference
 * @refs: the unit's, and one for each command
 * @running: commands that have started and have no result yet
 * @jobs: its reservation commands that the writer has yet to decide and save
 * @rights: cached for one version of the table: see pr_session_rights()
 * @attentions: the pending unit attentions, as a mask
 * @replaced: it has been fenced, and its nexus has a newer session
 * @unclaimed: its target port is not known to be this server's, so it gets NOT READY
 * @logged_in: as the last sweep found
 * @was_logged_in: as the one before found
 * @fenced_by: the number of the fence that marked it, or 0
 * @last_fence: the number of the nexus's latest fence here, even if that hit an earlier session
 * @fenced_key: the key that it had then
 * @fenced_at: the time of @fenced_by
 * @link: in sessions.all
 * @rcu: for freeing it
 * @nexus: its names
 *
 * A fence marks the session. None of its commands starts after that, and the nexus's next command
 * gets a new session.
 */
struct pr_session {
	struct pr_session_key key;
	struct rhash_head hash;
	struct pr_unit *unit;
	refcount_t refs;
	atomic_t running;
	atomic_t jobs;
	atomic64_t rights;
	unsigned long attentions;
	bool replaced;
	bool unclaimed;
	bool logged_in;
	bool was_logged_in;
	u64 fenced_by;
	u64 last_fence;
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
struct pr_session *pr_session_look_up(struct pr_sessions *sessions,
				      const struct pr_session_key *key);
void pr_session_free(struct pr_session *session);
unsigned int pr_session_refresh(struct pr_session *session);
enum pr_result pr_session_admit(struct pr_session *session, const u8 *cdb, bool spc2_session);
enum pr_result pr_session_admit_unenforced(struct pr_session *session, const u8 *cdb);
void pr_unit_raise(struct pr_unit *unit, unsigned long attentions);
unsigned int pr_unit_running(struct pr_unit *unit);
int pr_session_attention(struct pr_session *session, bool take);

static __always_inline bool pr_same_key(const struct pr_session_key *a,
					const struct pr_session_key *b)
{
	return a->acl == b->acl && a->acl_index == b->acl_index && a->isid[0] == b->isid[0] &&
	       a->isid[1] == b->isid[1] && a->isid[2] == b->isid[2];
}

/* ACLs are numbered in sequence, and so are the ISIDs of one host's sessions. */
static __always_inline struct pr_session __rcu **pr_session_slot(struct pr_sessions *sessions,
								 const struct pr_session_key *key)
{
	u8 last_digit = ((const u8 *)key->isid)[11];

	return &sessions->slots[(4 * last_digit + key->acl_index) % PR_SESSION_SLOTS];
}

/* Under the RCU read lock. A miss does not fill the slot, so I/O never writes to the slots. */
static __always_inline struct pr_session *pr_session_find(struct pr_unit *unit,
							  const struct pr_session_key *key)
{
	struct pr_session *session = rcu_dereference(*pr_session_slot(&unit->sessions, key));

	if (likely(session && pr_same_key(&session->key, key)))
		return session;
	return pr_session_look_up(&unit->sessions, key);
}

static __always_inline void pr_session_put(struct pr_session *session)
{
	if (refcount_dec_and_test(&session->refs))
		pr_session_free(session);
}

/* From here until pr_session_stop(), a fence of the session waits for the command. */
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

/* What the published table allows the session: see PR_RIGHTS_SPC2_SHIFT. */
static __always_inline unsigned int pr_session_rights(struct pr_session *session)
{
	u64 cached = atomic64_read(&session->rights);

	if (likely(cached >> PR_RIGHTS_BITS == atomic64_read(&session->unit->sessions.version)))
		return cached & (BIT(PR_RIGHTS_BITS) - 1);
	return pr_session_refresh(session);
}

/* The holder is a nexus, for which a fabric may make several sessions: SRP makes one a channel. */
static inline enum pr_spc2 pr_session_spc2(struct pr_session *session, bool spc2_session)
{
	if (!spc2_session && !pr_unit_sharing(session->unit)->shared)
		return PR_SPC2_FREE;
	return pr_session_rights(session) >> PR_RIGHTS_SPC2_SHIFT;
}

/* The usual case, in which the session may send anything and has no unit attention. */
static __always_inline bool pr_session_all_clear(struct pr_session *session)
{
	return pr_unit_state(session->unit) == PR_UNIT_READY &&
	       !READ_ONCE(session->unit->restricted) && !READ_ONCE(session->fenced_by) &&
	       !READ_ONCE(session->attentions) && pr_session_rights(session) == PR_ALL_RIGHTS;
}

#endif /* PR_UNIT_SESSION_H */
