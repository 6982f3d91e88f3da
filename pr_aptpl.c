// SPDX-License-Identifier: GPL-2.0-only
/* Keeps a unit's state on stable storage. The caller holds the unit's writer lock. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/fs.h>
#include <linux/module.h>
#include <linux/timekeeping.h>

#include "aptpl/private.h"

#define NEW_FILE PR_STATE_FILE ".new"
/* What the log may take beyond the size of the table itself. */
#define LOG_SLACK (16 * 1024)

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
	mutex_lock(&claims_lock);
	list_del(&store->claim);
	mutex_unlock(&claims_lock);
	kfree(store->directory);
	kfree(store->lio_path);
	*store = (struct pr_store){};
}

typedef int decode_fn(struct pr_change *change, const u8 *data, size_t size,
		      struct pr_diagnosis *diagnosis);

static int read_file(const char *directory, const char *name, decode_fn *decode,
		     struct pr_change *change, struct pr_diagnosis *diagnosis)
{
	struct pr_blob blob;
	int ret = pr_file_read(directory, name, &blob);

	*diagnosis = (struct pr_diagnosis){ .why = "it cannot be read" };
	if (ret == -ENOLINK)
		diagnosis->why = "a symbolic link on its path dangles";
	if (ret == -ENOMEDIUM)
		diagnosis->why = "the system's own root, or its /var, is not in sight";
	/* A file system has its own use for the errors that a decoder returns. */
	if (ret == -EBADMSG || ret == -EPROTONOSUPPORT)
		return -EIO;
	if (ret == -EFBIG) {
		diagnosis->why = "its size is impossible";
		return -EBADMSG;
	}
	if (ret)
		return ret;
	ret = decode(change, blob.data, blob.size, diagnosis);
	kvfree(blob.data);
	return ret;
}

/* Stages the saved state. Errors are pr_format_decode()'s, -ENOENT, or those of reading. */
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_diagnosis *diagnosis)
{
	int ret = read_file(store->directory, PR_STATE_FILE, pr_format_decode, change, diagnosis);

	store->size = !ret && diagnosis->clean ? diagnosis->offset : 0;
	/* A file that we have not understood, or that comes later, is never just overwritten. */
	store->keep_as = !ret ? NULL : ret == -EBADMSG ? "damaged" : PR_SUPERSEDED;
	return ret;
}

/* The same for LIO's file. */
int pr_store_read_lio(struct pr_store *store, struct pr_change *change,
		      struct pr_diagnosis *diagnosis)
{
	int ret;

	if (!store->lio_path)
		return -ENOENT;
	ret = read_file("", store->lio_path, pr_legacy_decode, change, diagnosis);
	return ret == -ENAMETOOLONG ? -ENOENT : ret;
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
		ret = pr_file_rename(directory, name, retired) ?: pr_file_sync_directory(directory);
	if (ret && ret != -ENOENT && ret != -ENAMETOOLONG)
		pr_warn_ratelimited("%s: LIO's own file could not be retired (%pe)\n",
				    store->directory, ERR_PTR(ret));
	kfree(retired);
	kfree(directory);
	return !ret;
}

static int write_new_file(const char *directory, const struct pr_blob *blob)
{
	struct file *file;
	int ret;

	file = pr_file_open(directory, NEW_FILE, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = pr_file_put(file, 0, blob->data, blob->size);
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

static int replace_file(struct pr_store *store, const struct pr_blob *blob)
{
	const char *directory = store->directory;
	int ret = pr_file_make_directory(directory);

	if (ret)
		return ret;
	ret = write_new_file(directory, blob) ?: set_aside(store);
	ret = ret ?: pr_file_rename(directory, NEW_FILE, PR_STATE_FILE);
	if (ret) {
		pr_file_unlink(directory, NEW_FILE);
		return ret;
	}

	ret = pr_file_sync_directory(directory);
	store->keep_as = NULL;
	store->stale = ret;
	store->size = ret ? 0 : blob->size;
	if (!ret)
		pr_store_retire_lio(store);
	return ret;
}

/* Puts @file, which it frees, in the place of the present one, atomically. */
int pr_store_replace(struct pr_store *store, struct pr_blob *file)
{
	int ret = replace_file(store, file);

	kvfree(file->data);
	return ret;
}

/* The same with the state after @change. */
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table)
{
	struct pr_blob file;

	return pr_format_snapshot(change, with_table, &file) ?: pr_store_replace(store, &file);
}

static int commit(struct file *file, u64 size)
{
	u8 field[PR_FORMAT_COMMIT_SIZE];

	pr_format_commit(field, size);
	return pr_file_put(file, PR_FORMAT_COMMIT_OFFSET, field, sizeof(field));
}

/* The record is durable before the header admits it, so a torn record is never taken for damage. */
static int append_record(struct pr_store *store, struct file *file, const struct pr_change *change)
{
	u64 size = store->size;
	struct pr_blob record;
	int ret = pr_format_record(change, size, &record);

	if (ret)
		return ret;
	store->size = 0;
	ret = pr_file_put(file, size, record.data, record.size);
	if (!ret) {
		ret = commit(file, size + record.size);
		if (ret)
			store->stale = commit(file, size);
		else
			store->size = size + record.size;
	}
	kvfree(record.data);
	return ret;
}

/* Saves a change to the table alone, at a cost that does not depend on the table's size. */
int pr_store_append(struct pr_store *store, const struct pr_change *change)
{
	struct file *file;
	int ret = -ESTALE;

	if (!store->size || store->stale)
		return pr_store_rewrite(store, change, true);
	file = pr_file_open(store->directory, PR_STATE_FILE, O_WRONLY);
	if (!IS_ERR(file)) {
		if (i_size_read(file_inode(file)) == store->size)
			ret = append_record(store, file, change);
		pr_file_close(file);
	}
	if (ret != -ESTALE)
		return ret;
	/* Someone has removed or replaced the file. */
	if (!IS_ERR(file))
		store->keep_as = PR_SUPERSEDED;
	return pr_store_rewrite(store, change, true);
}

bool pr_store_untidy(const struct pr_store *store, const struct pr_view *view)
{
	return store->stale ||
	       (view->aptpl && store->size > 2 * pr_format_estimate(view) + LOG_SLACK);
}
