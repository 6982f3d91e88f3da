/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the files of the cluster share. Each calls only those that are listed before it.
 * Documentation/dev/cluster-protocol.md describes the protocol.
 */
#ifndef PR_CLUSTER_PRIVATE_H
#define PR_CLUSTER_PRIVATE_H

#include "cluster/cluster.h"
#include "cluster/service.h"
#include "store/array_text.h"
#include "store/disk.h"
#include "unit/session.h"
#include "unit/writer.h"

/* In each member record. Servers that differ in it do not serve a unit together. */
#define PR_PROTOCOL 1

/* How long a job waits for the cluster, so that its sender has an answer within five seconds. */
#define PR_JOB_TIMEOUT (4 * HZ)

/* The second line of the member record of a server that has reservations switched off. */
#define PR_OFF_LINE "reservations off\n"

/* A unit's DLM locks. The letter begins the lock's name. */
enum pr_lock_kind {
	PR_LOCK_WRITER = 'w',
	PR_LOCK_ACK = '0', /* and '1' */
	PR_LOCK_MEMBERS = 'm',
	PR_LOCK_DRAIN = 'd',
	PR_LOCK_COMPARE = 'c',
	PR_LOCK_STATUS_CHANGE = 'n',
};

/**
 * struct pr_writer_lvb - the value block of the cluster's writer lock
 * @clean: the last writer finished. If this is 0, or the block is not valid, it may not have.
 * @ack: which of the two ack locks every member holds
 * @padding: zeros
 * @sequence: of the last change that every member has; 0 from early releases
 * @array: the checksum of the last writer's record "array"; 0 if it has none, or is of release 0.3.0
 * @unused: zeros
 */
struct pr_writer_lvb {
	u8 clean;
	u8 ack;
	u8 padding[6];
	__be64 sequence;
	__be64 array;
	u8 unused[PR_VALUE_SIZE - 24];
};

/**
 * struct pr_ack_lvb - the value block of an ack lock: where the log must end for whoever takes it
 * @id: of the log, or 0 if the block says nothing
 * @sequence: of its last change
 * @array: the checksum that the record "array" must have, or 0 if the block does not say
 * @unused: zeros
 */
struct pr_ack_lvb {
	__be64 id;
	__be64 sequence;
	__be64 array;
	u8 unused[PR_VALUE_SIZE - 24];
};

/**
 * struct pr_status_lvb - the value block of a server's status lock
 * @serving: it can serve the unit, though it may be drained
 * @padding: zeros
 * @slots: how many of its slots may have a notice
 * @unused: zeros
 */
struct pr_status_lvb {
	u8 serving;
	u8 padding[3];
	__be32 slots;
	u8 unused[PR_VALUE_SIZE - 8];
};

/**
 * struct pr_notice_lvb - the value block of a slot, in which a server posts a &struct pr_notice
 * @id: of the notice, or 0 if the slot is empty
 * @host: whose writes are stuck
 * @since: in Unix time
 * @age: the milliseconds for which they had been running when this was posted
 * @held: they have been held there; @age is then 0
 * @unused: zeros
 */
struct pr_notice_lvb {
	__be64 id;
	__be64 host;
	__be64 since;
	__be32 age;
	u8 held;
	u8 unused[PR_VALUE_SIZE - 29];
};

/**
 * struct pr_board - what a server posts about itself for a unit, and reads of the others
 * @work: the only user of the members from @status on
 * @open: the unit's array is guarded, and this server takes part; changed with the writer mutex
 * @serving: what the status lock is to say
 * @outdated: the others' LVBs are to be read again
 * @has_peers: another server is serving the unit
 * @failed: the error of the last run of @work, which is then repeated
 * @link: among the open boards, under their lock
 * @recoveries: the count of the DLM's recoveries when it was last looked at; under the same lock
 * @status: this server's status lock
 * @status_lvb: its value block
 * @change: the status-change lock, held in PR
 * @slots: for this server's notices
 * @last_posted: the id of the last notice that has had a slot
 * @unannounced: something has been posted that the others have not been told of
 */
struct pr_board {
	struct work_struct work;
	bool open;
	bool serving;
	bool outdated;
	bool has_peers;
	int failed;
	struct list_head link;
	unsigned int recoveries;

	struct pr_lock status;
	struct pr_status_lvb status_lvb;
	struct pr_lock change;
	struct list_head slots;
	u64 last_posted;
	bool unannounced;
};

/**
 * enum pr_tenure - how far this server has come with the cluster's writer lock
 * @PR_TENURE_NONE: it does not hold the lock
 * @PR_TENURE_OUTSIDER: it holds it, but has not been a member since it took it, and so leaves
 *	the LVB alone
 * @PR_TENURE_MEMBER: it holds it, and has been a member meanwhile, so it writes the LVB at the end
 * @PR_TENURE_BROADCASTING: the same, and it has broadcast. It then holds the ack lock that the
 *	others have left, exclusively, and not the one that they hold.
 */
