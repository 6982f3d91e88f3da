// SPDX-License-Identifier: GPL-2.0-only
/* lio-pr cluster join: checks this server, and makes the module use a state device. */
#include <unistd.h>

#include "base/text.h"
#include "commands/cluster_join.h"
#include "commands/cluster_migrate.h"
#include "output/json.h"
#include "output/message.h"
#include "system/child.h"
#include "system/cluster/status.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/modprobe.h"
#include "system/module.h"
#include "system/saved_config.h"
#include "system/store/state_device.h"
#include "system/store/state_directory.h"
#include "system/unit.h"

#define MIGRATE_OR_FORCE "lio-pr cluster migrate carries the state over; --force leaves it behind"

static void open_usable_device(struct state_device *disk, const char *path)
{
	struct pr_fault fault = {};
	const char *why;

	open_or_fail(disk, path, false);
	if (!disk_number(path))
		fail("%s is not a block device", path);
	why = why_unsuitable(path);
	if (why)
		fail("%s %s", path, why);
	fault.cause = state_device_size(disk) < PR_DEVICE_MIN_SIZE ? PR_CAUSE_DEVICE_UNSUITABLE :
								     probe_state_device(disk);
	if (fault.cause)
		fail("%s: " PR_FAULT_FORMAT, path, PR_FAULT_ARGS(&fault));
}

static const char *choose_path(const char *given)
{
	const char *path = stable_path(given);

	if (!path) {
		path = *given == '/' ? given : checked(realpath(given, NULL));
		notice("warning: %s has no stable name: if it gets another one, the units answer NOT READY until you run lio-pr cluster join again",
		       path);
	}
	/* modprobe and the kernel would take these apart. */
	if (strpbrk(path, " \t\n\"\\"))
		path = checked(realpath(path, NULL));
	return path;
}

/* Without fencing it refuses. Whatever else is amiss, such as no quorum, only delays the units. */
static void require_fencing(void)
{
	struct json_object *status = membership_status(), *row;

	for_each_row(row, status, "problems")
		notice("%s: %s", text_of(row, "problem"), text_of(row, "remedy"));
	if (!json_object_get_boolean(json_object_object_get(status, "fencing")))
		fail("a cluster needs dlm_controld to run, with fencing; nothing was changed");
}

static void require_kernel(void)
{
	if (!kernel_has("lio_pr") && !can_modprobe("lio_pr"))
		fail("lio_pr is not installed for this kernel: see dkms status");
	if (!kernel_has("lio_pr_dlm") && !can_modprobe("lio_pr_dlm"))
		fail("lio_pr_dlm is not installed for this kernel: it is built only for one with CONFIG_DLM; see dkms status");
}

static bool has_reservations(const struct unit *unit)
{
	const char *stock;
	struct pr_table table;

	if (why_not_ours(unit)) {
		stock = read_line(format(CORE "%s/pr/res_pr_registered_i_pts", unit->path));
		return stock && strstr(stock, "Key:");
	}
	if (!is_healthy(unit))
		return false;
	read_state(&table, unit);
	return pr_table_view(&table)->count[PR_REGISTRATION];
}

/* A unit of the same serial on the device proves nothing: a peer may have started it empty. */
static void require_no_live_state(void)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (*unit->serial && has_reservations(unit))
			fail("%s has reservations that the device lacks, so it would start open to fenced hosts: %s, and stop the target. Then " MIGRATE_OR_FORCE,
			     unit->name, how_to_save());
	}
}

static void require_no_saved_state(struct state_device *disk, const struct parameters *old)
{
	const char *root = state_root(), *uuid = uuid_text(disk->device.uuid);
	int lookup = find_cluster_file(root);

	if (lookup && lookup != -ENOENT)
		fail("%s cannot be read, and may have state that the device lacks: %s", root,
		     strerror(-lookup));
	if (lookup && old->cluster && !old->device &&
	    !json_object_object_length(list_device_units(disk)))
		fail("the device is empty, and this server's cluster keeps its state in %s, which is not mounted: " MIGRATE_OR_FORCE,
		     root);
	for (const struct saved_unit *unit = list_saved_units(root); unit->path; unit++) {
		if (unit->moved_to && strcmp(unit->moved_to, uuid))
			fail("%s has been migrated to the state device %s, but this one is %s: check that it is the right disk. If that one is gone, lio-pr cluster migrate says what to do; --force leaves the state behind",
			     unit->path, unit->moved_to, uuid);
		if (unit->has_file && !unit->moved_to)
			fail("%s has saved state that has not been migrated to this device, so its unit may start open to fenced hosts: " MIGRATE_OR_FORCE,
			     unit->path);
	}
	require_no_stock_file(false);
}

