// SPDX-License-Identifier: GPL-2.0-only
/*
 * The relocate command: puts saved state on storage that fails over, and leaves a link in its place.
 *
 * Where the storage is mounted, the state is copied to it, the link replaces the directory in one
 * step, and the module saves its tables there. On the other server there is only the link. It must
 * dangle, because that makes a unit answer NOT READY, while an empty directory would open it.
 *
 * Until that step the module may still save a fence in the local file. So the storage first gets
 * only a link to where that file will be set aside, and the file is copied afterwards. If this is
 * interrupted, the other server finds a dangling link, and never an outdated table.
 */
#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "output/message.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/modprobe.h"
#include "system/module.h"
#include "system/store/state_directory.h"
#include "system/unit_name.h"

#define UNCHANGED "; nothing was changed"

/**
 * struct relocation - What is to be moved, and where to
 * @serial: the unit's, or NULL for the whole state directory
 * @root: the state directory
 * @mount_point: of the storage
 * @far_root: the state directory on that storage
 * @place: what becomes a link: @root, or the unit's directory
 * @target: where the link leads
 * @aside: where the present content of @place is set aside
 * @force: state on this server that is not copied may be set aside
 */
struct relocation {
	const char *serial;
	const char *root;
	const char *mount_point;
	const char *far_root;
	const char *place;
	const char *target;
	const char *aside;
	bool force;
};

static void check(int error, const char *path)
{
	if (error)
		fail("%s: %s", path, strerror(-error));
}

static void make_directory(const char *path)
{
	if (!access(path, F_OK))
		return;
	make_directory(dirname(format("%s", path)));
	check(mkdir(path, 0700) ? -errno : sync_directory_of(path), path);
}

static const char *link_at(const char *path)
{
	char target[PATH_MAX];
	ssize_t length = readlink(path, target, sizeof(target));

	return length < 0 ? NULL : format("%.*s", (int)length, target);
}

static bool has_state(const char *directory)
{
	return !access(format("%s/" PR_STATE_FILE, directory), F_OK);
}

static bool is_concerned(const struct relocation *move, const struct unit *unit)
{
	return *unit->serial && (!move->serial || !strcmp(unit->serial, move->serial));
}

/* The units' directories that are to move, and are not links to the storage already. */
static struct saved_unit *list_local(const struct relocation *move)
{
	struct saved_unit *units = list_saved_units(move->root), *kept = units;

	for (const struct saved_unit *unit = units; unit->path; unit++) {
		const char *link = link_at(unit->path);
		struct stat status;

		if (move->serial && strcmp(unit->path, move->place))
			continue;
		if (link && strcmp(link, format("%s/%s", move->far_root, unit->name)))
			fail("%s is a link to %s already" UNCHANGED, unit->path, link);
		if (!lstat(unit->path, &status) && S_ISDIR(status.st_mode))
			*kept++ = *unit;
	}
	kept->path = NULL;
	return units;
}

static bool have_same_state(const char *one, const char *other)
{
	struct pr_blob a, b;

	return !read_whole(format("%s/" PR_STATE_FILE, one), &a) &&
	       !read_whole(format("%s/" PR_STATE_FILE, other), &b) && a.size == b.size &&
	       !memcmp(a.data, b.data, a.size);
}

/* The storage's state is never overwritten, since the other server may have put it there. */
static void refuse_conflicts(const struct relocation *move, const struct saved_unit *local)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		const char *name = directory_of(unit->serial);
		const char *near = format("%s/%s", move->root, name);
		const char *far = format("%s/%s", move->far_root, name);

		if (is_concerned(move, unit) && !link_at(near) && has_state(far) &&
		    !have_same_state(near, far))
			fail("%s has other state than %s is using: stop that backstore first, or move that directory away if it is outdated" UNCHANGED,
			     far, unit->label);
	}
	for (; local->path && !move->force; local++) {
		const char *far = format("%s/%s", move->far_root, local->name);

		if (local->has_file && has_state(far) && !have_same_state(local->path, far))
			fail("%s and %s differ: see lio-pr inspect, and give --force if the second is the current one" UNCHANGED,
			     local->path, far);
	}
}

static void copy_file(const char *from, const char *to)
{
	struct pr_blob file;

	check(read_whole(from, &file), from);
	check(replace_whole(to, file.data, file.size), to);
	free(file.data);
}

