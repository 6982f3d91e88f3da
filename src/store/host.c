// SPDX-License-Identifier: GPL-2.0-only
/* Reads the defaults for new units, and reads and retires stock LIO's APTPL files. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/host.h"
#include "store/private.h"

/**
 * pr_host_check_root() - warn if workers cannot see the root file system
 *
 * The module loads all the same, since without it the units would be open to every host.
 */
void pr_host_check_root(void)
{
	if (!pr_file_sees_root())
		pr_crit("this kernel hides the root file system from us, so units will be unavailable\n");
}

/**
 * pr_host_read_defaults() - read /etc/lio-pr.conf
 * @defaults: gets the settings, which are the built-in ones if there is no such file
 * @line: gets the line of a fault
 *
 * Return: NULL, or why the file is refused.
 */
const char *pr_host_read_defaults(struct pr_defaults *defaults, unsigned int *line)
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

/**
 * pr_lio_file_path() - where stock LIO would keep a unit's APTPL file
 * @lio_root: LIO's dbroot
 * @serial: the unit's
 *
 * Return: a string to free; NULL if the serial has a slash, which would lead out of LIO's
 * directory; or an error pointer.
 */
char *pr_lio_file_path(const char *lio_root, const char *serial)
{
	if (strchr(serial, '/'))
		return NULL;
	return kasprintf(GFP_KERNEL, "%s/pr/aptpl_%s", lio_root, serial) ?: ERR_PTR(-ENOMEM);
}

/**
 * pr_lio_file_read() - stage the table in LIO's file
 * @path: from pr_lio_file_path(), or NULL
 * @change: gets the table; discard it after a failure
 * @fault: gets the cause of a failure
 *
 * Return: 1 if there is such a file, 0 if not, or a negative errno.
 */
int pr_lio_file_read(const char *path, struct pr_change *change, struct pr_fault *fault)
{
	struct pr_diagnosis diagnosis;
	int ret = path ? pr_decode_file("", path, pr_legacy_read, change, &diagnosis, fault) : 0;

	return ret == -ENAMETOOLONG ? 0 : ret;
}

/**
 * pr_lio_file_retire() - rename LIO's file, so that rtslib cannot replay an outdated table
 * @path: points to the result of pr_lio_file_path(), which is freed and set to NULL
 *
 * Return: true if there was a file, and it has been renamed.
 */
bool pr_lio_file_retire(char **path)
{
	char *directory = *path, *name, *retired;
	int ret;

	if (!directory)
		return false;
	*path = NULL;
	name = strrchr(directory, '/');
	*name++ = '\0';
	retired = kasprintf(GFP_KERNEL, "retired_%s", name);
	/*
	 * Look first: a rename waits for a frozen file system even if there is nothing to rename.
	 */
	ret = retired ? pr_file_exists(directory, strlen(directory), name) : -ENOMEM;
	ret = ret > 0 ? pr_file_rename(directory, name, retired) : ret ?: -ENOENT;
	ret = ret ?: pr_file_sync_directory(directory, 0);
	if (ret && ret != -ENOENT && ret != -ENAMETOOLONG)
		pr_warn_ratelimited("%*pE: LIO's own file could not be retired (%pe)\n",
				    (int)strlen(name), name, ERR_PTR(ret));
	kfree(retired);
	kfree(directory);
	return !ret;
}
