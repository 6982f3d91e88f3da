// SPDX-License-Identifier: GPL-2.0-only
/* Sessions: each nexus's cached rights and its unit attentions. */
#include "unit/private.h"

#define FIRST_SWEEP 32

static void free_unit(struct kref *ref)
{
	struct pr_unit *unit = container_of(ref, struct pr_unit, ref);

	unit->ops->release(unit);
	module_put(THIS_MODULE);
}

/* A command that is being freed may still hold its session, and through it the unit's memory. */
void pr_unit_put(struct pr_unit *unit)
{
	kref_put(&unit->ref, free_unit);
}

/* @session begins a zeroed allocation, and has its key and its nexus. */
void pr_session_init(struct pr_session *session, struct pr_unit *unit)
{
	refcount_set(&session->refs, 1);
	session->logged_in = true;
	session->unit = unit;
	kref_get(&unit->ref);
}

void pr_session_free(struct pr_session *session)
{
	struct pr_unit *unit = session->unit;

	kfree_rcu(session, rcu);
	pr_unit_put(unit);
}

bool pr_unit_has_port(const struct pr_unit *unit, const char *port)
{
	for (const char *each = unit->sessions.ports; each && *each; each += strlen(each) + 1) {
		if (!strcmp(each, port))
			return true;
	}
	return false;
}

static void check_port(struct pr_session *session)
{
	const struct pr_unit *unit = session->unit;

	WRITE_ONCE(session->unclaimed,
		   unit->shared && !pr_unit_has_port(unit, session->nexus.port));
}

/* Takes @ports, which may be NULL for none. */
void pr_unit_set_ports(struct pr_unit *unit, char *ports)
{
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	spin_lock_bh(&sessions->lock);
	swap(sessions->ports, ports);
	list_for_each_entry(session, &sessions->all, link)
		check_port(session);
	spin_unlock_bh(&sessions->lock);
	kfree(ports);
}

/* Returns the nexus's session, which is @new unless another command was first, or NULL. */
static struct pr_session *add_session(struct pr_sessions *sessions, struct pr_session *new)
{
	struct pr_session *old = rhashtable_lookup_fast(&sessions->by_key, &new->key,
							pr_sessions_by_key);

	lockdep_assert_held(&sessions->lock);
	if (old && !old->fenced_by)
		return old;
	check_port(new);
	if (old) {
		new->attentions = READ_ONCE(old->attentions);
		new->last_fence = old->last_fence;
		if (rhashtable_replace_fast(&sessions->by_key, &old->hash, &new->hash,
					    pr_sessions_by_key))
			return NULL;
		old->replaced = true;
	} else {
		new->attentions = pr_unreported_attentions(&new->unit->table, &new->nexus);
		if (rhashtable_insert_fast(&sessions->by_key, &new->hash, pr_sessions_by_key))
			return NULL;
	}
	list_add_tail(&new->link, &sessions->all);
	if (++sessions->count >= sessions->sweep_at)
		queue_work(pr_wq, &sessions->sweep);
	return new;
}

/* Consumes @new, and returns a reference to its nexus's session, or NULL. May be atomic. */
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

/*
 * Ends a RESERVE(6) that was made through this server, and whose session lives on. Its holder would
 * go on as if it had the unit to itself, so it is told as of a reset.
 */
void pr_unit_end_spc2(struct pr_unit *unit)
{
	const struct pr_view *view = pr_table_view(&unit->table);
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_session *session;

	if (!view->spc2 || !unit->ops->facts(unit).anchored)
		return;
	unit->ops->meet_logins(unit);
	spin_lock_bh(&sessions->lock);
	list_for_each_entry(session, &sessions->all, link) {
		if (spc2_for(view, &session->nexus) == PR_SPC2_OWN)
			set_bit(PR_WAS_RESET, &session->attentions);
	}
	spin_unlock_bh(&sessions->lock);
	unit->ops->drop_anchor(unit);
}

/* Searches the table, which a session does once for each version. */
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

/* Whether the unit's state lets the nexus send @cdb. No lock, no allocation, no walk. */
enum pr_result pr_session_admit(struct pr_session *session, const u8 *cdb, bool anchored)
{
	struct pr_unit *unit = session->unit;
	/* Pairs with pr_unit_set_health(). */
	enum pr_health health = smp_load_acquire(&unit->health);
	bool report_spc2;

	if (READ_ONCE(unit->phase) == PR_HANDOVER)
		return PR_GOOD;
	if (health <= PR_HEALTH_LOST && READ_ONCE(session->unclaimed))
		health = PR_HEALTH_BLOCKED;
	if (health != PR_HEALTH_OK)
		return pr_check_health(cdb, health);
	rcu_read_lock();
	report_spc2 = rcu_dereference(unit->table.view)->settings.report_spc2;
	rcu_read_unlock();
	return pr_check_spc2(cdb, pr_session_spc2(session, anchored), report_spc2) ?:
		       pr_check_access(cdb, pr_session_rights(session) &
						    (BIT(PR_RIGHTS_SPC2_SHIFT) - 1));
}

/* The same where reservations are switched off. A shared unit must still be in its cluster. */
enum pr_result pr_session_admit_unenforced(struct pr_session *session, const u8 *cdb)
{
	struct pr_unit *unit = session->unit;
	/* Pairs with pr_unit_set_health(). */
	enum pr_health health = smp_load_acquire(&unit->health);

	if (!READ_ONCE(unit->shared))
		return PR_GOOD;
	if (health > PR_HEALTH_LOST)
		return pr_check_health(cdb, health);
	if (READ_ONCE(session->unclaimed) || pr_unit_is_outvoted(unit, false))
		return pr_check_health(cdb, PR_HEALTH_BLOCKED);
	return PR_GOOD;
}

/* Returns the first pending unit attention, or a negative number. Only one command takes it. */
int pr_session_attention(struct pr_session *session, bool take)
{
	/* SAM-5 5.14: a reset comes first. */
	for (int i = 0, bit = PR_WAS_RESET; i <= PR_NR_ATTENTIONS; bit = i++) {
		if (!take && test_bit(bit, &session->attentions))
			return bit;
		if (take && test_and_clear_bit(bit, &session->attentions)) {
			pr_attention_reported(&session->unit->table, &session->nexus, bit);
			return bit;
		}
	}
	return -1;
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

	unit->ops->mark_logins(unit);

	spin_lock_bh(&sessions->lock);
	list_for_each_entry_safe(session, next, &sessions->all, link) {
		if (session->logged_in || !refcount_dec_if_one(&session->refs))
			continue;
		if (!session->replaced)
			rhashtable_remove_fast(&sessions->by_key, &session->hash,
					       pr_sessions_by_key);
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
	return rhashtable_init(&sessions->by_key, &pr_sessions_by_key);
}

void pr_sessions_exit(struct pr_sessions *sessions)
{
	struct pr_session *session, *next;

	cancel_work_sync(&sessions->sweep);
	rhashtable_destroy(&sessions->by_key);
	kfree(sessions->ports);
	list_for_each_entry_safe(session, next, &sessions->all, link)
		pr_session_put(session);
}
