/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Encoders and decoders for saved state. They do no I/O themselves: an encoder returns a buffer
 * (struct pr_blob), and a decoder reads through a struct pr_source and stages what it finds in a
 * struct pr_change. They also build in user space, for the tool and the tests.
 *
 *	version2.c	the state file: two copies of a header, a snapshot and a log of changes
 *	version1.c	the older single-copy format, still used for export and import
 *	write.c, read.c	the content of a record, which both versions share
 *	record.c	fetches a record and verifies its checksum
 *	legacy.c	stock LIO's registrations and its APTPL file
 *	defaults.c	/etc/lio-pr.conf
 *
 * Documentation/dev/state-format.md specifies the bytes. pr_core.h defines "table writer".
 */
#ifndef PR_FORMAT_H
#define PR_FORMAT_H

#include "rules/rules.h"

#define PR_FORMAT_VERSION 2
/* The version of the file that a migration leaves behind. To every release it is a newer format. */
#define PR_MIGRATED_VERSION 0x7fffffff
/* Maximum size of a version 1 file, and of each copy in a version 2 file. */
#define PR_FORMAT_MAX_SIZE (1024 * 1024 * 1024)
#define PR_BLOCK_SIZE 4096
#define PR_FILE_MAX_SIZE (2 * (PR_FORMAT_MAX_SIZE - PR_BLOCK_SIZE))
#define PR_LOG_HEADER_SIZE 56
/* The least space for changes in a new file. It holds enough to amortize a compaction. */
#define PR_LOG_ROOM (32 * 1024)
#define PR_STATE_FILE "state"
#define PR_DEFAULTS_FILE "/etc/lio-pr.conf"
#define PR_DEFAULTS_MAX_SIZE (1024 * 1024)
#define PR_DEFAULTS_TOO_LARGE "the file is larger than 1 MiB"
/* The file that marks a state directory as a cluster's. No unit's directory begins with a dot. */
#define PR_CLUSTER_FILE ".cluster"
/*
 * Prefix of a marker file, followed by the unit's directory name. It is written into the directory
 * that the state's file system is mounted on, so it is visible only while that mount is missing.
 */
#define PR_NOT_MOUNTED_MARKER "lio-pr.not-mounted~"
#define PR_DIRECTORY_SIZE 256
#define PR_UNREADABLE "it cannot be read"

/**
 * struct pr_blob - an allocated buffer
 * @data: the bytes; free with kvfree()
 * @size: their number
 */
struct pr_blob {
	u8 *data;
	size_t size;
};

/**
 * struct pr_log - the header of a version 2 file, and a position in its log
 * @id: random identifier of this file, which seeds its record checksums
 * @history: identifier that a file inherits from the one that it compacts or rewrites
 * @first: sequence number of the snapshot
 * @sequence: sequence number of the last record read or written
 * @span: size of each of the file's two copies; 0 if there is no usable version 2 file
 * @start: offset at which the snapshot ends
 * @end: offset at which the last record read or written ends
 * @commit_offset: offset up to which the header says that records were acknowledged. A bad record
 *     before it is damage; one after it is a torn write.
 * @events_size: the bytes at the end of each copy that are known to hold the unit's history
 *
 * Offsets are relative to the start of a copy.
 */
struct pr_log {
	u64 id;
	u64 history;
	u64 first;
	u64 sequence;
	u32 span;
	u32 start;
	u32 end;
	u32 commit_offset;
	u32 events_size;
};

/**
 * struct pr_log_space - how large a medium wants a new log
 * @room: the least space for changes, beside the room that is kept for removals
 * @limit: the largest size of one copy, a multiple of PR_BLOCK_SIZE; or 0 for no limit
 * @events: the space for the unit's history, which yields to all else at the limit
 */
struct pr_log_space {
	u32 room;
	u32 limit;
	u32 events;
};

/**
 * struct pr_source - random access to the bytes of a file, for a decoder
 * @read: returns @size bytes at @offset, valid until the next call, or NULL on an error. The range
 *     must lie within the file. May sleep.
 * @size: size of the file
 * @dispensable: set by the decoder when it has the whole state, so that no later error matters
 */
struct pr_source {
	const u8 *(*read)(struct pr_source *source, size_t offset, size_t size);
	size_t size;
	bool dispensable;
};

/**
 * enum pr_condition - the condition of a file that was decoded successfully
 * @PR_SOUND: no fault
 * @PR_TORN: an incomplete write, or other data, follows the last record
 * @PR_REPAIRABLE: partly damaged or oversized, but the whole state was recovered
 */
enum pr_condition {
	PR_SOUND,
	PR_TORN,
	PR_REPAIRABLE,
};

