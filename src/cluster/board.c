// SPDX-License-Identifier: GPL-2.0-only
/*
 * Tells the other servers whether this one is serving a unit, and which hosts have writes stuck in
 * it. A server whose data disk hangs has often lost the state device too. So this uses the DLM
 * alone, and needs neither the writer mutex nor the cluster's writer lock.
 *
 * A server holds its status lock, and a lock for each notice, in PW, and keeps the facts in their
 * LVBs. After a change it sends a blocking callback to every holder of the unit's status-change
 * lock, and those then read the LVBs of all servers. The DLM invalidates a dead server's LVBs only
 * after that server has been fenced. All of this runs in one work item for each unit.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/reboot.h>

#include "cluster/private.h"

/* In the name of a status lock, where a notice's lock has the number of its slot. */
#define STATUS 0

/* The lock and the LVB in which one notice at a time is posted. Slots are numbered from 1. */
struct slot {
	struct list_head link;
	struct pr_lock lock;
	struct pr_notice_lvb lvb;
};

static unsigned int stuck_write_timeout;
module_param(stuck_write_timeout, uint, 0644);
MODULE_PARM_DESC(
	stuck_write_timeout,
	"Seconds after which a server with a stuck write resets itself (default 0, never)");

static DEFINE_MUTEX(boards_lock);
static LIST_HEAD(open_boards);

static int lock_slot(struct pr_member *member, struct pr_lock *lock, int node, u32 slot, int mode)
{
	const char *serial = member->unit->serial;
	char name[PR_LOCK_NAME_SIZE];

	snprintf(name, sizeof(name), "s %016llx %x %x", pr_hash_name(serial, strlen(serial)), node,
		 slot);
	return pr_lock_named(lock, name, mode, 0);
}

/* Sets the LVB of one of this server's locks to the PR_VALUE_SIZE bytes at @value. */
static int write_lvb(struct pr_member *member, struct pr_lock *lock, u32 slot, const void *value)
{
	int node = pr_lockspace_own_node();
	int ret = lock->status.sb_lkid ? 0 : lock_slot(member, lock, node, slot, DLM_LOCK_PW);

	memcpy(lock->status.sb_lvbptr, value, PR_VALUE_SIZE);
	return ret ?: lock_slot(member, lock, node, slot, DLM_LOCK_PW);
}

/* An LVB that nobody has written, or whose server has been fenced, reads as zeros. */
static int read_lvb(struct pr_member *member, int node, u32 slot, void *value)
{
	struct pr_lock lock = { .status.sb_lvbptr = memset(value, 0, PR_VALUE_SIZE) };
	int ret = lock_slot(member, &lock, node, slot, DLM_LOCK_CR);

	if (lock.status.sb_flags & DLM_SBF_VALNOTVALID)
		memset(value, 0, PR_VALUE_SIZE);
	pr_unlock(&lock);
	return ret;
}

static int post_notice(struct pr_member *member, const struct pr_notice *notice)
{
	unsigned long age = notice->held ? 0 : jiffies - notice->began;
	struct pr_notice_lvb lvb = {
		.id = cpu_to_be64(notice->id),
		.host = cpu_to_be64(notice->host),
		.since = cpu_to_be64(notice->since),
		.age = cpu_to_be32(jiffies_to_msecs(age)),
		.held = notice->held,
	};
	struct list_head *slots = &member->board.slots;
	struct slot *slot;
	u32 number = 1;

	list_for_each_entry(slot, slots, link) {
		if (!slot->lvb.id)
			return write_lvb(member, &slot->lock, number, &lvb);
		number++;
	}
	slot = kzalloc(sizeof(*slot), GFP_NOIO);
	if (!slot)
		return -ENOMEM;
	slot->lock.status.sb_lvbptr = (char *)&slot->lvb;
	list_add_tail(&slot->link, slots);
	return write_lvb(member, &slot->lock, number, &lvb);
}

static int post_new_notices(struct pr_member *member)
{
	struct pr_board *board = &member->board;
	struct pr_notice notice;

	while (pr_stuck_next_notice(member->unit, board->last_posted + 1, &notice)) {
		int ret = post_notice(member, &notice);

		if (ret)
			return ret;
		board->last_posted = notice.id;
		board->unannounced = true;
	}
	return 0;
}

