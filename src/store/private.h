/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the files of the store share. There are three levels:
 *
 *	the log		pr_aptpl.c, append.c and follow.c: positions, appending, following
 *	the medium	&struct pr_medium: where the log's bytes are. directory.c and on_device.c each
 *			implement it, and medium.c chooses.
 *	beneath that	for a directory, the files that know paths, mounts and the VFS; for the state
 *			device, disk.c and the format in device/
 */
#ifndef PR_STORE_PRIVATE_H
#define PR_STORE_PRIVATE_H

#include <linux/fs.h>
#include <linux/gfs2_ondisk.h>
#include <linux/moduleparam.h>
#include <linux/path.h>
#include <linux/uuid.h>

#include "store/store.h"

struct pr_read_refs;

#define PR_KEEP_DAMAGED "damaged"
#define PR_KEEP_SUPERSEDED "superseded"
/* Room for over 100,000 logins with names of the usual length. */
#define PR_RECORD_MAX_SIZE (16 * 1024 * 1024)

/**
 * struct pr_log_file - an open log: its two copies, one after the other
 * @ops: the medium's
 * @size: of both copies, when it was opened. It is 0 if the state has been marked as lost.
 */
struct pr_log_file {
	const struct pr_log_file_ops *ops;
	loff_t size;
};

/**
 * struct pr_log_file_ops - I/O to an open log. Those with a result return 0 or a negative errno.
 * @read: reads exactly @size bytes, including what other servers have written
 * @prefetch: for an uncached medium; reads what a @write_both at @offset would have to read
 * @write_both: writes at @offset within each copy, without a flush
 * @sync: makes the log durable, whichever server wrote it
 * @stop_readahead: optional; makes each later read touch only the blocks that it asks for
 * @close: frees @file
 */
struct pr_log_file_ops {
	int (*read)(struct pr_log_file *file, loff_t offset, void *data, size_t size);
	void (*prefetch)(struct pr_log_file *file, u32 offset);
	int (*write_both)(struct pr_log_file *file, u32 offset, const void *data, size_t size);
	int (*sync)(struct pr_log_file *file);
	void (*stop_readahead)(struct pr_log_file *file);
	void (*close)(struct pr_log_file *file);
};

/**
 * struct pr_medium - all that the log needs of the place where it is kept
 * @log_room: the least space for changes in a new log
 * @uncached: each read goes to the disk, so their number matters more than their size
 * @init: sets the store's name and key, without any I/O
 * @exit: undoes that
 * @check_shared: see pr_store_check_shared()
 * @check: returns 0 if the medium is still the one that was read, -ENOMEDIUM if not, or -ENOMEM
 * @explain: optional; the cause of an error, or PR_CAUSE_NONE if it knows none
 * @begin_read: optional; makes sure that this is the storage that has the state. If it succeeds,
 *	@read_log follows.
 * @read_log: as pr_decode_log(), for the store's log
 * @open_log: returns the log, or an error pointer
 * @settle: optional; completes a replacement of the log that its writer did not finish
 * @replace_log: replaces the log by two copies of @copy, atomically and durably. An empty @copy
 *	marks the state as lost. It sets *@replaced once readers see the new log; if it fails after
 *	that, a restart may find either. It may set the store's capacity. Unless it @may_wait, it
 *	fails with -EAGAIN rather than wait for other units to get more space.
 * @read_record: see pr_store_read_record()
 * @write_record: see pr_store_write_record()
 * @remove_record: see pr_store_remove_record()
 */
struct pr_medium {
	u32 log_room;
	bool uncached;
	int (*init)(struct pr_store *store, const char *serial, struct pr_fault *fault);
	void (*exit)(struct pr_store *store);
	int (*check_shared)(const struct pr_store *store, struct pr_fault *fault);
	int (*check)(const struct pr_store *store);
	enum pr_cause (*explain)(const struct pr_store *store, int error);
	int (*begin_read)(struct pr_store *store, struct pr_read_refs *refs,
			  struct pr_fault *fault);
	int (*read_log)(struct pr_store *store, struct pr_read_refs *refs, struct pr_change *change,
			struct pr_diagnosis *diagnosis, struct pr_fault *fault);
	struct pr_log_file *(*open_log)(const struct pr_store *store, bool for_writing);
	int (*settle)(struct pr_store *store);
	int (*replace_log)(struct pr_store *store, const struct pr_blob *copy, bool may_wait,
			   bool *replaced);
	int (*read_record)(struct pr_store *store, const char *name, struct pr_blob *text);
	int (*write_record)(struct pr_store *store, const char *name, const struct pr_blob *text,
			    bool durable);
	void (*remove_record)(struct pr_store *store, const char *name);
};

