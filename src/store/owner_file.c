// SPDX-License-Identifier: GPL-2.0-only
/*
 * Where the owner record is kept. A single server has it beside the state, so that it travels on
 * failover. The servers of a state device each have their own backstores, and so each has its own
 * record, under its state_dir. A cluster on a shared directory keeps none.
 */
#include <linux/utsname.h>

#include "store/disk.h"
#include "store/owner.h"
#include "store/private.h"

#define NEW_FILE PR_OWNER_FILE ".new"

static char *directory_for(const char *serial, bool shared)
{
	const char *node = init_utsname()->nodename;
	char name[PR_DIRECTORY_SIZE], server[3 * __NEW_UTS_LEN + 1];

	pr_format_directory(name, serial);
	if (!shared)
		return kasprintf(GFP_KERNEL, "%s/%s", pr_state_dir(), name);
	/* After a migration, state_dir may still be on the file system that the servers shared. */
	pr_escape(server, node, strnlen(node, __NEW_UTS_LEN), false);
	return kasprintf(GFP_KERNEL, "%s/.owners-%s/%s", pr_state_dir(), server, name);
}

/**
 * pr_store_read_owner() - read the owner record of a serial, whose store need not be open
 * @serial: which is not empty
 * @shared: as for pr_store_open()
 *
 * A record that cannot be read counts as none, since damage to it must close no unit.
 *
 * Return: its text, for kvfree(); NULL if there is none; or ERR_PTR(-ENOMEM).
 */
char *pr_store_read_owner(const char *serial, bool shared)
{
	struct pr_blob text;
	char *directory;
	int ret;

	if (shared && !pr_disk_path())
		return NULL;
	directory = directory_for(serial, shared);
	ret = directory ? pr_file_read(directory, PR_OWNER_FILE, PR_OWNER_MAX_SIZE, &text) :
			  -ENOMEM;
	kfree(directory);
	if (ret)
		return ret == -ENOMEM ? ERR_PTR(ret) : NULL;
	return (char *)text.data;
}

static int replace(const char *directory, const char *text, bool even_without_state)
{
	const struct pr_blob blob = { (u8 *)text, strlen(text) };
	int made, ret = pr_file_exists(directory, strlen(directory), ".");

	if (ret < 0 || (!ret && !even_without_state))
		return ret;
	made = pr_file_make_directory(directory);
	if (made < 0)
		return made;
	ret = pr_file_put(directory, NEW_FILE, &blob, 1, true);
	ret = ret ?: pr_file_rename(directory, NEW_FILE, PR_OWNER_FILE);
	if (ret)
		pr_file_unlink(directory, NEW_FILE);
	return ret ?: pr_file_sync_directory(directory, made);
}

/**
 * pr_store_write_owner() - replace the owner record, atomically and durably
 * @store: whose state has been loaded
 * @serial: the store's
 * @text: the record
 * @even_without_state: otherwise, a unit that has saved nothing touches no file for this either
 *
 * Context: the worker that opens and closes @store. It needs no writer mutex.
 * Return: 0 or a negative errno.
 */
int pr_store_write_owner(struct pr_store *store, const char *serial, const char *text,
			 bool even_without_state)
{
	struct pr_dir_ref ref;
	char *directory;
	int ret;

	if (store->shared && !pr_disk_path())
		return 0;
	ret = store->shared ? 0 : pr_origin_get(store, &ref);
	if (ret)
		return ret;
	directory = directory_for(serial, store->shared);
	ret = directory ? replace(directory, text, even_without_state || store->shared) : -ENOMEM;
	kfree(directory);
	if (!store->shared)
		pr_dir_ref_put(&ref);
	return ret;
}
