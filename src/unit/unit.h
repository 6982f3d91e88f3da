/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A logical unit: its table, its sessions, and the one writer that changes them. It knows nothing
 * of LIO's structures, and learns of its backstore through struct pr_unit_ops.
 *
 *	state.h		the states that a unit can be in
 *	job.h		the work that its writer does
 *	writer.h	what a job may call
 *	session.h	what each command does, without a lock
 *	sharing.h	how other servers come into it
 *	hold.h		writes that are stuck in one server, and those that wait for them
 *
 * Locks, outermost first:
 *	the cluster's writer lock	a DLM lock; on a shared unit, around one or more jobs
 *	pr_unit.writer			the writer mutex: one job or load at a time. It is held
 *					across a save, and I/O never takes it.
 *	pr_member.drain_lock		on a shared unit, around the use of its DLM drain lock
 *	pr_unit.publish_lock		around the publishing of a change, and around a report
 *	pr_shown_array.lock		what hosts are shown of the servers and their ports
 *	pr_sessions.lock		the set of sessions, and the marking of them by a change
 *	pr_queue.lock			a list of jobs
 *	pr_holds.lock			the stuck writes
 *
 * Never wait for the cluster's writer lock with the writer mutex. The server that has that lock may
 * be waiting for our acknowledgement, which needs the mutex.
 */
#ifndef PR_UNIT_UNIT_H
#define PR_UNIT_UNIT_H

#include <linux/completion.h>
#include <linux/kref.h>
#include <linux/ktime.h>
#include <linux/mutex.h>
#include <linux/seq_buf.h>

#include "unit/hold.h"
#include "unit/sharing.h"
#include "unit/state.h"

#define PR_SERIAL_SIZE 254
#define PR_SESSION_SLOTS 16
/* Begins a line of the attribute "fences" within the attribute "servers". */
#define PR_FENCE_LINE "fence "
/*
 * The lines of a list of ACLs. It begins with the first. The second names a target port that is
 * known to be enabled. The third has a host, or PR_ANY_HOST if ACLs are generated, and a port.
 */
#define PR_ACLS_LINE "acls\n"
#define PR_SERVING_LINE "serving "
#define PR_ACL_LINE "acl "
#define PR_ANY_HOST "*"

/* The files in a unit's counters/. The last two are in microseconds. */
enum pr_counter {
	PR_COUNT_CHANGES,
	PR_COUNT_CONFLICTS,
	PR_COUNT_PREEMPTIONS,
	PR_COUNT_ABORTED,
	PR_COUNT_SAVES,
	PR_COUNT_FAILED_SAVES,
	PR_COUNT_REPAIRS,
	PR_COUNT_FENCE_US,
	PR_COUNT_SAVE_US,
	PR_NR_COUNTERS,
};

/**
 * struct pr_backstore_status - a snapshot of what the administrator can change at any time
 * @enforcing: reservations are neither switched off nor passed down
 * @switched_off: the opposite, but it keeps its last value once the backstore has gone
 * @managed: its commands come to the gate, since it is @enforcing or its server is in a cluster
 * @exported: it has a LUN
 * @force_aptpl: LIO's force_pr_aptpl is set
 * @spc2_session: the session that sent RESERVE(6) has not ended, nor been reset
 * @new_serial: its serial is no longer the unit's
 * @ports: in a cluster, a hash of the enabled target ports that export it, of its disk
 *	format, and of @enforcing
 */
struct pr_backstore_status {
	bool enforcing;
	bool switched_off;
	bool managed;
	bool exported;
	bool force_aptpl;
	bool spc2_session;
	bool new_serial;
	u32 ports;
};

/**
 * struct pr_unit_ops - how a unit reaches its backstore
 * @get_status: all but switched_off is false once the backstore has gone
 * @read_serial: into a buffer of PR_SERIAL_SIZE bytes
 * @read_disk: returns the disk for a struct pr_backstore_id, to free; or NULL without memory
 * @read_acls: returns the list of ACLs of its target ports, for kvfree(); NULL once the backstore
 *	has gone; or an error pointer, which is -EAGAIN while LIO's configuration is locked
 * @lio_root: returns the directory of LIO's own files, in a buffer to free
 * @read_topology: this server's target ports and logins
 * @open_sessions: opens a session for each login that has none yet
 * @mark_logins: sets logged_in in each session that is
 * @stage_spc2_holder: stages the nexus that has sent RESERVE(6) to LIO as the SPC-2 holder
 * @forget_spc2_session: stops watching the session that sent RESERVE(6)
 * @has_private_cache: 1 if the backend keeps data where other servers miss it, 0 if not, or -ENOMEM
 * @describe_disk: what the backstore tells hosts. It leaves the format alone unless it is exported.
 * @name_disk: returns what lies beneath, as a member record names it, in a buffer to free; or NULL
 * @find_stuck_writes: calls pr_stuck_begin() for each write that has become stuck. It does not wait.
 * @release: frees the unit's memory. This one may be atomic; the others may sleep.
 */
