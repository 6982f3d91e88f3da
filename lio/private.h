/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The LIO side: units, sessions and commands.
 *
 * Locks, outermost first:
 *	pr_unit.writer		one change or load at a time; held across a save; never taken by I/O
 *	pr_sessions.lock	the set of sessions, and the publishing of a change to them
 *
 * A command has no room for a second backend, so these fields of it are borrowed:
 *	se_tfo		points into its pr_session, from parse_cdb until LIO has its result
 *	t_data_vmap	the backend's execute_cmd, until the command starts
 *	se_cmd_list	its place in the unit's queue
 *	work		to continue on our workqueue; LIO needs it again only on completion
 *	sense_info	for EXTENDED COPY, the last fence before it was parsed, and from its start
 *			its session on the other unit
 */
#ifndef PR_LIO_H
#define PR_LIO_H

#include <linux/configfs.h>
#include <linux/kref.h>
#include <linux/llist.h>
#include <linux/seq_buf.h>
#include <linux/workqueue.h>
#include <target/target_core_base.h>
#include <target/target_core_backend.h>
#include <target/target_core_fabric.h>

#include "pr_aptpl.h"

#define PR_STANDING_BITS 2

/* It names a nexus for good: unlike a session's address, an ACL's index is never used again. */
struct pr_session_key {
	const struct se_node_acl *acl;
	u32 acl_index;
	u32 isid[PR_REG_ISID_LEN / 4]; /* hex digits in the first three, or zeros */
};

/*
 * A nexus at one unit, and the commands that it has sent since it was last fenced. A fence marks
 * the session, which dooms those commands, and the nexus's next command gets a new one.
 */
struct pr_session {
	struct pr_session_key key;
	struct rhash_head hash;
	struct pr_unit *unit;
	refcount_t refs; /* the unit's, and one for each command */
	atomic_t running; /* commands that have started and have no result yet */
	atomic64_t standing; /* version << PR_STANDING_BITS | enum pr_standing */
	unsigned long attentions;
	bool replaced;
	bool logged_in;
	u64 fenced_by; /* the number of the fence that marked it, or 0 */
	u64 last_fence; /* the number of the nexus's latest fence here, even if it hit a predecessor */
	u64 fenced_key;
	time64_t fenced_at;
	struct list_head link;
	struct rcu_head rcu;
	const struct target_core_fabric_ops *fabric;
	struct target_core_fabric_ops hooks;
	struct pr_nexus nexus;
	char names[];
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
};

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
	PR_NR_COUNTERS,
};

/* LIO's table, as it was at the end of the handover. */
struct pr_inheritance {
	unsigned int count;
	bool aptpl;
	bool live; /* initiators have changed it: it is no mere replay of a file */
	struct pr_legacy_entry entries[];
};

struct pr_unit {
	struct target_backend_ops ops; /* dev->transport points here */
	const struct target_backend_ops *backend;
	struct se_device *dev; /* until it is freed, which only references outlive */
	struct kref ref;
	char *name;

	/* I/O reads these without a lock; the writer changes them. */
	enum pr_phase phase;
	enum pr_health health;
	unsigned long retry_at;
	bool provisional; /* it was loaded only to be looked at, before any export */
	size_t serial_end; /* where the word begins that ends with its NUL, or 0 */
	char serial[INQUIRY_VPD_SERIAL_LEN];
	struct pr_table table;

	struct mutex writer; /* see above */
	struct pr_store store;
	bool table_known; /* it is whole, even if the file is lost */
	const char *diagnosis;
	struct pr_inheritance *inheritance;

	struct pr_sessions sessions;
	struct pr_session_key spc2_nexus; /* of dev->reservation_holder */
	spinlock_t queue_lock; /* of the queue and the replies */
	struct llist_head queue; /* commands that need the writer */
	struct work_struct serve;
	struct list_head replies;
	struct work_struct reply_work;
	bool missed; /* LIO served it for a moment, while the module was loaded */
	struct delayed_work handover;
	unsigned int quiet_rounds;
	atomic_t copies; /* admitted EXTENDED COPY commands that involve this unit */
	atomic_long_t counters[PR_NR_COUNTERS];
	struct pr_directory *directory;
};

