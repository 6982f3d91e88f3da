// SPDX-License-Identifier: GPL-2.0-only
/* The module's parameters, its state directory and its defaults file. */
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/child.h"
#include "system/file.h"
#include "system/modprobe.h"
#include "system/module.h"

#define DEFAULT_ROOT "/var/lib/lio-pr"
#define DEFAULTS_MAX_SIZE (1024 * 1024)

bool module_is_loaded(void)
{
	return !access(MODULE_CONFIGFS, F_OK);
}

bool module_is_clustered(void)
{
	bool clustered = false;

	pr_parse_switch(read_line(PARAMETERS "cluster") ?: "", &clustered);
	return clustered;
}

void require_module(void)
{
	if (!module_is_loaded())
		fail("the module is not loaded: run modprobe lio_pr");
}

const char *state_root(void)
{
	return present_parameters().directory ?: DEFAULT_ROOT;
}

const char *state_file_of(const char *serial)
{
	char name[PR_DIRECTORY_SIZE] = "";

	pr_format_directory(name, serial);
	return format("%s/%s/" PR_STATE_FILE, state_root(), name);
}

int find_cluster_file(const char *directory)
{
	return access_with_timeout(format("%s/" PR_CLUSTER_FILE, directory));
}

const char *read_defaults(struct pr_defaults *defaults, const char *path)
{
	const char *name = path ?: PR_DEFAULTS_FILE, *why;
	struct pr_blob file;
	int ret = read_limited(name, &file, DEFAULTS_MAX_SIZE);
	unsigned int line;
	char link;

	if (ret == -ENOENT && !path && readlink(name, &link, 1) < 0)
		file = (struct pr_blob){ (u8 *)"" };
	else if (ret)
		return format("%s: %s", name, strerror(-ret));
	why = pr_defaults_decode(defaults, file.data, file.size, &line);
	return why ? format("%s, line %u: %s", name, line, why) : NULL;
}
