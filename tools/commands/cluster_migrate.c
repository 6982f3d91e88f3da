// SPDX-License-Identifier: GPL-2.0-only
/*
 * lio-pr cluster migrate: moves every unit from the state directory to a state device.
 *
 *   1. The directory records the device's UUID, so that no other directory can finish the job.
 *   2. The device is marked as migrating, and no server will use it.
 *   3. Each unit that is still open in the directory is copied, over any earlier copy.
 *   4. The directory is closed, and then each of those units.
 *   5. The device's mark is cleared.
 *
 * So a unit is never open in both places. If a server goes on with the directory after an
 * interruption, the next run copies its changes.
 */
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/cluster_format.h"
#include "commands/cluster_migrate.h"
#include "output/message.h"
#include "system/cluster/lockspace.h"
#include "system/disk/disk.h"
#include "system/module.h"
#include "system/saved_config.h"
#include "system/store/migration.h"
#include "system/store/stock_files.h"
#include "system/unit.h"

#define MIB (1024 * 1024)

void require_no_stock_file(bool force)
{
	const char *path = find_stock_file();

	if (path && force)
		notice("warning: stock LIO's registrations, such as those in %s, are left behind",
		       path);
	else if (path)
		fail("stock LIO has registrations in %s, so that unit would start open to fenced hosts on another server: load lio_pr without cluster=1, start the target, run lio-pr save on the unit, stop the target, and run lio-pr cluster migrate. If its backstore is gone for good, remove the file; --force leaves it behind",
		     path);
}

const char *how_to_save(void)
{
	return module_is_loaded() ? "run lio-pr save on each unit that has no APTPL" :
				    "load lio_pr without cluster=1, run lio-pr save on each unit";
}

static void require_no_backstores(void)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (*unit->serial)
			fail("this server has the backstore %s: %s, and then stop the target on every server",
			     unit->name, how_to_save());
	}
}

static void require_mounted(const char *directory)
{
	const char *name = find_entry(directory, PR_NOT_MOUNTED_MARKER);

	if (name)
		fail("%s has the file " PR_NOT_MOUNTED_MARKER
		     "%s, so the file system that had the state is not mounted there: mount it",
		     directory, name);
}

/* Leaves out what is no directory, such as a file of notes. */
static struct saved_unit *find_units(const struct migration *migration)
{
	struct saved_unit *units = list_saved_units(migration->root), *kept = units;
	struct parameters parameters = present_parameters();
	struct stat status;

	if (parameters.cluster && !parameters.device && !migration->was_shared &&
	    !migration->begun && !migration->finished)
		fail("%s has no " PR_CLUSTER_FILE " file: mount the shared file system",
		     migration->root);
	if (!access(migration->root, F_OK))
		require_mounted(migration->root);
	for (const struct saved_unit *unit = units; unit->path; unit++) {
		if (stat(unit->path, &status))
			fail("%s: %s: mount the storage that it leads to", unit->path,
			     strerror(errno));
		if (!S_ISDIR(status.st_mode))
			continue;
		require_mounted(unit->path);
		*kept++ = *unit;
	}
	kept->path = NULL;
	if (!units->path) {
		require_no_backstores();
		require_no_stock_file(false);
		fail("%s has no saved state: if its storage is not mounted, mount it. A table without APTPL is there only after lio-pr save",
		     migration->root);
	}
	return units;
}

static const char *how_to_reopen(const struct saved_unit *unit)
{
	if (access(format("%s/" KEPT_FILE, unit->path), F_OK))
		return format("it had no state, so run rm %s",
			      shell_word(format("%s/" PR_STATE_FILE, unit->path)));
	return format(
		"bring back the tables of that time, which lack every later fence, with find -L %s -name " KEPT_FILE
		" -execdir mv {} " PR_STATE_FILE " ';'",
		shell_word(state_root()));
}

/* Refuses units that have gone to another device. Returns how many are still open. */
static unsigned int count_open_units(const struct saved_unit *unit, const char *uuid)
{
	unsigned int count = 0;

	for (; unit->path; unit++) {
		if (unit->moved_to && strcmp(unit->moved_to, uuid))
			fail("%s has been migrated to another state device, with the UUID %s. Only if that one has been erased or is gone for good: %s and repeat this command",
			     unit->path, unit->moved_to, how_to_reopen(unit));
		count += !unit->moved_to;
	}
	return count;
}

/* It only reads the device, which servers may be using by now. */
static bool is_done(const char *path, const struct migration *migration,
		    const struct saved_unit *units)
{
	struct state_device disk;
	const char *uuid;
	bool done;

	open_or_fail(&disk, path, false);
	done = !probe_state_device(&disk);
	close(disk.file);
	uuid = uuid_text(disk.device.uuid);
	if (count_open_units(units, uuid) || !done)
		return false;
	if (migration->begun && !strcmp(migration->begun, uuid))
		end_migration(migration);
	return true;
}

