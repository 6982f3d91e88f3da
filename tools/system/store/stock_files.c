// SPDX-License-Identifier: GPL-2.0-only
/* Searches for stock LIO's APTPL files. */
#include <glob.h>
#include <unistd.h>

#include "base/text.h"
#include "system/file.h"
#include "system/lio.h"
#include "system/module.h"
#include "system/store/stock_files.h"

#define PREFIX "/aptpl_"

static bool may_have_registrations(const char *path)
{
	struct pr_blob file;

	return read_saved(path, &file) || strstr((char *)file.data, "PR_REG_START");
}

const char *find_stock_file(void)
{
	/* LIO learns its dbroot only when the target starts, so the usual ones are searched too. */
	const char *const *directory = FIELDS(lio_directory(), "/etc/rtslib-fb-target/pr",
					      "/etc/target/pr", "/var/target/pr");

	for (; *directory; directory++) {
		glob_t found = {};

		glob(format("%s" PREFIX "?*", *directory), 0, NULL, &found);
		for (size_t i = 0; i < found.gl_pathc; i++) {
			const char *path = found.gl_pathv[i];
			const char *serial = strrchr(path, '/') + strlen(PREFIX);

			if (may_have_registrations(path) && access(state_file_of(serial), F_OK))
				return path;
		}
	}
	return NULL;
}
