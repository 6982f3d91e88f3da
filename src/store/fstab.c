// SPDX-License-Identifier: GPL-2.0-only
/* Uses /etc/fstab to detect that a file system on a directory's path is not mounted yet. */
#include <linux/string_helpers.h>

#include "store/private.h"
#include "compat/vfs.h"

#define FSTAB_MAX_SIZE (1024 * 1024)

static char *next_field(char **line)
{
	if (!*line)
		return NULL;
	*line = skip_spaces(*line);
	return strsep(line, " \t\r");
}

static bool has_option(char *options, const char *wanted)
{
	for (const char *option; (option = strsep(&options, ","));) {
		if (!strcmp(option, wanted))
			return true;
	}
	return false;
}

/* Returns an fstab line's mount point, or NULL for a comment, swap, "/" or an ignored noauto. */
static const char *mount_point_of(char *line, bool with_noauto)
{
	char *device = next_field(&line), *point = next_field(&line);

	if (*device == '#' || !point || *point != '/')
		return NULL;
	next_field(&line);
	if (!with_noauto && has_option(next_field(&line), "noauto"))
		return NULL;
	string_unescape_inplace(point, UNESCAPE_OCTAL);
	pr_tidy_path(point);
	return *point ? point : NULL;
}

static bool is_within(const char *path, const char *directory)
{
	size_t length = strlen(directory);

	return !strncmp(path, directory, length) && (!path[length] || path[length] == '/');
}

static int is_unmounted(const char *point)
{
	struct path path;
	int ret = pr_file_find(point, LOOKUP_FOLLOW | LOOKUP_DIRECTORY, &path);

	if (ret)
		return ret == -ENOENT ? 1 : ret;
	ret = path.dentry != path.mnt->mnt_root;
	path_put(&path);
	return ret;
}

/* Returns @ref's path with symlinks resolved, for the caller to free, or NULL on failure. */
static char *resolve(const struct pr_dir_ref *ref)
{
	char *buffer = kmalloc(PATH_MAX, GFP_KERNEL), *path;

	if (!buffer)
		return NULL;
	pr_in_system_root()
		path = d_path(&ref->path, buffer, PATH_MAX);
	path = IS_ERR(path) ? NULL : kasprintf(GFP_KERNEL, "%s%s", path, ref->rest);
	kfree(buffer);
	return path;
}

/* Looks up only the mount points on the path: any other could hang on a dead network server. */
static int search(char *text, char *given, char *resolved, bool with_noauto)
{
	int ret = 0;

	pr_tidy_path(given);
	pr_tidy_path(resolved);
	for (char *line; !ret && (line = strsep(&text, "\n"));) {
		const char *point = mount_point_of(line, with_noauto);

		if (point && (is_within(given, point) || is_within(resolved, point)))
			ret = is_unmounted(point);
	}
	return ret;
}

/**
 * pr_fstab_awaits_mount() - test whether /etc/fstab lists a missing mount on a directory's path
 * @ref: what @directory currently resolves to
 * @directory: absolute path of the directory
 * @with_noauto: also count noauto lines, which are not mounted at boot
 *
 * Context: A kernel worker. May sleep.
 * Return: 1 if so; 0 if not, or if there is no /etc/fstab; or a negative errno.
 */
int pr_fstab_awaits_mount(const struct pr_dir_ref *ref, const char *directory, bool with_noauto)
{
	char *given, *resolved;
	struct pr_blob text;
	int ret = pr_file_read("/etc", "fstab", FSTAB_MAX_SIZE, &text);

	/*
	 * No fstab is no error. Nor is -ENOMEDIUM: a missing state file then gets that error too,
	 * and is not mistaken for an empty table.
	 */
	if (ret)
		return ret == -ENOENT || ret == -ENOLINK || ret == -ENOMEDIUM ? 0 : ret;
	given = kstrdup(directory, GFP_KERNEL);
	resolved = resolve(ref);
	ret = given && resolved ? search(text.data, given, resolved, with_noauto) : -ENOMEM;
	kfree(resolved);
	kfree(given);
	kvfree(text.data);
	return ret;
}
