/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the LIO side share. Each calls only those that are listed before it. */
#ifndef PR_LIO_PRIVATE_H
#define PR_LIO_PRIVATE_H

#include "lio/borrowed.h"
#include "lio/lio.h"

/* Where a backend could keep acknowledged data that another server would miss. */
enum pr_cache {
	PR_CACHE_NONE,
	PR_CACHE_PRIVATE, /* in a ramdisk, or a page cache that no other server can see */
	PR_CACHE_DIRECT_DISK, /* fileio with aio on a block device: in the page cache, for WRITE SAME */
	PR_CACHE_DIRECT_FILE, /* fileio with aio on a file: the same, and for UNMAP */
	PR_CACHE_WRITE_THROUGH, /* fileio on a cluster file system: for UNMAP */
	PR_CACHE_WRITE_BACK, /* the same with write_back: for every write without FUA */
};

/**
 * struct pr_backstore - one of LIO's backstores, with its backend wrapped
 * @ops: the backend's, with our hooks. The device points here.
 * @backend: the original
 * @gate: pr_gate(), or pr_cluster_gate()
 * @cache: on a shared unit
 * @unit: its unit. Every command reads the members up to here, and the start of this one.
 * @dev: NULL once it has been freed, which no command outlives
 * @dev_lock: keeps @dev for the unit, whose workers may outlive it
 * @was_switched_off: reservations were, when @dev went
 * @start_compare: LIO's function that starts a COMPARE AND WRITE, once one has been parsed
 * @compare_read_done: and the one that takes the result of its read
 * @lists_lock: of @grants and @deferred
 * @grants: what running EXTENDED COPY commands may do here
 * @deferred: commands that @run_deferred is to start
 * @run_deferred: starts them one by one, off the fabric's thread
 * @waiters_lock: of @waiters, and of each waiter's command
 * @waiters: commands that wait for a job
 * @waiters_check: ends those that their hosts have given up
 * @takeover: polls for the end of the commands that only LIO has seen
 * @quiet_rounds: for how many polls there have been none
 * @missed: LIO served it for a moment, although the module was loaded
 * @cookie: the listener's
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

/* The blocks of one unit that a running copy may read or write. */
struct pr_grant {
	struct list_head link;
	struct pr_backstore *backstore; /* NULL if nothing was granted */
	u64 lba;
	u32 blocks;
	bool write;
};

/* An EXTENDED COPY that has started. */
struct pr_copy {
	struct pr_session *far; /* its sender's session on the other unit, or NULL */
	struct pr_grant source, destination;
};

/* A session, and the fabric's operations with our hooks in them. */
struct pr_binding {
	struct pr_session session;
	pr_execute_fn *gate;
	atomic_t awaited; /* its commands that have PR_CMD_AWAITED */
	const struct target_core_fabric_ops *fabric;
	struct target_core_fabric_ops hooks;
	char names[];
};

/* A command that waits for a job. If its host gives it up, the job goes on without it. */
struct pr_waiter {
	struct pr_job job;
	struct pr_backstore *backstore;
	struct list_head link;
	struct se_cmd *cmd; /* NULL once it has been answered */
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

/* The administrator can switch reservations off, or pass them down, at any time. */
static __always_inline bool pr_enforcing(const struct se_device *dev)
{
	return READ_ONCE(dev->dev_attrib.emulate_pr) &&
	       !(READ_ONCE(dev->transport_flags) & TRANSPORT_FLAG_PASSTHROUGH_PGR);
}

/* A server of a cluster checks every command, since its peers may enforce what it does not. */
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

/* @isid has PR_REG_ISID_LEN bytes. LIO's sess_bin_isid will not do: it holds only 8 digits. */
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

/* Not t_task_cdb: a long one is freed before the command is released. */
static __always_inline bool pr_is_copy(const struct se_cmd *cmd)
{
	return cmd->__t_task_cdb[0] == EXTENDED_COPY;
}

static __always_inline bool pr_is_compare(const struct se_cmd *cmd)
{
	return cmd->__t_task_cdb[0] == COMPARE_AND_WRITE;
}

static __always_inline bool pr_is_copy_step(const struct se_cmd *cmd)
{
	return cmd->se_sess->se_tpg == cmd->se_dev->xcopy_lun.lun_tpg;
}

/*
 * LIO's backends go by the transfer's direction and not by the opcode, and fileio writes for every
 * direction but one. Protection information moves even when no data does.
 */
static __always_inline bool pr_misdirected(const struct se_cmd *cmd)
{
	unsigned int direction = pr_direction_of(cmd->t_task_cdb);

	return direction != cmd->data_direction && direction &&
	       (cmd->data_length || cmd->prot_length);
}

/* A command that moves blocks counts as a write unless it is a known read, the right way round. */
static inline enum pr_result pr_admit_command(struct pr_session *session, const struct se_cmd *cmd)
{
	const u8 *cdb = cmd->t_task_cdb;
	bool unknown = cmd->se_cmd_flags & SCF_SCSI_DATA_CDB && !pr_direction_of(cdb);

	return pr_admit(session, unknown || pr_misdirected(cmd) ? pr_any_write : cdb);
}

/* lio/cache.c */
void pr_cache_describe(struct se_device *dev, char *page);
enum pr_cache pr_cache_classify(char *page, bool protection);
pr_execute_fn *pr_cache_bypass(struct se_cmd *cmd, pr_execute_fn *backend);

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

/* lio/amend.c */
void pr_amend_answer(struct se_cmd *cmd);

/* lio/binding.c */
struct pr_session *pr_session_get(struct pr_backstore *backstore, struct se_session *sess);
void pr_open_sessions(struct pr_backstore *backstore);
void pr_mark_logins(struct pr_backstore *backstore);
pr_done_fn pr_backend_done;
bool pr_is_bound(const struct se_cmd *cmd);
void pr_await_command(struct se_cmd *cmd);

/* lio/compare.c */
pr_execute_fn *pr_compare_wrap(struct pr_backstore *backstore, struct se_cmd *cmd);

/* lio/complete.c */
void pr_note_conflict(struct pr_session *session, const u8 *cdb);
void pr_complete(struct se_cmd *cmd, enum pr_result result);
void pr_complete_with_data(struct se_cmd *cmd, const u8 *data, size_t size);
bool pr_refuse(struct se_cmd *cmd);

/* lio/waiter.c */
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
int pr_attach(struct se_device *dev, const struct target_backend_ops *present,
	      const struct target_backend_ops *backend, bool in_use);

#endif /* PR_LIO_PRIVATE_H */