/* The state file becomes a link into the directory @later, which @from is about to become. */
static void copy_files(const char *from, const char *to, const char *later)
{
	struct dirent **files;
	int count = scandir(from, &files, NULL, alphasort);

	check(count < 0 ? -errno : 0, from);
	make_directory(to);
	for (int i = 0; i < count; i++) {
		const char *path = format("%s/%s", from, files[i]->d_name);
		const char *copy = format("%s/%s", to, files[i]->d_name);
		struct stat status;

		if (stat(path, &status) || !S_ISREG(status.st_mode))
			continue;
		if (strcmp(files[i]->d_name, PR_STATE_FILE)) {
			copy_file(path, copy);
			continue;
		}
		unlink(copy);
		check(symlink(format("%s/" PR_STATE_FILE, later), copy) ? -errno :
									  sync_directory_of(copy),
		      copy);
	}
}

/* Replaces the links that copy_files() has made, in this run or in one that was interrupted. */
static void copy_state_files(const struct relocation *move)
{
	for (const struct saved_unit *unit = list_saved_units(move->far_root); unit->path; unit++) {
		const char *file = format("%s/" PR_STATE_FILE, unit->path);
		const char *new = format("%s.new", file);

		if (!link_at(file) || (move->serial && strcmp(unit->path, move->target)))
			continue;
		if (!has_state(unit->path))
			fail("%s has not been copied yet: run this on the server that has the state",
			     file);
		copy_file(file, new);
		check(rename(new, file) ? -errno : sync_directory_of(file), file);
	}
}

static void copy_to_storage(const struct relocation *move, const struct saved_unit *local)
{
	refuse_conflicts(move, local);
	umask(0077);
	make_directory(move->target);
	for (; local->path; local++) {
		const char *far = format("%s/%s", move->far_root, local->name);

		if (!has_state(far))
			copy_files(local->path, far,
				   move->serial ? move->aside :
						  format("%s/%s", move->aside, local->name));
	}
}

static int is_foreign(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..") &&
	       !str_has_prefix(entry->d_name, PR_NOT_MOUNTED_MARKER);
}

static void require_passive(const struct relocation *move, const struct saved_unit *local)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (is_concerned(move, unit))
			fail("this server has the backstore %s, but nothing is mounted on %s: mount the storage, or name its mount point" UNCHANGED,
			     unit->label, move->mount_point);
	}
	for (; local->path && !move->force; local++) {
		if (local->has_file)
			fail("%s has saved state, but nothing is mounted on %s: mount the storage, or give --force if the other server has the current state" UNCHANGED,
			     local->path, move->mount_point);
	}
}

/* At no moment is there neither the directory nor the link. */
static void put_link(const struct relocation *move)
{
	const char *parent = dirname(format("%s", move->place));
	const char *aside = move->aside;
	int error = 0;

	make_directory(parent);
	if (!symlink(move->target, move->place)) {
		check(sync_directory_of(move->place), parent);
		return;
	}
	check(errno != EEXIST || symlink(move->target, aside) ? -errno : 0, move->place);
	if (renameat2(AT_FDCWD, aside, AT_FDCWD, move->place, RENAME_EXCHANGE)) {
		error = -errno;
		unlink(aside);
	}
	check(error ?: sync_directory_of(move->place), move->place);
	if (rmdir(aside))
		printf("What this server had there is kept as %s, which nothing uses.\n",
		       printable(aside));
}

static void tell_module(const struct relocation *move)
{
	unsigned int failed = 0;

	for (const struct unit *unit = list_units(); unit->name; unit++) {
		const char *cause;

		if (!is_concerned(move, unit) || why_not_ours(unit))
			continue;
		make_directory(format("%s/%s", move->far_root, directory_of(unit->serial)));
		cause = try_text(unit, "relocate", "1");
		if (cause)
			notice("%s: %s", unit->label, cause);
		failed += !!cause;
	}
	if (failed)
		fail("%u unit(s) cannot save their state until this command has succeeded: mend that, and run it again",
		     failed);
}

static void require_new_module(const struct relocation *move)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (is_concerned(move, unit) && !why_not_ours(unit) &&
		    !has_attribute(unit, "relocate"))
			fail("the loaded module cannot move the state of %s while it is in use: stop the target first" UNCHANGED,
			     unit->label);
	}
}

static bool is_uuid(const char *text)
{
	for (const char *form = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"; *form; form++, text++) {
		if (!*text || !strchr(*form == 'x' ? "0123456789abcdef" : "-", *text))
			return false;
	}
	return !*text;
}

static bool has_entry(const char *root, const char *serial)
{
	struct stat status;

	return !lstat(format("%s/%s", root, directory_of(serial)), &status);
}

/* A backstore's name that was taken for a serial would leave the real one open at failover. */
static const char *find_serial(const struct relocation *move, const char *name, bool is_serial)
{
	const struct unit *unit = is_serial ? NULL : look_up_unit(list_units(), name);
	const char *serial = from_printable(name);

	if (unit && !*unit->serial)
		fail("%s has no serial, and so no saved state", unit->label);
	if (unit)
		return unit->serial;
	if (!*serial || !(is_serial || is_uuid(serial) || has_entry(move->root, serial) ||
			  has_entry(move->far_root, serial)))
		fail("there is no unit %s here: give its serial, with --serial" UNCHANGED, name);
	return serial;
}

