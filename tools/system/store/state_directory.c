// SPDX-License-Identifier: GPL-2.0-only
/* Lists the units in a state directory. */
#include <dirent.h>
#include <sys/stat.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/message.h"
#include "system/file.h"
#include "system/saved_config.h"
#include "system/store/state_device.h"
#include "system/store/state_directory.h"

/* No unit's directory begins with a dot. */
static int is_unit_directory(const struct dirent *entry)
{
	return entry->d_name[0] != '.' && strcmp(entry->d_name, "lost+found") &&
	       !str_has_prefix(entry->d_name, PR_NOT_MOUNTED_MARKER);
}

const char *directory_of(const char *serial)
{
	char name[PR_DIRECTORY_SIZE] = "";

	pr_format_directory(name, serial);
	return format("%s", name);
}

/* The name for a long serial has only its beginning and a checksum. */
static const char *serial_of(const char *name)
{
	char serial[PR_DIRECTORY_SIZE];

	if (pr_unescape(serial, sizeof(serial), name, strlen(name)) > 0 &&
	    !strcmp(directory_of(serial), name))
		return format("%s", serial);
	json_object_object_foreach(saved_serials(), saved, file) {
		if (file && !strcmp(directory_of(saved), name))
			return saved;
	}
	return NULL;
}

static void look_at_file(struct saved_unit *unit)
{
	const char *path = format("%s/" PR_STATE_FILE, unit->path);
	struct pr_blob file;
	struct stat status;

	if (lstat(path, &status)) {
		unit->has_file = errno != ENOENT && errno != ENOTDIR;
		return;
	}
	unit->has_file = true;
	if (!read_limited(path, &file, MIGRATED_MARK_SIZE) && uuid_in_migrated_mark(&file))
		unit->moved_to = uuid_text(uuid_in_migrated_mark(&file));
}

struct saved_unit *list_saved_units(const char *root)
{
	struct dirent **names;
	int count = scandir(root, &names, is_unit_directory, alphasort);
	struct saved_unit *units;

	if (count < 0 && errno != ENOENT)
		fail("%s: %s", root, strerror(errno));
	units = checked(calloc(count + 2, sizeof(*units)));
	for (int i = 0; i < count; i++) {
		units[i].name = names[i]->d_name;
		units[i].path = format("%s/%s", root, units[i].name);
		units[i].serial = serial_of(units[i].name);
		look_at_file(&units[i]);
	}
	return units;
}

const char *find_entry(const char *directory, const char *prefix)
{
	DIR *entries = opendir(directory);
	const struct dirent *entry;
	const char *rest = NULL;

	if (!entries)
		fail("%s: %s", directory, strerror(errno));
	errno = 0;
	while (!rest && (entry = readdir(entries))) {
		if (str_has_prefix(entry->d_name, prefix))
			rest = format("%s", entry->d_name + strlen(prefix));
	}
	if (!rest && errno)
		fail("%s: %s", directory, strerror(errno));
	closedir(entries);
	return rest;
}
