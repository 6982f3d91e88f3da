// SPDX-License-Identifier: GPL-2.0-only
/* The state device's part of the status. A child process reads the device, since that can hang. */
#include <unistd.h>

#include "base/text.h"
#include "system/child.h"
#include "system/cluster/private.h"
#include "system/disk/disk.h"
#include "system/store/usage.h"

#define NEARLY_FULL_PERCENT 85
/* About what a new unit takes, with its records. */
#define UNIT_BYTES (128 * 1024)

static int print_device(const void *parameters)
{
	struct state_device disk;
	enum pr_cause cause = open_joined_device(&disk, parameters);

	dprintf(STDOUT_FILENO, "%s", json_text(describe_device(&disk, cause)));
	return cause;
}

static void add_cause(struct json_object *status, const char *path, enum pr_cause cause)
{
	const struct pr_cause_info *info = &pr_causes[cause];

	add_problem(status, format("%s: %s", path, info->problem),
		    cause == PR_CAUSE_DEVICE_UNREADABLE && geteuid() ? "run lio-pr as root" :
		    info->remedy				     ?:
								       "try again");
}

static void check_space(struct json_object *status, struct json_object *device, const char *path)
{
	int objects = percent_used(device, "used", "capacity");
	int entries = percent_used(device, "directory_used", "directory_capacity");

	if (number_of(device, "capacity") - number_of(device, "used") < UNIT_BYTES)
		add_cause(status, path, PR_CAUSE_DEVICE_FULL);
	else if (objects >= NEARLY_FULL_PERCENT)
		add_warning(
			status,
			format("%s: the state device is %d%% full; once it is full it refuses new units and registrations",
			       path, objects),
			format("%s, or see lio-pr unused", pr_causes[PR_CAUSE_DEVICE_FULL].remedy));
	/* The directory does not grow with the device. */
	if (entries >= NEARLY_FULL_PERCENT)
		add_warning(
			status,
			format("%s: the state device's directory is %d%% full; once it is full it refuses new units",
			       path, entries),
			"see lio-pr unused, and forget the units that are gone for good");
}

static int print_exporter(const void *path)
{
	dprintf(STDOUT_FILENO, "%s", find_exporter(path) ?: "");
	return 0;
}

/* A fileio backstore does not open its disk exclusively, so the module cannot keep it off. */
static void check_exporter(struct json_object *status, const char *path)
{
	char *name;

	if (!call_with_timeout(print_exporter, path, &name) && *name)
		add_problem(
			status,
			format("%s: the state device is also the backstore %s, so hosts can overwrite every reservation",
			       path, name),
			"delete that backstore, and run targetcli saveconfig");
}

static bool has_healthy_unit(struct json_object *status)
{
	struct json_object *unit;

	for_each_row(unit, status, "units") {
		if (!strcmp(text_of(unit, "health"), "ok"))
			return true;
	}
	return false;
}

void advise_export(struct json_object *status)
{
	static const enum pr_cause causes[] = { PR_CAUSE_DEVICE_BLANK, PR_CAUSE_DEVICE_FOREIGN,
						PR_CAUSE_DEVICE_DAMAGED };
	struct json_object *row;

	if (!has_healthy_unit(status))
		return;
	for_each_row(row, status, "problems") {
		for (size_t i = 0; i < ARRAY_SIZE(causes); i++) {
			if (!strcmp(text_of(row, "remedy"), pr_causes[causes[i]].remedy))
				add_text(
					row, "remedy",
					"restart nothing, for this server's memory may have the last copy of the tables: run lio-pr export on each healthy unit now, and see Replacing the state device in the manual");
		}
	}
}

void add_device(struct json_object *status, const struct parameters *parameters)
{
	struct state_device unread = { .path = parameters->device };
	char *output;
	int ret = call_with_timeout(print_device, parameters, &output);
	struct json_object *device = ret >= 0 && ret < PR_NR_CAUSES ? json_tokener_parse(output) :
								      NULL;

	add(status, "device", device ?: describe_device(&unread, PR_CAUSE_DEVICE_UNREADABLE));
	if (ret == -ETIMEDOUT)
		add_problem(status, format("%s: the state device does not answer", unread.path),
			    pr_causes[PR_CAUSE_DEVICE_UNREADABLE].remedy);
	else if (ret || !device)
		add_cause(status, unread.path, device ? ret : PR_CAUSE_DEVICE_UNREADABLE);
	else if (json_object_object_get(device, "size"))
		check_space(status, device, unread.path);
	check_exporter(status, unread.path);
}
