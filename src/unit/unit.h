/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A logical unit: its table, its sessions, and the one writer that changes them. It knows nothing
 * of LIO's structures, and learns of its backstore through pr_unit_ops.
 *
 * Locks, outermost first:
 *	the cluster's lock	on a shared unit, around each job
 *	pr_unit.writer		one job or load at a time; held across a save; never taken by I/O
 *	pr_sessions.lock	the set of sessions, and the publishing of a change to them
 *	pr_queue.lock		a list of jobs; nothing is taken under it
 */
#ifndef PR_UNIT_UNIT_H
#define PR_UNIT_UNIT_H

#include <linux/completion.h>
#include <linux/kref.h>
#include <linux/ktime.h>
#include <linux/mutex.h>
#include <linux/seq_buf.h>
#include <linux/workqueue.h>

#include "store/store.h"

#define PR_SERIAL_SIZE 254
#define PR_OUTVOTED \
	"reservations are switched off here, but another server enforces them: set emulate_pr=1 and pgr_support=1 on this server"
#define PR_FENCE_LINE "fence "

struct pr_unit;
struct pr_job;
struct pr_queue;

enum pr_phase {
	PR_UNLOADED, /* commands wait for the saved state */
	PR_HANDOVER, /* LIO still decides, until the commands that it alone has seen are gone */
	PR_LOADED,
};

enum pr_counter {
	PR_COUNT_CHANGES,
	PR_COUNT_CONFLICTS,
	PR_COUNT_PREEMPTIONS,
	PR_COUNT_ABORTED,
	PR_COUNT_SAVES,
	PR_COUNT_FAILED_SAVES,
	PR_COUNT_REPAIRS,
	PR_COUNT_FENCE_US, /* for which answers have waited for fences */
	PR_COUNT_SAVE_US,
	PR_NR_COUNTERS,
};

/* For what a job, once begun, would wait if another server has died. */
enum pr_need {
	PR_NEEDS_NOBODY,
	PR_NEEDS_PEERS, /* to announce its change */
	PR_NEEDS_ROSTER, /* to decide at all */
};

/* How the backstore stands. The administrator can change any of it at any time. */
struct pr_facts {
	bool enforcing; /* reservations are neither switched off nor passed down */
	bool managed; /* enforcing, or on a server of a cluster: its commands come to the gate */
	bool exported;
	bool force_aptpl;
	bool anchored; /* the session that sent RESERVE(6) has not ended, nor been reset */
	bool new_serial;
	u32 ports; /* a hash of the enabled target ports that export it, and of enforcing */
};

/* Each may sleep. Once the backstore has gone, it is not enforcing and has no ports. */
struct pr_unit_ops {
	struct pr_facts (*facts)(struct pr_unit *unit);
	void (*read_serial)(struct pr_unit *unit, char *serial);
	/* The directory of LIO's own files, in a buffer to free. */
	char *(*lio_root)(void);
	int (*read_topology)(struct pr_unit *unit, struct pr_topology *topology);
	/* Opens a session for each login that has none yet. */
	void (*meet_logins)(struct pr_unit *unit);
	/* Sets logged_in in each session that is. */
	void (*mark_logins)(struct pr_unit *unit);
	/* Stages the anchor's nexus as the SPC-2 holder. */
	int (*adopt_anchor)(struct pr_unit *unit, struct pr_change *change);
	void (*drop_anchor)(struct pr_unit *unit);
	/* Whether the backend keeps data where another server would not see it. */
	bool (*has_own_cache)(struct pr_unit *unit);
	/* Frees the unit's memory. This one may be atomic. */
	void (*release)(struct pr_unit *unit);
};

/* What keeps a unit in step with other servers. Each may wait for the cluster, but the last three. */
struct pr_cluster_ops {
	/*
	 * Around each job, without the writer's lock. If the unit is then a member, its table is
	 * current and no other server changes it. If not, its health says why.
	 */
	void (*enter)(struct pr_unit *unit);
	/* Returns false if it has stayed, because another job has come. */
	bool (*try_leave)(struct pr_unit *unit);
	/* Between those, as the writer. It returns when every server has what has been saved. */
	int (*announce)(struct pr_unit *unit);
	/* Returns when the servers that a job needs have answered. */
	void (*call_roll)(struct pr_unit *unit, enum pr_need need);
	int (*read_topology)(struct pr_unit *unit, struct pr_topology *topology);
	int (*read_roster)(struct pr_unit *unit, struct pr_blob *text);
	bool (*has_gone)(struct pr_unit *unit, u64 server);
	/* Without the writer's lock. The unit has no commands, and may enter again. */
	void (*quit)(struct pr_unit *unit);
	/* Takes or drops the lock for COMPARE AND WRITE. */
	int (*exclude)(struct pr_unit *unit, bool take);
	/* Whether the others have drained the fences up to this one. It wakes sessions.drained. */
	bool (*drained)(struct pr_unit *unit, u64 fence);
	/* False if they are known to have drained all. */
	bool (*may_be_draining)(struct pr_unit *unit);
	bool (*wants_job)(struct pr_unit *unit, const struct pr_facts *facts);
};