/* The answer to a reservation command, until it is sent. */
struct pr_reply {
	struct list_head link;
	struct se_cmd *cmd;
	u64 last_fence;
	enum pr_result result;
	size_t size;
	u8 data[];
};

/* A unit's place in configfs. */
struct pr_directory {
	struct config_group group;
	struct config_group counters;
	struct pr_unit *unit;
	struct mutex lock; /* of the two below */
	struct list_head exports;
	char last_error[128];
};

/* One request of the administrator's. */
struct pr_control {
	struct pr_unit *unit;
	const char *action;
	const void *input;
	size_t size; /* of a binary input */
	void *output;
	const char *why;
};

typedef int pr_control_fn(struct pr_control *control);
typedef int pr_stage_fn(struct pr_change *change, struct pr_control *control);
typedef void pr_login_fn(const struct se_lun *lun, struct se_session *sess, void *arg);

/* Commands wait for backends on the second, so that they cannot starve the writers on the first. */
extern struct workqueue_struct *pr_wq, *pr_command_wq;

static inline struct pr_unit *pr_unit_of(const struct se_device *dev)
{
	return container_of(dev->transport, struct pr_unit, ops);
}

static inline struct pr_session *pr_session_of(const struct se_cmd *cmd)
{
	return container_of(cmd->se_tfo, struct pr_session, hooks);
}

/*
 * Such a command stays ours until we complete it. But if its connection closes meanwhile, LIO takes
 * se_lun away, so we never use that field.
 */
static inline bool pr_aborted_by_lio(const struct se_cmd *cmd)
{
	return READ_ONCE(cmd->transport_state) & CMD_T_ABORTED;
}

/* The administrator can switch reservations off, or pass them down, at any time. */
static inline bool pr_unit_enforcing(const struct pr_unit *unit)
{
	return READ_ONCE(unit->dev->dev_attrib.emulate_pr) &&
	       !(READ_ONCE(unit->dev->transport_flags) & TRANSPORT_FLAG_PASSTHROUGH_PGR);
}

static inline int pr_control_refuse(struct pr_control *control, int error, const char *why)
{
	control->why = why;
	return error;
}

static inline void pr_count(struct pr_unit *unit, enum pr_counter counter)
{
	atomic_long_inc(&unit->counters[counter]);
}

/* pr_main.c */
int pr_call(int (*fn)(void *arg), void *arg);
char *pr_lio_aptpl_path(const char *serial);

/* pr_unit.c */
struct pr_unit *pr_unit_create(struct se_device *dev, enum pr_phase phase);
void pr_unit_exit(struct pr_unit *unit);
void pr_unit_put(struct pr_unit *unit);
bool pr_unit_forces_aptpl(const struct pr_unit *unit);
void pr_unit_set_health(struct pr_unit *unit, enum pr_health health, const char *why, int error);
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by);
int pr_unit_commit(struct pr_unit *unit, struct pr_change *change, const char *by);
int pr_unit_snapshot(struct pr_unit *unit, bool with_table, struct pr_blob *blob);
int pr_unit_save(struct pr_unit *unit, bool with_table);
void pr_unit_tidy(struct pr_unit *unit);
bool pr_unit_release_spc2(struct pr_unit *unit);
void pr_unit_reset(struct pr_unit *unit);

/* pr_load.c */
void pr_unit_load(struct pr_unit *unit);
int pr_unit_reload(struct pr_unit *unit, const char **why);

/* pr_handover.c */
void pr_handover_work(struct work_struct *work);
void pr_handover_begin(struct pr_unit *unit);
void pr_handover_cancel(struct pr_unit *unit);
void pr_handover_wait(void);
void pr_silence_lio(struct pr_unit *unit);
void pr_empty_lio(struct pr_unit *unit);

