/* SPDX-License-Identifier: GPL-2.0-only */
/* A unit's files. None stays open after pr_store_rest(), so that their file system can be unmounted. */
#ifndef PR_STORE_H
#define PR_STORE_H

#include <linux/uuid.h>

#include "store/format.h"

#define PR_SUPERSEDED "superseded"

struct file;
struct pr_tail;

/**
 * struct pr_place - where a path leads, in terms that outlast a mount and a device number
 * @uuid: of the file system, or what stands in for it
 * @magic: the file system's type
 * @path: a checksum of the directory's path within it
 * @depth: how many mounts lie between it and the root. It is no part of the identity.
 */
struct pr_place {
	uuid_t uuid;
	u32 magic;
	u32 path;
	unsigned int depth;
};

/**
 * struct pr_home - the storage from which a unit's state was read, and to which it must be saved
 * @unit: where the unit's directory was
 * @root: where state_dir was
 * @link: in the list of all homes
 * @name: of the unit's directory
 * @known: the state has been read, or found absent
 * @settled: a file there is in use, so no later read may go elsewhere
 * @awaited: a reminder says that state_dir's file system is not mounted
 */
struct pr_home {
	struct pr_place unit;
	struct pr_place root;
	struct list_head link;
	const char *name;
	bool known;
	bool settled;
	bool awaited;
};

struct pr_store {
	char *directory; /* NULL for a unit without a serial */
	struct list_head claim;
	struct pr_home home;
	/* As far as it is durable. It has no span unless it is fit to append to. */
	struct pr_log log;
	struct pr_log pending; /* the same with what has been appended since */
	struct file *file;
	bool shared; /* other servers write the file too */
	bool stale; /* the file may differ from the table, or needs repair */
	const char *keep_as; /* why the next rewrite must first set the file aside */
	char *lio_path; /* LIO's own file, until it is retired */
};

/* pr_aptpl.c */
void pr_store_check_root(void);
int pr_store_claim(struct pr_store *store, const char *serial, const char *lio_root);
void pr_store_release(struct pr_store *store);
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_diagnosis *diagnosis);
int pr_store_read_lio(struct pr_store *store, struct pr_change *change,
		      struct pr_diagnosis *diagnosis);
const char *pr_store_read_defaults(struct pr_defaults *defaults, unsigned int *line);
bool pr_store_retire_lio(struct pr_store *store);
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table);
int pr_store_compact(struct pr_store *store, struct pr_table *table, bool with_table);
int pr_store_condemn(struct pr_store *store);
bool pr_store_untidy(const struct pr_store *store, const struct pr_view *view);

/* store/append.c: append any number of changes, sync, tell their senders, and then rest. */
int pr_store_append(struct pr_store *store, const struct pr_change *change);
int pr_store_sync(struct pr_store *store);
void pr_store_seal(struct pr_store *store);
void pr_store_rest(struct pr_store *store);

/* store/shared.c. Only the holder of the unit's cluster lock may write the state. */
int pr_store_is_marked(const struct pr_store *store);
void pr_store_check_position(struct pr_store *store);
struct pr_tail *pr_tail_open(const struct pr_store *store, bool sealed,
			     struct pr_diagnosis *diagnosis);
int pr_store_follow(struct pr_store *store, struct pr_tail *tail, struct pr_change *change,
		    struct pr_diagnosis *diagnosis);
void pr_tail_close(struct pr_tail *tail);
int pr_store_adopt(const struct pr_store *store);
void pr_store_audit(struct pr_store *store);
int pr_store_put_note(struct pr_store *store, const char *name, const struct pr_blob *text);
int pr_store_save_note(struct pr_store *store, const char *name, const struct pr_blob *text);
int pr_store_get_note(const struct pr_store *store, const char *name, struct pr_blob *text);

#endif /* PR_STORE_H */
