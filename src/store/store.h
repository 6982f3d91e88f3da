/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The store keeps one unit's state on stable storage, as a log: a snapshot of the table, and a
 * record for each later change. Beside the log it keeps a few small texts by name, for the cluster.
 * Callers know nothing of paths, files or offsets, nor whether the medium beneath is a directory
 * or a state device.
 *
 * To save:	pr_store_append() for each change, then pr_store_sync(). A change that does not fit
 *		takes pr_store_rewrite(), which makes a new log. Answer the senders, and then call
 *		pr_store_idle(). pr_store_compact() makes a new log without a change.
 * To read:	pr_store_load() once. In a cluster, pr_store_follow() then applies what the other
 *		servers add.
 *
 * Every function may sleep for as long as the medium takes. It must be called on a worker, so that
 * paths and rights are the system's, and with the unit's writer mutex. Only the holder of the
 * cluster's writer lock may write a shared log.
 */
#ifndef PR_STORE_H
#define PR_STORE_H

#include "core/cause.h"
#include "store/history/history.h"

/* From pr_store_append(): the change must be saved with pr_store_rewrite(). */
#define PR_STORE_REWRITE 1

struct pr_store;

/**
 * enum pr_log_condition - how a log stands to the table. All but the first are called stale.
 * @PR_LOG_SOUND: it has the table, and can be appended to
 * @PR_LOG_DAMAGED: it has the table, but needs repair
 * @PR_LOG_DIFFERS: it may lack part of the table
 * @PR_LOG_HAS_REFUSED: it may hold a change that was refused
 */
enum pr_log_condition {
	PR_LOG_SOUND,
	PR_LOG_DAMAGED,
	PR_LOG_DIFFERS,
	PR_LOG_HAS_REFUSED,
};

/**
 * struct pr_position - how far a log has been read or written
 * @id: of the log, which each rewrite changes; 0 if there is none to follow
 * @sequence: the number of its last change
 */
struct pr_position {
	u64 id;
	u64 sequence;
};

/* pr_aptpl.c: opening, loading and rewriting */
struct pr_store *pr_store_open(const char *serial, bool shared, struct pr_fault *fault);
void pr_store_close(struct pr_store *store);
int pr_store_load(struct pr_store *store, struct pr_change *change, struct pr_fault *fault);
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table);
int pr_store_compact(struct pr_store *store, struct pr_table *table, bool with_table);
int pr_store_mark_lost(struct pr_store *store);
void pr_store_invalidate(struct pr_store *store, bool keep_copy);
enum pr_log_condition pr_store_condition(const struct pr_store *store);
bool pr_store_wants_compaction(const struct pr_store *store, const struct pr_view *view);
const char *pr_store_damage(const struct pr_store *store);
struct pr_position pr_store_position(const struct pr_store *store);

/* store/append.c: adding changes */
void pr_store_prepare(struct pr_store *store);
int pr_store_append(struct pr_store *store, const struct pr_change *change);
bool pr_store_salvage(struct pr_store *store);
int pr_store_sync(struct pr_store *store);
void pr_store_write_commit_offset(struct pr_store *store);
void pr_store_idle(struct pr_store *store);

/* store/events.c: the unit's history, which is kept at the end of the log */
void pr_store_keep_history(struct pr_store *store, struct pr_history *history);
void pr_store_read_history(struct pr_store *store, bool afresh);
bool pr_store_takes_fence(const struct pr_store *store, const struct pr_view *view);
void pr_store_save_history(struct pr_store *store, const struct pr_view *view);

/* store/follow.c: a log that other servers write too */
bool pr_store_preload(struct pr_store *store, struct pr_change *change);
int pr_store_reread(struct pr_store *store, struct pr_change *change, struct pr_fault *fault);
int pr_store_follow(struct pr_store *store, struct pr_table *table, bool committed,
		    void (*publish)(struct pr_table *table, struct pr_change *change),
		    struct pr_fault *fault);
int pr_store_flush_followed(struct pr_store *store);
void pr_store_audit(struct pr_store *store);
void pr_store_stop_following(struct pr_store *store);

/* store/medium.c: the medium, and the small named records that it keeps beside the log */
const char *pr_store_name(const struct pr_store *store);
int pr_store_check_shared(const struct pr_store *store, struct pr_fault *fault);
struct pr_fault pr_store_explain(const struct pr_store *store, const struct pr_fault *fault,
				 int error);
int pr_store_read_record(struct pr_store *store, const char *name, struct pr_blob *text);
int pr_store_write_record(struct pr_store *store, const char *name, const struct pr_blob *text,
			  bool durable);
void pr_store_remove_record(struct pr_store *store, const char *name);

/* store/origin.c: a directory that the administrator moves */
int pr_store_relocate(struct pr_store *store);

/* store/owner_file.c: which backstore the state belongs to */
char *pr_store_read_owner(const char *serial, bool shared);
int pr_store_write_owner(struct pr_store *store, const char *serial, const char *text,
			 bool even_without_state);

#endif /* PR_STORE_H */
