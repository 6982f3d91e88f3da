/* SPDX-License-Identifier: GPL-2.0-only */
/* The formats of saved state: ours (Documentation/state-format.md), and stock LIO's. */
#ifndef PR_FORMAT_H
#define PR_FORMAT_H

#include "rules/rules.h"

#define PR_FORMAT_VERSION 1
#define PR_FORMAT_MAX_SIZE (1024 * 1024 * 1024)
#define PR_FORMAT_COMMIT_OFFSET 16
#define PR_FORMAT_COMMIT_SIZE 12
#define PR_FORMAT_HEADER_SIZE (PR_FORMAT_COMMIT_OFFSET + PR_FORMAT_COMMIT_SIZE)
#define PR_STATE_FILE "state"
#define PR_DIRECTORY_SIZE 256

struct pr_blob {
	u8 *data; /* free with kvfree() */
	size_t size;
};

/* What a decoder found. */
struct pr_diagnosis {
	const char *why; /* of a failure */
	size_t offset; /* of the fault, or the end of the last record that counts */
	unsigned int records;
	bool clean; /* the commit field is sound, and nothing follows the last record */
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

/* aptpl/write.c */
int pr_format_snapshot(const struct pr_change *change, bool with_table, struct pr_blob *file);
int pr_format_table(struct pr_table *table, bool with_table, struct pr_blob *file);
int pr_format_record(const struct pr_change *change, u64 offset, struct pr_blob *record);
void pr_format_commit(u8 *field, u64 length);
size_t pr_format_estimate(const struct pr_view *view);
void pr_format_directory(char *name, const char *serial);

/* aptpl/read.c */
int pr_format_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis);
void pr_format_power_on(struct pr_change *change);

/* aptpl/legacy.c */
int pr_legacy_add(struct pr_change *change, const struct pr_legacy_entry *entry,
		  const struct pr_topology *topology);
int pr_legacy_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis);

#endif /* PR_FORMAT_H */
