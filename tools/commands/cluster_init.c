// SPDX-License-Identifier: GPL-2.0-only
/* lio-pr cluster init: creates the .cluster file, which declares a state directory shared. */
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/cluster_init.h"
#include "output/message.h"
#include "system/module.h"
#include "system/unit.h"

#define GFS2_MAGIC 0x01161970
#define OCFS2_MAGIC 0x7461636f
#define DEVICE_HINT ". For a state device, give the disk's whole path, which begins with /dev/"

static bool is_on_cluster_file_system(const char *path)
{
	struct statfs status;

	return !statfs(path, &status) &&
	       (status.f_type == GFS2_MAGIC || status.f_type == OCFS2_MAGIC);
}

/*
 * A .cluster file on a local file system, such as an empty mount point, would let every unit start
 * with an empty table. If the directory does not exist yet, its parent is checked.
 */
static void require_cluster_file_system(const char *directory)
{
	int ret = access(directory, F_OK) ? errno : 0;

	if (ret && ret != ENOENT)
		fail("cannot mark %s: %s%s", directory, strerror(ret),
		     ret == EACCES ? ": run lio-pr as root" : "");
	if (!is_on_cluster_file_system(ret ? dirname(format("%s", directory)) : directory))
		fail("%s is not on a cluster file system (GFS2 or OCFS2), and marking it would open every unit to fenced hosts: mount the shared file system there" DEVICE_HINT,
		     directory);
}

static int open_and_sync(const char *path, int flags)
{
	int file = open(path, flags, 0644), ret;

	if (file < 0)
		return -errno;
	ret = fsync(file) ? -errno : 0;
	close(file);
	return ret;
}

static int create_cluster_file(const char *directory)
{
	const char *parent = dirname(format("%s", directory));
	int ret = 0;

	/*
	 * Create the directory only on a cluster file system. Elsewhere, a missing directory
	 * probably means that the shared file system is not mounted.
	 */
	if (is_on_cluster_file_system(parent) && access(directory, F_OK))
		ret = mkdir(directory, 0700) && errno != EEXIST ? -errno :
								  open_and_sync(parent, O_RDONLY);
	ret = ret ?: open_and_sync(format("%s/" PR_CLUSTER_FILE, directory), O_WRONLY | O_CREAT);
	return ret ?: open_and_sync(directory, O_RDONLY | O_DIRECTORY);
}

static bool is_in_single_server_use(const char *directory)
{
	struct stat given, own;

	return !access(PARAMETERS, F_OK) && !module_is_clustered() && !stat(directory, &given) &&
	       !stat(state_root(), &own) && given.st_dev == own.st_dev &&
	       given.st_ino == own.st_ino;
}

/*
 * Saves every table, because a cluster starts from the state files. Without APTPL a table is only
 * in memory. With APTPL its file may be hidden under the shared file system's mount point.
 */
static void save_units(void)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (!why_not_ours(unit) && *unit->serial && is_healthy(unit))
			write_text(unit, "save", "1");
	}
}

/*
 * Without cluster=1, a unit checks for the .cluster file only when it loads its state, and answers
 * NOT READY if it finds one. Reload each unit so that this happens now.
 */
static void close_units(void)
{
	const char *still_open = NULL;

	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (why_not_ours(unit) || !*unit->serial)
			continue;
		try_text(unit, "load", "1");
		if (is_healthy(unit))
			still_open = unit->name;
	}
	notice("lio_pr is loaded without cluster=1, so its units answer NOT READY: reload it with cluster=1");
	if (still_open)
		fail("%s has not closed: stop serving it before another server does", still_open);
}

void init_cluster(const char *directory, bool force)
{
	bool unnamed = !directory, is_new;
	int ret;

	directory = directory ?: state_root();
	if (!*directory)
		usage_error("the directory's name is empty");
	if (!force)
		require_cluster_file_system(directory);
	is_new = find_cluster_file(directory) == -ENOENT;
	if (is_new && is_in_single_server_use(directory))
		save_units();
	ret = create_cluster_file(directory);
	if (ret)
		fail("cannot mark %s: %s%s", directory, strerror(-ret),
		     ret == -ENOENT ? ": mount the shared file system there" DEVICE_HINT :
		     ret == -EACCES ? ": run lio-pr as root" :
				      "");
	printf("%s is marked as a cluster's.\n", printable(directory));
	if (!is_on_cluster_file_system(directory))
		notice("warning: %s is not on a cluster file system (GFS2 or OCFS2): every server must mount the same one there",
		       directory);
	if (unnamed && force && is_new)
		notice("WARNING: no device was named, so no disk was formatted: the module's state directory has been marked instead. If you meant a disk in /dev, run rm %s, and then lio-pr load on each unit that answers NOT READY",
		       shell_word(format("%s/" PR_CLUSTER_FILE, directory)));
	/*
	 * Reload only if the .cluster file is in the module's own state directory. Otherwise the
	 * load would succeed, and replace each unit's table.
	 */
	if (is_in_single_server_use(directory))
		close_units();
}
