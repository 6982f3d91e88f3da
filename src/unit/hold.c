// SPDX-License-Identifier: GPL-2.0-only
/* Stuck writes, and the writes that are held back for them. See hold.h. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/random.h>

#include "unit/private.h"

/* A write that is stuck in this server, or has been held here. Its notice has no id until pr_stuck_review(). */
struct stuck_write {
	struct pr_notice notice;
	const void *write;
	struct pr_session *session;
};

/* Only iSCSI names a host apart from its ports. On other fabrics the administrator's groups do. */
static u64 hash_host(struct pr_session *session)
{
	struct pr_table *table = &session->unit->table;
	const char *name = session->nexus.initiator;
	const struct pr_entry *member;
	u64 hash;

	rcu_read_lock();
	member = pr_alias(table, rcu_dereference(table->view), PR_GROUP_MEMBER, name);
	name = member ? pr_entry_value(member) : name;
	hash = pr_hash_name(name, pr_host_length(name));
	rcu_read_unlock();
	return hash;
}

static void add_write(struct stuck_write *stuck, struct pr_session *session, const void *write,
		      unsigned long age)
{
	struct pr_holds *holds = &session->unit->holds;
	unsigned long flags;

	stuck->write = write;
	stuck->session = session;
	stuck->notice.host = hash_host(session);
	stuck->notice.began = jiffies - age;
	stuck->notice.since = ktime_get_real_seconds() - age / HZ;
	spin_lock_irqsave(&holds->lock, flags);
	list_add_tail(&stuck->notice.link, &holds->stuck);
	spin_unlock_irqrestore(&holds->lock, flags);
}

/**
 * pr_stuck_begin() - note that a running write is stuck
 * @session: its sender's, on the unit that it writes to
 * @write: any address that stands for it, until pr_stuck_end()
 * @looks: how many times the periodic search has seen it
 *
 * Context: any.
 * Return: false for want of memory.
 */
bool pr_stuck_begin(struct pr_session *session, const void *write, unsigned int looks)
{
	struct stuck_write *stuck = kzalloc(sizeof(*stuck), GFP_ATOMIC);

	if (stuck)
		add_write(stuck, session, write, (looks + 1) * PR_STUCK_INTERVAL);
	return stuck;
}

/**
 * pr_stuck_begin_held() - note that a write is being held, after pr_hold_write()
 * @session: its sender's
 * @write: as for pr_stuck_begin(), which may follow if it gets stuck once it runs
 *
 * Context: it may sleep.
 */
void pr_stuck_begin_held(struct pr_session *session, const void *write)
{
	struct stuck_write *stuck = kzalloc(sizeof(*stuck), GFP_NOIO | __GFP_NOFAIL);

	stuck->notice.held = true;
	add_write(stuck, session, write, 0);
}

/**
 * pr_stuck_end() - note that a stuck write can no longer reach the medium
 * @unit: the unit
 * @write: as given to pr_stuck_begin()
 *
 * Context: any.
 */
void pr_stuck_end(struct pr_unit *unit, const void *write)
{
	struct pr_holds *holds = &unit->holds;
	struct stuck_write *stuck, *next;
	unsigned long flags;

	spin_lock_irqsave(&holds->lock, flags);
	list_for_each_entry_safe(stuck, next, &holds->stuck, notice.link) {
		if (stuck->write != write)
			continue;
		holds->changed |= !!stuck->notice.id;
		list_del(&stuck->notice.link);
		kfree(stuck);
	}
	spin_unlock_irqrestore(&holds->lock, flags);
}

static bool needs_notice(const struct stuck_write *stuck)
{
	return !stuck->notice.id &&
	       (!stuck->notice.held || time_after(jiffies, stuck->notice.began + HZ));
}