static void require_nothing_left_behind(struct state_device *disk, const struct parameters *wanted)
{
	struct parameters configured = configured_parameters(), present = present_parameters();
	const char *joined = configured.uuid ?: present.uuid;

	if (joined && strcasecmp(joined, wanted->uuid))
		fail("this server has joined the state device %s, but this one is %s: check that it is the right disk; --force leaves the old one's reservations behind",
		     joined, wanted->uuid);
	/* With the same UUID, the device has only changed its name. */
	if (!use_same_device(&present, wanted) && strcasecmp(present.uuid ?: "", wanted->uuid))
		require_no_live_state();
	if (!joined)
		require_no_saved_state(disk, &configured);
}

static void warn_of_absent_units(struct state_device *disk)
{
	json_object_object_foreach(saved_serials(), serial, file) {
		if (file && !device_has_log(disk, serial))
			notice("warning: the backstore with the serial %s has no state on the device, so it starts open to every host",
			       serial);
	}
}

static bool is_enabled(const char *service)
{
	char *output;

	return !run_for_status(FIELDS("systemctl", "is-enabled", "--quiet", service), &output);
}

/* The two families of distributions name it differently. */
static const char *target_service(void)
{
	return access("/etc/rtslib-fb-target", F_OK) ? "target" : "rtslib-fb-targetctl";
}

static void require_no_units(void)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		if (has_attribute(unit, "health"))
			fail("the module has other parameters, and cannot be reloaded while it has %s; nothing was changed. Run targetcli saveconfig and systemctl stop %s, repeat this command, and then run systemctl start %s",
			     unit->name, target_service(), target_service());
	}
}

static void run_or_fail(const char *program, const char *module)
{
	char *output;

	if (run_patiently(FIELDS(program, module), &output))
		fail("%s %s has failed: %s", program, module,
		     *strim(output) ? strim(output) : "see the kernel's log");
}

static void load_modules(const struct parameters *wanted, bool reload)
{
	struct parameters present;

	if (reload && kernel_has("lio_pr_dlm"))
		run_or_fail("rmmod", "lio_pr_dlm");
	if (reload)
		run_or_fail("rmmod", "lio_pr");
	if (!kernel_has("lio_pr"))
		run_or_fail("modprobe", "lio_pr");
	if (!kernel_has("lio_pr_dlm"))
		run_or_fail("modprobe", "lio_pr_dlm");
	present = present_parameters();
	if (!use_same_device(&present, wanted))
		fail("the module has not taken the parameters in " CLUSTER_OPTIONS
		     ": see modprobe --showconfig, and whether it is as new as lio-pr");
}

/* The services get their order in a cluster from a generator, which systemd runs only on a reload. */
static void reload_systemd(void)
{
	char *output;

	if (run_patiently(FIELDS("systemctl", "daemon-reload"), &output))
		notice("warning: run systemctl daemon-reload, or the next shutdown can get this server fenced");
}

static void warn_of_services(void)
{
	/* Pacemaker starts the DLM and the targets itself, and is often started by hand. */
	if (is_enabled("pacemaker"))
		return;
	for (const char *const *name = FIELDS("corosync", "dlm", target_service()); *name; name++) {
		if (!is_enabled(*name))
			notice("warning: %s does not start at boot: unless Pacemaker starts it, run systemctl enable %s",
			       *name, *name);
	}
}

void join_cluster(const char *path, bool force)
{
	struct parameters wanted = { .cluster = true }, present = present_parameters();
	struct state_device disk;
	const char *conflict;
	bool reload;

	open_usable_device(&disk, path);
	wanted.uuid = uuid_text(disk.device.uuid);
	wanted.device = choose_path(path);
	reload = kernel_has("lio_pr") && !use_same_device(&present, &wanted);
	require_fencing();
	require_kernel();
	conflict = find_conflicting_option(&wanted);
	if (conflict)
		fail("%s: remove that, and repeat this command", conflict);
	if (!force)
		require_nothing_left_behind(&disk, &wanted);
	if (reload)
		require_no_units();
	warn_of_absent_units(&disk);

	write_cluster_options(&wanted);
	load_modules(&wanted, reload);
	printf("This server uses the state device %s, with the UUID %s.\n",
	       printable(wanted.device), wanted.uuid);
	if (access("/run/systemd/system", F_OK))
		return;
	reload_systemd();
	warn_of_services();
}
