// SPDX-License-Identifier: GPL-2.0-only
/* Predicts which of stock LIO's backstores would refuse I/O once the module is loaded. */
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/check.h"
#include "core/cause.h"
#include "formats/state.h"
#include "store/owner.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/modprobe.h"
#include "system/module.h"
#include "system/store/state_directory.h"
#include "system/unit_name.h"

#define MEND_FIRST \
	"mend that before the module is loaded; do not delete the state, which would open the unit to fenced hosts"

static bool would_close(const struct unit *unit, const char *why, const char *remedy)
{
	report(CRITICAL, "would-close", unit, format("it would refuse I/O: %s", why), remedy);
	return true;
}

static bool would_close_for(const struct unit *unit, const char *path, enum pr_cause cause)
{
	return would_close(unit, format("%s: %s", path, pr_causes[cause].problem),
			   pr_causes[cause].remedy ?: MEND_FIRST);
}

static struct pr_backstore_id id_of(const struct unit *unit)
{
	const char *disk = backing_path(unit);

	return (struct pr_backstore_id){ checked(pr_escape_path(unit->name, strlen(unit->name))),
					 disk ? checked(pr_escape_path(disk, strlen(disk))) :
						PR_NO_DISK };
}

/* @units are those that the module would serve. */
static bool check_twins(const struct unit *unit, const struct unit *units, const char *directory)
{
	const char *record = read_line(format("%s/" PR_OWNER_FILE, directory)) ?: "";
	struct pr_backstore_id id = id_of(unit);

	if (pr_owner_excludes(record, &id))
		return would_close(unit, "the state of its serial belongs to another backstore",
				   CLONE_REMEDY);
	for (const struct unit *twin = units; twin->name; twin++) {
		struct pr_backstore_id other;

		if (twin == unit || strcmp(twin->serial, unit->serial))
			continue;
		other = id_of(twin);
		if (pr_owner_excludes(record, &other) ||
		    pr_owner_likeness(record, PR_OWNER, &other) <
			    pr_owner_likeness(record, PR_OWNER, &id))
			continue;
		report(CRITICAL, "would-close", unit,
		       format("it has the same serial as %s, so one of the two would refuse I/O",
			      twin->label),
		       "give one of them a serial of its own before the module is loaded. Under Pacemaker that is scsi_sn; hosts will see a new WWID");
		return true;
	}
	return false;
}

static bool dangles(const char *path)
{
	struct stat status;

	return !lstat(path, &status) && stat(path, &status);
}

static const char *find_marker(const char *directory, const char *name)
{
	for (char *at = nearest_existing(directory); at && !is_mount_point(at) && at[1];
	     at = dirname(at)) {
		const char *marker = format("%s/" PR_NOT_MOUNTED_MARKER "%.230s", at, name);

		if (!access(marker, F_OK))
			return marker;
	}
	return NULL;
}

static bool check_mounts(const struct unit *unit, const char *directory)
{
	const char *marker = find_marker(directory, directory_of(unit->serial)), *missing;
	struct stat file, mark;
	bool has_file = !stat(format("%s/" PR_STATE_FILE, directory), &file);

	for (char *at = format("%s", directory); at[1]; at = dirname(at)) {
		if (dangles(at))
			return would_close(unit, format("the link %s leads nowhere", at),
					   "mount the storage that it leads to");
	}
	missing = find_missing_mount(directory, !has_file);
	if (missing)
		return would_close_for(unit, missing, PR_CAUSE_FSTAB_NOT_MOUNTED);
	if (marker && !stat(marker, &mark) && (!has_file || file.st_mtime <= mark.st_mtime))
		return would_close_for(unit, directory, PR_CAUSE_NOT_MOUNTED);
	return false;
}

static void check_saved_state(const struct unit *unit, const char *directory, bool has_defaults)
{
	const char *path = format("%s/" PR_STATE_FILE, directory);
	const char *keys = read_line(format(CORE "%s/pr/res_pr_registered_i_pts", unit->path));
	struct pr_diagnosis diagnosis;
	struct pr_table table;
	struct pr_blob file;
	int ret = read_saved(path, &file);

	if (ret == -ENOENT && !has_defaults)
		would_close_for(unit, "it has no saved settings", PR_CAUSE_BAD_DEFAULTS);
	if (ret && ret != -ENOENT)
		would_close(unit, format("%s: %s", path, strerror(-ret)), MEND_FIRST);
	if (ret)
		return;
	ret = decode_state(&table, &file, &diagnosis);
	if (ret == -EPROTONOSUPPORT)
		would_close_for(unit, path,
				uuid_in_migrated_mark(&file) ? PR_CAUSE_MIGRATED :
							       PR_CAUSE_NEWER_FORMAT);
	/* A table that hosts are using in LIO replaces a damaged one. */
	else if (ret && !strstr(keys ?: "", "Key: "))
		would_close(unit, format("%s is damaged: %s", path, diagnosis.why),
			    "read RECOVERY in lio-pr(8) before the module is loaded");
	pr_table_destroy(&table);
	free(file.data);
}

/* A cluster takes a backstore whose reservations are switched off, too. */
static struct unit *units_to_serve(const struct unit *units, bool cluster)
{
	struct unit *served;
	size_t count = 0;

	while (units[count].name)
		count++;
	served = checked(calloc(count + 1, sizeof(*served)));
	for (count = 0; units->name; units++) {
		if (cluster ? !why_left_alone(units) : !why_not_enforcing(units))
			served[count++] = *units;
	}
	return served;
}

void check_takeover(const struct unit *units, bool has_defaults)
{
	bool cluster = configured_parameters().cluster;
	const struct unit *served = units_to_serve(units, cluster);
	const char *root = state_root();
	bool is_clusters = !cluster && !find_cluster_file(root);

	for (const struct unit *unit = served; unit->name; unit++) {
		const char *directory = format("%s/%s", root, directory_of(unit->serial));

		if (!*unit->serial) {
			if (!has_defaults)
				would_close_for(unit, "it has no serial", PR_CAUSE_BAD_DEFAULTS);
			continue;
		}
		/* What keeps a server out of its cluster is found by the checks of the cluster. */
		if (check_twins(unit, served, directory) || cluster)
			continue;
		if (is_clusters)
			would_close_for(unit, root, PR_CAUSE_CLUSTER_DIRECTORY);
		else if (!check_mounts(unit, directory))
			check_saved_state(unit, directory, has_defaults);
	}
}