/* Gives one id to @first, and to the writes of the same host and kind after it that need one. */
static void make_notice(struct pr_holds *holds, struct stuck_write *first)
{
	struct stuck_write *stuck = first;
	u64 id = ++holds->last_id;

	list_for_each_entry_from(stuck, &holds->stuck, notice.link) {
		if (needs_notice(stuck) && stuck->notice.host == first->notice.host &&
		    stuck->notice.held == first->notice.held)
			stuck->notice.id = id;
	}
	holds->changed = true;
	if (!first->notice.held)
		pr_warn_ratelimited(
			"%s: a write of %s is stuck, so the other servers hold back that host's writes\n",
			first->session->unit->name, first->session->nexus.initiator);
}

/**
 * pr_stuck_review() - make notices of the writes that have become stuck, after each search
 * @unit: the unit
 * @oldest: gets the jiffies for which its oldest write has been stuck, or 0
 *
 * A notice never gains writes. A server that is slow all the time would otherwise keep one notice
 * up for ever, and so starve the host's healthy paths.
 *
 * Context: process context. It does not sleep.
 * Return: true if this server's notices may have changed.
 */
bool pr_stuck_review(struct pr_unit *unit, unsigned long *oldest)
{
	struct pr_holds *holds = &unit->holds;
	struct stuck_write *stuck;
	bool changed;

	*oldest = 0;
	spin_lock_irq(&holds->lock);
	list_for_each_entry(stuck, &holds->stuck, notice.link) {
		if (needs_notice(stuck))
			make_notice(holds, stuck);
		if (!stuck->notice.held)
			*oldest = max(*oldest, jiffies - stuck->notice.began);
	}
	changed = holds->changed;
	holds->changed = false;
	spin_unlock_irq(&holds->lock);
	/* The host of a held write may have been fenced. */
	if (pr_queue_has_jobs(&holds->held))
		queue_work(unit->wq, &holds->held.work);
	return changed;
}

/**
 * pr_stuck_next_notice() - find this server's first notice from an id on
 * @unit: the unit
 * @from: the least id that is wanted, which is at least 1
 * @notice: gets the notice
 *
 * Context: process context. It does not sleep.
 * Return: false if there is none.
 */
bool pr_stuck_next_notice(struct pr_unit *unit, u64 from, struct pr_notice *notice)
{
	struct pr_holds *holds = &unit->holds;
	const struct pr_notice *each, *best = NULL;

	spin_lock_irq(&holds->lock);
	list_for_each_entry(each, &holds->stuck, link) {
		if (each->id >= from &&
		    (!best || each->id < best->id ||
		     (each->id == best->id && time_before(each->began, best->began))))
			best = each;
	}
	if (best)
		*notice = *best;
	spin_unlock_irq(&holds->lock);
	return best;
}

/**
 * pr_holds_replace() - take the notices that the other servers have now
 * @unit: the unit
 * @notices: a list of allocations from kmalloc(), which is left empty
 *
 * Context: process context. It does not sleep.
 */
void pr_holds_replace(struct pr_unit *unit, struct list_head *notices)
{
	struct pr_holds *holds = &unit->holds;
	struct pr_notice *new, *old, *next;
	LIST_HEAD(outdated);

	spin_lock_irq(&holds->lock);
	list_splice_init(&holds->notices, &outdated);
	/* The time is worked out from the notice's age when it was made, so the first is the best. */
	list_for_each_entry(new, notices, link) {
		list_for_each_entry(old, &outdated, link) {
			if (old->node == new->node && old->id == new->id)
				new->began = old->began;
		}
	}
	list_splice_init(notices, &holds->notices);
	WRITE_ONCE(unit->holding, !list_empty(&holds->notices));
	spin_unlock_irq(&holds->lock);
	list_for_each_entry_safe(old, next, &outdated, link)
		kfree(old);
	if (pr_queue_has_jobs(&holds->held))
		queue_work(unit->wq, &holds->held.work);
}

/*
 * Finds a notice that holds the writes which the session has sent by @time. It gives the oldest of
 * a stuck write if there is one, since that is the cause of any others.
 */