/* Empties the slots whose writes have ended. Returns the number of the last in use, or an errno. */
static int remove_old_notices(struct pr_member *member)
{
	struct pr_notice notice;
	int number = 0, last = 0;
	struct slot *slot;

	list_for_each_entry(slot, &member->board.slots, link) {
		u64 id = be64_to_cpu(slot->lvb.id);
		int ret;

		number++;
		if (id && pr_stuck_next_notice(member->unit, id, &notice) && notice.id == id) {
			last = number;
		} else if (id) {
			member->board.unannounced = true;
			ret = write_lvb(member, &slot->lock, number, &(struct pr_notice_lvb){});
			if (ret)
				return ret;
		}
	}
	return last;
}

static void free_slots(struct pr_board *board)
{
	struct slot *slot, *next;

	list_for_each_entry_safe(slot, next, &board->slots, link) {
		pr_unlock(&slot->lock);
		kfree(slot);
	}
	INIT_LIST_HEAD(&board->slots);
}

/* A request that may not wait is refused, but only after each holder has had its callback. */
static int announce(struct pr_member *member)
{
	struct pr_lock *lock = &member->board.change;
	int ret = pr_lock(member, lock, PR_LOCK_STATUS_CHANGE, DLM_LOCK_EX,
			  DLM_LKF_NOQUEUE | DLM_LKF_NOQUEUEBAST);

	if (ret == -EAGAIN)
		return 0;
	return ret ?: pr_lock(member, lock, PR_LOCK_STATUS_CHANGE, DLM_LOCK_PR, 0);
}

static int post(struct pr_member *member, bool open)
{
	struct pr_board *board = &member->board;
	struct pr_status_lvb status = { .serving = open && READ_ONCE(board->serving) };
	int ret = open ? post_new_notices(member) ?: remove_old_notices(member) : 0;

	if (ret < 0)
		return ret;
	status.slots = cpu_to_be32(ret);
	if (board->failed || memcmp(&status, &board->status_lvb, sizeof(status))) {
		board->unannounced = true;
		ret = write_lvb(member, &board->status, STATUS, &status);
		if (ret)
			return ret;
	}
	if (!status.slots)
		free_slots(board);
	ret = board->unannounced ? announce(member) : 0;
	board->unannounced = ret;
	return ret;
}

static int read_notice(struct pr_member *member, int node, u32 slot, struct list_head *notices)
{
	struct pr_notice_lvb lvb;
	struct pr_notice *notice;
	int ret = read_lvb(member, node, slot, &lvb);

	if (ret || !lvb.id)
		return ret;
	notice = kmalloc(sizeof(*notice), GFP_NOIO);
	if (!notice)
		return -ENOMEM;
	*notice = (struct pr_notice){ .node = node,
				      .id = be64_to_cpu(lvb.id),
				      .host = be64_to_cpu(lvb.host),
				      .held = lvb.held,
				      .began = jiffies - msecs_to_jiffies(be32_to_cpu(lvb.age)),
				      .since = be64_to_cpu(lvb.since) };
	list_add_tail(&notice->link, notices);
	return 0;
}

/* Returns 1 if the server is serving the unit, 0 if not, or a negative errno. */
static int read_peer(struct pr_member *member, int node, struct list_head *notices)
{
	struct pr_status_lvb status;
	int ret = read_lvb(member, node, STATUS, &status);

	for (u32 slot = 1; !ret && slot <= be32_to_cpu(status.slots); slot++)
		ret = read_notice(member, node, slot, notices);
	return ret ?: !!status.serving;
}

/* After a failure the old notices stay in force. */
static int read_peers(struct pr_member *member)
{
	int *nodes, count = pr_lockspace_nodes(&nodes), serving = 0, ret = min(count, 0);
	struct pr_notice *notice, *next;
	LIST_HEAD(notices);

	for (int i = 0; i < count && ret >= 0; i++) {
		ret = read_peer(member, nodes[i], &notices);
		if (ret > 0)
			nodes[serving++] = nodes[i];
	}
	if (ret >= 0) {
		pr_holds_replace(member->unit, &notices);
		pr_show_peers(member, nodes, serving);
		WRITE_ONCE(member->board.has_peers, serving);
	}
	list_for_each_entry_safe(notice, next, &notices, link)
		kfree(notice);
	kfree(nodes);
	return min(ret, 0);
}

/* The DLM sends a holder only one blocking callback for each grant. */
static int listen(struct pr_member *member)
{
	return pr_lock(member, &member->board.change, PR_LOCK_STATUS_CHANGE, DLM_LOCK_PR, 0);
}

static void shut(struct pr_member *member)
{
	struct pr_board *board = &member->board;
	LIST_HEAD(none);

	if (board->change.status.sb_lkid)
		post(member, false);
	free_slots(board);
	pr_unlock(&board->status);
	pr_unlock(&board->change);
	board->status_lvb = (struct pr_status_lvb){};
	board->last_posted = 0;
	WRITE_ONCE(board->failed, 0);
	pr_holds_replace(member->unit, &none);
}

