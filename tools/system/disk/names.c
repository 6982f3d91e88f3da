// SPDX-License-Identifier: GPL-2.0-only
/* The names of a disk. */
#include <glob.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"
#include "system/disk/disk.h"

dev_t disk_number(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

const char *directory_in_sysfs(dev_t number)
{
	return format("/sys/dev/block/%u:%u", major(number), minor(number));
}

bool is_under_dev(const char *path)
{
	const char *real = format("%s/", nearest_existing(path) ?: "");

	return str_has_prefix(real, "/dev/") && !str_has_prefix(real, "/dev/shm/");
}

const char *stable_path(const char *path)
{
	/* The best come first: those that name the disk itself, and not the way to it. */
	const char *const *pattern = FIELDS("/dev/disk/by-id/dm-uuid-mpath-*",
					    "/dev/disk/by-id/wwn-*", "/dev/disk/by-id/dm-uuid-*",
					    "/dev/disk/by-id/*", "/dev/disk/by-partuuid/*",
					    "/dev/mapper/*", "/dev/disk/by-path/*");
	dev_t number = disk_number(path);

	for (; *pattern; pattern++) {
		glob_t found = {};

		glob(*pattern, 0, NULL, &found);
		for (size_t i = 0; i < found.gl_pathc; i++) {
			if (disk_number(found.gl_pathv[i]) == number)
				return found.gl_pathv[i];
		}
	}
	return NULL;
}
