// SPDX-License-Identifier: GPL-2.0-only
/* Keeps a unit's state on stable storage. The caller holds the unit's writer lock. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/fs.h>
#include <linux/module.h>
#include <linux/random.h>
#include <linux/timekeeping.h>

#include "store/private.h"

#define NEW_FILE PR_STATE_FILE ".new"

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

/* For a worker. The module loads all the same: without it, units would be open. */
void pr_store_check_root(void)
{
	if (!pr_file_sees_root())
		pr_crit("this kernel hides the root file system from us, so units will be unavailable\n");
}

static DEFINE_MUTEX(claims_lock);
static LIST_HEAD(claims);

static int add_claim(struct pr_store *store, char *directory)
{
	const struct pr_store *other;

	lockdep_assert_held(&claims_lock);
	list_for_each_entry(other, &claims, claim) {
		if (!strcmp(other->directory, directory))
			return -EBUSY;
	}
	store->directory = directory;
	list_add(&store->claim, &claims);
	return 0;
}

/* Takes the directory of @serial, or fails with -EBUSY if another unit has it. */
int pr_store_claim(struct pr_store *store, const char *serial, const char *lio_root)
{
	char name[PR_DIRECTORY_SIZE], *directory;
	int ret;

	pr_format_directory(name, serial);
	directory = kasprintf(GFP_KERNEL, "%s/%s", state_dir, name);
	if (!directory)
		return -ENOMEM;
	mutex_lock(&claims_lock);
	ret = add_claim(store, directory);
	mutex_unlock(&claims_lock);
	if (ret) {
		kfree(directory);
		return ret;
	}
	pr_home_init(store);

	/* LIO puts the serial in a path as it is; follow it only within its own directory. */
	if (strchr(serial, '/'))
		return 0;
	store->lio_path = kasprintf(GFP_KERNEL, "%s/pr/aptpl_%s", lio_root, serial);
	if (store->lio_path)
		return 0;
	pr_store_release(store);
	return -ENOMEM;
}

void pr_store_release(struct pr_store *store)
{
	if (!store->directory)
		return;
	pr_store_rest(store);
	pr_home_exit(store);
	mutex_lock(&claims_lock);
	list_del(&store->claim);
	mutex_unlock(&claims_lock);
	kfree(store->directory);
	kfree(store->lio_path);
	*store = (struct pr_store){};
}

typedef int decode_fn(struct pr_change *change, struct pr_source *source,
		      struct pr_diagnosis *diagnosis);

static int cannot_read(int error, struct pr_diagnosis *diagnosis)
{
	*diagnosis = (struct pr_diagnosis){ .why = PR_UNREADABLE };
	if (error == -ENOLINK)
		diagnosis->why = "a symbolic link on its path dangles";
	if (error == -ENOMEDIUM)
		diagnosis->why = "the system's own root, or its /var, is not in sight";
	if (error == -ENOMEM)
		diagnosis->why = "out of memory";
	/* A file system has its own use for the errors that a decoder returns. */
	if (error == -EBADMSG || error == -EPROTONOSUPPORT || error == -ENODATA)
		return -EIO;
	if (error == -EFBIG) {
		diagnosis->why = "its size is impossible";
		return -EBADMSG;
	}
	return error;
}

static int read_file(const char *directory, const char *name, decode_fn *decode,
		     struct pr_change *change, struct pr_diagnosis *diagnosis)
{
	struct pr_file_source file;
	int ret = pr_source_open(&file, pr_file_open_existing(directory, name), true);

	if (ret)
		return cannot_read(ret, diagnosis);
	ret = decode(change, &file.source, diagnosis);
	diagnosis->empty = !file.source.size;
	pr_source_close(&file);
	if (file.error)
		return cannot_read(file.error == -ENOMEM ? -ENOMEM : -EIO, diagnosis);
	/* Only a file that has a second copy can do without a block. */
	if (file.bad_block >= 0 && !diagnosis->log.span)
		return cannot_read(-EIO, diagnosis);
	return ret;
}

/* Whether a read has found out what the storage holds. */
static bool is_conclusive(int ret)
{
	return !ret || ret == -ENOENT || ret == -EBADMSG;
}