static const char *find_mount_point(const char *path)
{
	const char *real = realpath(path, NULL);
	struct dirent **files;

	if (!real)
		fail("%s: %s: name the storage's mount point", path, strerror(errno));
	if (!real[1] || (!is_mount_point(real) && scandir(real, &files, is_foreign, NULL)))
		fail("%s is neither mounted storage nor an empty directory to mount it on" UNCHANGED,
		     path);
	return real;
}

static struct relocation plan(const struct invocation *call)
{
	bool all = call->options[OPTION_ALL];
	struct relocation move = { .force = call->options[OPTION_FORCE] };
	char *root = format("%s", state_root());
	const char *rest;

	if (all == !!call->arguments[1])
		usage_error("relocate takes a unit or --all, and then a mount point");
	if (geteuid())
		fail("permission denied: run lio-pr as root");
	while (root[0] && root[1] && root[strlen(root) - 1] == '/')
		root[strlen(root) - 1] = '\0';
	if (present_parameters().cluster || !find_cluster_file(root))
		fail("this server is in a cluster, whose state is shared already");
	move.root = root;
	move.mount_point = find_mount_point(call->arguments[!all]);
	move.far_root = format("%s/lio-pr", move.mount_point);
	move.serial = all ? NULL :
			    find_serial(&move, call->arguments[0], call->options[OPTION_SERIAL]);
	rest = all ? "" : format("/%s", directory_of(move.serial));
	move.place = format("%s%s", root, rest);
	move.target = format("%s%s", move.far_root, rest);
	/* No unit's name begins with a dot. */
	move.aside = format("%s/.%.200s.local-%lld", dirname(format("%s", move.place)),
			    strrchr(move.place, '/') + 1, (long long)time(NULL));
	if (str_has_prefix(format("%s/", move.mount_point), format("%s/", root)) ||
	    str_has_prefix(format("%s/", root), format("%s/", move.mount_point)))
		fail("the storage must be mounted apart from %s" UNCHANGED, root);
	return move;
}

/* Returns whether the link is there already. */
static bool is_linked(const struct relocation *move)
{
	const char *whole = link_at(move->root), *link = link_at(move->place);

	if (whole && !strcmp(whole, move->far_root))
		return true;
	if (link && strcmp(link, move->target))
		fail("%s is a link to %s already" UNCHANGED, move->place, link);
	if (!link && is_mount_point(move->place))
		fail("%s is a mount point, and cannot become a link" UNCHANGED, move->place);
	return link;
}

/* State that is out of sight would be taken for none, and the unit would start empty. */
static void require_visible_state(const struct relocation *move)
{
	const char *missing = find_missing_mount(move->place, true);

	if (!missing && access(move->root, F_OK))
		missing = link_at(move->root);
	if (!missing && !access(move->root, F_OK) && find_entry(move->root, PR_NOT_MOUNTED_MARKER))
		missing = move->root;
	if (missing)
		fail("the storage that has the state now is not mounted on %s" UNCHANGED, missing);
}

void run_relocate(const struct invocation *call)
{
	const struct relocation move = plan(call);
	bool mounted = is_mount_point(move.mount_point);
	struct pr_defaults defaults;

	if (!is_linked(&move)) {
		require_visible_state(&move);
		if (mounted) {
			require_new_module(&move);
			copy_to_storage(&move, list_local(&move));
		} else {
			require_passive(&move, list_local(&move));
		}
		put_link(&move);
	}
	if (mounted) {
		/* A link that dangles on mounted storage means that the state has not come yet. */
		if (access(move.target, F_OK) && !move.force &&
		    (!link_at(move.root) || access(move.far_root, F_OK)))
			fail("%s is missing: run this on the server that has the state, with the storage mounted there; with --force, units start empty and open",
			     move.target);
		make_directory(move.target);
		copy_state_files(&move);
		tell_module(&move);
	}
	printf("%s leads to %s%s.\nOn the other server, run: lio-pr relocate %s %s%s\n",
	       printable(move.place), printable(move.target),
	       mounted ? "" : ", once the storage is mounted here",
	       move.serial ? printable(shell_word(move.serial)) : "--all",
	       printable(shell_word(move.mount_point)),
	       move.serial && !is_uuid(move.serial) ? " --serial" : "");
	if (!read_defaults(&defaults, NULL) && !defaults.always_persist)
		notice("only a table with APTPL fails over: put always_persist=yes in " PR_DEFAULTS_FILE);
}
