/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of unit/ share. */
#ifndef PR_UNIT_PRIVATE_H
#define PR_UNIT_PRIVATE_H

#include "store/host.h"
#include "unit/session.h"
#include "unit/writer.h"

/**
 * struct pr_job_filter - which jobs the writer is prepared for
 * @before: those with a lower ticket, since it has looked at the backstore after they came
 * @need: those that need no more of the other servers
 * @only_batching: only those that may share a save
 * @fence_is_next: from pr_queue_peek(): the next job is a fence that has gone ahead of the others
 */
struct pr_job_filter {
	u64 before;
	enum pr_need need;
	bool only_batching;
	bool fence_is_next;
};

/* What is left of @timeout, counted from when the writer began what it is doing. */
static inline long pr_unit_time_left(const struct pr_unit *unit, long timeout)
{
	return clamp_t(long, (READ_ONCE(unit->busy_since) ?: jiffies) + timeout - jiffies, 0,
		       timeout);
}

/* unit/workqueue.c */
int pr_workqueues_init(void);
void pr_workqueues_exit(void);
int pr_unit_get_workqueue(struct pr_unit *unit);
void pr_unit_put_workqueue(struct pr_unit *unit);

/* unit/queue.c */
struct pr_job_filter pr_queue_peek(struct pr_queue *queue);
struct pr_job *pr_queue_pop_if(struct pr_queue *queue, const struct pr_job_filter *filter);
struct pr_job *pr_queue_pop_wait(struct pr_queue *queue, const struct pr_job_filter *filter);
struct pr_job *pr_queue_pop_any(struct pr_queue *queue, bool (*may_go)(const struct pr_job *job));
void pr_queue_job_done(struct pr_queue *queue);

/* unit/submit.c */
bool pr_unit_backs_off(const struct pr_unit *unit);
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_backstore_status *status);

/* unit/session.c */
int pr_sessions_init(struct pr_sessions *sessions);
void pr_sessions_poll(struct pr_unit *unit);
void pr_sessions_exit(struct pr_sessions *sessions);

/* unit/hold.c */
void pr_holds_init(struct pr_unit *unit);

/* unit/fence.c */
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change);
void pr_job_end(struct pr_unit *unit, struct pr_job *job);
void pr_fenced_work(struct work_struct *work);

/* unit/adopt.c */
bool pr_unit_read_defaults(struct pr_unit *unit, struct pr_defaults *defaults);
int pr_unit_apply_defaults(struct pr_unit *unit, struct pr_change *change,
			   const struct pr_defaults *defaults);
int pr_unit_stage_inheritance(struct pr_unit *unit, struct pr_change *change,
			      struct pr_fault *fault);
void pr_unit_report_adoption(struct pr_unit *unit, const struct pr_change *change);
void pr_unit_report_saved(struct pr_unit *unit, const struct pr_change *change);

/* unit/owner.c */
int pr_ownership_init(struct pr_unit *unit);
void pr_ownership_start(struct pr_unit *unit);
void pr_ownership_exit(struct pr_unit *unit);
void pr_ownership_end(struct pr_unit *unit);
void pr_ownership_poll(struct pr_unit *unit);
int pr_ownership_check(struct pr_unit *unit, struct pr_fault *fault);
void pr_ownership_record(struct pr_unit *unit);

/* unit/detached.c */
int pr_acl_watch_init(struct pr_unit *unit);
void pr_acl_watch_update(struct pr_unit *unit);
void pr_acl_watch_stop(struct pr_unit *unit);
void pr_acl_watch_exit(struct pr_unit *unit);

/* unit/history.c */
void pr_unit_describe(struct pr_unit *unit, struct pr_change *change, struct pr_deed *deed);
void pr_unit_record_deed(struct pr_unit *unit, const struct pr_deed *deed);
void pr_unit_record_state(struct pr_unit *unit, enum pr_state from, enum pr_event event);
void pr_unit_save_history(struct pr_unit *unit);

/* unit/load.c */
void pr_unit_close_store(struct pr_unit *unit);

/* unit/commit.c */
void pr_unit_forget_failures(struct pr_unit *unit);
void pr_unit_erase_refused(struct pr_unit *unit);
void pr_unit_commit(struct pr_unit *unit, struct list_head *done);

/* unit/writer.c */
void pr_writer_work(struct work_struct *work);

#endif /* PR_UNIT_PRIVATE_H */