extern const struct pr_medium pr_directory_medium, pr_device_medium;

/**
 * struct pr_dir_id - a directory's identity, which survives a remount and a new device number
 * @uuid: the file system's UUID, or a substitute if it has none
 * @magic: the file system's type
 * @path: a checksum of the directory's path within the file system
 * @depth: the number of mounts between the directory and the root; pr_same_dir() ignores it
 */
struct pr_dir_id {
	uuid_t uuid;
	u32 magic;
	u32 path;
	unsigned int depth;
};

/**
 * struct pr_origin - the storage from which a unit's state was read, and to which it must be saved
 * @unit: the identity of the unit's directory at that read
 * @root: the identity of state_dir at that read
 * @link: in the list of all origins
 * @name: the name of the unit's directory
 * @known: the state has been read or found absent, so @unit and @root are valid
 * @final: a state file there is in use, so no later read may go elsewhere
 * @root_unmounted: this unit's marker shows that state_dir's file system is not mounted
 */
struct pr_origin {
	struct pr_dir_id unit;
	struct pr_dir_id root;
	struct list_head link;
	const char *name;
	bool known;
	bool final;
	bool root_unmounted;
};

/**
 * struct pr_store - one unit's log, and the medium that has it
 * @log: as far as it is durable. Its span is 0 unless it is fit to append to.
 * @pending: the same, with what has been appended since
 * @file: the log, while it is open for appending
 * @shared: other servers write it too
 * @stale: why it must be rewritten, if it must
 * @condition: in which it was last read, until it is rewritten
 * @keep_as: if set, the next rewrite first keeps the old log under a name with this word
 * @history: the unit's
 * @events_unread: the log may have events that @history lacks
 * @events_failed: the log's events could not be read or written, so it takes no more
 * @medium: where it is kept
 * @name: of that place, for messages
 * @key: equal in two stores if they would share a log
 * @link: in the list of open stores
 * @capacity: the largest copy of a log that the medium can take even if it is full, or 0
 * @directory: in a directory, the unit's
 * @origin: in a directory, the storage from which the state was read
 * @on_device: on the state device, where its objects are
 */
struct pr_store {
	struct pr_log log;
	struct pr_log pending;
	struct pr_log_file *file;
	bool shared;
	enum pr_log_condition stale;
	enum pr_condition condition;
	const char *keep_as;

	struct pr_history *history;
	bool events_unread;
	bool events_failed;

	const struct pr_medium *medium;
	const char *name;
	const char *key;
	struct list_head link;
	u32 capacity;

	char *directory;
	struct pr_origin origin;
	struct pr_on_device *on_device;
};

static inline void pr_store_make_stale(struct pr_store *store, enum pr_log_condition why)
{
	store->stale = max(store->stale, why);
}

static inline bool pr_is_gfs2(const struct super_block *sb)
{
	return sb->s_magic == GFS2_MAGIC;
}

/* store/file.c */
int pr_file_find(const char *name, unsigned int flags, struct path *path);
struct file *pr_file_open_path(const char *path, int flags);
struct file *pr_file_open(const char *directory, const char *name, int flags);
struct file *pr_file_open_log(const char *directory, int flags);
struct file *pr_file_open_existing(const char *directory, const char *name);
bool pr_file_sees_root(void);
int pr_file_exists(const char *directory, int length, const char *name);
void pr_file_close(struct file *file);
loff_t pr_file_size(struct file *file);
int pr_file_write(struct file *file, loff_t offset, const void *data, size_t size);
int pr_file_read_at(struct file *file, loff_t offset, void *data, size_t size);
int pr_file_sync(struct file *file);
int pr_file_read(const char *directory, const char *name, size_t max_size, struct pr_blob *blob);
int pr_file_put(const char *directory, const char *name, const struct pr_blob *blob, int copies,
		bool sync);
int pr_file_rename(const char *directory, const char *from, const char *to);
int pr_file_link(const char *directory, const char *from, const char *to);
int pr_file_unlink(const char *directory, const char *name);
int pr_file_sync_directory(const char *directory, int parents);
int pr_file_make_directory(const char *directory);

/* store/directory.c */
const char *pr_state_dir(void);

