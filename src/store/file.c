// SPDX-License-Identifier: GPL-2.0-only
/*
 * File and directory operations from inside the kernel. All of them may sleep. Call them only from
 * a kernel worker, so that paths and permissions are the system's and not those of a user's
 * process.
 *
 * All I/O is buffered, never direct. On GFS2, direct I/O takes the file's DLM lock in mode CW, and
 * an open takes it in mode PR. Before Linux 6.13, a conversion between those two modes hangs for
 * ever if the lock's master node dies.
 */
#include <linux/blkdev.h>
#include <linux/pagemap.h>
#include <linux/pid_namespace.h>
#include <linux/sched/task.h>

#include "store/private.h"
#include "compat/vfs.h"

/**
 * pr_file_find() - kern_path(), resolved from the system's root directory
 * @name: an absolute path
 * @flags: LOOKUP_* flags
 * @path: receives the result; release it with path_put()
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

/**
 * pr_file_open_path() - filp_open(), resolved from the system's root directory
 * @path: an absolute path
 * @flags: O_* flags; O_CREAT creates the file with mode 0600
 *
 * Return: the file, for pr_file_close(), or an error pointer.
 */
struct file *pr_file_open_path(const char *path, int flags)
{
	struct file *file;

	pr_in_system_root()
		file = filp_open(path, flags | O_LARGEFILE, 0600);
	return file;
}

/**
 * pr_file_open() - open a regular file, or with O_DIRECTORY a directory
 * @directory: absolute path of the directory
 * @name: name within @directory
 * @flags: O_* flags; O_CREAT creates the file with mode 0600
 *
 * Return: the file, for pr_file_close(), or an error pointer; -EINVAL if it is not a regular file.
 */
struct file *pr_file_open(const char *directory, const char *name, int flags)
{
	char *path = kasprintf(GFP_KERNEL, "%s/%s", directory, name);
	struct file *file;

	if (!path)
		return ERR_PTR(-ENOMEM);
	/* O_NONBLOCK keeps the open from hanging if the path names a FIFO. */
	file = pr_file_open_path(path, flags | O_NONBLOCK);
	kfree(path);
	if (IS_ERR(file) || flags & O_DIRECTORY || S_ISREG(file_inode(file)->i_mode))
		return file;
	pr_file_close(file);
	return ERR_PTR(-EINVAL);
}

/**
 * pr_file_open_log() - open the state file for a few small reads or writes, without readahead
 * @directory: the unit's state directory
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

/**
 * pr_file_close() - close a file synchronously, so that its file system can be unmounted at once
 * @file: an open file
 */
void pr_file_close(struct file *file)
{
	pr_fput_now(file);
}

/**
 * pr_file_size() - get a file's current size
 * @file: an open file
 *
 * It seeks to the end instead of reading i_size, because a seek makes a cluster file system fetch
 * the size that other servers have set.
 *
 * Return: the size, or a negative errno.
 */
loff_t pr_file_size(struct file *file)
{
	return vfs_llseek(file, 0, SEEK_END);
}

/**
 * pr_file_write() - write a whole buffer, without syncing it
 * @file: an open file
 * @offset: where to write
 * @data: the bytes
 * @size: their number
 *
 * Return: 0 or a negative errno.
 */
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

/**
 * pr_file_read_at() - read an exact number of bytes
 * @file: an open file
 * @offset: where to read
 * @data: receives the bytes
 * @size: their number
 *
 * Return: 0 or a negative errno; -EIO if the file ends early.
 */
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
 * @file: the file, which may be open read-only
 *
 * On GFS2, fsync is not enough. A server writes its dirty pages out before another may read them,
 * but they may get no further than the disk's cache. GFS2 flushes that cache only with its journal,
 * which an overwrite need not touch. Its fsync also misses write errors on pages that were written
 * out and dropped because another server wanted the lock. So this checks for such errors, and
 * flushes the device itself.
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

/* Returns 0 if @path exists, -ENOENT if not, -ENOLINK for a dangling symlink, or another errno. */
static int probe(const char *path)
{
	int ret = look_up(path, LOOKUP_FOLLOW);

	if (ret != -ENOENT)
		return ret;
	return look_up(path, 0) ?: -ENOLINK;
}

/**
 * pr_file_exists() - test whether a name exists, without following a final symlink
 * @directory: an absolute path
 * @length: how many leading characters of @directory name the directory to look in
 * @name: the name to look for
 *
 * Return: 1 if it exists, 0 if not, or a negative errno.
 */
int pr_file_exists(const char *directory, int length, const char *name)
{
	char *path = kasprintf(GFP_KERNEL, "%.*s/%s", length, directory, name);
	int ret = path ? look_up(path, 0) : -ENOMEM;

	kfree(path);
	return ret == -ENOENT || ret == -ENOTDIR ? 0 : ret ?: 1;
}