static void board_work(struct work_struct *work)
{
	struct pr_member *member = container_of(work, struct pr_member, board.work);
	struct pr_board *board = &member->board;
	bool reads;
	int ret;

	if (!READ_ONCE(board->open)) {
		shut(member);
		return;
	}
	reads = xchg(&board->outdated, false) || board->failed;
	ret = reads ? listen(member) : 0;
	ret = ret ?: post(member, true);
	if (!ret && reads)
		ret = read_peers(member);
	WRITE_ONCE(board->failed, ret);
}

/* The blocking callback of the status-change lock. It must not sleep. */
static void peer_has_changed(void *owner)
{
	struct pr_member *member = owner;

	WRITE_ONCE(member->board.outdated, true);
	queue_work(member->unit->wq, &member->board.work);
}

/*
 * Nothing can recall a write from the backend, so only a fence ends the others' wait. They fence a
 * server that vanishes. A reset needs no disk, and no program that may be on one.
 */
static void give_up_if_due(struct pr_member *member, unsigned long stuck_for)
{
	unsigned int timeout = READ_ONCE(stuck_write_timeout);

	if (!timeout || stuck_for / HZ < timeout || !READ_ONCE(member->board.has_peers))
		return;
	pr_emerg(
		"%s: a write has been stuck for %u seconds: resetting, so that the others fence this server\n",
		member->unit->name, timeout);
	emergency_restart();
}

static void visit(struct pr_member *member, unsigned int recoveries)
{
	struct pr_board *board = &member->board;
	struct pr_unit *unit = member->unit;
	unsigned long stuck_for;

	if (READ_ONCE(unit->sessions.count))
		unit->ops->find_stuck_writes(unit);
	if (pr_stuck_review(unit, &stuck_for) || READ_ONCE(board->failed))
		queue_work(unit->wq, &board->work);
	/* A server that has died has told nobody. */
	if (board->recoveries != recoveries)
		peer_has_changed(member);
	board->recoveries = recoveries;
	give_up_if_due(member, stuck_for);
}

/* Not a part of the periodic scan, which can wait behind an administrator's change to LIO. */
static void search_work(struct work_struct *work)
{
	unsigned int recoveries = pr_lockspace_recoveries();
	struct pr_member *member;

	mutex_lock(&boards_lock);
	list_for_each_entry(member, &open_boards, board.link)
		visit(member, recoveries);
	if (!list_empty(&open_boards))
		queue_delayed_work(pr_wq, to_delayed_work(work), PR_STUCK_INTERVAL);
	mutex_unlock(&boards_lock);
}

static DECLARE_DELAYED_WORK(search, search_work);

static void set_open(struct pr_member *member, bool open)
{
	struct pr_board *board = &member->board;

	mutex_lock(&boards_lock);
	if (open) {
		board->recoveries = pr_lockspace_recoveries();
		WRITE_ONCE(board->outdated, true);
		list_add_tail(&board->link, &open_boards);
		queue_delayed_work(pr_wq, &search, PR_STUCK_INTERVAL);
	} else {
		list_del(&board->link);
	}
	WRITE_ONCE(board->open, open);
	mutex_unlock(&boards_lock);
}

/*
 * With the writer mutex. Starts or stops taking part, and returns when this server's status has
 * been posted. With @reread, or on opening, it has also read the others'.
 */
int pr_board_sync(struct pr_member *member, bool open, bool reread)
{
	struct pr_board *board = &member->board;

	if (!open && !board->open)
		return 0;
	if (open != board->open)
		set_open(member, open);
	if (reread)
		WRITE_ONCE(board->outdated, true);
	queue_work(member->unit->wq, &board->work);
	flush_work(&board->work);
	/* A callback may have come just before the lock was removed. */
	if (!open)
		flush_work(&board->work);
	return READ_ONCE(board->failed);
}

void pr_board_init(struct pr_member *member)
{
	struct pr_board *board = &member->board;

	INIT_WORK(&board->work, board_work);
	INIT_LIST_HEAD(&board->slots);
	board->status.status.sb_lvbptr = (char *)&board->status_lvb;
	board->change.on_blocking = peer_has_changed;
	board->change.owner = member;
}

/**
 * pr_cluster_exit() - stop the cluster's periodic work, when no unit is left
 */
void pr_cluster_exit(void)
{
	cancel_delayed_work_sync(&search);
}