struct pr_unit_ops {
	struct pr_backstore_status (*get_status)(struct pr_unit *unit);
	void (*read_serial)(struct pr_unit *unit, char *serial);
	char *(*read_disk)(struct pr_unit *unit);
	char *(*read_acls)(struct pr_unit *unit);
	char *(*lio_root)(void);
	int (*read_topology)(struct pr_unit *unit, struct pr_topology *topology);
	void (*open_sessions)(struct pr_unit *unit);
	void (*mark_logins)(struct pr_unit *unit);
	int (*stage_spc2_holder)(struct pr_unit *unit, struct pr_change *change);
	void (*forget_spc2_session)(struct pr_unit *unit);
	int (*has_private_cache)(struct pr_unit *unit);
	void (*describe_disk)(struct pr_unit *unit, struct pr_disk_format *disk);
	char *(*name_disk)(struct pr_unit *unit);
	void (*find_stuck_writes)(struct pr_unit *unit);
	void (*release)(struct pr_unit *unit);
};

/**
 * struct pr_inheritance - LIO's table, as it was at the end of the takeover
 * @count: of @entries
 * @generation: its PRgeneration
 * @aptpl: it was to persist
 * @live: initiators have changed it, so it is more than a replay of LIO's file
 * @entries: its registrations
 */
struct pr_inheritance {
	unsigned int count;
	u32 generation;
	bool aptpl;
	bool live;
	struct pr_legacy_entry entries[];
};

/**
 * struct pr_sessions - the sessions of one unit
 * @version: of the table, for reading without the RCU lock
 * @slots: a direct-mapped cache of @by_key. Each slot has the newest session that maps to it.
 * @by_key: each nexus's latest session
 * @lock: of changes to @slots and @by_key, and of all below. Every command reads what is above, so
 *	this begins a new cache line.
 * @all: every session, including fenced ones that have been replaced
 * @count: of @all
 * @sweep_count: the count at which @sweep runs
 * @sweep_at: the time at which it runs anyway
 * @sweep: frees the sessions that have logged out
 * @drained: woken when a fence may have become complete
 * @last_fence: the number of the unit's latest fence
 */
struct pr_sessions {
	atomic64_t version;
	struct pr_session __rcu *slots[PR_SESSION_SLOTS];
	struct rhashtable by_key;

	spinlock_t lock ____cacheline_aligned_in_smp; /* see above */
	struct list_head all;
	unsigned int count;
	unsigned int sweep_count;
	unsigned long sweep_at;
	struct work_struct sweep;
	wait_queue_head_t drained;
	u64 last_fence;
};

/**
 * struct pr_shown_array - what this server shows hosts of a shared unit's servers
 * @lock: of all below. It is never held while waiting for a disk or the cluster.
 * @now: the array, or NULL before the unit has joined. It is replaced only with the writer mutex.
 * @node: this server's
 * @active: a copy of the array's field, which may be read without the lock
 * @guarded: likewise
 * @current_states: this server is a member, and so knows which of the others are serving
 * @mismatch: why this server's disk may not be served, if so; may be read without the lock
 */
struct pr_shown_array {
	struct mutex lock; /* see above */
	struct pr_array *now;
	u32 node;
	bool active;
	bool guarded;
	bool current_states;
	enum pr_cause mismatch;
};

