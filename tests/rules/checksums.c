// SPDX-License-Identifier: GPL-2.0-only
/*
 * Computes a state file's checksums independently of the encoder, so that tests can craft files
 * that the encoder would never write.
 */
#include "unit.h"

static u32 checksum(const u8 *head, size_t head_size, const u8 *body, size_t body_size)
{
	return ~crc32c(crc32c(~0U, head, head_size), body, body_size);
}

void commit_version_1(u8 *file, size_t length)
{
	wire_put(file + 16, 8, length);
	wire_put(file + 24, 4, checksum(file + 16, 8, NULL, 0));
}

/* Version 2: recomputes the checksums of one copy's header, and of each record that fits. */
void fix_copy_checksums(u8 *copy, size_t span)
{
	size_t length;

	wire_put(copy + 12, 4, checksum(copy, 12, NULL, 0));
	wire_put(copy + 52, 4, checksum(copy, 52, NULL, 0));
	for (size_t offset = 56; offset + 8 <= span; offset += 8 + length) {
		u8 prefix[20];

		length = wire_get(copy + offset, 4);
		if (!length || length > span - offset - 8)
			return;
		memcpy(prefix, copy + 16, 8);
		wire_put(prefix + 8, 8, offset);
		wire_put(prefix + 16, 4, length);
		wire_put(copy + offset + 4, 4, checksum(prefix, 20, copy + offset + 8, length));
	}
}

/* Version 1: commits all of @file, truncates its last record to fit, and recomputes checksums. */
void fix_file_checksums(u8 *file, size_t size)
{
	size_t length;

	wire_put(file + 12, 4, checksum(file, 12, NULL, 0));
	commit_version_1(file, size);
	for (size_t offset = 28; offset + 8 <= size; offset += 8 + length) {
		u8 prefix[12];

		length = min_t(size_t, wire_get(file + offset, 4), size - offset - 8);
		wire_put(file + offset, 4, length);
		wire_put(prefix, 8, offset);
		wire_put(prefix + 8, 4, length);
		wire_put(file + offset + 4, 4, checksum(prefix, 12, file + offset + 8, length));
	}
}