/* pr_session.c */
int pr_sessions_init(struct pr_sessions *sessions);
void pr_sessions_exit(struct pr_sessions *sessions);
struct pr_session *pr_session_get(struct pr_unit *unit, struct se_session *sess);
void pr_session_free(struct pr_session *session);
enum pr_standing pr_session_refresh(struct pr_session *session);
void pr_sessions_meet_all(struct pr_unit *unit);
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change);
u64 pr_last_fence(void);
u64 pr_sessions_oldest_fence(struct pr_sessions *sessions);
void pr_sessions_print_fences(struct pr_sessions *sessions, struct seq_buf *text);
enum pr_spc2 pr_spc2_for(const struct pr_session *session);
void pr_spc2_adopt(struct pr_unit *unit);
int pr_sessions_drain(struct pr_sessions *sessions);

/* pr_gate.c */
sense_reason_t pr_parse_cdb(struct se_cmd *cmd);
sense_reason_t pr_backend_done(struct se_cmd *cmd, bool success, int *carry_on);
void pr_install_hooks(struct target_core_fabric_ops *hooks);
bool pr_is_bound(const struct se_cmd *cmd);
bool pr_is_reservation(const struct se_cmd *cmd);
enum pr_result pr_admit(struct pr_session *session, const u8 *cdb);
bool pr_refuse(struct se_cmd *cmd);
void pr_continue(struct se_cmd *cmd, work_func_t fn);
void pr_resume(struct work_struct *work);

/* pr_complete.c */
void pr_note_conflict(struct pr_session *session, const u8 *cdb);
void pr_complete(struct se_cmd *cmd, enum pr_result result);
void pr_complete_with_data(struct se_cmd *cmd, const u8 *data, size_t size);
bool pr_complete_with_attention(struct se_cmd *cmd);

/* pr_amend.c */
void pr_amend_answer(struct se_cmd *cmd);

/* pr_reply.c */
struct pr_reply *pr_reply_create(struct se_cmd *cmd, size_t room);
void pr_reply_send(struct pr_reply *reply);
void pr_reply_after_fences(struct pr_unit *unit, struct pr_reply *reply);
void pr_reply_work(struct work_struct *work);

/* pr_serve.c */
sense_reason_t pr_check_transfer(const struct se_cmd *cmd);
void pr_serve_work(struct work_struct *work);

/* pr_xcopy.c */
sense_reason_t pr_parse_copy_step(struct pr_unit *unit, struct se_cmd *cmd);
void pr_copy_begin(struct se_cmd *cmd);
enum pr_result pr_copy_admit(struct se_cmd *cmd, u64 last_fence);
void pr_copy_end(struct se_cmd *cmd);

/* pr_topology.c */
void pr_name_lio_port(char *name, struct se_portal_group *tpg);
void pr_name_lio_initiator(char *name, struct se_session *sess);
void pr_walk_logins(struct se_device *dev, pr_login_fn *fn, void *arg);
int pr_topology_read(struct se_device *dev, struct pr_topology *topology,
		     const struct pr_nexus **spc2_holder);
void pr_topology_free(struct pr_topology *topology);

/* pr_control.c */
int pr_control_read(struct pr_control *control, pr_control_fn *fn);
int pr_control_write(struct pr_control *control, pr_control_fn *fn);
int pr_control_change(struct pr_control *control, pr_stage_fn *stage, bool ends_lost);

/* pr_configfs.c */
extern struct configfs_attribute *pr_unit_attributes[];

/* pr_export.c */
extern struct configfs_bin_attribute *pr_unit_bin_attributes[];
void pr_exports_free(struct pr_directory *directory);

/* pr_directory.c */
struct config_group *pr_directories_init(void);
void pr_directories_exit(void);
int pr_directory_add(struct pr_unit *unit);
void pr_directory_remove(struct pr_unit *unit);

static inline struct pr_directory *pr_directory_of(struct config_item *item)
{
	return container_of(to_config_group(item), struct pr_directory, group);
}

#endif /* PR_LIO_H */
