// SPDX-License-Identifier: GPL-2.0-only
/* The store's entry point: opening it, loading the state, and writing it anew. See store.h. */
#include <linux/random.h>

#include "store/private.h"

/**
 * pr_store_open() - take the store of a serial
 * @serial: the unit's, which is not empty
 * @shared: other servers use it too
 * @fault: gets the cause of a failure, such as another unit with that serial
 *
 * Return: the store, or an error pointer. The medium has not been touched yet.
 */
struct pr_store *pr_store_open(const char *serial, bool shared, struct pr_fault *fault)
{
	struct pr_store *store = kzalloc(sizeof(*store), GFP_KERNEL);
	int ret;

	if (!store)
		return ERR_PTR(pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM));
	store->shared = shared;
	ret = pr_medium_open(store, serial, fault);
	if (!ret)
		return store;
	kfree(store);
	return ERR_PTR(ret);
}

/**
 * pr_store_close() - free a store, so that another unit can have its serial
 * @store: may be NULL
 */
void pr_store_close(struct pr_store *store)
{
	if (!store)
		return;
	pr_store_idle(store);
	pr_medium_close(store);
	kfree(store);
}

/* pr_store_load(), but it leaves store->stale alone. */
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_fault *fault)
{
	struct pr_diagnosis diagnosis;
	struct pr_read_refs refs;
	int ret;

	pr_store_idle(store);
	ret = store->medium->begin_read ? store->medium->begin_read(store, &refs, fault) : 0;
	if (ret)
		return ret;
	ret = store->medium->read_log(store, &refs, change, &diagnosis, fault);
	store->log = diagnosis.log;
	store->events_unread = ret > 0 || (ret && fault->cause == PR_CAUSE_DAMAGED);
	store->condition = diagnosis.version > 1 ? diagnosis.condition : PR_SOUND;
	if (store->shared && diagnosis.empty)
		ret = pr_fail(fault, PR_CAUSE_MARKED_LOST, -ENODATA);

	/* A log that we have not understood, or that appears later, is never just overwritten. */
	if (ret > 0 || (ret && fault->cause == PR_CAUSE_MARKED_LOST))
		store->keep_as = NULL;
	else
		store->keep_as = ret && fault->cause == PR_CAUSE_DAMAGED ? PR_KEEP_DAMAGED :
									   PR_KEEP_SUPERSEDED;
	return ret;
}

/**
 * pr_store_load() - stage the saved state in place of the table's
 * @store: the unit's
 * @change: gets the state; discard it after a failure
 * @fault: gets the cause of a failure
 *
 * If the state is whole in spite of damage, the store becomes stale: see pr_store_damage().
 *
 * Return: 1 if there is saved state, 0 if there is known to be none, or a negative errno.
 */
int pr_store_load(struct pr_store *store, struct pr_change *change, struct pr_fault *fault)
{
	int ret = pr_store_read(store, change, fault);

	if (ret > 0)
		store->stale = store->condition == PR_SOUND ? PR_LOG_SOUND : PR_LOG_DAMAGED;
	if (!store->shared)
		pr_store_read_history(store, false);
	return ret;
}

/**
 * pr_store_damage() - describe the harmless damage that pr_store_load() has found
 * @store: the unit's
 *
 * Return: a phrase that follows "the file", or NULL if there was none.
 */
const char *pr_store_damage(const struct pr_store *store)
{
	if (store->condition == PR_TORN)
		return "has a torn change or damage in its free space";
	return store->condition == PR_SOUND ? NULL : "is damaged in one of its copies";
}

static int replace(struct pr_store *store, const struct pr_log *log, const struct pr_blob *copy,
		   bool may_wait)
{
	bool replaced = false;
	int ret = store->medium->replace_log(store, copy, may_wait, &replaced);

	if (!replaced)
		return ret;
	store->keep_as = NULL;
	store->stale = ret ? PR_LOG_HAS_REFUSED : PR_LOG_SOUND;
	store->condition = PR_SOUND;
	store->events_unread = false;
	store->events_failed = false;
	if (ret)
		store->log.span = 0;
	else
		store->log = *log;
	return ret;
}

/*
 * Another server may have read more from a stale log than this one. If the new log had the same
 * history and that server's sequence number, the server would take it for a compaction and skip it.
 */
static bool inherits_history(const struct pr_store *store)
{
	return store->log.history && !store->keep_as && !(store->shared && store->stale);
}