static bool find_notice(struct pr_session *session, unsigned long time, struct pr_notice *found)
{
	struct pr_holds *holds = &session->unit->holds;
	u64 host = hash_host(session);
	const struct pr_notice *notice;
	unsigned long flags;
	bool any = false;

	spin_lock_irqsave(&holds->lock, flags);
	list_for_each_entry(notice, &holds->notices, link) {
		if (notice->host != host || time_after(notice->began, time) ||
		    (any && (notice->held || (!found->held && notice->since >= found->since))))
			continue;
		*found = *notice;
		any = true;
	}
	spin_unlock_irqrestore(&holds->lock, flags);
	return any;
}

/**
 * pr_host_is_held() - whether a write that a session sends now must wait
 * @session: the session
 *
 * Context: any.
 * Return: true if another server has a stuck write of the same host.
 */
bool pr_host_is_held(struct pr_session *session)
{
	struct pr_notice notice;

	return READ_ONCE(session->unit->holding) && find_notice(session, jiffies, &notice);
}

/**
 * pr_hold_write() - have a job finished when the stuck writes before it have ended
 * @unit: the unit
 * @job: stands for a write, and has its session. It also finishes if that session is fenced.
 *
 * Context: process context. It does not sleep.
 */
void pr_hold_write(struct pr_unit *unit, struct pr_job *job)
{
	job->no_timeout = true;
	pr_queue_push(&unit->holds.held, job);
}

static bool may_go(const struct pr_job *job)
{
	struct pr_notice notice;

	return READ_ONCE(job->session->fenced_by) ||
	       !find_notice(job->session, job->queued_at, &notice);
}

static void release_writes(struct work_struct *work)
{
	struct pr_queue *held = container_of(work, struct pr_queue, work);
	struct pr_job *job;

	while ((job = pr_queue_pop_any(held, may_go)))
		job->ops->finish(job);
}

static bool find_stuck_write(struct pr_session *session, struct pr_notice *found)
{
	struct pr_holds *holds = &session->unit->holds;
	const struct stuck_write *stuck;
	unsigned long flags;
	bool any = false;

	spin_lock_irqsave(&holds->lock, flags);
	list_for_each_entry_reverse(stuck, &holds->stuck, notice.link) {
		if (stuck->session != session || stuck->notice.held)
			continue;
		*found = stuck->notice;
		found->node = session->unit->array.node;
		any = true;
	}
	spin_unlock_irqrestore(&holds->lock, flags);
	return any;
}

static void print_hold(struct seq_buf *text, const char *kind, const struct pr_session *session,
		       const struct pr_notice *notice)
{
	struct pr_array *array = session->unit->array.now;
	struct pr_array_server *server = array ? pr_array_server(array, notice->node) : NULL;

	seq_buf_printf(text, "%s initiator=%s port=%s server=%s since=%lld\n", kind,
		       session->nexus.initiator, session->nexus.port, server ? server->name : "-",
		       notice->since);
}

/**
 * pr_holds_print() - print a line for each session that is held, or that has a stuck write
 * @unit: the unit
 * @text: gets the lines
 *
 * Context: it may sleep, but waits for no disk and no cluster.
 */
void pr_holds_print(struct pr_unit *unit, struct seq_buf *text)
{
	struct pr_session *session;
	struct pr_notice notice;

	if (READ_ONCE(unit->holding))
		unit->ops->open_sessions(unit);
	mutex_lock(&unit->array.lock);
	spin_lock_bh(&unit->sessions.lock);
	list_for_each_entry(session, &unit->sessions.all, link) {
		if (!session->replaced && find_notice(session, jiffies, &notice) && !notice.held)
			print_hold(text, "held", session, &notice);
		if (find_stuck_write(session, &notice))
			print_hold(text, "stuck", session, &notice);
	}
	spin_unlock_bh(&unit->sessions.lock);
	mutex_unlock(&unit->array.lock);
}

void pr_holds_init(struct pr_unit *unit)
{
	struct pr_holds *holds = &unit->holds;

	spin_lock_init(&holds->lock);
	INIT_LIST_HEAD(&holds->stuck);
	INIT_LIST_HEAD(&holds->notices);
	/* So that a server which has restarted does not repeat an id. */
	holds->last_id = get_random_u64() >> 1;
	pr_queue_init(&holds->held, unit->wq);
	INIT_WORK(&holds->held.work, release_writes);
}
