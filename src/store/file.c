// SPDX-License-Identifier: GPL-2.0-only
/*
 * Files and directories, from inside the kernel.
 *
 * All I/O goes through the page cache. On GFS2 direct I/O takes the file's lock in the DLM's mode
 * CW, and an open takes it in PR. Before Linux 6.13 a conversion between those two never ends if
 * the lock's master dies.
 */
#include <linux/blkdev.h>
#include <linux/pagemap.h>
#include <linux/pid_namespace.h>
#include <linux/sched/task.h>

#include "store/private.h"
#include "compat/vfs.h"

/**
 * pr_file_find() - kern_path(), from the system's root
 * @name: an absolute path
 * @flags: LOOKUP_*
 * @path: gets the result, for path_put()
 *
 * Return: 0 or a negative errno.
 */
int pr_file_find(const char *name, unsigned int flags, struct path *path)
{
	int ret;

	pr_in_system_root()
		ret = kern_path(name, flags, path);
	return ret;
}

/* Opens a regular file, or with O_DIRECTORY a directory. */
struct file *pr_file_open(const char *directory, const char *name, int flags)
{
	char *path = kasprintf(GFP_KERNEL, "%s/%s", directory, name);
	struct file *file;

	if (!path)
		return ERR_PTR(-ENOMEM);
	/* O_NONBLOCK is for a FIFO in the file's place. */
	pr_in_system_root()
		file = filp_open(path, flags | O_LARGEFILE | O_NONBLOCK, 0600);
	kfree(path);
	if (IS_ERR(file) || flags & O_DIRECTORY || S_ISREG(file_inode(file)->i_mode))
		return file;
	pr_file_close(file);
	return ERR_PTR(-EINVAL);
}

/**
 * pr_file_open_log() - open the state file for a few small reads or writes, without readahead
 * @directory: the unit's
 * @flags: O_RDONLY or O_RDWR
 *
 * Return: the file, or an error pointer.
 */
struct file *pr_file_open_log(const char *directory, int flags)
{
	struct file *file = pr_file_open(directory, PR_STATE_FILE, flags);

	if (!IS_ERR(file))
		file->f_mode |= FMODE_RANDOM;
	return file;
}

void pr_file_close(struct file *file)
{
	pr_fput_now(file);
}

/* A cluster file system brings the size up to date for a seek. */
loff_t pr_file_size(struct file *file)
{
	return vfs_llseek(file, 0, SEEK_END);
}

int pr_file_write(struct file *file, loff_t offset, const void *data, size_t size)
{
	while (size) {
		ssize_t written = kernel_write(file, data, size, &offset);

		if (written <= 0)
			return written ?: -EIO;
		data += written;
		size -= written;
	}
	return 0;
}

int pr_file_read_at(struct file *file, loff_t offset, void *data, size_t size)
{
	while (size) {
		ssize_t got = kernel_read(file, data, size, &offset);

		if (got <= 0)
			return got ?: -EIO;
		data += got;
		size -= got;
	}
	return 0;
}

/**
 * pr_file_sync() - make a file's data durable, whichever server wrote it
 * @file: it may be open for reading only
 *
 * GFS2 has a server write its pages out before another may read them, so whatever we have read has
 * reached the disk, though perhaps only its cache. GFS2 flushes that cache only with its journal,
 * which a write in place need not touch. Its fsync also reports no error for pages that have been
 * written out, and dropped, for another server's sake.
 *
 * Return: 0 or a negative errno.
 */
int pr_file_sync(struct file *file)
{
	struct super_block *sb = file_inode(file)->i_sb;
	int ret = vfs_fsync(file, true);

	if (ret || !pr_is_gfs2(sb))
		return ret;
	return file_check_and_advance_wb_err(file) ?: blkdev_issue_flush(sb->s_bdev);
}

/*
 * Calls @step with each leading part of the absolute path @directory, and then with all of it.
 * Returns the first error, or the sum of the results.
 */
static int walk(const char *directory, int (*step)(const char *path))
{
	char *path = kstrdup(directory, GFP_KERNEL), *slash = path;
	int ret = 0, sum = 0;

	if (!path)
		return -ENOMEM;
	while (ret >= 0 && slash) {
		slash = strchr(slash + 1, '/');
		if (slash)
			*slash = '\0';
		ret = step(path);
		sum += ret;
		if (slash)
			*slash = '/';
	}
	kfree(path);
	return ret < 0 ? ret : sum;
}

