// SPDX-License-Identifier: GPL-2.0-only
/* Reads a log that other servers write too. */
#include "store/private.h"

/* The log, while what other servers have added to it is read. */
struct tail {
	struct pr_file_source file;
	struct pr_log log;
	struct pr_diagnosis diagnosis;
	bool headers_unread;
	bool has_followed;
};

/**
 * pr_store_preload() - load the state without the cluster's lock, if that is safe
 * @store: a shared one
 * @change: gets the state; discard it unless this succeeds
 *
 * A writer may be at work meanwhile, so only a log that is sound and fully committed will do.
 *
 * Return: true if it has been staged; false if not, or if it had been loaded before.
 */
bool pr_store_preload(struct pr_store *store, struct pr_change *change)
{
	struct pr_fault fault;

	/* Keep an earlier read's position, unless a later mount now covers what was read. */
	if (store->log.id && (store->origin.final || !store->medium->check(store)))
		return false;
	if (pr_store_read(store, change, &fault) > 0 && store->log.id &&
	    store->condition == PR_SOUND && store->log.commit_offset == store->log.end)
		return true;
	store->log = (struct pr_log){};
	return false;
}

/**
 * pr_store_reread() - stage whatever the medium holds now, as a new change
 * @store: a shared one
 * @change: gets the state; discard it after a failure
 * @fault: gets the cause of a failure
 *
 * The position stays, since that is where the other servers are. The next save is a rewrite.
 *
 * Return: as pr_store_load().
 */
int pr_store_reread(struct pr_store *store, struct pr_change *change, struct pr_fault *fault)
{
	struct pr_log ours = store->log;
	int ret = pr_store_read(store, change, fault);

	store->log = ours;
	store->log.span = 0;
	store->log.commit_offset = ours.end;
	return ret;
}

/* Moves @log, which has just been opened, to where @ours ends. False if a change lies between. */
static bool seek_to(struct pr_log *log, const struct pr_log *ours)
{
	if (log->id == ours->id) {
		log->end = ours->end;
		log->sequence = ours->sequence;
		log->events_size = ours->events_size;
	} else if (log->history == ours->history && log->first == ours->sequence) {
		/* A compaction, whose snapshot would tell us nothing. */
		log->end = log->start;
		log->sequence = log->first;
	} else {
		return log->first - ours->sequence <= 1;
	}
	return log->end <= log->span;
}

/* A server whose state is lost has no log of its own, and takes any. */
static int read_headers(struct tail *tail, const struct pr_log *ours)
{
	int ret = pr_log_open(&tail->log, &tail->file.source, &tail->diagnosis);

	tail->headers_unread = false;
	if (ret)
		return ret;
	if (tail->diagnosis.version == PR_FORMAT_VERSION &&
	    (!ours->id || seek_to(&tail->log, ours)))
		return 0;
	tail->diagnosis.why = "the file was replaced by one with another history";
	return -ESTALE;
}

/*
 * Stages the next record and returns 1, or returns 0 at the end. A record's checksum ties it to its
 * log, so if there is a sound one where ours ends, the headers need not be read.
 */
static int next_record(struct tail *tail, const struct pr_log *ours, struct pr_change *change)
{
	struct pr_source *source = &tail->file.source;
	struct pr_log *log = &tail->log;
	int ret = 0;

	if (!tail->headers_unread)
		return pr_log_next(log, source, change, &tail->diagnosis);
	if (!pr_log_is_blank_at_end(log, source))
		ret = pr_log_next(log, source, change, &tail->diagnosis);
	else if (tail->has_followed)
		return 0;
	if (!ret) {
		ret = read_headers(tail, ours);
		return ret ?: pr_log_next(log, source, change, &tail->diagnosis);
	}
	tail->has_followed = true;
	log->commit_offset = log->end;
	return ret;
}