enum pr_tenure {
	PR_TENURE_NONE,
	PR_TENURE_OUTSIDER,
	PR_TENURE_MEMBER,
	PR_TENURE_BROADCASTING,
};

/**
 * struct pr_member - the cluster's part of a unit. It lives as long as the unit's memory.
 * @unit: the unit
 * @link: among the users of the lockspace, under that one's lock
 * @uses_device: it counts among the users of the state device
 * @id: the random number by which the others know this server, or 0 while it is not a member
 * @token: the lock that is named after @id, and held for as long as that is valid
 * @members: held in PR, or in EX for a backend with a cache of its own
 * @had_state: it has had the unit's state, so a missing log is a lost one and not a new unit
 * @missed: the sequence number of a change that was broadcast, and that it could not find; or 0
 *
 * @writer: the cluster's writer lock, which only the unit's writer uses
 * @writer_lvb: its value block
 * @tenure: see enum pr_tenure
 * @tenure_began: in jiffies
 * @changing: a job of this tenure may change the table, so more are likely to follow
 *
 * @acks: the two ack locks
 * @ack_lvbs: their value blocks
 * @ack: which of them the members hold
 * @acknowledge: runs when a writer asks for that one
 * @announced: the position of the log that every member is known to have
 * @settled: the last version of the table that every member is known to have, or 0
 * @acked_at: when all peers last acknowledged a broadcast, or this server did
 * @records_fresh: every member has rewritten its record since this job began
 *
 * @record: this server's member record, as it was last written
 * @ports: the target ports that it may serve; also under sessions.lock
 * @opened: those for which the array is up to date; also under sessions.lock
 * @refused: those that another server has. All three are names, and then an empty one.
 * @disk: its disk's format when the ports were last claimed
 * @beneath: what that disk is called, or NULL
 * @array_sum: the checksum of the record "array", or 0 if there is none
 * @unknown_writer: the last broadcast may have come from a server of release 0.3.0
 * @claimed_hash: pr_backstore_status.ports when the ports were last claimed
 * @claim_at: when the refused ones are tried again, or 0
 * @mismatch_logged: it has logged that its peers enforce reservations, while it does not
 * @spc2_watch: polls for the end of the session that holds RESERVE(6) through this server
 *
 * @drain_lock: of @draining
 * @draining: held in CR while a fenced command is running here
 * @drain: releases @draining when those have ended
 * @confirm: waits for all servers to release theirs
 * @wanted: the number of the last fence that someone wants confirmed
 * @confirmed: the number of the last fence that all servers have drained
 *
 * @compares: the COMPARE AND WRITE commands that wait for @compare
 * @compare: the cluster's lock for them, which only that queue's worker uses
 * @comparing: the command that has it, or NULL
 *
 * @board: see &struct pr_board
 * @untold: unit attentions that wait for the unit to open here; under array.lock
 *
 * Unless it says otherwise, each field up to @mismatch_logged needs the unit's writer mutex.
 */
struct pr_member {
	struct pr_unit *unit;
	struct list_head link;
	bool uses_device;
	u64 id;
	struct pr_lock token;
	struct pr_lock members;
	bool had_state;
	u64 missed;

	struct pr_lock writer;
	struct pr_writer_lvb writer_lvb;
	enum pr_tenure tenure;
	unsigned long tenure_began;
	bool changing;

	struct pr_lock acks[2];
	struct pr_ack_lvb ack_lvbs[2];
	int ack;
	struct work_struct acknowledge;
	struct pr_position announced;
	u64 settled;
	unsigned long acked_at;
	bool records_fresh;

	struct pr_blob record;
	char *ports;
	char *opened;
	char *refused;
	struct pr_disk_format disk;
	char *beneath;
	u64 array_sum;
	bool unknown_writer;
	u32 claimed_hash;
	unsigned long claim_at;
	bool mismatch_logged;
	struct delayed_work spc2_watch;

	struct mutex drain_lock; /* see above */
	struct pr_lock draining;
	struct work_struct drain;
	struct work_struct confirm;
	atomic64_t wanted;
	atomic64_t confirmed;

	struct pr_queue compares;
	struct pr_lock compare;
	const void *comparing;

	struct pr_board board;
	unsigned long untold;
};

/* cluster/lockspace.c */
int pr_lockspace_get(struct pr_member *member, struct pr_fault *fault);
void pr_lockspace_put(struct pr_member *member);
int pr_lockspace_nodes(int **nodes);
int pr_lockspace_own_node(void);
unsigned int pr_lockspace_recoveries(void);
void pr_lock_ask_for(const char *serial, struct pr_lock *lock, char kind, int mode, u32 flags);
void pr_lock_ask(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags);
int pr_lock_await(struct pr_lock *lock);
int pr_lock_refusal(struct pr_lock *lock);
int pr_lock(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags);
int pr_lock_idle(struct pr_member *member, struct pr_lock *lock, char kind);
void pr_lock_ask_named(struct pr_lock *lock, const char *name, int mode, u32 flags);
int pr_lock_named(struct pr_lock *lock, const char *name, int mode, u32 flags);
int pr_lock_token(struct pr_lock *lock, u64 token, int mode);
void pr_unlock_all(struct pr_lock *const *locks, int count);
void pr_unlock(struct pr_lock *lock);

