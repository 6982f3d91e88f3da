// SPDX-License-Identifier: GPL-2.0-only
/*
 * The store's medium: a directory for each unit, under state_dir. It holds the log as the file
 * "state", and each named record as a small file.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/timekeeping.h>

#include "store/private.h"

#define NEW_LOG PR_STATE_FILE ".new"
#define NEW_RECORD "record.new"
/* Room for over 100,000 logins with names of the usual length. */
#define RECORD_MAX_SIZE (16 * 1024 * 1024)

static char *state_dir = "/var/lib/lio-pr";

static int set_state_dir(const char *value, const struct kernel_param *param)
{
	if (value[0] == '/')
		return param_set_charp(value, param);
	pr_err("state_dir must be an absolute path\n");
	return -EINVAL;
}

static const struct kernel_param_ops state_dir_ops = {
	.set = set_state_dir,
	.get = param_get_charp,
	.free = param_free_charp,
};

module_param_cb(state_dir, &state_dir_ops, &state_dir, 0444);
MODULE_PARM_DESC(state_dir, "Where each unit has its directory (default /var/lib/lio-pr)");

/* The stores that are open. No two may have one directory. No I/O is done under the lock. */
static DEFINE_MUTEX(stores_lock);
static LIST_HEAD(stores);

static bool is_taken(const char *directory)
{
	const struct pr_store *other;

	lockdep_assert_held(&stores_lock);
	list_for_each_entry(other, &stores, link) {
		if (!strcmp(other->directory, directory))
			return true;
	}
	return false;
}

/* Reserves the directory of @serial, which need not exist, for @store. It does no I/O. */
int pr_medium_open(struct pr_store *store, const char *serial, struct pr_fault *fault)
{
	char name[PR_DIRECTORY_SIZE];
	bool taken;

	pr_format_directory(name, serial);
	store->directory = kasprintf(GFP_KERNEL, "%s/%s", state_dir, name);
	if (!store->directory)
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	mutex_lock(&stores_lock);
	taken = is_taken(store->directory);
	if (!taken)
		list_add(&store->link, &stores);
	mutex_unlock(&stores_lock);
	if (taken) {
		kfree(store->directory);
		return pr_fail(fault, PR_CAUSE_SAME_SERIAL, -EBUSY);
	}
	pr_origin_init(store);
	return 0;
}

void pr_medium_close(struct pr_store *store)
{
	pr_origin_exit(store);
	mutex_lock(&stores_lock);
	list_del(&store->link);
	mutex_unlock(&stores_lock);
	kfree(store->directory);
}

/**
 * pr_store_name() - say where the state is kept
 * @store: the unit's
 *
 * Return: a text for the log, valid until the store is closed.
 */
const char *pr_store_name(const struct pr_store *store)
{
	return store->directory;
}

/* Returns 1 if state_dir has the file that marks it as a cluster's, and 0 if not. */
static int has_cluster_file(const struct pr_store *store)
{
	const char *directory = store->directory;
	int ret = pr_file_exists(directory, strrchr(directory, '/') - directory, PR_CLUSTER_FILE);

	/* A single server's directory may be a link into a cluster's. */
	if (ret || store->shared)
		return ret;
	return pr_file_exists(directory, strlen(directory), "../" PR_CLUSTER_FILE);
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
	int ret = has_cluster_file(store);

	return ret > 0 ? 0 : pr_fail(fault, PR_CAUSE_NO_CLUSTER_FILE, ret ? -EIO : -ENOMEDIUM);
}

/* Makes sure that this is the storage that has the state, before the log is read. */
int pr_medium_begin_read(struct pr_store *store, struct pr_read_refs *refs, struct pr_fault *fault)
{
	if (!store->shared && has_cluster_file(store) > 0)
		return pr_fail(fault, PR_CAUSE_CLUSTER_DIRECTORY, -EBUSY);
	return pr_origin_begin_read(store, refs, fault);
}

/* As pr_decode_file(), for the log. It ends what pr_medium_begin_read() began. */
int pr_medium_read(struct pr_store *store, struct pr_read_refs *refs, struct pr_change *change,
		   struct pr_diagnosis *diagnosis, struct pr_fault *fault)
{
	pr_decode_fn *decode = store->shared ? pr_format_read_shared : pr_format_read;
	int ret = pr_decode_file(store->directory, PR_STATE_FILE, decode, change, diagnosis, fault);
	bool conclusive = ret >= 0 || fault->cause == PR_CAUSE_DAMAGED;

	if (conclusive && pr_origin_record(store, refs, ret)) {
		*diagnosis = (struct pr_diagnosis){};
		ret = pr_fail(fault, PR_CAUSE_MOVED, -ENOMEDIUM);
	}
	pr_origin_end_read(refs);
	return ret;
}

