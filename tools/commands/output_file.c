// SPDX-License-Identifier: GPL-2.0-only
/* Guards the file that the user has named for a command's output. */
#include <glob.h>
#include <sys/stat.h>

#include "base/text.h"
#include "commands/output_file.h"
#include "output/message.h"
#include "system/file.h"
#include "system/saved_config.h"
#include "system/unit_name.h"

static bool is_file(const char *path, const struct stat *file)
{
	struct stat status;

	return path && !stat(path, &status) && status.st_dev == file->st_dev &&
	       status.st_ino == file->st_ino;
}

/* A loop device may be beneath a backstore at any depth, so each one counts. */
static void refuse_loop_file(const char *path, const struct stat *file)
{
	glob_t found = {};

	glob("/sys/block/loop*/loop/backing_file", 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		if (is_file(read_line(found.gl_pathv[i]), file))
			fail("%s holds the data of a loop device; nothing was written", path);
	}
}

static void refuse_saved_file(const char *path, const struct stat *file)
{
	struct json_object *disks = saved_disks();

	json_object_object_foreach(saved_handlers(), handler, source) {
		if (strchr(handler, '/'))
			json_object_object_add(disks, strchr(handler, '/') + 1, source);
	}
	json_object_object_foreach(disks, disk, configuration) {
		if (is_file(disk, file))
			fail("%s holds the data of a backstore in %s; nothing was written", path,
			     json_object_get_string(configuration));
	}
}

void check_output_file(const char *path)
{
	const char *as_file = strchr(path, '/') ? path : format("./%s", path);
	struct unit *units = list_units();
	struct stat file = {};

	if (as_file != path && look_up_unit(units, path))
		usage_error("%s names a unit, where a file is expected: for a file, write %s", path,
			    shell_word(as_file));
	if (!stat(path, &file) && S_ISBLK(file.st_mode))
		fail("%s is a block device; nothing was written", path);
	for (const struct unit *unit = units; unit->name; unit++) {
		if (is_backing(unit, as_file))
			fail("%s holds the data of %s; nothing was written", path, unit->label);
	}
	if (!S_ISREG(file.st_mode))
		return;
	refuse_loop_file(path, &file);
	refuse_saved_file(path, &file);
}
