// SPDX-License-Identifier: GPL-2.0-only
/* Whole files. Each function returns 0 or a negative errno. */
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli.h"

/* A NUL follows the data. */
int read_whole(const char *path, struct pr_blob *blob)
{
	int file = strcmp(path, "-") ? open(path, O_RDONLY) : dup(STDIN_FILENO), ret = 0;
	struct stat status;
	size_t room = 0;
	ssize_t got;

	if (file < 0)
		return -errno;
	*blob = (struct pr_blob){};
	if (!fstat(file, &status) && status.st_size > PR_FILE_MAX_SIZE)
		ret = -EFBIG;
	for (got = 1; got > 0 && !ret; blob->size += got) {
		if (blob->size == room) {
			room = 2 * room + 4096;
			blob->data = checked(realloc(blob->data, room + 1));
		}
		got = read(file, blob->data + blob->size, room - blob->size);
		if (got < 0 || blob->size > PR_FILE_MAX_SIZE)
			ret = got < 0 ? -errno : -EFBIG;
	}
	close(file);
	if (!ret)
		blob->data[blob->size] = '\0';
	return ret;
}

static int write_all(int file, const void *data, size_t size)
{
	for (ssize_t done = 0, written; done < (ssize_t)size; done += written) {
		written = write(file, (const char *)data + done, size - done);
		if (written < 0)
			return -errno;
	}
	return 0;
}

/* For files that exist, such as attributes. */
int write_whole(const char *path, const void *data, size_t size)
{
	int file = open(path, O_WRONLY), ret;

	if (file < 0)
		return -errno;
	ret = write_all(file, data, size);
	close(file);
	return ret;
}

static mode_t default_mode(void)
{
	mode_t mask = umask(0);

	umask(mask);
	return 0666 & ~mask;
}

/* Gives the file the owner and mode of @old, if there is one. */
static int fill_new_file(int file, const struct stat *old, const void *data, size_t size)
{
	int ret = write_all(file, data, size);

	if (ret)
		return ret;
	/* Only root can give a file away, and some file systems have no owners or modes. */
	if (old && fchown(file, old->st_uid, old->st_gid) && errno != EPERM)
		return -errno;
	if (fchmod(file, old ? old->st_mode & 0777 : default_mode()) && errno != EPERM)
		return -errno;
	return fsync(file) ? -errno : 0;
}

static int sync_directory_of(const char *path)
{
	int directory = open(dirname(format("%s", path)), O_RDONLY | O_DIRECTORY), ret;

	if (directory < 0)
		return -errno;
	ret = fsync(directory) ? -errno : 0;
	close(directory);
	return ret;
}

/* A full disk or a power cut leaves the old file or the new one. A pipe or a device is written. */
int replace_whole(const char *path, const void *data, size_t size)
{
	struct stat old;
	bool exists = !stat(path, &old);
	char *temporary;
	int file, ret;

	if (exists && !S_ISREG(old.st_mode))
		return write_whole(path, data, size);
	path = realpath(path, NULL) ?: path;
	temporary = format("%s/.lio-pr-XXXXXX", dirname(format("%s", path)));
	file = mkstemp(temporary);
	if (file < 0)
		return -errno;
	ret = fill_new_file(file, exists ? &old : NULL, data, size);
	close(file);
	if (!ret && rename(temporary, path))
		ret = -errno;
	if (ret)
		unlink(temporary);
	return ret ?: sync_directory_of(path);
}
