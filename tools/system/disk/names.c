// SPDX-License-Identifier: GPL-2.0-only
/* The names of a disk. */
#include <glob.h>
#include <libgen.h>
#include <sys/stat.h>

#include "base/text.h"
#include "system/disk/disk.h"

dev_t disk_number(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

bool is_under_dev(const char *path)
{
	char *known = format("%s", path), *real;

	while (!(real = realpath(known, NULL)) && strcmp(known, "."))
		known = format("%s", dirname(known));
	real = format("%s/", real ?: "");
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