static int write_new_log(struct pr_store *store, const struct pr_change *change, bool with_table,
			 u64 sequence, u32 limit, bool may_wait)
{
	u32 events = pr_history_size(store->history) + pr_history_space(change->event);
	struct pr_log_space space = { store->medium->log_room, limit, events };
	struct pr_log log = { .id = get_random_u64(), .sequence = sequence };
	struct pr_blob copy;
	int ret;

	log.history = inherits_history(store) ? store->log.history : log.id;
	ret = pr_log_create_within(&log, change, with_table, space, &copy);
	if (ret)
		return ret;
	pr_history_fill_log(&log, &copy, store->history, change->event);
	ret = replace(store, &log, &copy, may_wait);
	kvfree(copy.data);
	if (ret)
		return ret;
	pr_history_mark_saved(store->history);
	if (change->event)
		change->event->saved = true;
	return 0;
}

/*
 * If the medium is full, or has no space to give at once, a log with less room for later changes
 * may fit the space that it has. A removal always does, so a fence never waits for space.
 */
static int rewrite(struct pr_store *store, const struct pr_change *change, bool with_table,
		   u64 sequence)
{
	int ret;

	pr_store_read_history(store, false);
	pr_store_idle(store);
	ret = write_new_log(store, change, with_table, sequence, 0, false);
	if ((ret == -ENOSPC || ret == -EAGAIN || ret == -EUCLEAN) && store->capacity) {
		int within = write_new_log(store, change, with_table, sequence, store->capacity,
					   false);

		if (within != -ENOSPC)
			return within;
	}
	return ret == -EAGAIN ? write_new_log(store, change, with_table, sequence, 0, true) : ret;
}

/**
 * pr_store_rewrite() - save a change as a new log
 * @store: the unit's
 * @change: the change, which has not been published
 * @with_table: save the registrations too, and not only the settings and groups
 *
 * Return: 0 once it is durable, or a negative errno.
 */
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table)
{
	return rewrite(store, change, with_table, store->log.sequence + 1);
}

/**
 * pr_store_compact() - save the published table as a new log
 * @store: the unit's
 * @table: which has no change staged
 * @with_table: as for pr_store_rewrite()
 *
 * Return: 0 once it is durable, or a negative errno.
 */
int pr_store_compact(struct pr_store *store, struct pr_table *table, bool with_table)
{
	struct pr_change none;
	int ret = pr_change_begin(&none, table);

	if (ret)
		return ret;
	ret = rewrite(store, &none, with_table, store->log.sequence);
	pr_change_discard(&none);
	return ret;
}

/**
 * pr_store_mark_lost() - set a damaged log aside, so that every server finds the state lost
 * @store: a shared one
 *
 * Return: 0 or a negative errno.
 */
int pr_store_mark_lost(struct pr_store *store)
{
	const struct pr_blob empty = {};
	const struct pr_log none = {};

	pr_store_read_history(store, false);
	pr_store_idle(store);
	store->keep_as = PR_KEEP_DAMAGED;
	return replace(store, &none, &empty, true);
}

/**
 * pr_store_invalidate() - note that the table differs from the log, which must be rewritten
 * @store: the unit's
 * @keep_copy: keep the present log for the administrator, under another name
 */
void pr_store_invalidate(struct pr_store *store, bool keep_copy)
{
	pr_store_make_stale(store, PR_LOG_DIFFERS);
	if (keep_copy && !store->keep_as)
		store->keep_as = PR_KEEP_SUPERSEDED;
}

/**
 * pr_store_condition() - how the log stands to the table
 * @store: the unit's
 *
 * Return: the condition. Unless it is PR_LOG_SOUND, the next save must be a rewrite.
 */
enum pr_log_condition pr_store_condition(const struct pr_store *store)
{
	return store->stale;
}

/**
 * pr_store_wants_compaction() - whether pr_store_compact() is due
 * @store: the unit's
 * @view: the published table
 *
 * Return: true if the log is stale, nearly full, much larger than the table needs, or unfit for
 * the history.
 */
bool pr_store_wants_compaction(const struct pr_store *store, const struct pr_view *view)
{
	/* A log that has been salvaged is not stale, but still needs repair. */
	return store->stale || (store->condition != PR_SOUND && !store->shared) ||
	       (store->events_failed && view->aptpl) ||
	       (store->log.span && pr_log_wants_compaction(&store->log, view));
}

/**
 * pr_store_position() - how far the log has been read, or durably written
 * @store: the unit's
 *
 * Return: the position.
 */
struct pr_position pr_store_position(const struct pr_store *store)
{
	return (struct pr_position){ store->log.id, store->log.sequence };
}