/**
 * struct pr_diagnosis - what a decoder found
 * @why: after a failure, a message with its cause
 * @offset: offset of the fault, or the end of the last valid record
 * @records: number of records decoded
 * @version: the file's format version
 * @empty: the file has size 0; set by the decoder's caller
 * @condition: after success, whether the file should be rewritten
 * @log: after success with a version 2 file, its header and the end of its log
 */
struct pr_diagnosis {
	const char *why;
	size_t offset;
	unsigned int records;
	unsigned int version;
	bool empty;
	enum pr_condition condition;
	struct pr_log log;
};

/**
 * struct pr_legacy_entry - one registration as stock LIO keeps it
 * @fabric: name of the target's fabric driver
 * @initiator: the fabric's name for the initiator
 * @isid: the iSCSI ISID in hex, or ""
 * @target: the target's name or WWN
 * @protocol: an &enum pr_protocol, or negative if unknown
 * @tag: target portal group tag
 * @key: reservation key
 * @holder: this registration holds the reservation
 * @type: reservation type, if @holder
 */
struct pr_legacy_entry {
	char fabric[32];
	char initiator[PR_TEXT_MAX + 1];
	char isid[PR_ISID_DIGITS + 1];
	char target[PR_TEXT_MAX + 1];
	int protocol;
	u16 tag;
	u64 key;
	bool holder;
	u8 type;
};

/**
 * struct pr_defaults - the content of /etc/lio-pr.conf
 * @settings: the settings for a unit that has no state file yet
 * @always_persist: persist even without APTPL. State files do not record this, so it applies to
 *     every unit at each start.
 * @ports: the setting of that name, for a shared unit that has no record of its servers yet
 * @evict_detached: evict a host whose last ACL is deleted. State files do not record this either.
 */
struct pr_defaults {
	struct pr_settings settings;
	bool always_persist;
	enum {
		PR_PORTS_UNSAID,
		PR_PORTS_CLUSTER,
		PR_PORTS_LIO
	} ports;
	bool evict_detached;
};

/* store/defaults.c */
int pr_parse_switch(const char *text, bool *value);
const char *pr_defaults_decode(struct pr_defaults *defaults, const u8 *data, size_t size,
			       unsigned int *line);
int pr_defaults_apply(struct pr_change *change, const struct pr_defaults *defaults,
		      const struct pr_entry **obstacle);

/* store/write.c */
size_t pr_format_estimate(const struct pr_view *view);
void pr_format_directory(char *name, const char *serial);

/* store/read.c */
void pr_format_power_on(struct pr_change *change);

/* store/version1.c */
int pr_format_table(struct pr_table *table, struct pr_blob *file);

/* store/version2.c */
int pr_log_create(struct pr_log *log, const struct pr_change *change, bool with_table,
		  struct pr_blob *copy);
int pr_log_create_within(struct pr_log *log, const struct pr_change *change, bool with_table,
			 struct pr_log_space space, struct pr_blob *copy);
int pr_log_append(struct pr_log *log, const struct pr_change *change, struct pr_blob *record);
bool pr_log_takes_events(const struct pr_log *log, const struct pr_view *view, size_t size,
			 bool of_change);
void pr_log_header(u8 *header, const struct pr_log *log, u32 commit_offset);
bool pr_log_wants_compaction(const struct pr_log *log, const struct pr_view *view);
int pr_log_open(struct pr_log *log, struct pr_source *source, struct pr_diagnosis *diagnosis);
int pr_log_next(struct pr_log *log, struct pr_source *source, struct pr_change *change,
		struct pr_diagnosis *diagnosis);
bool pr_log_is_blank_at_end(const struct pr_log *log, struct pr_source *source);
enum pr_condition pr_log_audit(const struct pr_log *log, struct pr_source *source);
int pr_format_read_shared(struct pr_change *change, struct pr_source *source,
			  struct pr_diagnosis *diagnosis);
int pr_format_read(struct pr_change *change, struct pr_source *source,
		   struct pr_diagnosis *diagnosis);
int pr_format_decode_shared(struct pr_change *change, const u8 *data, size_t size,
			    struct pr_diagnosis *diagnosis);
int pr_format_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis);

/* store/legacy.c */
int pr_legacy_protocol(const char *fabric, const char *target);
bool pr_legacy_loses_access(const struct pr_change *change, const struct pr_nexus *login);
int pr_legacy_add(struct pr_change *change, const struct pr_legacy_entry *entry,
		  const struct pr_topology *topology);
int pr_legacy_read(struct pr_change *change, struct pr_source *source,
		   struct pr_diagnosis *diagnosis);
int pr_legacy_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis);

#endif /* PR_FORMAT_H */
