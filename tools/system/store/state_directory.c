// SPDX-License-Identifier: GPL-2.0-only
/* Lists the units in a state directory. */
#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/store/state_directory.h"

/* No unit's directory begins with a dot. */
static int is_unit_directory(const struct dirent *entry)
{
	return entry->d_name[0] != '.' && strcmp(entry->d_name, "lost+found") &&
	       !str_has_prefix(entry->d_name, PR_NOT_MOUNTED_MARKER);
}

static const char *serial_of(const char *name)
{
	char serial[PR_DIRECTORY_SIZE];

	return pr_unescape(serial, sizeof(serial), name, strlen(name)) < 0 ? NULL :
									     format("%s", serial);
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
		units[i].path = format("%s/%s", root, names[i]->d_name);
		units[i].serial = serial_of(names[i]->d_name);
		units[i].has_file = !access(format("%s/" PR_STATE_FILE, units[i].path), F_OK);
	}
	return units;
}
