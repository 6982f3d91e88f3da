/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Wrappers for the VFS calls whose signatures or behaviour differ between kernel versions, so that
 * the store needs no version checks. The functions may sleep.
 */
#ifndef PR_COMPAT_VFS_H
#define PR_COMPAT_VFS_H

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/fs_struct.h>
#include <linux/mount.h>
#include <linux/namei.h>

#include "compat/compat.h"

/*
 * Put this before a statement that resolves a path. On newer kernels a worker's root directory is
 * empty unless it borrows that of init.
 */
#ifdef PR_HAS_INIT_FS
#define pr_in_system_root() scoped_with_init_fs()
#else
#define pr_in_system_root()
#endif

#ifdef PR_HAS_IDMAP
#define pr_idmap(mount) mnt_idmap(mount)
#else
#define pr_idmap(mount) mnt_user_ns(mount)
#endif

#ifndef PR_HAS_START_CREATING_PATH
#define start_creating_path kern_path_create
#define end_creating_path done_path_create
#endif

/**
 * pr_fput_now() - drop a file reference synchronously
 * @file: the file
 *
 * In a worker, plain fput() is deferred, and would keep the mount busy until it runs.
 */
static inline void pr_fput_now(struct file *file)
{
#ifdef PR_HAS_FPUT_SYNC
	__fput_sync(file);
#else
	fput(file);
	flush_delayed_fput();
#endif
}

/**
 * pr_vfs_lookup() - look up one name in a directory
 * @parent: the directory, whose inode the caller has locked
 * @name: the name
 *
 * Return: a dentry for dput(), which is negative if the name does not exist; or an error pointer.
 */
static inline struct dentry *pr_vfs_lookup(const struct path *parent, const char *name)
{
#ifdef PR_HAS_LOOKUP_NOPERM
	struct qstr text = QSTR_INIT(name, strlen(name));

	return lookup_noperm(&text, parent->dentry);
#else
	return lookup_one_len(name, parent->dentry, strlen(name));
#endif
}

/**
 * pr_vfs_mkdir() - create a directory
 * @parent: the parent, from start_creating_path()
 * @dentry: the dentry from start_creating_path(); updated to what end_creating_path() must get
 * @mode: permissions
 *
 * Return: 0 or a negative errno.
 */
static inline int pr_vfs_mkdir(const struct path *parent, struct dentry **dentry, umode_t mode)
{
	struct inode *directory = d_inode(parent->dentry);

#if defined(PR_HAS_MKDIR_DELEGATION)
	*dentry = vfs_mkdir(pr_idmap(parent->mnt), directory, *dentry, mode, NULL);
	return PTR_ERR_OR_ZERO(*dentry);
#elif defined(PR_HAS_MKDIR_DENTRY)
	*dentry = vfs_mkdir(pr_idmap(parent->mnt), directory, *dentry, mode);
	return PTR_ERR_OR_ZERO(*dentry);
#else
	return vfs_mkdir(pr_idmap(parent->mnt), directory, *dentry, mode);
#endif
}

/**
 * pr_vfs_rename() - rename within one directory
 * @parent: the directory; the caller has locked its inode, and has write access to its mount
 * @from: the existing entry
 * @to: the new entry
 *
 * Return: 0 or a negative errno.
 */
static inline int pr_vfs_rename(const struct path *parent, struct dentry *from, struct dentry *to)
{
	struct renamedata rename = {
#if defined(PR_HAS_RENAME_ONE_IDMAP)
		.mnt_idmap = pr_idmap(parent->mnt),
#elif defined(PR_HAS_IDMAP)
		.old_mnt_idmap = pr_idmap(parent->mnt),
		.new_mnt_idmap = pr_idmap(parent->mnt),
#else
		.old_mnt_userns = pr_idmap(parent->mnt),
		.new_mnt_userns = pr_idmap(parent->mnt),
#endif
#ifdef PR_HAS_RENAME_PARENT
		.old_parent = parent->dentry,
		.new_parent = parent->dentry,
#else
		.old_dir = d_inode(parent->dentry),
		.new_dir = d_inode(parent->dentry),
#endif
		.old_dentry = from,
		.new_dentry = to,
	};

	return vfs_rename(&rename);
}

#endif /* PR_COMPAT_VFS_H */
