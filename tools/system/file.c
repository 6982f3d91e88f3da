// SPDX-License-Identifier: GPL-2.0-only
/* Whole files. Each function returns 0 or a negative errno. */
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "formats/json_parser.h"
#include "formats/state.h"
#include "system/file.h"

/* A file up to this size is read without checks, and its decoder reports any fault. */
#define SMALL_FILE (16 * 1024 * 1024)

struct sample {
	struct pr_source source;
	int file;
	u8 bytes[PR_BLOCK_SIZE + 1];
};

static const u8 *read_sample(struct pr_source *source, size_t offset, size_t size)
{
	struct sample *sample = container_of(source, struct sample, source);

	if (size > PR_BLOCK_SIZE ||
	    pread(sample->file, sample->bytes, size, offset) != (ssize_t)size)
		return NULL;
	return sample->bytes;
}

/*
 * Whether less than a quarter of the file is data. A state file is never that sparse, even if a
 * copy has turned its free space into holes and one of its two copies is damaged.
 */
static bool is_mostly_holes(int file, off_t size)
{
	off_t start = lseek(file, 0, SEEK_CUR), data = 0, at = 0, end;

	while (data < size / 4 && (at = lseek(file, at, SEEK_DATA)) >= 0 &&
	       (end = lseek(file, at, SEEK_HOLE)) > at) {
		data += end - at;
		at = end;
	}
	/* ENXIO is the end of the data. After any other error the holes are unknown. */
	if (at < 0 && errno != ENXIO)
		data = size;
	lseek(file, start, SEEK_SET);
	return data < size / 4;
}

/* Whether a large file can be a state or an export, by its headers, its size and its holes. */
static bool may_be_saved(int file, off_t size)
{
	struct sample sample = { { read_sample, size }, file };
	struct pr_blob head = { sample.bytes, PR_BLOCK_SIZE };
	struct pr_diagnosis diagnosis = {};
	struct pr_log log;

	if (is_mostly_holes(file, size))
		return false;
	if (read_sample(&sample.source, 0, head.size) &&
	    (looks_like_json(&head) || looks_like_aptpl_file(&head)))
		return true;
	return !pr_log_open(&log, &sample.source, &diagnosis) ||
	       diagnosis.version > PR_FORMAT_VERSION;
}

/* Like may_be_saved(), for a pipe or a device, of which only the beginning has been read. */
static bool may_begin_saved(const struct pr_blob *blob)
{
	struct pr_blob head = { blob->data, PR_BLOCK_SIZE };
	struct pr_diagnosis diagnosis;
	struct pr_table table;
	int ret;

	if (looks_like_json(&head) || looks_like_aptpl_file(&head))
		return true;
	ret = decode_state(&table, &head, &diagnosis);
	pr_table_destroy(&table);
	return !ret || diagnosis.version;
}

/* Adds to @blob until the file ends, or fails with -EFBIG soon after @limit. */
static int read_more(int file, struct pr_blob *blob, size_t limit)
{
	size_t room = blob->size;

	while (blob->size <= limit) {
		ssize_t got;

		if (blob->size == room) {
			room = min_t(size_t, 2 * room + 4096, limit + 1);
			blob->data = checked(realloc(blob->data, room + 1));
		}
		got = read(file, blob->data + blob->size, room - blob->size);
		if (got < 0)
			return -errno;
		blob->size += got;
		blob->data[blob->size] = '\0';
		if (!got)
			return 0;
	}
	return -EFBIG;
}

static int read_file(const char *path, struct pr_blob *blob, size_t limit, bool saved)
{
	int file = strcmp(path, "-") ? open(path, O_RDONLY) : dup(STDIN_FILENO), ret;
	struct stat status;
	size_t size;

	if (file < 0)
		return -errno;
	*blob = (struct pr_blob){};
	size = fstat(file, &status) ? 0 : status.st_size;
	if (size > limit || (saved && size > SMALL_FILE && !may_be_saved(file, size))) {
		ret = -EFBIG;
	} else if (saved && size <= SMALL_FILE) {
		ret = read_more(file, blob, SMALL_FILE);
		if (ret == -EFBIG && may_begin_saved(blob))
			ret = read_more(file, blob, limit);
	} else {
		ret = read_more(file, blob, limit);
	}
	close(file);
	return ret;
}

int read_whole(const char *path, struct pr_blob *blob)
{
	return read_file(path, blob, PR_FILE_MAX_SIZE, false);
}

int read_limited(const char *path, struct pr_blob *blob, size_t limit)
{
	return read_file(path, blob, limit, false);
}

int read_saved(const char *path, struct pr_blob *blob)
{
	return read_file(path, blob, PR_FILE_MAX_SIZE, true);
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

int sync_directory_of(const char *path)
{
	int directory = open(dirname(format("%s", path)), O_RDONLY | O_DIRECTORY), ret;

	if (directory < 0)
		return -errno;
	ret = fsync(directory) ? -errno : 0;
	close(directory);
	return ret;
}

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

char *read_line(const char *path)
{
	struct pr_blob blob;
	int ret = read_whole(path, &blob);

	errno = -ret;
	return ret ? NULL : strim((char *)blob.data);
}