static int look_up(const char *name, unsigned int flags)
{
	struct path path;
	int ret = pr_file_find(name, flags, &path);

	if (!ret)
		path_put(&path);
	return ret;
}

/* Tells a name that is not there, -ENOENT, from a link that leads nowhere, -ENOLINK. */
static int probe(const char *path)
{
	int ret = look_up(path, LOOKUP_FOLLOW);

	if (ret != -ENOENT)
		return ret;
	return look_up(path, 0) ?: -ENOLINK;
}

/* In the directory that the first @length characters of @directory name. */
int pr_file_exists(const char *directory, int length, const char *name)
{
	char *path = kasprintf(GFP_KERNEL, "%.*s/%s", length, directory, name);
	int ret = path ? look_up(path, 0) : -ENOMEM;

	kfree(path);
	return ret == -ENOENT || ret == -ENOTDIR ? 0 : ret ?: 1;
}

/* Whether paths mean to us what they mean to process 1. */
bool pr_file_sees_root(void)
{
	struct path ours, theirs = {};
	struct task_struct *init;
	bool same;

	if (pr_file_find("/", 0, &ours))
		return false;
	rcu_read_lock();
	init = pid_task(find_pid_ns(1, &init_pid_ns), PIDTYPE_PID);
	task_lock(init);
	if (init->fs)
		get_fs_root(init->fs, &theirs);
	task_unlock(init);
	rcu_read_unlock();
	same = path_equal(&ours, &theirs);
	path_put(&theirs);
	path_put(&ours);
	return same;
}

/* Early in a boot, the root is an initrd's, or /var has yet to be mounted. */
static bool has_system_files(const char *path)
{
	return pr_file_sees_root() && probe("/etc/initrd-release") == -ENOENT &&
	       !(str_has_prefix(path, "/var/lib/") && probe("/var/lib"));
}

static int why_absent(const char *directory, const char *name)
{
	char *path = kasprintf(GFP_KERNEL, "%s/%s", directory, name);
	int ret = path ? walk(path, probe) : -ENOMEM;

	if (ret == -ENOENT && !has_system_files(path))
		ret = -ENOMEDIUM;
	kfree(path);
	return ret ?: -EAGAIN;
}

/**
 * pr_file_open_existing() - open a file for reading, and tell absent from out of reach
 * @directory: an absolute path, or "" if @name is one
 * @name: of the file
 *
 * Return: the file, or an error pointer. -ENOENT means that there is no such file, -ENOLINK that a
 * link on its path dangles, and -ENOMEDIUM that the system's own files are not in sight.
 */
struct file *pr_file_open_existing(const char *directory, const char *name)
{
	struct file *file = pr_file_open(directory, name, O_RDONLY);

	return file == ERR_PTR(-ENOENT) ? ERR_PTR(why_absent(directory, name)) : file;
}

static int read_all(struct file *file, size_t most, struct pr_blob *blob)
{
	loff_t size = pr_file_size(file);
	int ret;

	if (size < 0)
		return size;
	if (size > most)
		return -EFBIG;
	*blob = (struct pr_blob){ pr_alloc_large(size + 1), size };
	if (!blob->data)
		return -ENOMEM;
	ret = pr_file_read_at(file, 0, blob->data, size);
	if (ret)
		kvfree(blob->data);
	return ret;
}

/**
 * pr_file_read() - read the whole of a small file
 * @directory: an absolute path, or "" if @name is one
 * @name: of the file
 * @most: the largest size that makes sense for it
 * @blob: gets the content, with a NUL after it; the caller frees it unless this fails
 *
 * Return: 0; -EFBIG if it is larger than @most; or an error of opening or reading it.
 */
int pr_file_read(const char *directory, const char *name, size_t most, struct pr_blob *blob)
{
	struct file *file = pr_file_open_existing(directory, name);
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = read_all(file, most, blob);
	pr_file_close(file);
	return ret;
}

typedef int edit_fn(const struct path *parent, struct dentry *from, struct dentry *to);

static int edit_locked(const struct path *parent, edit_fn *edit, const char *from, const char *to)
{
	struct dentry *source, *target;
	int ret;

	source = pr_vfs_lookup(parent, from);
	if (IS_ERR(source))
		return PTR_ERR(source);
	target = pr_vfs_lookup(parent, to);
	ret = PTR_ERR_OR_ZERO(target);
	if (!ret) {
		ret = d_is_positive(source) ? edit(parent, source, target) : -ENOENT;
		dput(target);
	}
	dput(source);
	return ret;
}

