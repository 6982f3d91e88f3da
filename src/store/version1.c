// SPDX-License-Identifier: GPL-2.0-only
/* Version 1 of the state file: one copy, which grew by appending. We write only its snapshot. */
#include "store/layout.h"

#define HEADER_SIZE (PREFIX_SIZE + 12)
#define SEED (~0U)

/* The whole state, as it is. */
int pr_format_table(struct pr_table *table, struct pr_blob *file)
{
	const size_t start = HEADER_SIZE + RECORD_HEADER;
	struct pr_blob out = { NULL, start };
	struct pr_change none;
	int ret = pr_change_begin(&none, table);

	if (ret)
		return ret;
	pr_put_operations(&out, &none, PR_EVERYTHING);
	ret = out.size > PR_FORMAT_MAX_SIZE ? -EFBIG : -ENOMEM;
	out = (struct pr_blob){ ret == -EFBIG ? NULL : pr_alloc_large(out.size), start };
	if (out.data) {
		pr_put_operations(&out, &none, PR_EVERYTHING);
		close_record(SEED, out.data + HEADER_SIZE, out.size - HEADER_SIZE, HEADER_SIZE);
		put_prefix(out.data, 1);
		put_unaligned_be64(out.size, out.data + PREFIX_SIZE);
		put_unaligned_be32(checksum(out.data + PREFIX_SIZE, 8), out.data + PREFIX_SIZE + 8);
		*file = out;
		ret = 0;
	}
	pr_change_discard(&none);
	return ret;
}

/* Applies the record at diagnosis->offset, which must end by @end, and steps over it. */
static int get_record(struct pr_change *change, struct pr_source *source, size_t end,
		      struct pr_diagnosis *diagnosis)
{
	const u8 *record;
	int ret = pr_fetch_record(source, 0, diagnosis->offset, end, SEED, &record);

	if (ret == -EIO)
		return unreadable(diagnosis);
	if (ret)
		return damaged(diagnosis, ret == -ERANGE ? "a record runs past the end" :
							   "a record's checksum is wrong");
	ret = pr_get_record(change, record, !diagnosis->records, NULL, diagnosis);
	if (!ret)
		diagnosis->offset += RECORD_HEADER + get_unaligned_be32(record);
	return ret;
}

/* Finds the end of the acknowledged records. */
static int get_header(struct pr_source *source, size_t *end, struct pr_diagnosis *diagnosis)
{
	size_t size = source->size;
	const u8 *commit;
	u64 committed;

	if (size < HEADER_SIZE || size > PR_FORMAT_MAX_SIZE)
		return damaged(diagnosis, "its size is impossible");
	commit = source->read(source, PREFIX_SIZE, HEADER_SIZE - PREFIX_SIZE);
	if (!commit)
		return unreadable(diagnosis);

	/*
	 * The field was written only when the file ended with a whole, durable record. So if it is
	 * torn or damaged, the records must run exactly to the end.
	 */
	*end = size;
	diagnosis->condition = PR_TORN;
	if (get_unaligned_be32(commit + 8) != checksum(commit, 8))
		return 0;
	committed = get_unaligned_be64(commit);
	if (committed < HEADER_SIZE || committed > size)
		return damaged(diagnosis, "it is shorter than its header says");
	*end = committed;
	diagnosis->condition = committed == size ? PR_SOUND : PR_TORN;
	return 0;
}

int pr_version1_read(struct pr_change *change, struct pr_source *source,
		     struct pr_diagnosis *diagnosis)
{
	size_t end;
	int ret = get_header(source, &end, diagnosis);

	if (ret)
		return ret;
	diagnosis->offset = HEADER_SIZE;
	do {
		ret = get_record(change, source, end, diagnosis);
	} while (!ret && diagnosis->offset < end);
	return ret;
}
