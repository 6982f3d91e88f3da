/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Declarations shared within src/lio/. Each file calls only the files that are listed before it.
 *
 * The "gate" is the function that LIO calls in place of a backend's execute_cmd(), and that checks
 * reservations. A "copy" is an EXTENDED COPY, and its "steps" are the READs and WRITEs that LIO
 * issues to carry it out.
 */
#ifndef PR_LIO_PRIVATE_H
#define PR_LIO_PRIVATE_H

#include "lio/borrowed.h"
#include "lio/lio.h"

/**
 * enum pr_cache - which acknowledged data a backend may cache where other servers cannot see it
 * @PR_CACHE_NONE: none
 * @PR_CACHE_PRIVATE: any: a ramdisk, or a page cache that is not coherent with other servers
 * @PR_CACHE_DIRECT_DISK: that of WRITE SAME (fileio with aio, on a block device)
 * @PR_CACHE_DIRECT_FILE: that of WRITE SAME and UNMAP (fileio with aio, on a file)
 * @PR_CACHE_WRITE_THROUGH: that of UNMAP (fileio on a cluster file system)
 * @PR_CACHE_WRITE_BACK: that of UNMAP and of any write without FUA (the same, with write_back)
 */
enum pr_cache {
	PR_CACHE_NONE,
	PR_CACHE_PRIVATE,
	PR_CACHE_DIRECT_DISK,
	PR_CACHE_DIRECT_FILE,
	PR_CACHE_WRITE_THROUGH,
	PR_CACHE_WRITE_BACK,
};

/**
 * struct pr_backstore - one of LIO's backstores, with its backend wrapped
 * @ops: a copy of the backend's operations, with our hooks. The device points here.
 * @backend: the backend's original operations
 * @gate: pr_gate(), or pr_cluster_gate() in a cluster
 * @cache: how the backend caches data; set only for a shared unit
 * @unit: its unit. Every command reads the members above and the start of this one.
 * @dev: LIO's device, or NULL once that is being destroyed. No command is left by then.
 * @dev_lock: keeps @dev valid for the unit's workers, which may outlive the device
 * @was_switched_off: reservations were switched off when @dev was cleared
 * @start_compare: LIO's execute_cmd() for COMPARE AND WRITE, saved when one is parsed
 * @compare_read_done: LIO's callback for the read of a COMPARE AND WRITE, saved likewise
 * @lists_lock: protects @grants and @deferred
 * @grants: the block ranges that running EXTENDED COPY commands may access here
 * @deferred: commands that @run_deferred is to start
 * @run_deferred: starts them one by one, off the fabric's thread
 * @waiters_lock: protects @waiters, and each waiter's command pointer
 * @waiters: commands that wait for a job
 * @waiters_check: ends waiting commands that are aborted, or whose connection is closing
 * @takeover: polls until the commands that LIO parsed before the wrapping have ended
 * @quiet_rounds: the number of consecutive polls that have found no such command
 * @missed: the kprobe missed it, so LIO served it until the periodic scan found it
 * @cookie: what the listener's added() returned
 */
struct pr_backstore {
	struct target_backend_ops ops;
	const struct target_backend_ops *backend;
	pr_execute_fn *gate;
	enum pr_cache cache;
	struct pr_unit unit;

	struct se_device *dev;
	struct mutex dev_lock; /* see above */
	bool was_switched_off;
	pr_execute_fn *start_compare;
	pr_done_fn *compare_read_done;
	spinlock_t lists_lock; /* see above */
	struct list_head grants;
	struct list_head deferred;
	struct work_struct run_deferred;
	struct mutex waiters_lock; /* see above */
	struct list_head waiters;
	struct delayed_work waiters_check;
	struct delayed_work takeover;
	unsigned int quiet_rounds;
	bool missed;
	void *cookie;
};

/**
 * struct pr_grant - the blocks of one unit that a running EXTENDED COPY may read or write
 * @link: in the backstore's list of grants
 * @backstore: the backstore that has the blocks, or NULL if nothing was granted
 * @lba: the first block
 * @blocks: the number of blocks
 * @write: true for the destination, false for the source
 * @session: the sender's, on that unit
 * @looks: how often the search for stuck writes has seen it
 * @stuck: that search has found it stuck
 */
struct pr_grant {
	struct list_head link;
	struct pr_backstore *backstore;
	u64 lba;
	u32 blocks;
	bool write;
	struct pr_session *session;
	unsigned int looks;
	bool stuck;
};

/**
 * struct pr_copy - an EXTENDED COPY that has started
 * @far: the sender's session on the other unit of the copy, or NULL
 * @source: the blocks that it reads
 * @destination: the blocks that it writes
 */
struct pr_copy {
	struct pr_session *far;
	struct pr_grant source, destination;
};

/**
 * struct pr_binding - a session, with what ties LIO's commands to it
 * @session: the session. It must come first, because freeing it frees the binding.
 * @gate: a copy of the backstore's gate pointer
 * @awaited: the number of its commands that have PR_CMD_AWAITED set
 * @fabric: the fabric's original operations
 * @hooks: a copy of @fabric with our hooks. A bound command's se_tfo points here.
 * @names: storage for the session's initiator name and target port name
 */