/**
 * struct pr_unit - one logical unit
 * @state: only pr_unit_event() changes it
 * @peers_may_enforce: it is shared, and another server may be enforcing reservations
 * @restricted: this server is drained, or its disk does not match; changed under array.lock
 * @holding: another server has a stuck write; changed under holds.lock
 * @blocks: the size on which the servers agree, or 0 for the backend's; changed under array.lock
 * @sharing: pr_sharing if it has a serial, and otherwise pr_unshared
 * @serial_end: the offset of the 64-bit word that ends with the serial's NUL, or 0
 * @serial: the one under which it was loaded
 * @sessions: one for each nexus that has sent a command
 *
 * @fault: why it is not healthy
 * @retry_at: when a command may make it try to load again
 * @always_persist: the setting, which acts as LIO's force_pr_aptpl
 * @saves_failing: a save has failed, and no new log has been written since
 * @saving_since: when the save that is running began, or 0
 * @save_at: after a failed save, when the unit may try again by itself; otherwise 0
 * @busy_since: when the writer began what it is doing, or 0 while it is idle
 * @table: the registrations, the reservation and the settings
 * @store: NULL if it has no serial, or another unit has that serial
 *
 * @writer: see above
 * @status: as the present job began
 * @staged: jobs whose changes are to share the next save
 * @backoff: the present interval between tries of a save that fails
 * @history: who has changed the table, and when
 * @beginning: how the table that is being loaded came about, until @history has recorded that
 * @lio_file: the path of LIO's APTPL file, until that has been retired
 * @inheritance: LIO's table, until a load has succeeded
 *
 * @ops: its backstore's
 * @ref: the backstore's, and one for each session
 * @name: as in targetcli, "<plugin>/<backstore>", escaped for the log
 * @path: as in configfs, "<hba>/<backstore>", escaped for the tracepoints
 * @ownership: its standing among the backstores that have its serial
 * @acl_watch: what it knows of its ACLs
 * @evict_detached: the setting
 * @publish_lock: see above
 * @wq: for all of its work. Waiting there holds up no other unit.
 * @group: the units that have the same @wq
 * @queue: jobs for the writer
 * @fenced: jobs that are done, and wait for fences
 * @counters: see enum pr_counter
 * @member: the cluster's own
 * @array: see &struct pr_shown_array
 * @holds: see &struct pr_holds
 * @kicked: the writer has something to look at, even without a job
 * @detached: its backstore is going, so no task waits for its jobs
 * @closing: it takes no more kicks; under queue.lock
 * @teardown: runs when the backstore has gone
 * @torn_down: completed by @teardown
 *
 * Every command reads the fields up to @sessions, so nothing there is written often. Those from
 * @state to @store may be read without a lock, and are changed with @writer. The exceptions are
 * @sessions, which has its own lock, and @retry_at, which anyone may set to now. The fields from
 * @status to @inheritance need @writer.
 */
struct pr_unit {
	enum pr_state state;
	bool peers_may_enforce;
	bool restricted;
	bool holding;
	u64 blocks;
	const struct pr_sharing_ops *sharing;
	size_t serial_end;
	char serial[PR_SERIAL_SIZE];
	struct pr_sessions sessions;

	struct pr_fault fault;
	unsigned long retry_at;
	bool always_persist;
	bool saves_failing;
	unsigned long saving_since;
	unsigned long save_at;
	unsigned long busy_since;
	struct pr_table table;
	struct pr_store *store;

	struct mutex writer; /* see above */
	struct pr_backstore_status status;
	struct list_head staged;
	unsigned long backoff;
	struct pr_history history;
	const char *beginning;
	char *lio_file;
	struct pr_inheritance *inheritance;

	const struct pr_unit_ops *ops;
	struct kref ref;
	char *name;
	char *path;
	struct pr_ownership *ownership;
	struct pr_acl_watch *acl_watch;
	bool evict_detached;
	struct mutex publish_lock; /* see above */
	struct workqueue_struct *wq;
	struct pr_unit_group *group;
	struct pr_queue queue;
	struct pr_queue fenced;
	atomic_long_t counters[PR_NR_COUNTERS];
	struct pr_member *member;
	struct pr_shown_array array;
	struct pr_holds holds;
	int kicked;
	bool detached;
	bool closing;
	struct work_struct teardown;
	struct completion torn_down;
};

/* Any context. Whoever finds the unit in a state also sees the table that goes with it. */
static __always_inline enum pr_state pr_unit_state(const struct pr_unit *unit)
{
	/* Pairs with pr_unit_event(). */
	return smp_load_acquire(&unit->state);
}

static inline enum pr_health pr_unit_health(const struct pr_unit *unit)
{
	return pr_states[pr_unit_state(unit)].health;
}

/* Whether the table in memory is whole, even if the file is lost. */
static inline bool pr_unit_has_table(const struct pr_unit *unit)
{
	return pr_states[pr_unit_state(unit)].has_table;
}

static __always_inline const struct pr_sharing_ops *pr_unit_sharing(const struct pr_unit *unit)
{
	return READ_ONCE(unit->sharing);
}

/* Whether reservations are switched off here, while another server may be enforcing them. */
static __always_inline bool pr_unit_differs_from_peers(const struct pr_unit *unit, bool enforcing)
{
	return !enforcing && READ_ONCE(unit->peers_may_enforce);
}

