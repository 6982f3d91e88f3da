// SPDX-License-Identifier: GPL-2.0-only
/* Chooses a store's medium, and passes on the calls that concern the medium alone. */
#include "store/disk.h"
#include "store/private.h"

/* The stores that are open. No two may have one key. No I/O is done under the lock. */
static DEFINE_MUTEX(stores_lock);
static LIST_HEAD(stores);

static bool is_taken(const char *key)
{
	const struct pr_store *other;

	lockdep_assert_held(&stores_lock);
	list_for_each_entry(other, &stores, link) {
		if (!strcmp(other->key, key))
			return true;
	}
	return false;
}

/* Reserves the place of @serial, which need not exist, for @store. It does no I/O. */
int pr_medium_open(struct pr_store *store, const char *serial, struct pr_fault *fault)
{
	bool taken;
	int ret;

	store->medium = pr_disk_path() ? &pr_device_medium : &pr_directory_medium;
	ret = store->medium->init(store, serial, fault);
	if (ret)
		return ret;
	mutex_lock(&stores_lock);
	taken = is_taken(store->key);
	if (!taken)
		list_add(&store->link, &stores);
	mutex_unlock(&stores_lock);
	if (!taken)
		return 0;
	store->medium->exit(store);
	return pr_fail(fault, PR_CAUSE_SAME_SERIAL, -EBUSY);
}

void pr_medium_close(struct pr_store *store)
{
	mutex_lock(&stores_lock);
	list_del(&store->link);
	mutex_unlock(&stores_lock);
	store->medium->exit(store);
}

/**
 * pr_store_name() - say where the state is kept
 * @store: the unit's
 *
 * Return: a text for the log, valid until the store is closed.
 */
const char *pr_store_name(const struct pr_store *store)
{
	return store->name;
}

/**
 * pr_store_check_shared() - make sure that the medium has been set up for a cluster
 * @store: a shared one
 * @fault: gets the cause of a failure
 *
 * Return: 0 or a negative errno.
 */
int pr_store_check_shared(const struct pr_store *store, struct pr_fault *fault)
{
	return store->medium->check_shared(store, fault);
}

/**
 * pr_store_explain() - give a failure a more exact cause, if the medium knows one
 * @store: the unit's
 * @fault: the cause so far
 * @error: what the store has returned
 *
 * Return: the cause to report.
 */
struct pr_fault pr_store_explain(const struct pr_store *store, const struct pr_fault *fault,
				 int error)
{
	enum pr_cause cause = store->medium->explain ? store->medium->explain(store, error) :
						       PR_CAUSE_NONE;

	return cause ? (struct pr_fault){ cause } : *fault;
}

/**
 * pr_store_read_record() - read one of the named records beside the log
 * @store: a shared one, whose state has been loaded
 * @name: of the record
 * @text: gets its content, for kvfree()
 *
 * Return: 0; -ENOENT if there is none; -EBADMSG if it is damaged beyond repair, in which case it can
 * still be replaced; or another negative errno.
 */
int pr_store_read_record(struct pr_store *store, const char *name, struct pr_blob *text)
{
	return store->medium->read_record(store, name, text);
}

/**
 * pr_store_write_record() - make or replace one of the named records beside the log
 * @store: a shared one, whose state has been loaded
 * @name: of the record
 * @text: its content
 * @durable: replace it atomically, and flush it. Otherwise it is only made visible to peers.
 *
 * Return: 0; -ENOSPC if it is new or has grown, and the medium is full; -EAGAIN if it is not durable,
 * and could grow only after a wait for other units; or another negative errno.
 */
int pr_store_write_record(struct pr_store *store, const char *name, const struct pr_blob *text,
			  bool durable)
{
	if (text->size > PR_RECORD_MAX_SIZE)
		return -EFBIG;
	return store->medium->write_record(store, name, text, durable);
}

/**
 * pr_store_remove_record() - remove one of the named records, if that is possible
 * @store: a shared one
 * @name: of the record
 */
void pr_store_remove_record(struct pr_store *store, const char *name)
{
	store->medium->remove_record(store, name);
}
