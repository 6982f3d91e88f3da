/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A job is one piece of work for a unit: a reservation command, a request of the administrator's,
 * or a wait for the saved state. It lies in a queue until that queue's worker takes it.
 */
#ifndef PR_UNIT_JOB_H
#define PR_UNIT_JOB_H

#include <linux/completion.h>
#include <linux/refcount.h>
#include <linux/workqueue.h>

#include "pr_core.h"

struct pr_unit;
struct pr_job;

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
 * @run: optional; with the writer lock, after any load. Returns true to commit the change that it
 *	has staged after pr_job_begin(). A job that @batches may be run again if it returned false.
 * @settled: optional; still with the writer lock, when the job's error is final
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
 * struct pr_job - one piece of work. Its maker sets the first six members, and zeroes the rest.
 * @ops: its steps
 * @by: who asked, for the log; NULL if it is not counted as a change
 * @need: what it needs of other servers
 * @batches: it only registers, and so may share a save with others that do
 * @after_fences: it finishes only when each fence so far is complete
 * @no_timeout: it waits for the cluster as long as that takes
 * @link: in its queue, or in the writer's list of staged jobs
 * @queue: the one that it is in, or NULL
 * @deadline: when it expires, if it is still queued
 * @error: of the commit; -ETIMEDOUT if it expired; -ECANCELED if it was abandoned
 * @generation: the PRgeneration after it
 * @last_fence: the number of the last fence that it waits for
 * @change: what it has staged
 */
struct pr_job {
	const struct pr_job_ops *ops;
	const char *by;
	enum pr_need need;
	bool batches;
	bool after_fences;
	bool no_timeout;

	struct list_head link;
	struct pr_queue *queue;
	unsigned long deadline;
	int error;
	u32 generation;
	u64 last_fence;
	struct pr_change change;
};

/**
 * struct pr_sync_job - a job that a task waits for. It begins an allocation from kmalloc().
 * @job: whose finish() is pr_sync_job_finish()
 * @refs: the worker's and the task's, since a fatal signal ends the wait
 * @done: completed when the job has finished
 * @release: optional; frees what the job owns
 */
struct pr_sync_job {
	struct pr_job job;
	refcount_t refs;
	struct completion done;
	void (*release)(struct pr_sync_job *sync);
};

/**
 * struct pr_queue - jobs, and the worker that takes them
 * @lock: of @jobs. No other lock is taken under it.
 * @jobs: those that have not been taken
 * @workqueue: for @work
 * @work: runs while there are jobs
 * @expiry: finishes the jobs that have waited too long for the cluster
 * @arrival: woken by each new job
 */
struct pr_queue {
	spinlock_t lock;
	struct list_head jobs;
	struct workqueue_struct *workqueue;
	struct work_struct work;
	struct delayed_work expiry;
	wait_queue_head_t arrival;
};

/*
 * A workqueue runs only so many items at once, fewer than a server can have units. So work that
 * waits for other work, here or on another server, must not share a workqueue with it.
 */
enum pr_workqueue {
	PR_WQ_GENERAL,
	PR_WQ_WRITERS,
	PR_WQ_FENCED,
	PR_WQ_COMPARE,
	PR_WQ_ACKS,
	PR_WQ_DRAINS,
	PR_WQ_CONFIRMS,
	PR_NR_WORKQUEUES,
};

extern struct workqueue_struct *pr_workqueues[PR_NR_WORKQUEUES];
#define pr_wq (pr_workqueues[PR_WQ_GENERAL])

/* unit/queue.c */
void pr_queue_init(struct pr_queue *queue, struct workqueue_struct *workqueue, work_func_t work);
void pr_queue_flush(struct pr_queue *queue);
void pr_queue_push(struct pr_queue *queue, struct pr_job *job);
struct pr_job *pr_queue_pop(struct pr_queue *queue);
bool pr_queue_has_jobs(struct pr_queue *queue);
bool pr_job_dequeue(struct pr_job *job);

/* unit/submit.c */
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job);
void pr_unit_kick(struct pr_unit *unit);
void pr_sync_job_start(struct pr_unit *unit, struct pr_sync_job *sync);
int pr_sync_job_run(struct pr_unit *unit, struct pr_sync_job *sync);
void pr_sync_job_finish(struct pr_job *job);
void pr_sync_job_put(struct pr_sync_job *sync);

#endif /* PR_UNIT_JOB_H */
