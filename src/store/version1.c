// SPDX-License-Identifier: GPL-2.0-only
/*
 * Version 1 of the state file: a single copy, to which records were appended. Any such file can be
 * read, but only a snapshot is ever written, for export.
 */
#include "store/layout.h"

#define HEADER_SIZE (PREFIX_SIZE + 12)
#define SEED (~0U)

/**
 * pr_format_table() - encode the published table as a version 1 file
 * @table: the table
 * @file: receives the file; the caller frees it after success
 *
 * Version 1 is used for export because it is compact, and every release reads it.
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EFBIG if it would exceed PR_FORMAT_MAX_SIZE; or -ENOMEM.
 */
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
	 * The committed length was updated only while the file ended with a complete, durable
	 * record. So if that field is torn or damaged, the records must run exactly to the end of
	 * the file.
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

/**
 * pr_version1_read() - stage the content of a version 1 file, replacing the whole table
 * @change: the change being staged; the caller must discard it after a failure
 * @source: the file
 * @diagnosis: receives details, and the cause of a failure; ->records must be 0 on entry
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBADMSG for damage; -EIO or -ENOMEM.
 */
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
