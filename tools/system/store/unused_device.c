// SPDX-License-Identifier: GPL-2.0-only
/* Unused state on a state device. Only the module can remove it, since that needs the DLM. */
#include "base/text.h"
#include "output/message.h"
#include "system/file.h"
#include "system/module.h"
#include "system/store/device_log.h"
#include "system/store/unused.h"

static const char *key_of(const char *serial)
{
	return serial;
}

static struct json_object *list(struct json_object *used, bool force)
{
	struct json_object *rows = checked(json_object_new_object());
	struct parameters parameters = present_parameters();
	struct state_device disk;
	struct pr_fault fault = { open_joined_device(&disk, &parameters) };

	if (fault.cause)
		fail("%s: " PR_FAULT_FORMAT, disk.path, PR_FAULT_ARGS(&fault));
	json_object_object_foreach(list_device_units(&disk), serial, objects) {
		struct json_object *row;
		const char *node;

		if (json_object_object_get(used, serial))
			continue;
		row = add(rows, serial, checked(json_object_new_object()));
		node = force ? NULL : find_member_record(&disk, serial, objects);
		summarize_device_unit(row, &disk, serial);
		add(row, "directory", NULL);
		add_text(row, "kept_because",
			 node ? format("server %s has it, or died with it", node) : NULL);
	}
	return rows;
}

static const char *explain(int error)
{
	switch (error) {
	case -EBUSY:
		return "a server has this unit, so it is kept";
	case -ENOENT:
		return "the state device no longer has it";
	case -ETIMEDOUT:
		return "the cluster does not answer, so it is kept: see lio-pr cluster status";
	case -EINPROGRESS:
		return "its removal has begun, but the state device is slow: see lio-pr unused later";
	case -ENOTCONN:
		return "this server has no DLM, or cannot join the lockspace just now: see lio-pr cluster status";
	case -ENOMEDIUM:
		return "the module cannot use the state device: see lio-pr cluster status";
	default:
		return strerror(-error);
	}
}

static void remove_unit(const char *serial)
{
	int ret = write_whole(MODULE_CONFIGFS "forget", format("%s\n", serial), strlen(serial) + 1);

	if (ret)
		fail("%s: %s", serial, explain(ret));
	printf("removed %s\n", printable(serial));
}

const struct medium device_medium = { key_of, list, remove_unit };