/* LIO's table, as it was at the end of the handover. */
struct pr_inheritance {
	unsigned int count;
	u32 generation;
	bool aptpl;
	bool live; /* initiators have changed it: it is no mere replay of a file */
	struct pr_legacy_entry entries[];
};

struct pr_job_ops {
	/*
	 * Optional, as the writer, with the state loaded. Returns whether to commit its change. A
	 * job that shares may be run again if it has not.
	 */
	bool (*run)(struct pr_unit *unit, struct pr_job *job);
	/* Optional, and still as the writer: job->error is now final. */
	void (*settled)(struct pr_unit *unit, struct pr_job *job);
	/* Optional: whether nobody wants the result of a job that waits for fences. */
	bool (*abandoned)(struct pr_job *job);
	/* Hands over the result. The job is not touched again. */
	void (*finish)(struct pr_job *job);
};

/* Something for the writer to do: a reservation command, or a request of the administrator's. */
struct pr_job {
	struct list_head link;
	struct pr_queue *queue; /* while it is on one */
	const struct pr_job_ops *ops;
	const char *by; /* who asked, for the log; NULL for what is not counted as a change */
	bool shares; /* it only registers, and so may share a save with others that do */
	bool after_fences; /* it finishes only when each fence so far is complete */
	enum pr_need need;
	bool patient; /* it waits for the cluster as long as that takes */
	unsigned long deadline;
	int error; /* of the commit; -ETIMEDOUT if it never ran; -ECANCELED if it was abandoned */
	u32 generation; /* after it */
	u64 last_fence;
	struct pr_change change;
};

/* A job that someone waits for. A fatal signal ends the wait, so both hold a reference. */
struct pr_errand {
	struct pr_job job;
	refcount_t refs;
	struct completion done;
	void (*release)(struct pr_errand *errand);
};

struct pr_queue {
	spinlock_t lock; /* see above */
	struct list_head jobs;
	struct workqueue_struct *lane;
	struct work_struct work;
	struct delayed_work expiry;
	wait_queue_head_t stirred; /* for a worker that expects another job */
};

struct pr_sessions {
	spinlock_t lock; /* see above */
	atomic64_t version; /* of the table, to be read without the RCU lock */
	struct rhashtable by_key;
	struct list_head all;
	unsigned int count;
	unsigned int sweep_at;
	struct work_struct sweep;
	wait_queue_head_t drained;
	u64 last_fence;
	char *ports; /* in a cluster, those that this server may serve: names, and then an empty one */
};

struct pr_unit {
	const struct pr_unit_ops *ops;
	struct kref ref;
	char *name;

	/* I/O reads these without a lock; the writer changes them. */
	enum pr_phase phase;
	enum pr_health health;
	const char *diagnosis;
	bool always_persist; /* as LIO's force_pr_aptpl */
	unsigned long retry_at;
	bool shared; /* with other servers */
	bool unenforced; /* no server of the cluster enforces reservations on it */
	bool unsaved; /* its table is LIO's, with APTPL, and has yet to be saved */
	unsigned long save_at; /* when a save that it owes is tried again, or 0 */
	bool provisional; /* it was loaded only to be looked at, before any export */
	size_t serial_end; /* where the word begins that ends with its NUL, or 0 */
	char serial[PR_SERIAL_SIZE];
	struct pr_table table;

	struct mutex writer; /* see above */
	struct pr_facts facts; /* as the present job began */
	struct list_head staged; /* jobs whose changes are to share the next save */
	struct pr_store store;
	bool table_known; /* it is whole, even if the file is lost */
	struct pr_inheritance *inheritance;

	struct pr_sessions sessions;
	struct pr_queue queue; /* for the writer */
	struct pr_queue fenced; /* jobs that are done, and wait for fences */
	atomic_long_t counters[PR_NR_COUNTERS];

	void *member; /* the cluster's own */
	u64 server; /* what the others know us by, or 0 while we are no member */
	int kicked; /* the writer has something to look at, even without a job */
	bool closing; /* it takes no more kicks; under queue.lock */
	struct delayed_work anchor_watch;
	struct pr_queue exclusive; /* COMPARE AND WRITE commands, which take turns */
	const void *turn; /* the one that is running */
	struct work_struct teardown;
	struct completion torn_down;
};

/*
 * A workqueue runs only so many items at once, fewer than a server can have units. So work that
 * waits for other work, here or on another server, must not share a queue with it.
 */
enum pr_lane {
	PR_LANE_CHORES,
	PR_LANE_WRITERS,
	PR_LANE_FENCED,
	PR_LANE_EXCLUSIVE,
	PR_LANE_ANSWERS,
	PR_LANE_DRAINS,
	PR_LANE_CONFIRMS,
	PR_NR_LANES,
};

extern struct workqueue_struct *pr_lanes[PR_NR_LANES];
#define pr_wq (pr_lanes[PR_LANE_CHORES])

