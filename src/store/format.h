/* SPDX-License-Identifier: GPL-2.0-only */
/* The formats of saved state: ours (Documentation/state-format.md), and stock LIO's. */
#ifndef PR_FORMAT_H
#define PR_FORMAT_H

#include "rules/rules.h"

#define PR_FORMAT_VERSION 2
/* Of version 1, and of each copy in version 2. */
#define PR_FORMAT_MAX_SIZE (1024 * 1024 * 1024)
#define PR_BLOCK_SIZE 4096
#define PR_FILE_MAX_SIZE (2 * (PR_FORMAT_MAX_SIZE - PR_BLOCK_SIZE))
#define PR_LOG_HEADER_SIZE 56
#define PR_STATE_FILE "state"
#define PR_DEFAULTS_FILE "/etc/lio-pr.conf"
#define PR_DEFAULTS_MAX_SIZE (1024 * 1024)
#define PR_DEFAULTS_TOO_LARGE "the file is larger than 1 MiB"
/* In the root of a cluster's state. No unit's directory begins with a dot. */
#define PR_CLUSTER_MARK ".cluster"
/* With a unit's directory name after it: a file beneath the mount that has that unit's state. */
#define PR_REMINDER "lio-pr.not-mounted~"
#define PR_DIRECTORY_SIZE 256
#define PR_UNREADABLE "it cannot be read"

struct pr_blob {
	u8 *data; /* free with kvfree() */
	size_t size;
};

/* Where a version 2 file stands. It is two copies, of @span bytes each. */
struct pr_log {
	u64 id; /* of this file */
	u64 history; /* stays the same when a file is compacted or rewritten with a change */
	u64 first; /* the sequence number of the snapshot */
	u64 sequence; /* that of the last record */
	u32 span; /* 0 if there is no such file */
	u32 start; /* the end of the snapshot */
	u32 end; /* of the last record */
	u32 commit_offset; /* what the header says has been acknowledged */
};

/* The bytes of a file. */
struct pr_source {
	/* Returns NULL if they cannot be read. They stay until the next call. */
	const u8 *(*read)(struct pr_source *source, size_t offset, size_t size);
	size_t size;
};

enum pr_condition {
	PR_SOUND,
	PR_TORN, /* something follows the last record */
	PR_REPAIRABLE, /* part of it is damaged, and yet the state is whole */
};

/* What a decoder found. */
struct pr_diagnosis {
	const char *why; /* of a failure */
	size_t offset; /* of the fault, or the end of the last record that counts */
	unsigned int records;
	unsigned int version;
	bool empty;
	enum pr_condition condition;
	struct pr_log log;
};

/* One registration as stock LIO keeps it. */
struct pr_legacy_entry {
	char fabric[32];
	char initiator[PR_TEXT_MAX + 1];
	char isid[PR_ISID_DIGITS + 1];
	char target[PR_TEXT_MAX + 1];
	int protocol; /* negative if unknown */
	u16 tag;
	u64 key;
	bool holder;
	u8 type;
};

/* What a unit starts with if it has no state of ours. */
struct pr_defaults {
	struct pr_settings settings;
	bool always_persist; /* this is in no state file, so every unit takes it at each start */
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

/* store/version1.c. It is compact, and every release reads it, so it is the form for transfers. */
int pr_format_table(struct pr_table *table, struct pr_blob *file);

/* store/version2.c */
int pr_log_create(struct pr_log *log, const struct pr_change *change, bool with_table,
		  struct pr_blob *copy);
int pr_log_append(struct pr_log *log, const struct pr_change *change, struct pr_blob *record);
void pr_log_header(u8 *header, const struct pr_log *log, u32 sealed);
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
