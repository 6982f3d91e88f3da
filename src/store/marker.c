// SPDX-License-Identifier: GPL-2.0-only
/*
 * A reminder is a small file in the directory that a mount covers. It says that a unit's state is
 * on that mount. It is in sight exactly while nothing is mounted there, also after a reboot, and it
 * goes when someone empties that directory.
 */
#include <linux/cred.h>
#include <linux/magic.h>

#include "store/private.h"
#include "compat/vfs.h"

static const char text[] =
	"The SCSI reservations of the unit in this file's name are on a file system that belongs\n"
	"on this directory. The unit answers NOT READY until that is mounted.\n"
	"Removing this file lets the unit start without them, open to hosts that were fenced.\n";

/* Units whose names begin alike for so long share a reminder. */
static char *name_for(const char *unit)
{
	return kasprintf(GFP_KERNEL, PR_REMINDER "%.230s", unit);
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

/* It is written anew each time, for its time is that of the last start on the mount. */
static int write_reminder(const struct path *covered, const char *name)
{
	struct file *file = open_in(covered, name, O_WRONLY | O_CREAT | O_TRUNC);

	if (IS_ERR(file))
		return PTR_ERR(file);
	/* On a full disk an empty one will do. */
	pr_file_write(file, 0, text, sizeof(text) - 1);
	return sync_and_close(file) ?:
		       sync_and_close(dentry_open(covered, O_RDONLY | O_DIRECTORY, current_cred()));
}

/* What such a mount holds ends with it. */
static bool is_volatile(const struct vfsmount *mount)
{
	const struct super_block *sb = mount->mnt_sb;

	return (sb->s_magic == TMPFS_MAGIC || sb->s_magic == RAMFS_MAGIC) &&
	       mount->mnt_root == sb->s_root;
}

/**
 * pr_reminder_leave() - leave a reminder beneath each mount between a unit's directory and the root
 * @site: the unit's directory
 * @name: that directory's name
 *
 * Return: 0, also if there is no such mount, or the first error.
 */
int pr_reminder_leave(const struct pr_site *site, const char *name)
{
	struct path at = site->path;
	char *reminder;
	int ret = 0;

	if (!site->place.depth || is_volatile(at.mnt))
		return 0;
	reminder = name_for(name);
	if (!reminder)
		return -ENOMEM;
	path_get(&at);
	while (follow_up(&at)) {
		/* Of mounts on top of each other, only the lowest covers a mount point. */
		int error = at.dentry == at.mnt->mnt_root ? 0 : write_reminder(&at, reminder);

		ret = ret ?: error;
	}
	path_put(&at);
	kfree(reminder);
	return ret;
}

static void remove_reminder(const struct path *directory, const char *name)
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

static int look_in(const struct path *directory, const char *name, const struct timespec64 *arrival)
{
	struct file *file = open_in(directory, name, O_RDONLY);
	struct kstat status;
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file) == -ENOENT ? 0 : PTR_ERR(file);
	ret = vfs_getattr(&file->f_path, &status, STATX_MTIME, AT_STATX_SYNC_AS_STAT);
	pr_file_close(file);
	if (ret || !arrival || timespec64_compare(arrival, &status.mtime) <= 0)
		return ret ?: 1;
	remove_reminder(directory, name);
	return 0;
}

/**
 * pr_reminder_find() - look for a unit's reminder in a directory, and those above it on its mount
 * @site: the directory
 * @name: of the unit's directory
 * @arrival: when the state file that is in sight was put there, or NULL if there is none
 *
 * A state file that is older than the reminder was left behind when the state moved to the mount.
 * One that is newer has been moved back, and the reminder is then removed.
 *
 * Return: 1 if a reminder holds, 0 if none does, or a negative errno.
 */
int pr_reminder_find(const struct pr_site *site, const char *name, const struct timespec64 *arrival)
{
	char *reminder = name_for(name);
	struct path at = site->path;
	int ret = reminder ? 0 : -ENOMEM;

	path_get(&at);
	while (!ret && at.dentry != at.mnt->mnt_root && !IS_ROOT(at.dentry)) {
		struct dentry *parent = dget_parent(at.dentry);

		ret = look_in(&at, reminder, arrival);
		dput(at.dentry);
		at.dentry = parent;
	}
	path_put(&at);
	kfree(reminder);
	return ret;
}