/* store/log_file.c */
struct pr_log_file *pr_log_file_of(struct file *file);

/**
 * struct pr_file_source - an open file that a decoder reads
 * @source: what the decoder is given
 * @file: the file
 * @window: the blocks that were read last
 * @room: the size of that buffer
 * @start: their offset in the file
 * @size: their size
 * @bad_block: the offset of the block that was filled with ones, or -1
 * @error: why no more can be read. It overrules what the decoder makes of the missing bytes.
 * @fills_bad_block: see pr_source_open()
 * @reads_at_once: a small file is read whole, unless that fails. Its user may set this too.
 */
struct pr_file_source {
	struct pr_source source;
	struct pr_log_file *file;
	u8 *window;
	size_t room;
	size_t start;
	size_t size;
	loff_t bad_block;
	int error;
	bool fills_bad_block;
	bool reads_at_once;
};

/* store/source.c */
int pr_source_open(struct pr_file_source *from, struct pr_log_file *file, bool fills_bad_block);
void pr_source_close(struct pr_file_source *from);
void pr_source_borrow(struct pr_file_source *from, struct pr_log_file *file, bool fills_bad_block);
void pr_source_return(struct pr_file_source *from);

/**
 * struct pr_dir_ref - a reference to a directory, which keeps its file system mounted
 * @path: the directory or, if that does not exist yet, its nearest existing parent
 * @rest: the part of its name below @path
 * @id: its identity, which making or removing it does not change
 */
struct pr_dir_ref {
	struct path path;
	const char *rest;
	struct pr_dir_id id;
};

/* store/dir_id.c */
int pr_dir_ref_get(struct pr_dir_ref *ref, const char *directory, size_t length);
void pr_dir_ref_put(struct pr_dir_ref *ref);
bool pr_same_dir(const struct pr_dir_id *a, const struct pr_dir_id *b);
void pr_tidy_path(char *path);

/* store/fstab.c */
int pr_fstab_awaits_mount(const struct pr_dir_ref *ref, const char *directory, bool with_noauto);

/* store/marker.c */
int pr_marker_write(const struct pr_dir_ref *ref, const char *name);
int pr_marker_find(const struct pr_dir_ref *ref, const char *name,
		   const struct timespec64 *state_time);

/* store/decode.c */
typedef int pr_decode_fn(struct pr_change *change, struct pr_source *source,
			 struct pr_diagnosis *diagnosis);
int pr_fail_to_read(struct pr_fault *fault, int error);
int pr_fail_to_decode(struct pr_fault *fault, const struct pr_diagnosis *diagnosis, int error);
int pr_decode_log(struct pr_log_file *log, pr_decode_fn *decode, struct pr_change *change,
		  struct pr_diagnosis *diagnosis, struct pr_fault *fault);
int pr_decode_file(const char *directory, const char *name, pr_decode_fn *decode,
		   struct pr_change *change, struct pr_diagnosis *diagnosis,
		   struct pr_fault *fault);

/**
 * struct pr_read_refs - the references held from pr_origin_begin_read() to pr_origin_end_read()
 * @unit: to the unit's directory
 * @root: to state_dir
 */
struct pr_read_refs {
	struct pr_dir_ref unit;
	struct pr_dir_ref root;
};

/* store/origin.c */
void pr_origin_init(struct pr_store *store);
void pr_origin_exit(struct pr_store *store);
int pr_origin_begin_read(struct pr_store *store, struct pr_read_refs *refs, struct pr_fault *fault);
int pr_origin_record(struct pr_store *store, const struct pr_read_refs *refs, bool has_file);
void pr_origin_end_read(struct pr_read_refs *refs);
void pr_origin_make_final(struct pr_store *store);
int pr_origin_get(const struct pr_store *store, struct pr_dir_ref *ref);
int pr_origin_check(const struct pr_store *store);

/* store/param.c */
extern const struct kernel_param_ops pr_path_param_ops;

/* store/medium.c */
int pr_medium_open(struct pr_store *store, const char *serial, struct pr_fault *fault);
void pr_medium_close(struct pr_store *store);

/* store/append.c */
bool pr_store_open_log(struct pr_store *store);

/* store/events.c */
void pr_store_put_unsaved(struct pr_store *store, const struct pr_view *view);
void pr_store_put_event(struct pr_store *store, const struct pr_change *change);

/* pr_aptpl.c */
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_fault *fault);

#endif /* PR_STORE_PRIVATE_H */
