// SPDX-License-Identifier: GPL-2.0-only
/*
 * The not-mounted marker is a small file that says that a unit's state is on a mounted file system.
 * It is written into the mount point's own directory, beneath the mount. So it is visible only
 * while nothing is mounted there, also after a reboot. An administrator who gives the state up
 * deletes it.
 */
#include <linux/cred.h>
#include <linux/magic.h>

#include "store/private.h"
#include "compat/vfs.h"

static const char text[] =
	"The SCSI reservations of the unit in this file's name are on a file system that belongs\n"
	"on this directory. The unit answers NOT READY until that is mounted.\n"
	"Removing this file lets the unit start without them, open to hosts that were fenced.\n";

/* The name is cut to fit NAME_MAX, so units with the same first 230 bytes share a marker. */
static char *name_for(const char *unit)
{
	return kasprintf(GFP_KERNEL, PR_NOT_MOUNTED_MARKER "%.230s", unit);
}

/* The lookup begins in @directory itself, even if a mount covers it. */
static struct file *open_in(const struct path *directory, const char *name, int flags)
{
	return file_open_root(directory, name, flags | O_LARGEFILE | O_NOFOLLOW | O_NONBLOCK,
			      flags & O_CREAT ? 0644 : 0);
}

static int sync_and_close(struct file *file)
{
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = vfs_fsync(file, false);
	pr_file_close(file);
	return ret;
}

/* Rewrites an existing marker too: its mtime must say when the unit last started on the mount. */
static int write_marker(const struct path *covered, const char *name)
{
	struct file *file = open_in(covered, name, O_WRONLY | O_CREAT | O_TRUNC);

	if (IS_ERR(file))
		return PTR_ERR(file);
	/* Errors are ignored: on a full disk an empty marker works as well. */
	pr_file_write(file, 0, text, sizeof(text) - 1);
	return sync_and_close(file) ?:
		       sync_and_close(dentry_open(covered, O_RDONLY | O_DIRECTORY, current_cred()));
}

/* True for a whole tmpfs or ramfs. Its files vanish on unmount, so there is none to wait for. */
static bool is_volatile(const struct vfsmount *mount)
{
	const struct super_block *sb = mount->mnt_sb;

	return (sb->s_magic == TMPFS_MAGIC || sb->s_magic == RAMFS_MAGIC) &&
	       mount->mnt_root == sb->s_root;
}

/**
 * pr_marker_write() - write a marker beneath each mount between a unit's directory and the root
 * @ref: the unit's directory
 * @name: that directory's name
 *
 * Return: 0, also if there is no such mount, or the first error.
 */
int pr_marker_write(const struct pr_dir_ref *ref, const char *name)
{
	struct path at = ref->path;
	char *marker;
	int ret = 0;

	if (!ref->id.depth || is_volatile(at.mnt))
		return 0;
	marker = name_for(name);
	if (!marker)
		return -ENOMEM;
	path_get(&at);
	while (follow_up(&at)) {
		/* Of mounts on top of each other, only the lowest covers a mount point. */
		int error = at.dentry == at.mnt->mnt_root ? 0 : write_marker(&at, marker);

		ret = ret ?: error;
	}
	path_put(&at);
	kfree(marker);
	return ret;
}

static void remove_marker(const struct path *directory, const char *name)
{
	char *buffer = kmalloc(PATH_MAX, GFP_KERNEL), *path;

	if (!buffer)
		return;
	pr_in_system_root()
		path = d_path(directory, buffer, PATH_MAX);
	if (!IS_ERR(path))
		pr_file_unlink(path, name);
	kfree(buffer);
}

static int find_marker_in(const struct path *directory, const char *name,
			  const struct timespec64 *state_time)
{
	struct file *file = open_in(directory, name, O_RDONLY);
	struct kstat status;
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file) == -ENOENT ? 0 : PTR_ERR(file);
	ret = vfs_getattr(&file->f_path, &status, STATX_MTIME, AT_STATX_SYNC_AS_STAT);
	pr_file_close(file);
	if (ret || !state_time || timespec64_compare(state_time, &status.mtime) <= 0)
		return ret ?: 1;
	remove_marker(directory, name);
	return 0;
}

/**
 * pr_marker_find() - look for a unit's marker in a directory, and in its parents on the same mount
 * @ref: the directory
 * @name: the name of the unit's directory
 * @state_time: when the state file that is visible now was put there, or NULL if there is none
 *
 * A state file that is older than the marker is a stale copy, left behind when the state moved to
 * the mount. A newer one means that the state has been moved back, so the marker is removed.
 *
 * Return: 1 if a valid marker exists, 0 if none does, or a negative errno.
 */
int pr_marker_find(const struct pr_dir_ref *ref, const char *name,
		   const struct timespec64 *state_time)
{
	char *marker = name_for(name);
	struct path at = ref->path;
	int ret = marker ? 0 : -ENOMEM;

	path_get(&at);
	while (!ret && at.dentry != at.mnt->mnt_root && !IS_ROOT(at.dentry)) {
		struct dentry *parent = dget_parent(at.dentry);

		ret = find_marker_in(&at, marker, state_time);
		dput(at.dentry);
		at.dentry = parent;
	}
	path_put(&at);
	kfree(marker);
	return ret;
}