/* Whether every change is saved, whatever the hosts' APTPL bit says. */
static inline bool pr_unit_forces_aptpl(const struct pr_unit *unit,
					const struct pr_backstore_status *status)
{
	return READ_ONCE(unit->store) && (status->force_aptpl || READ_ONCE(unit->always_persist) ||
					  pr_unit_sharing(unit)->shared);
}

/* Whether the table in @view should outlive a restart, and yet would not. */
static inline bool pr_unit_owes_save(const struct pr_unit *unit, const struct pr_view *view,
				     const struct pr_backstore_status *status)
{
	if (view->aptpl)
		return pr_unit_state(unit) == PR_UNIT_UNSAVED;
	return pr_unit_forces_aptpl(unit, status) &&
	       (view->count[PR_REGISTRATION] || view->count[PR_ASSOCIATION]);
}

/*
 * The SPC-2 holder that counts. On a single server it counts only while its session lives. In a
 * cluster it counts until its own server has said otherwise.
 */
static inline const struct pr_nexus *pr_spc2_holder(const struct pr_view *view, bool spc2_session)
{
	return view->spc2 && (spc2_session || view->spc2->server) ? &view->spc2->nexus : NULL;
}

static inline void pr_count(struct pr_unit *unit, enum pr_counter counter)
{
	atomic_long_inc(&unit->counters[counter]);
}

static inline void pr_count_time(struct pr_unit *unit, enum pr_counter counter, ktime_t since)
{
	atomic_long_add(ktime_us_delta(ktime_get(), since), &unit->counters[counter]);
}

/* Every command pays for this, so it compares by words. The last may overlap the one before. */
static __always_inline bool pr_serial_differs(const struct pr_unit *unit, const char *serial)
{
	size_t last = READ_ONCE(unit->serial_end);

	for (size_t at = 0; at < last; at += sizeof(u64)) {
		if (get_unaligned_le64(unit->serial + at) != get_unaligned_le64(serial + at))
			return true;
	}
	return get_unaligned_le64(unit->serial + last) != get_unaligned_le64(serial + last);
}

bool pr_unit_load_is_due(const struct pr_unit *unit, bool new_serial, bool exported);

/**
 * pr_unit_needs_load() - whether a command must wait until the saved state has been read
 * @unit: the unit
 * @new_serial: the result of pr_serial_differs(). rtslib sets the serial after it has enabled the
 *	backstore, and it can change between exports.
 * @exported: the backstore has a LUN
 *
 * Context: any. Without the writer mutex the answer may be a needless yes, but never a wrong no.
 * Return: true if it must.
 */
static __always_inline bool pr_unit_needs_load(const struct pr_unit *unit, bool new_serial,
					       bool exported)
{
	/* Pairs with adopt_serial() in writer.c. */
	smp_rmb();
	if (likely(pr_unit_state(unit) == PR_UNIT_READY))
		return new_serial;
	return pr_unit_load_is_due(unit, new_serial, exported);
}

/* unit/unit.c */
int pr_units_init(const struct pr_sharing_ops *sharing);
void pr_units_exit(void);
int pr_unit_init(struct pr_unit *unit, const struct pr_unit_ops *ops, const char *hba,
		 const char *backstore, bool in_use);
void pr_unit_inherit(struct pr_unit *unit, struct pr_inheritance *inheritance);
int pr_unit_reset(struct pr_unit *unit, bool had_spc2_session, bool (*give_up)(void *arg),
		  void *arg);
void pr_unit_poll(struct pr_unit *unit);

/* unit/detached.c */
void pr_unit_set_evict_detached(struct pr_unit *unit, bool on);
void pr_unit_print_acls(struct pr_unit *unit, struct seq_buf *text);

/* unit/teardown.c */
void pr_unit_detach(struct pr_unit *unit);
void pr_unit_exit(struct pr_unit *unit);

/* unit/submit.c */
int pr_unit_await_load(struct pr_unit *unit);
int pr_unit_refresh(struct pr_unit *unit);

/* unit/commit.c */
bool pr_unit_saves_fail(const struct pr_unit *unit);

/* unit/report.c */
bool pr_report_begin(struct pr_unit *unit, struct pr_job *job, struct pr_backstore_status *status);
void pr_report_end(struct pr_unit *unit);

/* unit/fence.c */
u64 pr_last_fence(void);
bool pr_job_may_finish(struct pr_unit *unit, const struct pr_job *job);
void pr_job_await_fences(struct pr_unit *unit, struct pr_job *job);
bool pr_unit_is_draining(struct pr_unit *unit);
void pr_unit_print_fences(struct pr_unit *unit, struct seq_buf *text, const char *server);

#endif /* PR_UNIT_UNIT_H */
