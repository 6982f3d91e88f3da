// SPDX-License-Identifier: GPL-2.0-only
/*
 * Identifies the file system and directory that a path leads to. An identity can be kept and
 * compared later without holding anything open or mounted.
 */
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

/* Drops components from the end of @path until it exists. Returns the length that is left. */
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
 * A file system without a UUID is identified by the inode number of the mount's root and by f_fsid.
 * An f_fsid that is only the device number is left out, since a remount can change it.
 */
static int identify_file_system(struct pr_dir_id *id, const struct path *path)
{
	const struct super_block *sb = path->dentry->d_sb;
	struct kstatfs status;
	u64 fsid;
	int ret;

	id->magic = sb->s_magic;
	uuid_copy(&id->uuid, &sb->s_uuid);
	if (!uuid_is_null(&id->uuid))
		return 0;
	ret = vfs_statfs(path, &status);
	if (ret)
		return ret;
	fsid = (u64)(u32)status.f_fsid.val[1] << 32 | (u32)status.f_fsid.val[0];
	put_unaligned_be64(fsid == huge_encode_dev(sb->s_dev) ? 0 : fsid, id->uuid.b);
	put_unaligned_be64(d_inode(path->mnt->mnt_root)->i_ino, id->uuid.b + 8);
	return 0;
}

/* The path within the file system tells bind mounts and subvolumes apart. */
static int identify_directory(struct pr_dir_ref *ref, size_t rest_length)
{
	char *buffer = kmalloc(PATH_MAX + rest_length, GFP_KERNEL), *path;

	if (!buffer)
		return -ENOMEM;
	path = dentry_path_raw(ref->path.dentry, buffer, PATH_MAX);
	if (!IS_ERR(path)) {
		strscpy(path + strlen(path), ref->rest, rest_length + 1);
		pr_tidy_path(path);
		ref->id.path = crc32c(~0U, path, strlen(path));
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
 * pr_dir_ref_get() - look up and identify a directory, which need not exist yet
 * @ref: gets the result, for pr_dir_ref_put()
 * @directory: an absolute path, which must outlive @ref
 * @length: how many bytes of @directory to use
 *
 * Return: 0; -ENOLINK if a symbolic link on the path dangles; or another negative errno.
 */
int pr_dir_ref_get(struct pr_dir_ref *ref, const char *directory, size_t length)
{
	char *path = kstrndup(directory, length, GFP_KERNEL);
	int ret, found = path ? find_nearest(&ref->path, path) : -ENOMEM;

	kfree(path);
	if (found < 0)
		return found;
	ref->rest = directory + found;
	ref->id.depth = count_mounts(&ref->path);
	ret = identify_file_system(&ref->id, &ref->path);
	ret = ret ?: identify_directory(ref, length - found);
	if (ret)
		pr_dir_ref_put(ref);
	return ret;
}

/**
 * pr_dir_ref_put() - drop a reference, so that the file system can be unmounted
 * @ref: from pr_dir_ref_get()
 */
void pr_dir_ref_put(struct pr_dir_ref *ref)
{
	path_put(&ref->path);
}

/**
 * pr_same_dir() - test whether two identities name one directory of one file system
 * @a: a directory identity
 * @b: another
 *
 * Return: true if so, however each was mounted.
 */
bool pr_same_dir(const struct pr_dir_id *a, const struct pr_dir_id *b)
{
	return a->magic == b->magic && uuid_equal(&a->uuid, &b->uuid) && a->path == b->path;
}
