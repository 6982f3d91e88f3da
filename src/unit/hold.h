/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Keeps a write that is stuck in one server from overwriting what its host sends through another.
 *
 * The server that has the stuck write makes a notice of it, which the cluster carries to the other
 * servers. Those hold the host's later writes until the notice is gone. Ordinary I/O has no part in
 * this: a periodic search finds the stuck writes, and the gate only tests pr_unit.holding.
 *
 * The host may give up on a held write just as on a stuck one, so a write that has been held for a
 * second gets a notice too. Such a notice holds only the writes that come after it has been read.
 * Each write thus waits only for older ones, and no two can wait for each other.
 */
#ifndef PR_UNIT_HOLD_H
#define PR_UNIT_HOLD_H

#include <linux/seq_buf.h>

#include "unit/job.h"

/* How often a server looks for stuck writes, and how many looks make a second. */
#define PR_STUCK_LOOKS 4
#define PR_STUCK_INTERVAL (HZ / PR_STUCK_LOOKS)

struct pr_session;

/**
 * struct pr_notice - says that some writes of one host are stuck in one server
 * @link: in pr_holds.notices, on a server that has received it
 * @node: the server that has the writes
 * @id: rises with each notice of that server's
 * @host: a hash of the host's name, which is the same on every server
 * @held: the writes have been held there, and are not at fault themselves
 * @began: in this server's jiffies. Writes that come from then on must wait.
 * @since: when the writes came, in Unix time by the clock of @node, for the administrator
 */
struct pr_notice {
	struct list_head link;
	u32 node;
	u64 id;
	u64 host;
	bool held;
	unsigned long began;
	time64_t since;
};

/**
 * struct pr_holds - the stuck and the held writes of one unit
 * @lock: of the members up to @last_id. It is taken with interrupts off, under any other spinlock.
 * @stuck: the writes that are stuck in this server, or have been held here
 * @changed: one of those has come or gone since pr_stuck_review()
 * @notices: those of the other servers
 * @last_id: of this server's notices
 * @held: a job for each write that waits for one of @notices
 */
struct pr_holds {
	spinlock_t lock;
	struct list_head stuck;
	bool changed;
	struct list_head notices;
	u64 last_id;
	struct pr_queue held;
};

/* unit/hold.c: the server that has a stuck write */
bool pr_stuck_begin(struct pr_session *session, const void *write, unsigned int looks);
void pr_stuck_begin_held(struct pr_session *session, const void *write);
void pr_stuck_end(struct pr_unit *unit, const void *write);
bool pr_stuck_review(struct pr_unit *unit, unsigned long *oldest);
bool pr_stuck_next_notice(struct pr_unit *unit, u64 from, struct pr_notice *notice);

/* unit/hold.c: the others */
void pr_holds_replace(struct pr_unit *unit, struct list_head *notices);
bool pr_host_is_held(struct pr_session *session);
void pr_hold_write(struct pr_unit *unit, struct pr_job *job);
void pr_holds_print(struct pr_unit *unit, struct seq_buf *text);

#endif /* PR_UNIT_HOLD_H */