static int out_of_reach(const char *why, struct pr_diagnosis *diagnosis)
{
	*diagnosis = (struct pr_diagnosis){ .why = why };
	return -ENOMEDIUM;
}

static int read_at_home(struct pr_store *store, struct pr_change *change,
			struct pr_diagnosis *diagnosis)
{
	struct pr_visit visit;
	const char *why;
	int ret = pr_home_approach(store, &visit, &why);

	if (ret == -ENOMEDIUM)
		return out_of_reach(why, diagnosis);
	if (ret)
		return cannot_read(ret == -ENOLINK || ret == -ENOMEM ? ret : -EIO, diagnosis);
	ret = read_file(store->directory, PR_STATE_FILE,
			store->shared ? pr_format_read_shared : pr_format_read, change, diagnosis);
	if (is_conclusive(ret) && pr_home_adopt(store, &visit, ret != -ENOENT))
		ret = out_of_reach(PR_MOVED, diagnosis);
	pr_home_leave(&visit);
	return ret;
}

/*
 * Stages the saved state. Errors are pr_format_read()'s, -ENOENT, -EBUSY for a cluster's
 * directory, -ENODATA for a cluster's lost state, -ENOMEDIUM for storage that is not mounted, or
 * those of reading.
 */
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_diagnosis *diagnosis)
{
	int ret;

	pr_store_rest(store);
	if (!store->shared && pr_store_is_marked(store) > 0) {
		diagnosis->why = "the directory is a cluster's: load the module with cluster=1";
		return -EBUSY;
	}
	ret = read_at_home(store, change, diagnosis);
	if (ret == -ENOMEDIUM)
		return ret;
	store->log = diagnosis->log;
	/* A file that we have not understood, or that comes later, is never just overwritten. */
	if (store->shared && diagnosis->empty)
		ret = -ENODATA;
	store->keep_as = !ret || ret == -ENODATA ? NULL :
			 ret == -EBADMSG	 ? "damaged" :
						   PR_SUPERSEDED;
	return ret;
}

/* The same for LIO's file. */
int pr_store_read_lio(struct pr_store *store, struct pr_change *change,
		      struct pr_diagnosis *diagnosis)
{
	int ret;

	if (!store->lio_path)
		return -ENOENT;
	ret = read_file("", store->lio_path, pr_legacy_read, change, diagnosis);
	return ret == -ENAMETOOLONG ? -ENOENT : ret;
}

/* Returns NULL, or the cause of a fault. Without a file, the built-in defaults hold. */
const char *pr_store_read_defaults(struct pr_defaults *defaults, unsigned int *line)
{
	struct pr_blob blob;
	int ret = pr_file_read("", PR_DEFAULTS_FILE, PR_DEFAULTS_MAX_SIZE, &blob);
	const char *why;

	*line = 1;
	if (ret == -ENOENT)
		return pr_defaults_decode(defaults, (const u8 *)"", 0, line);
	if (ret)
		return ret == -EFBIG ? PR_DEFAULTS_TOO_LARGE : PR_UNREADABLE;
	why = pr_defaults_decode(defaults, blob.data, blob.size, line);
	kvfree(blob.data);
	return why;
}

/* Once we have a file, LIO's is out of date, and rtslib must not replay it. Tells if it did. */
bool pr_store_retire_lio(struct pr_store *store)
{
	char *directory = store->lio_path, *name, *retired;
	int ret = -ENOMEM;

	if (!directory)
		return false;
	store->lio_path = NULL;
	name = strrchr(directory, '/');
	*name++ = '\0';
	retired = kasprintf(GFP_KERNEL, "retired_%s", name);
	if (retired)
		ret = pr_file_rename(directory, name, retired) ?:
								 pr_file_sync_directory(directory, 0);
	if (ret && ret != -ENOENT && ret != -ENAMETOOLONG)
		pr_warn_ratelimited("%s: LIO's own file could not be retired (%pe)\n",
				    store->directory, ERR_PTR(ret));
	kfree(retired);
	kfree(directory);
	return !ret;
}

