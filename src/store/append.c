// SPDX-License-Identifier: GPL-2.0-only
/* Adds changes to the log, at one flush for any number and at a cost that no table's size affects. */
#include "store/private.h"

static int write_both(struct pr_store *store, u32 offset, const void *data, size_t size)
{
	return pr_file_write(store->file, offset, data, size) ?:
		       pr_file_write(store->file, store->log.span + offset, data, size);
}

/* An earlier copy of the file can have the same seal. No record ends with this many zeros. */
static bool reaches_end(struct file *file, const struct pr_log *log, loff_t copy)
{
	u8 last[16];

	return !pr_file_read_at(file, copy + log->end - sizeof(last), last, sizeof(last)) &&
	       memchr_inv(last, 0, sizeof(last));
}

/* Whether nobody has replaced the file, or added to it. A peer may have sealed it. */
static bool is_ours(struct file *file, const struct pr_log *log)
{
	u8 found[PR_LOG_HEADER_SIZE], sealed[PR_LOG_HEADER_SIZE], as_read[PR_LOG_HEADER_SIZE];

	if (pr_file_size(file) != 2 * (loff_t)log->span)
		return false;
	pr_log_header(sealed, log, log->end);
	pr_log_header(as_read, log, log->commit_offset);
	for (loff_t copy = 0; copy <= log->span; copy += log->span) {
		if (pr_file_read_at(file, copy, found, sizeof(found)))
			continue;
		if (!memcmp(found, sealed, sizeof(found)) ||
		    (!memcmp(found, as_read, sizeof(found)) && reaches_end(file, log, copy)))
			return true;
	}
	return false;
}

static void close_log(struct pr_store *store)
{
	if (store->file)
		pr_file_close(store->file);
	store->file = NULL;
}

static int open_log(struct pr_store *store)
{
	struct file *file;

	if (store->file)
		return 0;
	if (!store->log.span || store->stale || pr_home_check(store))
		return -ESTALE;
	file = pr_file_open_log(store->directory, O_RDWR);
	if (IS_ERR(file))
		return -ESTALE;
	if (!is_ours(file, &store->log)) {
		store->keep_as = PR_SUPERSEDED;
		store->log.span = 0;
		pr_file_close(file);
		return -ESTALE;
	}
	store->file = file;
	store->pending = store->log;
	return 0;
}

/* A record that is refused may be whole on the disk, where it would count after a restart. */
static int take_back(struct pr_store *store, int error)
{
	size_t size = store->pending.end - store->log.end;
	void *zeros = pr_alloc_large(size);

	if (!zeros || write_both(store, store->log.end, zeros, size) || pr_file_sync(store->file))
		store->stale = true;
	kvfree(zeros);
	store->pending = store->log;
	pr_store_rest(store);
	return error;
}

/*
 * Fails with -ESTALE, having done nothing, if the file must be rewritten instead. Any other failure
 * takes back all that was appended since the last sync.
 */
int pr_store_append(struct pr_store *store, const struct pr_change *change)
{
	struct pr_blob record;
	int ret = store->stale ? -ESTALE : open_log(store);

	if (ret)
		return ret;
	ret = pr_log_append(&store->pending, change, &record);
	if (ret == -ENOSPC)
		return -ESTALE;
	if (!ret) {
		ret = write_both(store, store->pending.end - record.size, record.data, record.size);
		kvfree(record.data);
	}
	if (ret && store->pending.end != store->log.end)
		take_back(store, ret);
	return ret == -ESTALE ? -EIO : ret;
}

int pr_store_sync(struct pr_store *store)
{
	/* The file is open, which does not prevent a lazy unmount or a mount over it. */
	int ret = pr_file_sync(store->file) ?: pr_home_check(store);

	if (ret)
		return take_back(store, ret);
	store->log = store->pending;
	return 0;
}

/*
 * Seals what is durable. The seal tells damage from a torn write. It needs no flush of its own: it
 * reaches the disk with the next change, or with the kernel's writeback.
 */
void pr_store_seal(struct pr_store *store)
{
	struct pr_log *log = &store->log;
	u8 header[PR_LOG_HEADER_SIZE];

	if (log->commit_offset >= log->end || open_log(store))
		return;
	pr_log_header(header, log, log->end);
	if (write_both(store, 0, header, sizeof(header)))
		store->stale = true;
	log->commit_offset = log->end;
	store->pending.commit_offset = log->end;
}

/* Seals the file, and closes it. */
void pr_store_rest(struct pr_store *store)
{
	/* A shared one has been open for a whole run of changes, and may no longer be the state. */
	if (store->shared && store->file && store->log.commit_offset < store->log.end) {
		close_log(store);
		if (open_log(store))
			store->stale = true;
	}
	pr_store_seal(store);
	close_log(store);
}