/* cluster/directory_lock.c */
extern const struct pr_directory_lock pr_directory_lock;

void pr_directory_lock_exit(void);

/* cluster/attach.c */
struct pr_disk *pr_device_attach(struct pr_member *member, struct pr_fault *fault);
void pr_device_detach(struct pr_member *member);

/* cluster/forget.c */
int pr_forget(const char *serial);

/* cluster/drain.c */
void pr_drain_init(struct pr_member *member);
void pr_drain_exit(struct pr_member *member);
int pr_drain_begin(struct pr_member *member);
bool pr_drained(struct pr_unit *unit, u64 fence);
bool pr_may_be_draining(struct pr_unit *unit);

/* cluster/compare.c */
void pr_compare_init(struct pr_member *member);
void pr_compare_exit(struct pr_member *member);
void pr_compare_lock(struct pr_unit *unit, struct pr_job *job);
void pr_compare_started(struct pr_unit *unit, const void *command);
void pr_compare_ended(struct pr_unit *unit, const void *command);

/* cluster/reset.c */
int pr_reset_peers(struct pr_unit *unit, bool (*give_up)(void *arg), void *arg);

/* cluster/shown.c */
void pr_show_array(struct pr_member *member, struct pr_array *array);
void pr_show_peers(struct pr_member *member, const int *nodes, int count);
void pr_show_opened(struct pr_member *member);
void pr_show_closed(struct pr_member *member);
void pr_show_nothing(struct pr_member *member);

/* cluster/board.c */
void pr_board_init(struct pr_member *member);
int pr_board_sync(struct pr_member *member, bool open, bool reread);

/* cluster/array.c */
int pr_array_copy(struct pr_member *member, struct pr_array **copy);
int pr_array_load(struct pr_member *member, struct pr_fault *fault);
int pr_array_store(struct pr_member *member, struct pr_array *array);
void pr_array_number_ports(struct pr_member *member, struct pr_topology *topology);

/* cluster/ports.c */
int pr_text_append(struct pr_blob *text, const char *more, size_t size);
int pr_ports_record(struct pr_member *member, const struct pr_blob *list);
int pr_ports_add_absent(struct pr_member *member, struct pr_blob *list);
int pr_ports_read_servers(struct pr_member *member, struct pr_array **servers);
int pr_ports_forget(struct pr_member *member, u32 node);
bool pr_any_server_enforces(struct pr_member *member, const struct pr_blob *others);

/* cluster/members.c */
bool pr_server_has_left(u64 server);
bool pr_serves_port(const struct pr_unit *unit, const char *port);
int pr_record_write(struct pr_member *member);
void pr_record_remove(struct pr_member *member);
int pr_members_read(struct pr_member *member, struct pr_blob *list, bool with_ours);
int pr_members_to_topology(const struct pr_blob *list, struct pr_topology *topology);
bool pr_peers_enforce(struct pr_member *member);
int pr_claim_ports(struct pr_member *member, struct pr_blob *list);
int pr_open_ports(struct pr_member *member);

/* cluster/follow.c */
void pr_member_preload(struct pr_member *member);
int pr_member_follow(struct pr_member *member, bool committed, struct pr_fault *fault);
int pr_member_load(struct pr_member *member, bool alone, u64 due, struct pr_fault *fault);
int pr_member_reload(struct pr_unit *unit, struct pr_job *job, struct pr_fault *fault);

/* cluster/broadcast.c */
void pr_acks_init(struct pr_member *member);
void pr_withdraw(struct pr_member *member, const struct pr_fault *fault, int error);
int pr_withdraw_on(struct pr_member *member, enum pr_cause cause, int error);
int pr_broadcast(struct pr_member *member);
void pr_end_broadcasts(struct pr_member *member);
int pr_resync(struct pr_member *member);
int pr_refresh_records(struct pr_member *member);

/* cluster/arrange.c */
int pr_arrange_ports(struct pr_member *member);
int pr_arrange(struct pr_unit *unit, const struct pr_array_request *request,
	       struct pr_fault *fault);

/* cluster/join.c */
int pr_prepare_to_join(struct pr_member *member, struct pr_fault *fault);
void pr_join(struct pr_member *member, bool clean);

/* cluster/tenure.c */
bool pr_wants_claim(const struct pr_member *member, const struct pr_backstore_status *status);
void pr_enter(struct pr_unit *unit);
bool pr_try_leave(struct pr_unit *unit);
int pr_announce(struct pr_unit *unit);
void pr_check_liveness(struct pr_unit *unit, enum pr_need need);
void pr_tenure_init(struct pr_member *member);

#endif /* PR_CLUSTER_PRIVATE_H */
