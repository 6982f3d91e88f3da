// SPDX-License-Identifier: GPL-2.0-only
/* Checks that the state of a replicated backstore would follow it to the other server. */
#include <glob.h>
#include <sys/stat.h>

#include "base/text.h"
#include "commands/check.h"
#include "system/child.h"
#include "system/disk/disk.h"
#include "system/module.h"
#include "system/unit_name.h"

/* The disk that @path is, or that has its file system; or 0. */
static dev_t disk_under(const char *path)
{
	struct stat status;

	if (!path || stat(path, &status))
		return 0;
	return S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
}

/* A file system that is not mounted at boot may be one that fails over. */
static int has_local_state(const void *arg)
{
	const struct unit *unit = arg;
	dev_t state;

	if (!is_on_drbd(backing_number(unit) ?: disk_under(backing_path(unit))))
		return false;
	state = disk_under(nearest_existing(state_file_of(unit->serial)));
	if (is_on_drbd(state))
		return false;
	return state == disk_under("/") || state == disk_under("/var/lib") ||
	       is_own_file_system(state);
}

void check_failover(const struct unit *units)
{
	glob_t found = {};
	char *output;

	if (glob("/sys/block/drbd*", 0, NULL, &found) || module_is_clustered())
		return;
	for (const struct unit *unit = units; unit->name; unit++) {
		if (!*unit->serial || why_not_enforcing(unit) ||
		    call_with_timeout(has_local_state, unit, &output) != true)
			continue;
		report(WARNING, "state-not-replicated", unit,
		       "it is on DRBD, but its state is on this server alone, so a failover would open it to fenced hosts",
		       format("run lio-pr relocate %s MOUNTPOINT on both servers, with a file system that fails over with it",
			      shell_word(unit->serial)));
	}
}
