// SPDX-License-Identifier: GPL-2.0-only
/*
 * The medium that gives each unit a directory under state_dir. That holds the log as the file
 * "state", and each named record as a small file.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/timekeeping.h>

#include "store/private.h"

#define NEW_LOG PR_STATE_FILE ".new"
#define NEW_RECORD "record.new"

static char *state_dir = "/var/lib/lio-pr";

module_param_cb(state_dir, &pr_path_param_ops, &state_dir, 0444);
MODULE_PARM_DESC(state_dir, "Where each unit has its directory (default /var/lib/lio-pr)");

const char *pr_state_dir(void)
{
	return state_dir;
}

static int init_medium(struct pr_store *store, const char *serial, struct pr_fault *fault)
{
	char name[PR_DIRECTORY_SIZE];

	pr_format_directory(name, serial);
	store->directory = kasprintf(GFP_KERNEL, "%s/%s", state_dir, name);
	if (!store->directory)
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	store->name = store->directory;
	store->key = store->directory;
	pr_origin_init(store);
	return 0;
}

static void exit_medium(struct pr_store *store)
{
	pr_origin_exit(store);
	kfree(store->directory);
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

static int check_shared(const struct pr_store *store, struct pr_fault *fault)
{
	int ret = has_cluster_file(store);

	return ret > 0 ? 0 : pr_fail(fault, PR_CAUSE_NO_CLUSTER_FILE, ret ? -EIO : -ENOMEDIUM);
}

static int begin_read(struct pr_store *store, struct pr_read_refs *refs, struct pr_fault *fault)
{
	if (!store->shared && has_cluster_file(store) > 0)
		return pr_fail(fault, PR_CAUSE_CLUSTER_DIRECTORY, -EBUSY);
	return pr_origin_begin_read(store, refs, fault);
}

static int read_log(struct pr_store *store, struct pr_read_refs *refs, struct pr_change *change,
		    struct pr_diagnosis *diagnosis, struct pr_fault *fault)
{
	pr_decode_fn *decode = store->shared ? pr_format_read_shared : pr_format_read;
	int ret = pr_decode_file(store->directory, PR_STATE_FILE, decode, change, diagnosis, fault);
	bool conclusive = ret >= 0 || fault->cause == PR_CAUSE_DAMAGED;
	int error = conclusive ? pr_origin_record(store, refs, ret) : 0;

	if (error) {
		*diagnosis = (struct pr_diagnosis){};
		ret = pr_fail(fault, error == -ENOMEM ? PR_CAUSE_NO_MEMORY : PR_CAUSE_MOVED, error);
	}
	pr_origin_end_read(refs);
	return ret;
}

static struct pr_log_file *open_log(const struct pr_store *store, bool for_writing)
{
	return pr_log_file_of(pr_file_open_log(store->directory, for_writing ? O_RDWR : O_RDONLY));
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

static int replace_file(struct pr_store *store, const struct pr_blob *copy, bool *replaced)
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
	ret = pr_file_put(directory, NEW_LOG, copy, 2, true) ?: keep_old_log(store);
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

static int replace_log(struct pr_store *store, const struct pr_blob *copy, bool may_wait,
		       bool *replaced)
{
	struct pr_dir_ref ref;
	int ret = pr_origin_get(store, &ref);

	if (ret == -ENOMEDIUM)
		pr_err_ratelimited("%s: %s: %s\n", store->directory,
				   pr_causes[PR_CAUSE_MOVED].problem,
				   pr_causes[PR_CAUSE_MOVED].remedy);
	if (ret)
		return ret;
	ret = replace_file(store, copy, replaced);
	pr_dir_ref_put(&ref);
	return ret;
}

static int read_record(struct pr_store *store, const char *name, struct pr_blob *text)
{
	int ret = pr_origin_check(store);

	return ret ?: pr_file_read(store->directory, name, PR_RECORD_MAX_SIZE, text);
}

static int write_record(struct pr_store *store, const char *name, const struct pr_blob *text,
			bool durable)
{
	const char *directory = store->directory;
	int ret = pr_origin_check(store);

	if (ret)
		return ret;
	pr_origin_make_final(store);
	ret = pr_file_put(directory, durable ? NEW_RECORD : name, text, 1, durable);
	if (ret || !durable)
		return ret;
	return pr_file_rename(directory, NEW_RECORD, name) ?: pr_file_sync_directory(directory, 0);
}

static void remove_record(struct pr_store *store, const char *name)
{
	if (!pr_origin_check(store))
		pr_file_unlink(store->directory, name);
}

const struct pr_medium pr_directory_medium = {
	.log_room = PR_LOG_ROOM,
	.init = init_medium,
	.exit = exit_medium,
	.check_shared = check_shared,
	.check = pr_origin_check,
	.begin_read = begin_read,
	.read_log = read_log,
	.open_log = open_log,
	.replace_log = replace_log,
	.read_record = read_record,
	.write_record = write_record,
	.remove_record = remove_record,
};
