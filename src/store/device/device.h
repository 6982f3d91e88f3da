/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The format of a state device, which holds named objects: each unit's log, and the records beside
 * it. This code reaches the disk only through &struct pr_device_ops, so the module, the command and
 * the tests all run it.
 *
 *	superblock.c	what the device is
 *	directory.c	which blocks each object owns
 *	entries.c	the directory's entries, and their index
 *	allocate.c	making and resizing objects
 *	space.c		finding free blocks
 *	object.c	reading one object, and appending to its log
 *	replace.c	giving an object a new content
 *	mirror.c	a checksummed record in two copies, of which the others are made
 *
 * Every function may sleep. One task at a time may use a &struct pr_object, and one server at a time
 * may change an object. Documentation/dev/state-device.md specifies the bytes.
 */
#ifndef PR_STORE_DEVICE_H
#define PR_STORE_DEVICE_H

#include "core/cause.h"
#include "store/format.h"

#define PR_DEVICE_MAGIC "LIO-PR-D"
#define PR_DEVICE_VERSION 1
#define PR_DEVICE_MIN_SIZE (16 * 1024 * 1024)
#define PR_UUID_SIZE 16
/* The longest serial, and the longest name of an object. */
#define PR_OBJECT_NAME_MAX 255
/* The space for changes in a new log. It is half a file's, since a log here has a spare area too. */
#define PR_DEVICE_LOG_ROOM (16 * 1024)

/* The most that one call of &pr_device_ops.transfer is given. */
#define PR_MAX_IOS 8

struct pr_device;

/**
 * struct pr_io - one read or write of whole blocks of PR_BLOCK_SIZE bytes
 * @block: the first
 * @count: how many
 * @data: the buffer, which in the kernel is aligned to a block
 * @error: gets 0 or a negative errno
 */
struct pr_io {
	u32 block;
	u32 count;
	u8 *data;
	int error;
};

/**
 * struct pr_device_ops - access to the disk, which must bypass every cache of this server's
 * @transfer: reads or writes each of @ios, in any order, and returns when all have ended
 * @flush: makes every write that has ended durable, whichever server made it
 * @size: the disk's present size in bytes
 * @lock: excludes everyone else who changes the directory. For a user that only reads, it returns
 *	-EROFS, and nothing is then repaired.
 * @unlock: undoes a @lock or @try_lock that has succeeded
 * @try_lock: as @lock, but gives up soon, with -EAGAIN. Only an impatient object needs it.
 */
struct pr_device_ops {
	void (*transfer)(struct pr_device *device, struct pr_io *ios, unsigned int count,
			 bool write);
	int (*flush)(struct pr_device *device);
	u64 (*size)(struct pr_device *device);
	int (*lock)(struct pr_device *device);
	void (*unlock)(struct pr_device *device);
	int (*try_lock)(struct pr_device *device);
};

/**
 * struct pr_index - a hash table of the entries in an image of the directory
 * @slots: each has the offset of an entry, or 0
 * @nr_slots: a power of two, and at least twice @count
 * @count: of the entries
 * @covered: how many bytes of the image's body they take
 */
struct pr_index {
	u32 *slots;
	u32 nr_slots;
	u32 count;
	size_t covered;
};

/**
 * struct pr_directory_cache - the directory, as this server has last read or written it
 * @image: its bytes
 * @index: of its entries
 * @as_of: the device's clock when it was last known to be current, or 0 if there is none
 */
struct pr_directory_cache {
	struct pr_blob image;
	struct pr_index index;
	u64 as_of;
};

/**
 * struct pr_device - a state device
 * @ops: its user's
 * @uuid: its identity, which is all zeros until it has been probed or formatted
 * @reading: held by the task that checks @cache against the disk, without the device's lock
 * @locking: held by the task that takes the device's lock for a lookup, or to serve @queue
 * @lock: of the members that follow; never held during I/O
 * @clock: orders the lookups and the readings of the directory
 * @cache: the directory
 * @queue: the new objects that wait for space
 */
