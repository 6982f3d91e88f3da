// SPDX-License-Identifier: GPL-2.0-only
/* What a path is mounted from. */
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <mntent.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"
#include "system/disk/disk.h"
#include "system/file.h"

#define DRBD_MAJOR 147

char *nearest_existing(const char *path)
{
	char *known = format("%s", path), *real;

	while (!(real = realpath(known, NULL)) && strcmp(known, "."))
		known = format("%s", dirname(known));
	return real;
}

bool is_mount_point(const char *path)
{
	struct statx status;

	return !statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status) &&
	       status.stx_attributes & STATX_ATTR_MOUNT_ROOT;
}

static bool is_within(const char *path, const char *directory)
{
	size_t length = strlen(directory);

	while (length && directory[length - 1] == '/')
		length--;
	return length && !strncmp(path, directory, length) &&
	       (!path[length] || path[length] == '/');
}

const char *find_missing_mount(const char *path, bool with_noauto)
{
	const char *real = nearest_existing(path) ?: "", *missing = NULL;
	FILE *fstab = setmntent("/etc/fstab", "r");
	const struct mntent *line;

	while (fstab && !missing && (line = getmntent(fstab))) {
		if ((is_within(path, line->mnt_dir) || is_within(real, line->mnt_dir)) &&
		    (with_noauto || !hasmntopt(line, "noauto")) && !is_mount_point(line->mnt_dir))
			missing = format("%s", line->mnt_dir);
	}
	if (fstab)
		endmntent(fstab);
	return missing;
}

static bool is_for_one_machine(const char *type)
{
	static const char *const types[] = {
		"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "tmpfs"
	};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		if (!strcmp(type, types[i]))
			return true;
	}
	return false;
}

bool is_own_file_system(dev_t number)
{
	FILE *fstab = setmntent("/etc/fstab", "r");
	const struct mntent *line;
	struct stat status;
	bool found = false;

	while (fstab && !found && (line = getmntent(fstab))) {
		found = is_for_one_machine(line->mnt_type) && !hasmntopt(line, "noauto") &&
			!stat(line->mnt_dir, &status) && status.st_dev == number;
	}
	if (fstab)
		endmntent(fstab);
	return found;
}

/* @disk is a directory in sysfs. */
static bool rests_on_drbd(const char *disk)
{
	glob_t below = {};

	if (atoi(read_line(format("%s/dev", disk)) ?: "") == DRBD_MAJOR)
		return true;
	if (read_line(format("%s/partition", disk)))
		return rests_on_drbd(format("%s/..", disk));
	glob(format("%s/slaves/*", disk), 0, NULL, &below);
	for (size_t i = 0; i < below.gl_pathc; i++) {
		if (rests_on_drbd(below.gl_pathv[i]))
			return true;
	}
	return false;
}

bool is_on_drbd(dev_t number)
{
	return major(number) == DRBD_MAJOR || rests_on_drbd(directory_in_sysfs(number));
}
