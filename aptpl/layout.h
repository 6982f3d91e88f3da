/* SPDX-License-Identifier: GPL-2.0-only */
/* What the writer and the reader of a state file agree on. See Documentation/state-format.md. */
#ifndef PR_APTPL_LAYOUT_H
#define PR_APTPL_LAYOUT_H

#include "aptpl/format.h"

#define MAGIC "LIO-PR\r\n"
#define MAGIC_SIZE 8
#define RECORD_HEADER 8
#define CHECKSUM_STEP 65536

enum operation {
	OP_SETTINGS = 1,
	OP_GROUP,
	OP_ASSOCIATE,
	OP_UNASSOCIATE,
	OP_REGISTER,
	OP_UNREGISTER,
	OP_RESERVATION,
};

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

/* It covers the record's place too, so that a record which has moved is damage. */
static inline u32 record_checksum(const u8 *record, u64 offset)
{
	u32 length = get_unaligned_be32(record);
	u8 place[12];
	u32 crc;

	put_unaligned_be64(offset, place);
	put_unaligned_be32(length, place + 8);
	crc = crc32c(~0U, place, sizeof(place));
	for (size_t done = 0; done < length; done += CHECKSUM_STEP) {
		crc = crc32c(crc, record + RECORD_HEADER + done,
			     min_t(size_t, length - done, CHECKSUM_STEP));
		cond_resched();
	}
	return ~crc;
}

#endif /* PR_APTPL_LAYOUT_H */
