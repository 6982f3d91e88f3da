// SPDX-License-Identifier: GPL-2.0-only
/* Tells which storage a path leads to, in a way that needs nothing to stay open or mounted. */
#include <linux/statfs.h>

#include "store/private.h"
#include "compat/vfs.h"

/**
 * pr_tidy_path() - drop repeated and final slashes, and each "/."
 * @path: an absolute path, changed in place. The root becomes "".
 */
void pr_tidy_path(char *path)
{
	char *out = path;

	for (const char *c = path; *c; c++) {
		if (c[0] == '/' && c[1] == '.' && (!c[2] || c[2] == '/'))
			c++;
		else if (c[0] != '/' || (c[1] && c[1] != '/'))
			*out++ = *c;
	}
	*out = '\0';
}

/* Shortens the path until it exists. Returns the length that is left. */
static int find_nearest(struct path *found, char *path)
{
	for (;;) {
		int ret = pr_file_find(*path ? path : "/", LOOKUP_FOLLOW | LOOKUP_DIRECTORY, found);

		if (!ret)
			return strlen(path);
		if (ret != -ENOENT || !*path)
			return ret;
		if (!pr_file_find(path, 0, found)) {
			bool dangles = d_is_symlink(found->dentry);

			path_put(found);
			if (dangles)
				return -ENOLINK;
		}
		*strrchr(path, '/') = '\0';
	}
}

/*
 * Without a UUID there is the identifier from statfs(), unless that is only the device's number,
 * and the inode of the mount's root.
 */
static int identify_file_system(struct pr_place *place, const struct path *path)
{
	const struct super_block *sb = path->dentry->d_sb;
	struct kstatfs status;
	u64 id;
	int ret;

	place->magic = sb->s_magic;
	uuid_copy(&place->uuid, &sb->s_uuid);
	if (!uuid_is_null(&place->uuid))
		return 0;
	ret = vfs_statfs(path, &status);
	if (ret)
		return ret;
	id = (u64)(u32)status.f_fsid.val[1] << 32 | (u32)status.f_fsid.val[0];
	put_unaligned_be64(id == huge_encode_dev(sb->s_dev) ? 0 : id, place->uuid.b);
	put_unaligned_be64(d_inode(path->mnt->mnt_root)->i_ino, place->uuid.b + 8);
	return 0;
}

/* The path within the file system tells bind mounts and subvolumes apart. */
static int identify_directory(struct pr_site *site, size_t rest_length)
{
	char *buffer = kmalloc(PATH_MAX + rest_length, GFP_KERNEL), *path;

	if (!buffer)
		return -ENOMEM;
	path = dentry_path_raw(site->path.dentry, buffer, PATH_MAX);
	if (!IS_ERR(path)) {
		strscpy(path + strlen(path), site->rest, rest_length + 1);
		pr_tidy_path(path);
		site->place.path = crc32c(~0U, path, strlen(path));
	}
	kfree(buffer);
	return PTR_ERR_OR_ZERO(path);
}

static unsigned int count_mounts(const struct path *path)
{
	struct path at = *path;
	unsigned int count = 0;

	path_get(&at);
	while (follow_up(&at))
		count++;
	path_put(&at);
	return count;
}

/**
 * pr_site_find() - find where a directory is, or would be made
 * @site: gets the result, for pr_site_put()
 * @directory: an absolute path, which must outlive @site
 * @length: how much of @directory counts
 *
 * Return: 0; -ENOLINK if a symbolic link on the path dangles; or another negative errno.
 */
int pr_site_find(struct pr_site *site, const char *directory, size_t length)
{
	char *path = kstrndup(directory, length, GFP_KERNEL);
	int ret, found = path ? find_nearest(&site->path, path) : -ENOMEM;

	kfree(path);
	if (found < 0)
		return found;
	site->rest = directory + found;
	site->place.depth = count_mounts(&site->path);
	ret = identify_file_system(&site->place, &site->path);
	ret = ret ?: identify_directory(site, length - found);
	if (ret)
		pr_site_put(site);
	return ret;
}

/**
 * pr_site_put() - let the file system be unmounted again
 * @site: from pr_site_find()
 */
void pr_site_put(struct pr_site *site)
{
	path_put(&site->path);
}

/**
 * pr_same_place() - whether two places are one directory of one file system
 * @a: a place
 * @b: another
 *
 * Return: true if so, however each was mounted.
 */
bool pr_same_place(const struct pr_place *a, const struct pr_place *b)
{
	return a->magic == b->magic && uuid_equal(&a->uuid, &b->uuid) && a->path == b->path;
}
