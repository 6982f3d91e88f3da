// SPDX-License-Identifier: GPL-2.0-only
/* Whether a disk suits, and who on this server uses it, from sysfs and LIO's configfs. */
#include <glob.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/saved_config.h"
#include "system/unit.h"

static const char *attribute_of(const char *directory, const char *name)
{
	return read_line(format("%s/%s", directory, name)) ?: "";
}

/* @disk is a directory in sysfs. Returns that of a device that is stacked on it, or NULL. */
static const char *find_holder(const char *disk)
{
	glob_t found = {};

	return glob(format("%s/holders/*", disk), 0, NULL, &found) ? NULL : found.gl_pathv[0];
}

static bool is_multipath_map(const char *disk)
{
	return disk && str_has_prefix(attribute_of(disk, "dm/uuid"), "mpath-");
}

static const char *device_name(const char *disk)
{
	const char *map = attribute_of(disk, "dm/name");

	return *map ? format("/dev/mapper/%s", map) : format("/dev%s", strrchr(disk, '/'));
}

static const char *why_held(const char *disk)
{
	const char *holder = find_holder(disk), *whole = NULL;

	if (is_multipath_map(holder))
		return format("is one path of a multipath map: use %s", device_name(holder));
	if (*attribute_of(disk, "partition"))
		whole = find_holder(format("%s/..", disk));
	if (is_multipath_map(whole))
		return format("is on one path of a multipath map: use the partition of %s",
			      device_name(whole));
	return holder ? format("is in use by %s", device_name(holder)) : NULL;
}

static bool is_partition_of(dev_t part, dev_t whole)
{
	const char *directory = directory_in_sysfs(part);

	return *attribute_of(directory, "partition") &&
	       !strcmp(attribute_of(directory, "../dev"),
		       format("%u:%u", major(whole), minor(whole)));
}

static bool disks_overlap(dev_t one, dev_t other)
{
	return one && other &&
	       (one == other || is_partition_of(one, other) || is_partition_of(other, one));
}

static bool overlaps(const char *path, const struct stat *wanted)
{
	struct stat status;

	if (S_ISBLK(wanted->st_mode))
		return disks_overlap(disk_number(path), wanted->st_rdev);
	return !stat(path, &status) && status.st_dev == wanted->st_dev &&
	       status.st_ino == wanted->st_ino;
}

/* A block backstore gives its numbers in "info", and a fileio backstore its file. */
static bool exports(const struct unit *unit, const struct stat *disk)
{
	const char *directory = format(CORE "%s", unit->path);
	const char *info = attribute_of(directory, "info"), *file = strstr(info, "File: ");
	unsigned int high, low;

	if (sscanf(strstr(info, "Major: ") ?: "", "Major: %u Minor: %u", &high, &low) == 2 &&
	    disks_overlap(makedev(high, low), disk->st_rdev))
		return true;
	if (file) {
		file += strlen("File: ");
		if (overlaps(format("%.*s", (int)strcspn(file, " "), file), disk))
			return true;
	}
	return overlaps(attribute_of(directory, "udev_path"), disk);
}

const char *find_exporter(const char *path)
{
	struct stat status;

	if (stat(path, &status))
		return NULL;
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (exports(unit, &status))
			return unit->name;
	}
	return NULL;
}

const char *why_unsuitable(const char *path)
{
	const char *disk, *exporter = find_exporter(path);
	struct stat status;

	if (stat(path, &status))
		return NULL;
	if (exporter)
		return format("is in use as LIO's backstore %s: the state needs a disk of its own",
			      exporter);
	json_object_object_foreach(saved_disks(), saved, file) {
		if (overlaps(saved, &status))
			return format(
				"holds the data of a backstore, which %s has as %s: the state needs a disk of its own. If that backstore is gone for good, remove it from that file",
				json_object_get_string(file), saved);
	}
	if (!S_ISBLK(status.st_mode))
		return NULL;
	disk = directory_in_sysfs(status.st_rdev);
	if (!strcmp(attribute_of(disk, "ro"), "1"))
		return "is read-only";
	if (strtoul(attribute_of(disk, "queue/logical_block_size"), NULL, 10) > PR_BLOCK_SIZE)
		return "has sectors of more than 4,096 bytes";
	return why_held(disk);
}
