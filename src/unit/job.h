/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A job is one piece of work for a unit: a reservation command, a request of the administrator's,
 * or a wait for the saved state. It lies in a queue until that queue's worker takes it.
 */
#ifndef PR_UNIT_JOB_H
#define PR_UNIT_JOB_H

#include <linux/refcount.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "store/history/history.h"

struct pr_unit;
struct pr_session;
struct pr_job;

/* Senders of jobs that are not hosts. */
enum {
	PR_HOST_NONE,
	PR_HOST_ADMINISTRATOR,
	PR_HOST_RESET,
};

/**
 * enum pr_need - for what a job, once begun, would have to wait if another server has died
 * @PR_NEEDS_NOBODY: for nothing
 * @PR_NEEDS_PEERS: to broadcast its change
 * @PR_NEEDS_MEMBER_LIST: to be decided at all, since it concerns the other servers' ports or logins
 */
enum pr_need {
	PR_NEEDS_NOBODY,
	PR_NEEDS_PEERS,
	PR_NEEDS_MEMBER_LIST,
};

/**
 * struct pr_job_ops - the steps of a job, in their order. All may sleep.
 * @run: optional; with the writer mutex, after any load. Returns true to commit the change that it
 *	has staged after pr_job_begin(). A job that @batches may be run again if it returned false.
 * @settled: optional; still with the writer mutex, when the job's error is final
 * @abandoned: optional; whether nobody wants the result of a job that waits for fences
 * @finish: hands over the result. It is called exactly once, and may free the job.
 */
struct pr_job_ops {
	bool (*run)(struct pr_unit *unit, struct pr_job *job);
	void (*settled)(struct pr_unit *unit, struct pr_job *job);
	bool (*abandoned)(struct pr_job *job);
	void (*finish)(struct pr_job *job);
};

/**
 * struct pr_job - one piece of work. Set the members up to @no_timeout, and zero the rest.
 * @ops: its steps
 * @by: who asked, for the log; NULL if it is not counted as a change
 * @deed: what the history says of its change. Its run() may set this instead.
 * @host: whose it is, for fairness: from pr_host_id(), or one of PR_HOST_*
 * @goes_first: it preempts or evicts, and so goes ahead of other hosts' jobs
 * @waits_only: it only waits for a load, and so finishes before the writer writes anything
 * @need: what it needs of other servers
 * @batches: it only registers, and so may share a save with others that do
 * @after_fences: it finishes only when each fence so far is complete
 * @session: for a write that is held, its sender's
 * @no_timeout: it waits for the cluster as long as that takes
 * @link: in its queue, or in the writer's list of staged jobs
 * @queue: the one that it is in, or NULL
 * @rank: its place there
 * @ticket: how many jobs had come to that queue before it
 * @queued_at: in jiffies
 * @error: of the commit; -ETIMEDOUT if it expired; -ECANCELED if it was abandoned
 * @generation: the PRgeneration after it
 * @last_fence: the number of the last fence that it waits for
 * @change: what it has staged
 */
struct pr_job {
	const struct pr_job_ops *ops;
	const char *by;
	struct pr_deed deed;
	u32 host;
	bool goes_first;
	bool waits_only;
	enum pr_need need;
	bool batches;
	bool after_fences;
	struct pr_session *session;
	bool no_timeout;

	struct list_head link;
	struct pr_queue *queue;
	u64 rank;
	u64 ticket;
	unsigned long queued_at;
	int error;
	u32 generation;
	u64 last_fence;
	struct pr_change change;
};

/**
 * struct pr_sync_job - a job that a task waits for. It begins an allocation from kmalloc().
 * @job: whose finish() is pr_sync_job_finish()
 * @refs: the worker's and the task's, since a fatal signal ends the wait
 * @unit: whose address the task waits on
 * @done: the job has finished
 * @release: optional; frees what the job owns
 */
struct pr_sync_job {
	struct pr_job job;
	refcount_t refs;
	struct pr_unit *unit;
	bool done;
	void (*release)(struct pr_sync_job *sync);
};

/**
 * struct pr_queue - jobs, and the worker that takes them
 * @lock: of the members up to @fences_first. Only pr_holds.lock is taken under it.
 * @jobs: those that have not been taken
 * @round: the rank of the round that is being served
 * @next_ticket: for the next job
 * @serving: the host whose job is running
 * @fences_first: how many fences in a row have gone ahead of other jobs
 * @workqueue: for @work
 * @work: runs while there are jobs
 * @expiry: finishes the jobs that have waited too long for the cluster
 * @arrival: woken by each new job
 */
struct pr_queue {
	spinlock_t lock;
	struct list_head jobs;
	u64 round;
	u64 next_ticket;
	u32 serving;
	unsigned int fences_first;
	struct workqueue_struct *workqueue;
	struct work_struct work;
	struct delayed_work expiry;
	wait_queue_head_t arrival;
};

/* For work of the whole module. Nothing on it may wait for one unit's disk or cluster. */
extern struct workqueue_struct *pr_wq;

/* unit/queue.c */
void pr_queue_init(struct pr_queue *queue, struct workqueue_struct *workqueue);
void pr_queue_flush(struct pr_queue *queue);
void pr_queue_push(struct pr_queue *queue, struct pr_job *job);
struct pr_job *pr_queue_pop(struct pr_queue *queue);
bool pr_queue_has_jobs(struct pr_queue *queue);
bool pr_job_dequeue(struct pr_job *job);

/* unit/submit.c */
u32 pr_host_id(const char *initiator);
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job);
void pr_unit_kick(struct pr_unit *unit);
void pr_sync_job_start(struct pr_unit *unit, struct pr_sync_job *sync);
int pr_sync_job_wait(struct pr_sync_job *sync, long timeout);
int pr_sync_job_run(struct pr_unit *unit, struct pr_sync_job *sync);
void pr_sync_job_finish(struct pr_job *job);
void pr_sync_job_put(struct pr_sync_job *sync);

#endif /* PR_UNIT_JOB_H */