/* All of its space is written now, so that no change has to allocate any. */
static int write_new_file(const char *directory, const struct pr_blob *copy)
{
	struct file *file;
	int ret;

	file = pr_file_open(directory, NEW_FILE, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = pr_file_write(file, 0, copy->data, copy->size)		      ?:
		      pr_file_write(file, copy->size, copy->data, copy->size) ?:
										vfs_fsync(file, true);
	pr_file_close(file);
	return ret;
}

/* A second name, not a new one: no moment may come at which the unit seems to have no state. */
static int set_aside(const struct pr_store *store)
{
	char name[64];
	int ret;

	if (!store->keep_as)
		return 0;
	snprintf(name, sizeof(name), PR_STATE_FILE ".%s-%llu", store->keep_as, ktime_get_real_ns());
	ret = pr_file_link(store->directory, PR_STATE_FILE, name);
	return ret == -ENOENT ? 0 : ret;
}

/* Atomically. The new directories' entries are synced last, when most have gone with the file's. */
static int replace_at_home(struct pr_store *store, const struct pr_log *log,
			   const struct pr_blob *copy)
{
	const char *directory = store->directory;
	int made, ret;

	/* Never under the mount point of a file system that has gone. */
	if (store->shared && pr_store_is_marked(store) <= 0)
		return -ENOMEDIUM;
	made = pr_file_make_directory(directory);
	if (made < 0)
		return made;
	ret = write_new_file(directory, copy) ?: set_aside(store);
	ret = ret ?: pr_home_check(store);
	ret = ret ?: pr_file_rename(directory, NEW_FILE, PR_STATE_FILE);
	if (ret) {
		pr_file_unlink(directory, NEW_FILE);
		return ret;
	}

	/* Without a file of ours in it, the directory may be left from an attempt that failed. */
	ret = pr_file_sync_directory(directory, store->log.span ? made : max(made, 1));
	ret = ret ?: pr_home_check(store);
	pr_home_settle(store);
	store->keep_as = NULL;
	store->stale = ret;
	if (ret) {
		store->log.span = 0;
		return ret;
	}
	store->log = *log;
	pr_store_retire_lio(store);
	return 0;
}

static int replace_file(struct pr_store *store, const struct pr_log *log,
			const struct pr_blob *copy)
{
	struct pr_site home;
	int ret = pr_home_hold(store, &home);

	if (ret == -ENOMEDIUM)
		pr_err_ratelimited("%s: " PR_MOVED "\n", store->directory);
	if (ret)
		return ret;
	ret = replace_at_home(store, log, copy);
	pr_site_put(&home);
	return ret;
}

/*
 * Another server may have read more from a stale file than this one. With the same history, it
 * would take a new file of its own sequence number for a compaction, and skip it.
 */
static bool inherits_history(const struct pr_store *store)
{
	return store->log.history && !store->keep_as && !(store->shared && store->stale);
}

static int rewrite(struct pr_store *store, const struct pr_change *change, bool with_table,
		   u64 sequence)
{
	struct pr_log log = { .id = get_random_u64(), .sequence = sequence };
	struct pr_blob copy;
	int ret;

	pr_store_rest(store);
	log.history = inherits_history(store) ? store->log.history : log.id;
	ret = pr_log_create(&log, change, with_table, &copy);
	if (ret)
		return ret;
	ret = replace_file(store, &log, &copy);
	kvfree(copy.data);
	return ret;
}

/* Saves @change as a new file, of the whole state or of the settings and groups alone. */
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table)
{
	return rewrite(store, change, with_table, store->log.sequence + 1);
}

/* The same for the state as it is. */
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

/* Sets a damaged file aside, and leaves an empty one, which every server takes for a lost state. */
int pr_store_condemn(struct pr_store *store)
{
	const struct pr_blob nothing = {};
	const struct pr_log none = {};

	store->keep_as = "damaged";
	return replace_file(store, &none, &nothing);
}

bool pr_store_untidy(const struct pr_store *store, const struct pr_view *view)
{
	return store->stale || (store->log.span && pr_log_wants_compaction(&store->log, view));
}
