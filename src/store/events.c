// SPDX-License-Identifier: GPL-2.0-only
/*
 * Keeps a unit's history in step with the end of its log. A change's event is written beside its
 * record, and shares its flush. Nothing here returns an error: an event that cannot be written
 * stays in memory, and the next compaction saves it.
 */
#include "store/private.h"

static void set_events_size(struct pr_store *store, u32 size)
{
	store->log.events_size = size;
	store->pending.events_size = size;
}

/* Reads all of a log's events. Those of a log that is not ours, or is lost, are only added. */
static int read_all(struct pr_store *store, struct pr_history_area *area, struct pr_source *source,
		    bool ours)
{
	struct pr_history saved;
	int ret;

	pr_history_init(&saved);
	ret = pr_history_read(area, source, &saved);
	/* A log with no event at all has been compacted by a release that keeps no history. */
	pr_history_merge(store->history, &saved, store->shared && ours && !ret && area->depth);
	return ret;
}

static int read_events(struct pr_store *store, struct pr_log_file *file, bool afresh)
{
	const struct pr_log *log = &store->log;
	bool ours = log->span && file->size == 2 * (loff_t)log->span;
	struct pr_history_area area = { .span = file->size / 2,
					.floor = ours ? log->end : 0,
					.sequence = ours ? log->sequence : U64_MAX,
					.depth = ours && !afresh ? log->events_size : 0 };
	struct pr_file_source from;
	int ret;

	if (file->size > PR_FILE_MAX_SIZE)
		return 0;
	pr_source_borrow(&from, file, !area.depth);
	from.source.dispensable = true;
	if (area.depth)
		ret = pr_history_read(&area, &from.source, store->history);
	else
		ret = read_all(store, &area, &from.source, ours);
	pr_source_return(&from);
	if (ours)
		set_events_size(store, area.depth);
	return ours ? ret : 0;
}

/**
 * pr_store_read_history() - add the log's events to the history, unless it has them already
 * @store: the unit's. If it is shared, this server has followed it to its end.
 * @afresh: read all of a shared log's events again, so that the history is exactly the log's
 */
void pr_store_read_history(struct pr_store *store, bool afresh)
{
	struct pr_log_file *file;

	/* Another server can add events whenever this one does not have the log open. */
	if (store->shared && (afresh || !store->file))
		store->events_unread = true;
	if (!store->events_unread || store->stale == PR_LOG_HAS_REFUSED)
		return;
	if (store->shared && pr_store_open_log(store)) {
		store->events_failed |= read_events(store, store->file, afresh) != 0;
	} else {
		file = store->medium->check(store) ? NULL : store->medium->open_log(store, false);
		if (IS_ERR_OR_NULL(file))
			return;
		store->events_failed |= read_events(store, file, true) != 0;
		file->ops->close(file);
	}
	store->events_unread = false;
}

/* Writes @bytes where they end at the present depth. */
static bool write_events(struct pr_store *store, const struct pr_blob *bytes)
{
	struct pr_log *log = &store->pending;

	if (store->file->ops->write_both(store->file, log->span - log->events_size - bytes->size,
					 bytes->data, bytes->size)) {
		store->events_failed = true;
		return false;
	}
	log->events_size += bytes->size;
	return true;
}

static bool may_write_events(const struct pr_store *store)
{
	return !store->events_failed && !store->events_unread;
}

/*
 * Writes the events that belong to no record, or whose write was left out, if the open log has
 * room. They do not depend on the next change, so a failure of that does not erase them.
 */
void pr_store_put_unsaved(struct pr_store *store, const struct pr_view *view)
{
	struct pr_history_area area = { .sequence = store->log.sequence,
					.depth = store->log.events_size };
	struct pr_blob bytes = { .size = pr_history_unsaved(store->history, PR_ROUTINE) };

	if (!bytes.size || !may_write_events(store) || store->pending.end != store->log.end ||
	    !pr_log_takes_events(&store->log, view, bytes.size, false))
		return;
	bytes.data = pr_alloc_large(bytes.size);
	if (!bytes.data)
		return;
	pr_history_pack(&area, bytes, store->history, true);
	if (write_events(store, &bytes)) {
		set_events_size(store, area.depth);
		pr_history_mark_saved(store->history);
	}
	kvfree(bytes.data);
}

/* Writes the event of a change that store->pending includes. */
void pr_store_put_event(struct pr_store *store, const struct pr_change *change)
{
	struct pr_history_area area = { .sequence = store->pending.sequence,
					.depth = store->pending.events_size };
	struct pr_blob bytes = { .size = pr_history_space(change->event) };

	if (!bytes.size || !may_write_events(store) ||
	    !pr_log_takes_events(&store->pending, change->next, bytes.size, true))
		return;
	bytes.data = pr_alloc_large(bytes.size);
	if (!bytes.data)
		return;
	pr_history_put(&area, bytes.data, change->event);
	change->event->saved = write_events(store, &bytes);
	kvfree(bytes.data);
}

/**
 * pr_store_save_history() - write the events that the log lacks, without a flush
 * @store: the unit's, whose table persists. No change is waiting for pr_store_sync().
 * @view: the published table
 *
 * A single server leaves routine events for its next change, and so also a log that has no events
 * yet: merely loading the file of an earlier release does not alter it.
 */
void pr_store_save_history(struct pr_store *store, const struct pr_view *view)
{
	if (store->stale || store->events_failed || !(store->shared || store->log.events_size) ||
	    !pr_history_unsaved(store->history, store->shared ? PR_ROUTINE : PR_NOTABLE))
		return;
	pr_store_read_history(store, false);
	if (pr_store_open_log(store))
		pr_store_put_unsaved(store, view);
}

/**
 * pr_store_takes_fence() - test whether the log has room for a fence's event
 * @store: the unit's, or NULL
 * @view: the published table
 *
 * Return: false if a long run of fences has used up the room that is kept for their events.
 */
bool pr_store_takes_fence(const struct pr_store *store, const struct pr_view *view)
{
	return !store || !store->log.span ||
	       pr_log_takes_events(&store->log, view, 2 * view->longest + PR_HISTORY_USUAL_SIZE,
				   true);
}

/**
 * pr_store_keep_history() - give a store the history that it is to read and save
 * @store: one that has just been opened
 * @history: the unit's, which outlives the store
 */
void pr_store_keep_history(struct pr_store *store, struct pr_history *history)
{
	store->history = history;
}
