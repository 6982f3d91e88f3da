// SPDX-License-Identifier: GPL-2.0-only
/* Reads targetcli's saved configuration. */
#include <unistd.h>

#include "base/text.h"
#include "output/json.h"
#include "output/message.h"
#include "system/saved_config.h"

/* Maps the value of each backstore's @field to the path of the configuration. */
static struct json_object *saved_values(const char *field)
{
	const char *const *file = FIELDS("/etc/rtslib-fb-target/saveconfig.json",
					 "/etc/target/saveconfig.json");
	struct json_object *values = checked(json_object_new_object()), *objects;

	for (; *file; file++) {
		if (access(*file, F_OK) && errno == ENOENT)
			continue;
		objects = json_object_from_file(*file);
		if (!objects)
			fail("%s cannot be read, so it is not known what its backstores use",
			     *file);
		objects = json_object_object_get(objects, "storage_objects");
		for (size_t i = 0; json_object_is_type(objects, json_type_array) &&
				   i < json_object_array_length(objects);
		     i++)
			add_text(values, text_of(json_object_array_get_idx(objects, i), field),
				 *file);
	}
	return values;
}

struct json_object *saved_serials(void)
{
	return saved_values("wwn");
}

struct json_object *saved_disks(void)
{
	return saved_values("dev");
}

struct json_object *saved_handlers(void)
{
	return saved_values("config");
}
