// SPDX-License-Identifier: GPL-2.0-only
/* The size and the use of a state device. */
#include "output/json.h"
#include "system/store/usage.h"

#define MIB (1024.0 * 1024)

static void add_figure(struct json_object *device, const char *field, bool known, u64 figure)
{
	add(device, field, known ? json_object_new_int64(figure) : NULL);
}

struct json_object *describe_device(struct state_device *disk, enum pr_cause cause)
{
	struct json_object *device = checked(json_object_new_object());
	bool has_uuid = memchr_inv(disk->device.uuid, 0, PR_UUID_SIZE);
	struct pr_device_usage usage = {};
	bool known = is_readable(cause) && !pr_device_list(&disk->device, NULL, NULL, &usage);

	add_text(device, "path", disk->path);
	add_text(device, "uuid", has_uuid ? uuid_text(disk->device.uuid) : NULL);
	add_text(device, "cause", pr_causes[cause].code);
	add_figure(device, "size", known, known ? state_device_size(disk) : 0);
	add_figure(device, "capacity", known, usage.size);
	add_figure(device, "used", known, usage.size - usage.free);
	add_figure(device, "directory_capacity", known, usage.directory_size);
	add_figure(device, "directory_used", known, usage.directory_used);
	return device;
}

int percent_used(struct json_object *device, const char *used, const char *capacity)
{
	return number_of(device, capacity) ?
		       100 * number_of(device, used) / number_of(device, capacity) :
		       0;
}

const char *usage_text(struct json_object *device)
{
	if (!json_object_object_get(device, "size"))
		return "-";
	return format("%.0f MiB; %.1f of %.0f MiB used (%d%%), and %d%% of the directory",
		      number_of(device, "size") / MIB, number_of(device, "used") / MIB,
		      number_of(device, "capacity") / MIB, percent_used(device, "used", "capacity"),
		      percent_used(device, "directory_used", "directory_capacity"));
}