/* NULL on a single server. */
extern const struct pr_cluster_ops *pr_cluster;

/* In a cluster the holder stands until its own server says otherwise. */
static inline const struct pr_nexus *pr_spc2_holder(const struct pr_view *view, bool anchored)
{
	return view->spc2 && (anchored || view->spc2->server) ? &view->spc2->nexus : NULL;
}

/* For a job's run(). */
static inline int pr_unit_read_topology(struct pr_unit *unit, struct pr_topology *topology)
{
	return (unit->server ? pr_cluster->read_topology : unit->ops->read_topology)(unit,
										     topology);
}

static inline void pr_count(struct pr_unit *unit, enum pr_counter counter)
{
	atomic_long_inc(&unit->counters[counter]);
}

static inline void pr_count_time(struct pr_unit *unit, enum pr_counter counter, ktime_t since)
{
	atomic_long_add(ktime_us_delta(ktime_get(), since), &unit->counters[counter]);
}

/* Whether this server has reservations switched off, while another may be enforcing them. */
static __always_inline bool pr_unit_is_outvoted(const struct pr_unit *unit, bool enforcing)
{
	return !enforcing && READ_ONCE(unit->shared) && !READ_ONCE(unit->unenforced);
}

/* Whether the table in @view should outlive a restart, and yet would not. */
static inline bool pr_unit_owes_save(const struct pr_unit *unit, const struct pr_view *view,
				     bool force_aptpl)
{
	if (view->aptpl)
		return READ_ONCE(unit->unsaved);
	return force_aptpl && READ_ONCE(unit->store.directory) &&
	       (view->count[PR_REGISTRATION] || view->count[PR_ASSOCIATION]);
}

/* A memcmp() by words, the last of which may overlap the one before. */
static __always_inline bool pr_serial_differs(const struct pr_unit *unit, const char *serial)
{
	size_t last = READ_ONCE(unit->serial_end);

	for (size_t at = 0; at < last; at += sizeof(u64)) {
		if (get_unaligned_le64(unit->serial + at) != get_unaligned_le64(serial + at))
			return true;
	}
	return get_unaligned_le64(unit->serial + last) != get_unaligned_le64(serial + last);
}

/*
 * rtslib sets the serial after it enables the backstore, and it can change between exports.
 * Without the writer's lock the answer may be a needless yes, but never a wrong no.
 */
static __always_inline bool pr_unit_needs_load(const struct pr_unit *unit, bool new_serial,
					       bool exported)
{
	enum pr_phase phase;

	/* Pairs with pr_unit_adopt_serial(). */
	smp_rmb();
	/* Pairs with pr_unit_load(). */
	phase = smp_load_acquire(&unit->phase);
	if (unlikely(phase != PR_LOADED))
		return phase == PR_UNLOADED;
	/* The storage that holds the state may have come between a first look and the export. */
	if (unlikely(smp_load_acquire(&unit->provisional)) && exported)
		return true;
	return new_serial || (unlikely(READ_ONCE(unit->health) > PR_HEALTH_LOST) &&
			      time_after_eq(jiffies, READ_ONCE(unit->retry_at)));
}

/* unit/unit.c */
int pr_units_init(const struct pr_cluster_ops *cluster);
void pr_units_exit(void);
int pr_unit_init(struct pr_unit *unit, const struct pr_unit_ops *ops, const char *hba,
		 const char *backstore, enum pr_phase phase);
void pr_unit_exit(struct pr_unit *unit);
void pr_unit_inherit(struct pr_unit *unit, struct pr_inheritance *inheritance);
int pr_unit_reset(struct pr_unit *unit, bool was_anchored, bool (*give_up)(void *arg), void *arg);
void pr_unit_patrol(struct pr_unit *unit);

/* unit/queue.c */
bool pr_queue_has_jobs(struct pr_queue *queue);
void pr_unit_submit(struct pr_unit *unit, struct pr_job *job);
bool pr_job_dequeue(struct pr_job *job);
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_facts *facts);
void pr_unit_kick(struct pr_unit *unit);
void pr_errand_start(struct pr_unit *unit, struct pr_errand *errand);
int pr_errand_run(struct pr_unit *unit, struct pr_errand *errand);
void pr_errand_finish(struct pr_job *job);
void pr_errand_put(struct pr_errand *errand);
int pr_unit_await_load(struct pr_unit *unit, bool retry_now);

/* unit/fence.c */
u64 pr_last_fence(void);
void pr_unit_print_fences(struct pr_unit *unit, struct seq_buf *text, const char *server);

/* unit/exclusive.c */
void pr_unit_await_turn(struct pr_unit *unit, struct pr_job *job);
void pr_unit_end_turn(struct pr_unit *unit, const void *command);

/* The rest is for a job's run(). */

/* unit/writer.c */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job);

/* unit/commit.c */
int pr_unit_save(struct pr_unit *unit);

/* unit/load.c */
int pr_unit_reload(struct pr_unit *unit, struct pr_job *job, const char **why);

#endif /* PR_UNIT_UNIT_H */
