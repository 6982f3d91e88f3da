// SPDX-License-Identifier: GPL-2.0-only
/*
 * Answers that wait for fences. A fence agent takes a missing key for a finished fence, so neither
 * a report nor the result of another PREEMPT AND ABORT may leave before the fences that it shows.
 * They wait on a list and hold no lock, so any number of them takes one worker.
 */
#include "pr_lio.h"

/* LIO does not tell a backend that a connection is closing. */
#define POLL_INTERVAL (HZ / 10)

struct pr_reply *pr_reply_create(struct se_cmd *cmd, size_t room)
{
	struct pr_reply *reply = kvmalloc(struct_size(reply, data, room), GFP_KERNEL);

	if (reply) {
		reply->cmd = cmd;
		reply->size = room;
	}
	return reply;
}

static bool is_report(const struct pr_reply *reply)
{
	return reply->cmd->t_task_cdb[0] == PR_OP_IN;
}

/* Completes the command, and frees @reply. */
void pr_reply_send(struct pr_reply *reply)
{
	if (is_report(reply) && !reply->result)
		pr_complete_with_data(reply->cmd, reply->data, reply->size);
	else
		pr_complete(reply->cmd, reply->result);
	kvfree(reply);
}

/* The same, once each fence so far is complete. */
void pr_reply_after_fences(struct pr_unit *unit, struct pr_reply *reply)
{
	reply->last_fence = pr_last_fence();
	if (reply->last_fence < pr_sessions_oldest_fence(&unit->sessions)) {
		pr_reply_send(reply);
		return;
	}
	spin_lock_bh(&unit->queue_lock);
	list_add_tail(&reply->link, &unit->replies);
	queue_work(pr_wq, &unit->reply_work);
	spin_unlock_bh(&unit->queue_lock);
}

/* A host that has given up on a report must not find its abort, and so its session, stuck too. */
static bool abandoned(const struct pr_reply *reply)
{
	return is_report(reply) && READ_ONCE(reply->cmd->transport_state) &
					   (CMD_T_ABORTED | CMD_T_STOP | CMD_T_FABRIC_STOP);
}

void pr_reply_work(struct work_struct *work)
{
	struct pr_unit *unit = container_of(work, struct pr_unit, reply_work);
	struct pr_sessions *sessions = &unit->sessions;
	struct pr_reply *reply, *next;
	LIST_HEAD(waiting);

	for (;;) {
		u64 oldest;

		spin_lock_bh(&unit->queue_lock);
		list_splice_tail_init(&unit->replies, &waiting);
		spin_unlock_bh(&unit->queue_lock);
		oldest = pr_sessions_oldest_fence(sessions);
		list_for_each_entry_safe(reply, next, &waiting, link) {
			if (abandoned(reply))
				reply->result = PR_BUSY;
			else if (reply->last_fence >= oldest)
				continue;
			list_del(&reply->link);
			pr_reply_send(reply);
		}
		if (list_empty(&waiting))
			return;
		wait_event_idle_timeout(sessions->drained,
					pr_sessions_oldest_fence(sessions) != oldest,
					POLL_INTERVAL);
	}
}