static void require_targets_stopped(const struct saved_unit *saved, bool force)
{
	unsigned int member;

	require_no_backstores();
	member = find_lockspace_member();
	if (member)
		fail("server %u has shared units: stop the target on every server", member);
	for (; saved->path && !force; saved++) {
		const char *node = find_entry(saved->path, MEMBER_RECORD);

		if (node)
			fail("server %s has %s, or died with it: stop its target; use --force only if that server is off",
			     node, saved->path);
	}
}

static bool must_copy(const struct saved_unit *unit)
{
	return unit->has_file && !unit->moved_to;
}

static u64 measure_units(const struct saved_unit *unit)
{
	u64 bytes = 0;

	for (; unit->path; unit++) {
		if (must_copy(unit) && !unit->serial)
			fail("the serial of %s is not known, for its name is shortened or is no unit's: put its backstore back in targetcli's saved configuration, or move that directory away",
			     unit->path);
		bytes += must_copy(unit) ? measure_unit(unit) : 0;
	}
	return bytes;
}

static void warn_of_unsaved_units(const char *root)
{
	json_object_object_foreach(saved_serials(), serial, file) {
		if (file && access(state_file_of(serial), F_OK))
			notice("warning: the backstore with the serial %s has no state in %s, so it has none to carry over",
			       serial, root);
	}
}

/* For a device that has been initialized, and may have other units. */
static void require_room(struct state_device *disk, const struct saved_unit *unit, u64 bytes)
{
	struct pr_device_usage usage = {};

	for (; unit->path; unit++) {
		if (must_copy(unit) && device_has_log(disk, unit->serial))
			fail("%s has a unit with the serial %s already, and nothing was changed: if that one is not needed, remove it with lio-pr forget",
			     disk->path, unit->serial);
	}
	pr_device_list(&disk->device, NULL, NULL, &usage);
	if (bytes > usage.free)
		fail("%s is too small: the units need %llu MiB, and %llu are free", disk->path,
		     DIV_ROUND_UP(bytes, MIB), usage.free / MIB);
}

static void begin_on_blank_disk(struct state_device *disk, struct migration *migration)
{
	const char *content = find_content(disk);
	u8 uuid[PR_UUID_SIZE];

	if (content)
		fail("%s holds %s, and is no usable state device: check that it is the right disk; lio-pr cluster init --force erases it",
		     disk->path, content);
	choose_uuid(uuid);
	begin_migration(migration, uuid);
	check_write(disk, pr_device_format(&disk->device, uuid, true));
}

static void begin(struct state_device *disk, struct migration *migration,
		  const struct saved_unit *units)
{
	u64 bytes = measure_units(units);
	enum pr_cause cause = probe_state_device(disk);

	if (!is_readable(cause)) {
		begin_on_blank_disk(disk, migration);
		return;
	}
	require_no_servers(disk, cause);
	if (!cause)
		require_room(disk, units, bytes);
	else if (strcmp(migration->begun ?: "", uuid_text(disk->device.uuid)))
		fail("%s has an unfinished migration from another directory than this server's %s: repeat the command where it was begun",
		     disk->path, migration->root);
	begin_migration(migration, disk->device.uuid);
	check_write(disk, pr_device_set_migrating(&disk->device, true));
}

static void move_units(struct state_device *disk, const struct migration *migration,
		       const struct saved_unit *units, bool force)
{
	size_t count = 0, with_state = 0;
	u32 *checksums;

	while (units[count].path)
		with_state += units[count++].has_file;
	checksums = checked(calloc(count, sizeof(*checksums)));
	for (size_t i = 0; i < count; i++)
		checksums[i] = must_copy(&units[i]) ? copy_unit(&units[i], disk) : 0;
	close_directory(migration);
	/* A server may have started during the copy. From now on none can. */
	require_targets_stopped(units, force);
	for (size_t i = 0; i < count; i++) {
		if (!units[i].moved_to)
			close_saved_unit(&units[i], checksums[i], disk->device.uuid);
	}
	check_write(disk, pr_device_set_migrating(&disk->device, false));
	end_migration(migration);
	printf("%zu unit(s) have moved from %s to %s, which has the UUID %s.\n", with_state,
	       printable(migration->root), printable(disk->path), uuid_text(disk->device.uuid));
}

void migrate_cluster(const char *path, bool force)
{
	struct migration migration = read_migration(state_root());
	const struct saved_unit *units = find_units(&migration);
	struct state_device disk;

	umask(0077);
	if (is_done(path, &migration, units)) {
		printf("%s has been migrated to %s already, so nothing was copied.\n",
		       printable(migration.root), printable(path));
		return;
	}
	require_targets_stopped(units, force);
	require_no_stock_file(force);
	claim_disk(&disk, path);
	if (!disk_number(path) && !force)
		fail("%s is a file, which no server can join, and the directory would be closed all the same: name a shared disk, or use --force",
		     path);
	warn_of_unsaved_units(migration.root);
	begin(&disk, &migration, units);
	move_units(&disk, &migration, units, force);
	print_next_step(&disk);
}
