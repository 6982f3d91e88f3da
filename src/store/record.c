// SPDX-License-Identifier: GPL-2.0-only
/* Fetches a record from a file of either version, without trusting its length field. */
#include "store/layout.h"

static const u8 *read_memory(struct pr_source *source, size_t offset, size_t size)
{
	return container_of(source, struct pr_memory_source, source)->data + offset;
}

/**
 * pr_memory_source() - wrap a buffer so that a decoder can read it as a file
 * @data: the buffer, which must outlive the source
 * @size: size of @data
 *
 * Return: the source, whose reads never fail.
 */
struct pr_memory_source pr_memory_source(const u8 *data, size_t size)
{
	return (struct pr_memory_source){ { read_memory, size }, data };
}

/*
 * Verifies a long record's checksum, CHECKSUM_STEP bytes at a time. No valid record has that many
 * zeros in a row, so a bogus length in a sparse file is rejected at the first hole.
 */
static int check_in_steps(struct pr_source *source, size_t at, u32 length, u32 crc, u32 expected)
{
	for (size_t done = 0; done < length; done += CHECKSUM_STEP) {
		size_t size = min_t(size_t, length - done, CHECKSUM_STEP);
		const u8 *bytes = source->read(source, at + done, size);

		if (!bytes)
			return -EIO;
		if (size == CHECKSUM_STEP && is_blank(bytes, size))
			return -EBADMSG;
		crc = crc32c(crc, bytes, size);
		cond_resched();
	}
	return ~crc == expected ? 0 : -EBADMSG;
}

/**
 * pr_fetch_record() - read one record and verify its checksum
 * @source: the file
 * @base: file offset of the copy to read from
 * @offset: offset of the record within that copy
 * @end: offset within that copy by which the record must end
 * @seed: initial value of the file's record checksums
 * @record: set to the record with its header; valid until the next read of @source
 *
 * A long record is verified in small steps first, so that a damaged length field cannot cause a
 * large allocation.
 *
 * Context: Process context. May sleep.
 * Return: 0; -ERANGE if it runs past @end; -EBADMSG for a wrong checksum; or -EIO.
 */
int pr_fetch_record(struct pr_source *source, size_t base, size_t offset, size_t end, u32 seed,
		    const u8 **record)
{
	const u8 *bytes;
	u32 length, crc;
	int ret;

	if (end - offset < RECORD_HEADER)
		return -ERANGE;
	bytes = source->read(source, base + offset, RECORD_HEADER);
	if (!bytes)
		return -EIO;
	length = get_unaligned_be32(bytes);
	crc = get_unaligned_be32(bytes + 4);
	if (length > end - offset - RECORD_HEADER)
		return -ERANGE;
	if (length > CHECKSUM_STEP) {
		ret = check_in_steps(source, base + offset + RECORD_HEADER, length,
				     begin_checksum(seed, offset, length), crc);
		if (ret)
			return ret;
	}
	bytes = source->read(source, base + offset, RECORD_HEADER + length);
	if (!bytes)
		return -EIO;
	/* The file may have changed between the reads. */
	if (get_unaligned_be32(bytes) != length || record_checksum(seed, bytes, offset) != crc)
		return -EBADMSG;
	*record = bytes;
	return 0;
}
