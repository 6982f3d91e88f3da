/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the cluster share. Each calls only those that are listed before it. */
#ifndef PR_CLUSTER_PRIVATE_H
#define PR_CLUSTER_PRIVATE_H

#include "cluster/cluster.h"
#include "cluster/service.h"
#include "unit/shared.h"

/* In each server's note. Servers that differ in it do not serve a unit together. */
#define PR_PROTOCOL 1

/* The second line of the note of a server that has reservations switched off. */
#define PR_OFF_LINE "reservations off\n"

#define PR_CONDEMNED "a server found it damaged, and set it aside"
#define PR_FLUSH_FAILED "what another server has saved cannot be flushed"
#define PR_LOCK_FAILED "the DLM has refused a lock"
#define PR_NOTE_FAILED "this server cannot keep its note in the directory"

/* The letter begins the lock's name. */
enum pr_lock_kind {
	PR_LOCK_WRITER = 'w',
	PR_LOCK_BELL = '0', /* and '1' */
	PR_LOCK_MEMBERS = 'm',
	PR_LOCK_DRAIN = 'd',
	PR_LOCK_COMPARE = 'c',
};

/* The writer lock's value block. Unless it is valid and clean, the last writer did not finish. */
struct pr_writer_value {
	u8 clean;
	u8 bell; /* the one that every member holds */
	u8 padding[6];
	__be64 sequence; /* of the last change that every member has; zero from earlier releases */
	u8 unused[PR_VALUE_SIZE - 16];
};

/* A bell's value block: where the log ends, for the ring that moves the members to it. Or zeros. */
struct pr_bell_value {
	__be64 id;
	__be64 sequence;
	u8 unused[PR_VALUE_SIZE - 16];
};

/* A unit on this server, as the others see it. Unless noted, its fields are the writer's. */
struct pr_member {
	struct pr_unit *unit;
	struct list_head link; /* among the users of the lockspace, under that one's lock */
	struct rcu_head rcu;
	bool had_file;
	u64 missed; /* the sequence number of a change that it was told of, and withdrew without */
	bool outvoted; /* it has logged that its peers enforce reservations, while it does not */
	bool was_out; /* commands may have come while it could not follow the others */

	/* These are the writer's worker's, with or without its lock. */
	struct pr_lock writer;
	struct pr_writer_value value;
	bool entered;
	unsigned long entered_at;
	bool took_part; /* in this turn it has been a member */

	struct pr_lock members; /* shared, or exclusive for a backend with a cache of its own */
	struct pr_lock token; /* named after unit->server, and held for as long as that is valid */
	struct pr_lock bells[2];
	int bell; /* the one that is up */
	struct pr_bell_value news[2];
	bool has_rung; /* in this turn; it then holds only the other bell, exclusively */
	struct work_struct answer;
	u64 announced_id, announced_sequence;
	bool surveyed; /* the others' notes are fresh */
	unsigned long rung_at; /* when it last rang, or answered */

	struct pr_blob note; /* as it was last written */
	char *refused; /* ports that another server has: names, and then an empty one */
	u32 ports; /* facts.ports when they were last claimed */
	unsigned long claim_at; /* when those that were refused are tried again */

	struct mutex drain_lock; /* of the next */
	struct pr_lock draining;
	struct work_struct drain;
	struct work_struct confirm;
	atomic64_t wanted, confirmed; /* numbers of fences */
	struct pr_lock compare; /* the exclusive worker's */
};

/* cluster/lockspace.c */
int pr_lockspace_get(struct pr_member *member, const char **why);
void pr_lockspace_put(struct pr_member *member);
int pr_lockspace_nodes(int **nodes);
int pr_lockspace_own_node(void);
void pr_lock_ask(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags);
int pr_lock_await(struct pr_lock *lock);
int pr_lock(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags);
int pr_lock_idle(struct pr_member *member, struct pr_lock *lock, char kind);
int pr_lock_token(struct pr_lock *lock, u64 token, int mode);
void pr_unlock(struct pr_lock *lock);

/* cluster/drain.c */
void pr_drain_init(struct pr_member *member);
void pr_drain_exit(struct pr_member *member);
int pr_drain_begin(struct pr_member *member);
bool pr_drained(struct pr_unit *unit, u64 fence);
int pr_exclude(struct pr_unit *unit, bool take);

/* cluster/ports.c */
int pr_text_append(struct pr_blob *text, const char *more, size_t size);
int pr_ports_record(struct pr_member *member, const struct pr_blob *roster);
int pr_ports_add_absent(struct pr_member *member, struct pr_blob *roster);
bool pr_any_server_enforces(struct pr_member *member, const struct pr_blob *others);

/* cluster/members.c */
bool pr_peers_enforce(struct pr_member *member);
bool pr_has_gone(struct pr_unit *unit, u64 server);
int pr_note_write(struct pr_member *member);
void pr_note_remove(struct pr_member *member);
int pr_roster_read(struct pr_member *member, struct pr_blob *roster, bool with_ours);
int pr_roster_to_topology(const struct pr_blob *roster, struct pr_topology *topology);
int pr_claim_ports(struct pr_member *member);

/* cluster/broadcast.c */
void pr_bells_init(struct pr_member *member);
void pr_withdraw(struct pr_member *member, const char *why, int error);
int pr_ring(struct pr_member *member);
void pr_listen(struct pr_member *member);
int pr_repair(struct pr_member *member);
int pr_survey(struct pr_member *member);

/* cluster/join.c */
void pr_join(struct pr_member *member, bool clean);

#endif /* PR_CLUSTER_PRIVATE_H */