/**
 * pr_file_sees_root() - test whether this worker has the same root directory as process 1
 *
 * Return: true if so. Otherwise a path may not mean here what it means to the administrator.
 */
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

/* False early in boot, while the root is an initrd, or @path needs a /var that is not mounted. */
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
 * pr_file_open_existing() - open a file for reading, and tell a missing file from a missing mount
 * @directory: an absolute path, or "" if @name is one
 * @name: the file's name
 *
 * Return: the file, or an error pointer: -ENOENT if the file really does not exist; -ENOLINK if a
 * symlink on its path dangles; -ENOMEDIUM if the real root or /var is not mounted yet; -EAGAIN if
 * the file appeared during the call; or another error from opening it.
 */
struct file *pr_file_open_existing(const char *directory, const char *name)
{
	struct file *file = pr_file_open(directory, name, O_RDONLY);

	return file == ERR_PTR(-ENOENT) ? ERR_PTR(why_absent(directory, name)) : file;
}

static int read_all(struct file *file, size_t max_size, struct pr_blob *blob)
{
	loff_t size = pr_file_size(file);
	int ret;

	if (size < 0)
		return size;
	if (size > max_size)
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
 * @name: the file's name
 * @max_size: the largest size to accept
 * @blob: receives the content, followed by a NUL; the caller frees it after success
 *
 * Return: 0; -EFBIG if it is larger than @max_size; -ENOMEM; or an error of pr_file_open_existing()
 * or of reading.
 */
int pr_file_read(const char *directory, const char *name, size_t max_size, struct pr_blob *blob)
{
	struct file *file = pr_file_open_existing(directory, name);
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = read_all(file, max_size, blob);
	pr_file_close(file);
	return ret;
}

/**
 * pr_file_put() - create or overwrite a file, without syncing its directory
 * @directory: absolute path of the directory
 * @name: the file's name
 * @blob: the content
 * @copies: how many times to write it, one after the other
 * @sync: make the content durable
 *
 * Return: 0 or a negative errno.
 */
int pr_file_put(const char *directory, const char *name, const struct pr_blob *blob, int copies,
		bool sync)
{
	struct file *file;
	int ret = 0;

	file = pr_file_open(directory, name, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	for (int i = 0; i < copies && !ret; i++)
		ret = pr_file_write(file, i * blob->size, blob->data, blob->size);
	if (!ret && sync)
		ret = vfs_fsync(file, true);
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
 * GFS2's rename waits only briefly for its cluster locks. Then it cancels the requests, which can
 * crash the kernel, and retries or fails with -ESTALE. To avoid that, first change the ctime of
 * each inode involved: that waits for the lock without a timeout, and leaves it cached on this
 * server. Other servers always hold the lock of the file being replaced, and hold the other two if
 * they have just looked in the directory.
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

/**
 * pr_file_rename() - rename a file within a directory, without syncing the directory
 * @directory: absolute path of the directory
 * @from: the existing name
 * @to: the new name; a file of that name is replaced
 *
 * Return: 0 or a negative errno.
 */
int pr_file_rename(const char *directory, const char *from, const char *to)
{
	return edit_directory(directory, do_rename, from, to);
}

/**
 * pr_file_link() - make a hard link within a directory, without syncing the directory
 * @directory: absolute path of the directory
 * @from: the existing name
 * @to: the new name, which must not exist
 *
 * Return: 0 or a negative errno.
 */
int pr_file_link(const char *directory, const char *from, const char *to)
{
	return edit_directory(directory, do_link, from, to);
}

/**
 * pr_file_unlink() - remove a file, without syncing the directory
 * @directory: absolute path of the directory
 * @name: the file's name
 *
 * Return: 0 or a negative errno; -ENOENT if there is no such file.
 */
int pr_file_unlink(const char *directory, const char *name)
{
	return edit_directory(directory, do_unlink, name, name);
}

/**
 * pr_file_sync_directory() - make a directory's entries durable
 * @directory: absolute path of the directory
 * @parents: how many levels of parent directories to sync as well
 *
 * Return: 0 or a negative errno.
 */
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

/* Creates one directory. Returns 1 if it was missing, 0 if it existed, or a negative errno. */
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
	/* -EEXIST means that another unit has just created it. */
	return ret && ret != -EEXIST ? ret : 1;
}

/**
 * pr_file_make_directory() - create a directory and its missing parents, like mkdir -p
 * @directory: absolute path of the directory
 *
 * Return: the number of directories that were missing, or a negative errno; -ENOLINK for a dangling
 * symlink, whose target is not created.
 */
int pr_file_make_directory(const char *directory)
{
	return walk(directory, make_one);
}
