/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Internal to the encoders and decoders of format.h: the constants and checksums of the on-disk
 * format, and the record functions that both versions use. Documentation/dev/state-format.md
 * specifies the bytes.
 */
#ifndef PR_APTPL_LAYOUT_H
#define PR_APTPL_LAYOUT_H

#include "store/format.h"

#define MAGIC "LIO-PR\r\n"
#define MAGIC_SIZE 8
#define PREFIX_SIZE 16
#define RECORD_HEADER 8
#define CHECKSUM_STEP 65536

/**
 * enum operation - the operation codes in a record
 * @OP_SETTINGS: the settings and APTPL; first in a snapshot, and nowhere else
 * @OP_GROUP: put a host in a group
 * @OP_ASSOCIATE: associate an initiator port with an application name
 * @OP_UNASSOCIATE: remove an association
 * @OP_REGISTER: add a registration, or change its key
 * @OP_UNREGISTER: remove a registration
 * @OP_RESERVATION: set the reservation's type and holder
 * @OP_SPC2_HOLDER: a cluster's SPC-2 holder, valid until the next record; version 2 only
 */
enum operation {
	OP_SETTINGS = 1,
	OP_GROUP,
	OP_ASSOCIATE,
	OP_UNASSOCIATE,
	OP_REGISTER,
	OP_UNREGISTER,
	OP_RESERVATION,
	OP_SPC2_HOLDER,
};

/**
 * enum pr_content - what a record holds
 * @PR_CONFIGURATION: a snapshot of only the settings and the groups
 * @PR_EVERYTHING: a snapshot of the whole table
 * @PR_DIFFERENCE: the effect of one change
 */
enum pr_content {
	PR_CONFIGURATION,
	PR_EVERYTHING,
	PR_DIFFERENCE,
};

#define EVENT_ABORT BIT(0)
#define EVENT_LUN_RESET BIT(1)
#define EVENT_SENDER BIT(2)

#define FLAG_APTPL BIT(0)
#define FLAG_REPORT_SPC2 BIT(1)
#define FLAG_SELECTIVE_PREEMPT BIT(2)
#define FLAG_APPLICATION_NAMES BIT(3)
#define FLAG_USE_APPLICATION_NAME BIT(4)
#define FLAG_IGNORE_TARGET_PORT BIT(5)
#define ALL_FLAGS (BIT(6) - 1)

static inline u32 checksum(const void *data, size_t size)
{
	return ~crc32c(~0U, data, size);
}

/* A record's checksum covers its offset too, so that a misplaced record is detected as damage. */
static inline u32 begin_checksum(u32 seed, u64 offset, u32 length)
{
	u8 position[12];

	put_unaligned_be64(offset, position);
	put_unaligned_be32(length, position + 8);
	return crc32c(seed, position, sizeof(position));
}

static inline u32 record_checksum(u32 seed, const u8 *record, u64 offset)
{
	u32 length = get_unaligned_be32(record);
	u32 crc = begin_checksum(seed, offset, length);

	for (size_t done = 0; done < length; done += CHECKSUM_STEP) {
		crc = crc32c(crc, record + RECORD_HEADER + done,
			     min_t(size_t, length - done, CHECKSUM_STEP));
		cond_resched();
	}
	return ~crc;
}

/* Writes the magic number, the version and their checksum, with which every version begins. */
static inline void put_prefix(u8 *file, u32 version)
{
	memcpy(file, MAGIC, MAGIC_SIZE);
	put_unaligned_be32(version, file + MAGIC_SIZE);
	put_unaligned_be32(checksum(file, 12), file + 12);
}

/* Returns the version from a file's first PREFIX_SIZE bytes, or 0 if they are damaged. */
static inline u32 version_of(const u8 *file)
{
	if (memcmp(file, MAGIC, MAGIC_SIZE) || get_unaligned_be32(file + 12) != checksum(file, 12))
		return 0;
	return get_unaligned_be32(file + MAGIC_SIZE);
}

/* Writes the length and the checksum of a finished record. @size includes the record's header. */
static inline void close_record(u32 seed, u8 *record, size_t size, u64 offset)
{
	put_unaligned_be32(size - RECORD_HEADER, record);
	put_unaligned_be32(record_checksum(seed, record, offset), record + 4);
}

static inline int damaged(struct pr_diagnosis *diagnosis, const char *why)
{
	diagnosis->why = why;
	return -EBADMSG;
}

static inline int unreadable(struct pr_diagnosis *diagnosis)
{
	diagnosis->why = PR_UNREADABLE;
	return -EIO;
}

static inline bool is_blank(const u8 *bytes, size_t size)
{
	return !size || (!bytes[0] && !memcmp(bytes, bytes + 1, size - 1));
}

/* Loading may exceed the memory budget, but stops before the system runs out of memory. */
static inline bool is_out_of_memory(void)
{
	return pr_memory_used() > READ_ONCE(pr_memory_limit) && pr_memory_is_short();
}

/**
 * struct pr_memory_source - a &struct pr_source for a file that is already in memory
 * @source: what the decoder is given
 * @data: the file's bytes
 */
struct pr_memory_source {
	struct pr_source source;
	const u8 *data;
};

/* store/record.c */
struct pr_memory_source pr_memory_source(const u8 *data, size_t size);
int pr_fetch_record(struct pr_source *source, size_t base, size_t offset, size_t end, u32 seed,
		    const u8 **record);

/* store/write.c */
void pr_put_event(struct pr_blob *out, const struct pr_change *change, u64 sequence);
void pr_put_operations(struct pr_blob *out, const struct pr_change *change,
		       enum pr_content content);
void pr_put_spc2_holder(struct pr_blob *out, const struct pr_view *view);

/* store/read.c */
int pr_get_record(struct pr_change *change, const u8 *record, bool snapshot, const u64 *sequence,
		  struct pr_diagnosis *diagnosis);

/* store/version1.c */
int pr_version1_read(struct pr_change *change, struct pr_source *source,
		     struct pr_diagnosis *diagnosis);

#endif /* PR_APTPL_LAYOUT_H */