struct pr_binding {
	struct pr_session session;
	pr_execute_fn *gate;
	atomic_t awaited;
	const struct target_core_fabric_ops *fabric;
	struct target_core_fabric_ops hooks;
	char names[];
};

/**
 * struct pr_waiter - a command that waits for a job, and may be aborted before the job ends
 * @job: the job
 * @backstore: the command's backstore
 * @link: in the backstore's list of waiters
 * @cmd: the command, or NULL once it has been answered or handed back
 */
struct pr_waiter {
	struct pr_job job;
	struct pr_backstore *backstore;
	struct list_head link;
	struct se_cmd *cmd;
};

typedef void pr_login_fn(const struct se_lun *lun, struct se_session *sess, void *arg);

static __always_inline struct pr_backstore *pr_backstore_of(const struct se_device *dev)
{
	return container_of(pr_dev_ops(dev), struct pr_backstore, ops);
}

static __always_inline struct pr_backstore *pr_backstore_around(const struct pr_unit *unit)
{
	return container_of(unit, struct pr_backstore, unit);
}

static __always_inline struct pr_binding *pr_binding_of(const struct se_cmd *cmd)
{
	return container_of(pr_cmd_hooks(cmd), struct pr_binding, hooks);
}

static __always_inline struct pr_session *pr_session_of(const struct se_cmd *cmd)
{
	return &pr_binding_of(cmd)->session;
}

/* False if reservations are switched off or passed to the backend. This can change at any time. */
static __always_inline bool pr_enforcing(const struct se_device *dev)
{
	return READ_ONCE(dev->dev_attrib.emulate_pr) &&
	       !(READ_ONCE(dev->transport_flags) & TRANSPORT_FLAG_PASSTHROUGH_PGR);
}

/*
 * True if commands go through the gate. In a cluster they do even with reservations off, because a
 * peer may have them on.
 */
static __always_inline bool pr_managed(const struct se_device *dev)
{
	return pr_enforcing(dev) || pr_sharing->shared;
}

static __always_inline bool pr_needs_load(const struct pr_unit *unit, const struct se_device *dev)
{
	return pr_unit_needs_load(unit, pr_serial_differs(unit, dev->t10_wwn.unit_serial),
				  dev->export_count);
}

static inline enum pr_result pr_admit(struct pr_session *session, const u8 *cdb)
{
	const struct se_device *dev = pr_backstore_around(session->unit)->dev;

	return pr_enforcing(dev) ? pr_session_admit(session, cdb, pr_dev_spc2_session(dev)) :
				   pr_session_admit_unenforced(session, cdb);
}

/* Fills @isid, of PR_REG_ISID_LEN bytes. LIO's sess_bin_isid has only 8 of the 12 digits. */
static __always_inline void pr_isid_of(char *isid, struct se_session *sess)
{
	const struct target_core_fabric_ops *fabric = sess->se_tpg->se_tpg_tfo;

	memset(isid, 0, PR_REG_ISID_LEN);
	if (fabric->sess_get_initiator_sid)
		fabric->sess_get_initiator_sid(sess, isid, PR_REG_ISID_LEN);
}

static __always_inline bool pr_is_reservation(const struct se_cmd *cmd)
{
	switch (cmd->t_task_cdb[0]) {
	case PR_OP_IN:
	case PR_OP_OUT:
	case PR_OP_RESERVE_6:
	case PR_OP_RELEASE_6:
	case PR_OP_RESERVE_10:
	case PR_OP_RELEASE_10:
		return true;
	default:
		return false;
	}
}

/* Reads the inline CDB, because LIO frees a long t_task_cdb before it releases the command. */
static __always_inline bool pr_is_copy(const struct se_cmd *cmd)
{
	return cmd->__t_task_cdb[0] == EXTENDED_COPY;
}

static __always_inline bool pr_is_compare(const struct se_cmd *cmd)
{
	return cmd->__t_task_cdb[0] == COMPARE_AND_WRITE;
}

static inline bool pr_is_write(const struct se_cmd *cmd)
{
	return pr_direction_of(cmd->t_task_cdb) == PR_DATA_OUT;
}

static __always_inline bool pr_is_copy_step(const struct se_cmd *cmd)
{
	return cmd->se_sess->se_tpg == cmd->se_dev->xcopy_lun.lun_tpg;
}

/*
 * True if the transfer's direction contradicts the opcode. LIO's backends obey the direction, and
 * fileio writes unless that is DMA_FROM_DEVICE, so such a READ could write past a reservation.
 * Protection information is transferred even if the data length is zero.
 */
static __always_inline bool pr_misdirected(const struct se_cmd *cmd)
{
	unsigned int direction = pr_direction_of(cmd->t_task_cdb);

	return direction != cmd->data_direction && direction &&
	       (cmd->data_length || cmd->prot_length);
}