/* Returns 0 if the medium is still the one that was read, -ENOMEDIUM if not, or -ENOMEM. */
int pr_medium_check(const struct pr_store *store)
{
	return pr_origin_check(store);
}

/* Opens the log with O_RDONLY or O_RDWR. Returns an error pointer if that fails. */
struct file *pr_medium_open_log(const struct pr_store *store, int flags)
{
	return pr_file_open_log(store->directory, flags);
}

/* Writes @copies of @blob, one after the other, as the file @name. */
static int write_file(const char *directory, const char *name, const struct pr_blob *blob,
		      int copies, bool sync)
{
	struct file *file;
	int ret = 0;

	file = pr_file_open(directory, name, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	for (int i = 0; i < copies && !ret; i++)
		ret = pr_file_write(file, i * blob->size, blob->data, blob->size);
	if (!ret && sync)
		ret = vfs_fsync(file, true);
	pr_file_close(file);
	return ret;
}

/* With a link and not a rename, so that the unit never seems to have no state. */
static int keep_old_log(const struct pr_store *store)
{
	char name[64];
	int ret;

	if (!store->keep_as)
		return 0;
	snprintf(name, sizeof(name), PR_STATE_FILE ".%s-%llu", store->keep_as, ktime_get_real_ns());
	ret = pr_file_link(store->directory, PR_STATE_FILE, name);
	return ret == -ENOENT ? 0 : ret;
}

static int replace_log(struct pr_store *store, const struct pr_blob *copy, bool *replaced)
{
	const char *directory = store->directory;
	int made, ret;

	/* Never beneath the mount point of a shared file system that has gone. */
	if (store->shared && has_cluster_file(store) <= 0)
		return -ENOMEDIUM;
	made = pr_file_make_directory(directory);
	if (made < 0)
		return made;
	/* All of the log's space is written now, so that no later change has to allocate any. */
	ret = write_file(directory, NEW_LOG, copy, 2, true) ?: keep_old_log(store);
	ret = ret ?: pr_origin_check(store);
	ret = ret ?: pr_file_rename(directory, NEW_LOG, PR_STATE_FILE);
	if (ret) {
		pr_file_unlink(directory, NEW_LOG);
		return ret;
	}

	*replaced = true;
	pr_origin_make_final(store);
	/* If it had no log, the directory may be left unsynced from an attempt that failed. */
	ret = pr_file_sync_directory(directory, store->log.span ? made : max(made, 1));
	return ret ?: pr_origin_check(store);
}

/*
 * Replaces the log by two copies of @copy, atomically and durably. Sets *@replaced once readers see
 * the new log. If it fails after that, a restart may find either.
 */
int pr_medium_replace_log(struct pr_store *store, const struct pr_blob *copy, bool *replaced)
{
	struct pr_dir_ref ref;
	int ret = pr_origin_get(store, &ref);

	if (ret == -ENOMEDIUM)
		pr_err_ratelimited("%s: %s: %s\n", store->directory,
				   pr_causes[PR_CAUSE_MOVED].problem,
				   pr_causes[PR_CAUSE_MOVED].remedy);
	if (ret)
		return ret;
	ret = replace_log(store, copy, replaced);
	pr_dir_ref_put(&ref);
	return ret;
}

/**
 * pr_store_read_record() - read one of the named records beside the log
 * @store: a shared one, whose state has been loaded
 * @name: of the record
 * @text: gets its content, for kvfree()
 *
 * Return: 0; -ENOENT if there is none; or another negative errno.
 */
int pr_store_read_record(struct pr_store *store, const char *name, struct pr_blob *text)
{
	return pr_origin_check(store) ?:
					pr_file_read(store->directory, name, RECORD_MAX_SIZE, text);
}

/**
 * pr_store_write_record() - make or replace one of the named records beside the log
 * @store: a shared one, whose state has been loaded
 * @name: of the record
 * @text: its content
 * @durable: replace it atomically, and flush it. Otherwise it is only made visible to peers.
 *
 * Return: 0 or a negative errno.
 */
int pr_store_write_record(struct pr_store *store, const char *name, const struct pr_blob *text,
			  bool durable)
{
	const char *directory = store->directory;
	int ret = text->size > RECORD_MAX_SIZE ? -EFBIG : pr_origin_check(store);

	if (ret)
		return ret;
	pr_origin_make_final(store);
	ret = write_file(directory, durable ? NEW_RECORD : name, text, 1, durable);
	if (ret || !durable)
		return ret;
	return pr_file_rename(directory, NEW_RECORD, name) ?: pr_file_sync_directory(directory, 0);
}

/**
 * pr_store_remove_record() - remove one of the named records, if that is possible
 * @store: a shared one
 * @name: of the record
 */
void pr_store_remove_record(struct pr_store *store, const char *name)
{
	if (!pr_origin_check(store))
		pr_file_unlink(store->directory, name);
}