static int follow(struct pr_store *store, struct tail *tail, struct pr_table *table,
		  void (*publish)(struct pr_table *table, struct pr_change *change))
{
	int ret = tail->headers_unread ? 0 : read_headers(tail, &store->log);
	struct pr_change change;

	while (!ret) {
		ret = pr_change_begin(&change, table);
		if (ret)
			break;
		ret = next_record(tail, &store->log, &change);
		ret = tail->file.error ?: ret;
		if (ret >= 0) {
			store->log = tail->log;
			store->stale = PR_LOG_SOUND;
			store->keep_as = NULL;
		}
		if (ret <= 0) {
			pr_change_discard(&change);
			break;
		}
		publish(table, &change);
		ret = 0;
	}
	return ret;
}

static int open_tail(const struct pr_store *store, struct tail *tail, struct pr_fault *fault)
{
	int ret = store->medium->check(store);

	if (ret == -ENOMEDIUM)
		return pr_fail(fault, PR_CAUSE_MOVED, ret);
	ret = ret ?: pr_source_open(&tail->file, store->medium->open_log(store, false), false);
	return pr_fail(fault, PR_CAUSE_UNREADABLE, ret);
}

/**
 * pr_store_follow() - apply each change that other servers have saved since our position
 * @store: a shared one
 * @table: the unit's
 * @committed: a living writer has finished with the log, so its records count as committed
 * @publish: is given each change in turn, and must publish it
 * @fault: gets the cause of a failure, which is PR_CAUSE_MARKED_LOST if the state is lost
 *
 * Return: 0, or a negative errno. Some changes may have been published before a failure.
 */
int pr_store_follow(struct pr_store *store, struct pr_table *table, bool committed,
		    void (*publish)(struct pr_table *table, struct pr_change *change),
		    struct pr_fault *fault)
{
	struct tail tail = { .log = store->log };
	int ret = open_tail(store, &tail, fault);

	if (ret)
		return ret;
	if (tail.file.source.size) {
		tail.file.reads_at_once = store->medium->uncached;
		tail.headers_unread = committed &&
				      tail.file.source.size == 2 * (size_t)tail.log.span;
		ret = follow(store, &tail, table, publish);
		/*
		 * Damage does not make the state lost while the server that wrote it has the table.
		 */
		if (ret == -EBADMSG || ret == -ESTALE)
			pr_fail_with(fault, PR_CAUSE_CANNOT_FOLLOW, tail.diagnosis.why, ret);
		else
			pr_fail_to_decode(fault, &tail.diagnosis, ret);
	} else {
		store->log = (struct pr_log){};
		ret = pr_fail(fault, PR_CAUSE_MARKED_LOST, -ENODATA);
	}
	pr_source_close(&tail.file);
	return ret;
}

/**
 * pr_store_flush_followed() - make all that we have read durable
 * @store: a shared one
 *
 * A server that died before it committed its records may have died before its flush too, or
 * in the middle of replacing the log.
 *
 * Return: 0 or a negative errno.
 */
int pr_store_flush_followed(struct pr_store *store)
{
	int ret = store->medium->settle ? store->medium->settle(store) : 0;
	struct pr_log_file *file;

	if (ret || store->log.commit_offset >= store->log.end)
		return ret;
	file = store->medium->open_log(store, false);
	if (IS_ERR(file))
		return -EIO;
	ret = file->ops->sync(file) ?: store->medium->check(store);
	file->ops->close(file);
	return ret;
}

/**
 * pr_store_audit() - after a writer's death, look for a record that is torn or in one copy only
 * @store: a shared one, which becomes stale if there is such a record
 */
void pr_store_audit(struct pr_store *store)
{
	struct pr_file_source file;

	if (pr_source_open(&file, store->medium->open_log(store, false), false)) {
		pr_store_make_stale(store, PR_LOG_DIFFERS);
		return;
	}
	if (!store->log.span || file.source.size != 2 * (size_t)store->log.span ||
	    pr_log_audit(&store->log, &file.source))
		pr_store_make_stale(store, PR_LOG_DIFFERS);
	pr_source_close(&file);
}

/**
 * pr_store_stop_following() - let go of the medium without writing to it
 * @store: a shared one, whose server is leaving the unit
 *
 * The next writer may replace uncommitted records. If we have read any, our position is dropped.
 */
void pr_store_stop_following(struct pr_store *store)
{
	if (store->log.commit_offset < store->log.end)
		store->log = (struct pr_log){};
	pr_store_idle(store);
}
