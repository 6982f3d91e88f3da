// SPDX-License-Identifier: GPL-2.0-only
/* Appends changes to the log. Any number share one flush, whatever the size of the table. */
#include "store/private.h"

static int write_both(struct pr_store *store, u32 offset, const void *data, size_t size)
{
	return store->file->ops->write_both(store->file, offset, data, size);
}

/*
 * Whether the file has our last record. An earlier copy of the file can have the same header, and
 * zeros in that record's place. No record ends with this many zeros.
 */
static bool reaches_end(struct pr_log_file *file, const struct pr_log *log, loff_t copy)
{
	u8 last[16];

	return !file->ops->read(file, copy + log->end - sizeof(last), last, sizeof(last)) &&
	       memchr_inv(last, 0, sizeof(last));
}

/* Whether nobody has replaced the file, or added to it. A peer may have committed its records. */
static bool is_ours(struct pr_log_file *file, const struct pr_log *log)
{
	u8 found[PR_LOG_HEADER_SIZE], committed[PR_LOG_HEADER_SIZE], as_read[PR_LOG_HEADER_SIZE];

	if (file->size != 2 * (loff_t)log->span)
		return false;
	pr_log_header(committed, log, log->end);
	pr_log_header(as_read, log, log->commit_offset);
	for (loff_t copy = 0; copy <= log->span; copy += log->span) {
		if (file->ops->read(file, copy, found, sizeof(found)))
			continue;
		if (!memcmp(found, committed, sizeof(found)) ||
		    (!memcmp(found, as_read, sizeof(found)) && reaches_end(file, log, copy)))
			return true;
	}
	return false;
}

static void close_log(struct pr_store *store)
{
	if (store->file)
		store->file->ops->close(store->file);
	store->file = NULL;
}

/* Returns false if the log is not fit to append to. */
bool pr_store_open_log(struct pr_store *store)
{
	struct pr_log_file *file;

	if (store->file)
		return true;
	if (!store->log.span || store->stale || store->medium->check(store))
		return false;
	file = store->medium->open_log(store, true);
	if (IS_ERR(file))
		return false;
	if (!is_ours(file, &store->log)) {
		store->keep_as = PR_KEEP_SUPERSEDED;
		store->log.span = 0;
		file->ops->close(file);
		return false;
	}
	store->file = file;
	store->pending = store->log;
	store->events_unread |= store->shared;
	return true;
}

/* Durably zeroes the open log from @start up to @end. */
static bool erase(struct pr_store *store, u32 start, u32 end)
{
	size_t size = end - start;
	void *zeros = pr_alloc_large(size);
	bool erased = zeros && !write_both(store, start, zeros, size) &&
		      !store->file->ops->sync(store->file);

	kvfree(zeros);
	return erased;
}

/* The offset at which the events of @log begin. */
static u32 events_offset(const struct pr_log *log)
{
	return max(log->span - log->events_size, log->end);
}

/* Erases what has not been synced. It may be whole on the disk, and would count after a restart. */
static int roll_back(struct pr_store *store, int error)
{
	u32 start = events_offset(&store->pending), end = events_offset(&store->log);

	/* Apart from the records, so that a bad sector here does not make the log unfit for them. */
	if (store->pending.events_size != store->log.events_size && !erase(store, start, end))
		store->events_failed = true;
	if (!erase(store, store->log.end, store->pending.end))
		pr_store_make_stale(store, PR_LOG_HAS_REFUSED);
	store->pending = store->log;
	pr_store_idle(store);
	return error;
}

/**
 * pr_store_salvage() - make a damaged log fit to append to, without taking any new space
 * @store: the unit's
 *
 * It erases whatever lies between the records and the events. Other damage stays until a compaction succeeds. A
 * shared log is never salvaged, since a peer may have read more of it than this server.
 *
 * Return: true if the log was damaged, and pr_store_append() can now be tried.
 */
bool pr_store_salvage(struct pr_store *store)
{
	if (store->stale != PR_LOG_DAMAGED || store->shared)
		return false;
	store->stale = PR_LOG_SOUND;
	if (pr_store_open_log(store) && erase(store, store->log.end, events_offset(&store->log)))
		return true;
	close_log(store);
	store->stale = PR_LOG_DAMAGED;
	return false;
}

/**
 * pr_store_prepare() - do the reads that the next pr_store_append() would need, if there are any
 * @store: the unit's. End with pr_store_idle(), even if no change follows.
 */
void pr_store_prepare(struct pr_store *store)
{
	if (!store->medium->uncached || !pr_store_open_log(store))
		return;
	pr_store_read_history(store, false);
	store->file->ops->prefetch(store->file, events_offset(&store->pending) - 1);
	store->file->ops->prefetch(store->file, store->pending.end);
}

/**
 * pr_store_append() - add a change to the log, without a flush
 * @store: the unit's
 * @change: it must leave APTPL, the settings and the groups alone. Its event is written too.
 *
 * Return: 0; PR_STORE_REWRITE, having done nothing, if the log is full, stale or not the one that
 * was read; or a negative errno, having erased all that was appended since the last sync.
 */
int pr_store_append(struct pr_store *store, const struct pr_change *change)
{
	struct pr_blob record;
	int ret;

	if (store->stale || !pr_store_open_log(store))
		return PR_STORE_REWRITE;
	pr_store_read_history(store, false);
	pr_store_put_unsaved(store, change->next);
	ret = pr_log_append(&store->pending, change, &record);
	if (ret == -ENOSPC)
		return PR_STORE_REWRITE;
	if (!ret) {
		/* First, so that a server that dies here leaves no change without its event. */
		pr_store_put_event(store, change);
		ret = write_both(store, store->pending.end - record.size, record.data, record.size);
		kvfree(record.data);
	}
	if (ret && store->pending.end != store->log.end)
		roll_back(store, ret);
	return ret;
}

/**
 * pr_store_sync() - make all that has been appended durable, with one flush
 * @store: the unit's
 *
 * Return: 0, or a negative errno after erasing those changes.
 */
int pr_store_sync(struct pr_store *store)
{
	/* An open file does not prevent a lazy unmount, or a mount over it. */
	int ret = store->file->ops->sync(store->file) ?: store->medium->check(store);

	if (ret)
		return roll_back(store, ret);
	store->log = store->pending;
	return 0;
}

/**
 * pr_store_write_commit_offset() - record how much of the log is durable
 * @store: the unit's
 *
 * A bad record before the commit offset is damage, and one after it is a torn write. The offset
 * needs no flush of its own: it reaches the disk with the next change, or with writeback.
 */
void pr_store_write_commit_offset(struct pr_store *store)
{
	struct pr_log *log = &store->log;
	u8 header[PR_LOG_HEADER_SIZE];

	if (log->commit_offset >= log->end || !pr_store_open_log(store))
		return;
	pr_log_header(header, log, log->end);
	if (write_both(store, 0, header, sizeof(header)))
		pr_store_make_stale(store, PR_LOG_DIFFERS);
	log->commit_offset = log->end;
	store->pending.commit_offset = log->end;
}

/**
 * pr_store_idle() - commit the log, and let go of the medium so that it can be unmounted
 * @store: the unit's
 */
void pr_store_idle(struct pr_store *store)
{
	/* A shared log has been open for a whole run of changes, and may have been replaced. */
	if (store->shared && store->file && store->log.commit_offset < store->log.end) {
		close_log(store);
		if (!pr_store_open_log(store))
			pr_store_make_stale(store, PR_LOG_DIFFERS);
	}
	pr_store_write_commit_offset(store);
	close_log(store);
}