/* A block transfer is checked as a write, unless both its opcode and direction say read. */
static inline enum pr_result pr_admit_command(struct pr_session *session, const struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;
	bool unknown = cmd->se_cmd_flags & SCF_SCSI_DATA_CDB && !pr_direction_of(cdb);

	return pr_admit(session, unknown || pr_misdirected(cmd) ? pr_any_write : cdb);
}

/* lio/cache.c */
void pr_cache_describe(struct se_device *dev, char *page);
enum pr_cache pr_cache_classify(char *page, bool protection);
dev_t pr_cache_find_disk(char *page);
pr_execute_fn *pr_cache_bypass(struct se_cmd *cmd, pr_execute_fn *backend);

/* lio/disk.c */
void pr_describe_disk(struct se_device *dev, struct pr_disk_format *disk);
char *pr_name_disk(dev_t number);

/* lio/topology.c */
u32 pr_hash_ports(struct se_device *dev);
void pr_name_lio_port(char *name, struct se_portal_group *tpg);
void pr_name_lio_initiator(char *name, struct se_session *sess);
void pr_walk_logins(struct se_device *dev, pr_login_fn *fn, void *arg);
int pr_topology_read(struct se_device *dev, struct pr_topology *topology,
		     const struct pr_nexus **spc2_holder);

/* lio/stock.c */
extern struct config_group *pr_lio_group;
int pr_stock_init(struct config_group *configfs_root);
char *pr_stock_root(void);
void pr_stock_disable_check(struct pr_backstore *backstore);
void pr_stock_empty(struct pr_backstore *backstore);
struct pr_inheritance *pr_stock_copy(struct se_device *dev);

/* lio/acls.c */
char *pr_acls_read(struct se_device *dev);

/* lio/amend.c */
void pr_amend_answer(struct se_cmd *cmd);

/* lio/binding.c */
struct pr_session *pr_session_get(struct pr_backstore *backstore, struct se_session *sess);
void pr_open_sessions(struct pr_backstore *backstore);
void pr_mark_logins(struct pr_backstore *backstore);
pr_done_fn pr_backend_done;
bool pr_is_bound(const struct se_cmd *cmd);
struct pr_binding *pr_binding_if_submitted(const struct se_cmd *cmd);
void pr_await_command(struct se_cmd *cmd);

/* lio/stuck.c */
bool pr_look_at_write(struct se_cmd *cmd);
void pr_note_held_write(struct se_cmd *cmd);
void pr_find_stuck_writes(struct pr_backstore *backstore);

/* lio/compare.c */
pr_execute_fn *pr_compare_wrap(struct pr_backstore *backstore, struct se_cmd *cmd);

/* lio/complete.c */
void pr_note_conflict(struct pr_session *session, const u8 *cdb);
void pr_complete(struct se_cmd *cmd, enum pr_result result);
void pr_complete_with_data(struct se_cmd *cmd, const u8 *data, size_t size);
bool pr_refuse(struct se_cmd *cmd);

/* lio/alua.c */
bool pr_answer_alua(struct se_cmd *cmd);

/* lio/waiter.c */
void pr_end_delayed(struct se_device *dev);
void pr_waiters_init(struct pr_backstore *backstore);
void pr_waiters_exit(struct pr_backstore *backstore);
void pr_waiters_check(struct pr_backstore *backstore);
void pr_waiter_submit(struct pr_waiter *waiter, struct se_cmd *cmd,
		      void (*submit)(struct pr_unit *unit, struct pr_job *job));
struct se_cmd *pr_waiter_lock(struct pr_waiter *waiter);
void pr_waiter_unlock(struct pr_waiter *waiter, bool answered);
struct se_cmd *pr_waiter_end(struct pr_waiter *waiter);

/* lio/tmr.c */
void pr_tmr_notify(struct se_device *dev, enum tcm_tmreq_table function, struct list_head *aborted);

/* lio/serve.c */
sense_reason_t pr_check_transfer(const struct se_cmd *cmd);
void pr_serve(struct se_cmd *cmd);

/* lio/xcopy.c */
sense_reason_t pr_parse_copy_step(struct pr_backstore *backstore, struct se_cmd *cmd);
enum pr_result pr_copy_admit(struct se_cmd *cmd, u64 last_fence);

/* lio/gate.c */
void pr_run_deferred(struct work_struct *work);
pr_execute_fn pr_gate, pr_cluster_gate;
sense_reason_t pr_parse_cdb(struct se_cmd *cmd);

/* lio/takeover.c */
void pr_takeover_work(struct work_struct *work);
void pr_takeover_begin(struct pr_backstore *backstore);
void pr_takeover_cancel(struct pr_backstore *backstore);
void pr_takeover_wait(void);

/* lio/backstore.c */
extern const struct pr_lio_listener *pr_listener;
int pr_backstores_init(void);
void pr_backstores_exit(void);
int pr_attach(struct se_device *dev, const struct target_backend_ops *present,
	      const struct target_backend_ops *backend, bool in_use);

#endif /* PR_LIO_PRIVATE_H */