struct pr_device {
	const struct pr_device_ops *ops;
	u8 uuid[PR_UUID_SIZE];
	struct mutex reading; /* see above */
	struct mutex locking; /* see above */
	struct mutex lock; /* see above */
	u64 clock;
	struct pr_directory_cache cache;
	struct list_head queue;
};

/**
 * struct pr_device_usage - how full a device is
 * @size: the bytes that are for objects
 * @free: how many of those a log could still take
 * @directory_size: the bytes that are for the directory's entries
 * @directory_used: how many of those are taken
 */
struct pr_device_usage {
	u64 size;
	u64 free;
	u32 directory_size;
	u32 directory_used;
};

/**
 * enum pr_object_kind - what an object holds
 * @PR_OBJECT_ABSENT: nothing, as if it did not exist
 * @PR_OBJECT_INLINE: a text that is small enough to be in the head
 * @PR_OBJECT_IN_AREA: two copies of its content, one after the other, in one of its areas
 * @PR_OBJECT_LOST: a log that has been marked as lost. Its last bytes can still be read.
 */
enum pr_object_kind {
	PR_OBJECT_ABSENT,
	PR_OBJECT_INLINE,
	PR_OBJECT_IN_AREA,
	PR_OBJECT_LOST,
};

/**
 * struct pr_object - a handle of one object, which need not exist
 * @device: that has it
 * @serial: of its unit
 * @name: PR_STATE_FILE for the log, or the name of a record
 * @id: its number in the directory, or 0 until it has been found there
 * @block: of its head
 * @head: private; set while it is open
 * @kind: while it is open, what it holds
 * @size: while it is open, the size of one copy of its content
 * @capacity: while it is open, the largest @size that needs no more space
 * @impatient: for its user to set. Resizing it then fails with -EAGAIN if the directory is busy.
 */
struct pr_object {
	struct pr_device *device;
	const char *serial;
	const char *name;
	u64 id;
	u32 block;
	struct pr_head *head;
	enum pr_object_kind kind;
	u32 size;
	u32 capacity;
	bool impatient;
};

/* For pr_object_replace(). Without either, it is a text that a power cut may destroy. */
#define PR_REPLACE_DURABLE BIT(0)
#define PR_REPLACE_LOG (BIT(1) | PR_REPLACE_DURABLE)

typedef int pr_list_fn(void *arg, const char *serial, const char *name, u64 bytes);

/* store/device/superblock.c */
void pr_device_init(struct pr_device *device, const struct pr_device_ops *ops);
void pr_device_exit(struct pr_device *device);
int pr_device_format(struct pr_device *device, const u8 *uuid, bool migrating);
int pr_device_set_migrating(struct pr_device *device, bool migrating);
int pr_device_probe(struct pr_device *device, bool repair, struct pr_fault *fault);
int pr_device_has_magic(struct pr_device *device);
int pr_device_is_blank(struct pr_device *device);
int pr_device_write_challenge(struct pr_device *device, u64 challenge);
int pr_device_read_challenge(struct pr_device *device, u64 *challenge);

/* store/device/directory.c */
int pr_device_list(struct pr_device *device, pr_list_fn *fn, void *arg,
		   struct pr_device_usage *usage);
int pr_device_forget(struct pr_device *device, const char *serial);

/* store/device/object.c */
void pr_object_init(struct pr_object *object, struct pr_device *device, const char *serial,
		    const char *name);
int pr_object_open(struct pr_object *object);
void pr_object_close(struct pr_object *object);
u64 pr_object_end(const struct pr_object *object);
int pr_object_read(struct pr_object *object, size_t offset, u8 *data, size_t size);
int pr_object_settle(struct pr_object *object, bool flush);
void pr_object_prefetch(struct pr_object *object, u32 offset);
int pr_object_write(struct pr_object *object, u32 offset, const void *data, size_t size);
int pr_object_read_text(struct pr_object *object, struct pr_blob *text);

/* store/device/replace.c */
int pr_object_replace(struct pr_object *object, const struct pr_blob *content, unsigned int flags,
		      bool *replaced);
int pr_object_mark(struct pr_object *object, enum pr_object_kind kind, bool *replaced);

#endif /* PR_STORE_DEVICE_H */