/* Applies @edit to two names in @directory, of which @from must exist. */
static int edit_directory(const char *directory, edit_fn *edit, const char *from, const char *to)
{
	struct path parent;
	int ret = pr_file_find(directory, LOOKUP_FOLLOW | LOOKUP_DIRECTORY, &parent);

	if (ret)
		return ret;
	ret = mnt_want_write(parent.mnt);
	if (!ret) {
		inode_lock_nested(d_inode(parent.dentry), I_MUTEX_PARENT);
		ret = edit_locked(&parent, edit, from, to);
		inode_unlock(d_inode(parent.dentry));
		mnt_drop_write(parent.mnt);
	}
	path_put(&parent);
	return ret;
}

static void touch_locked(const struct path *parent, struct dentry *dentry)
{
	struct iattr change = { .ia_valid = ATTR_CTIME };

	notify_change(pr_idmap(parent->mnt), dentry, &change, NULL);
}

static void touch_file(const struct path *parent, struct dentry *dentry)
{
	if (!d_is_reg(dentry))
		return;
	inode_lock(d_inode(dentry));
	touch_locked(parent, dentry);
	inode_unlock(d_inode(dentry));
}

/*
 * GFS2's rename waits only briefly for its cluster locks. Then it cancels them, which has crashed
 * kernels, and retries or fails with -ESTALE. A change of attributes waits for its lock, and this
 * server keeps that. The others always have the old file's, and the rest if they have just looked.
 */
static int do_rename(const struct path *parent, struct dentry *from, struct dentry *to)
{
	if (pr_is_gfs2(to->d_sb)) {
		touch_file(parent, to);
		touch_file(parent, from);
		touch_locked(parent, parent->dentry);
	}
	return pr_vfs_rename(parent, from, to);
}

static int do_link(const struct path *parent, struct dentry *from, struct dentry *to)
{
	return vfs_link(from, pr_idmap(parent->mnt), d_inode(parent->dentry), to, NULL);
}

static int do_unlink(const struct path *parent, struct dentry *from, struct dentry *unused)
{
	return vfs_unlink(pr_idmap(parent->mnt), d_inode(parent->dentry), from, NULL);
}

int pr_file_rename(const char *directory, const char *from, const char *to)
{
	return edit_directory(directory, do_rename, from, to);
}

int pr_file_link(const char *directory, const char *from, const char *to)
{
	return edit_directory(directory, do_link, from, to);
}

int pr_file_unlink(const char *directory, const char *name)
{
	return edit_directory(directory, do_unlink, name, name);
}

/* Makes the entries of @directory durable, and those of that many @parents above it. */
int pr_file_sync_directory(const char *directory, int parents)
{
	char *path = kmalloc(strlen(directory) + 3 * parents + 1, GFP_KERNEL), *end;
	int ret = 0;

	if (!path)
		return -ENOMEM;
	end = path + sprintf(path, "%s", directory);
	for (int level = 0; level <= parents && !ret; level++) {
		struct file *file;

		end += level ? sprintf(end, "/..") : 0;
		file = pr_file_open(path, ".", O_RDONLY | O_DIRECTORY);
		ret = PTR_ERR_OR_ZERO(file);
		if (!ret) {
			ret = vfs_fsync(file, false);
			pr_file_close(file);
		}
	}
	kfree(path);
	return ret;
}

/* Returns 1 if it was not there. */
static int make_one(const char *name)
{
	int ret = probe(name);
	struct dentry *dentry;
	struct path parent;

	if (ret != -ENOENT)
		return ret;
	pr_in_system_root()
		dentry = start_creating_path(AT_FDCWD, name, &parent, LOOKUP_DIRECTORY);
	ret = PTR_ERR_OR_ZERO(dentry);
	if (!ret) {
		ret = pr_vfs_mkdir(&parent, &dentry, 0700);
		end_creating_path(&parent, dentry);
	}
	/* Another unit may have been first. */
	return ret && ret != -EEXIST ? ret : 1;
}

/* Like mkdir -p, and returns how many it made. It does not make what a dangling link names. */
int pr_file_make_directory(const char *directory)
{
	return walk(directory, make_one);
}
