// SPDX-License-Identifier: GPL-2.0-only
/* Finds and removes saved state that no backstore of this server uses. */
#include "base/text.h"
#include "output/message.h"
#include "system/modprobe.h"
#include "system/saved_config.h"
#include "system/store/unused.h"
#include "system/unused_state.h"

static const struct medium *medium(void)
{
	return present_parameters().device ? &device_medium : &directory_medium;
}

struct json_object *find_unused(bool force)
{
	const struct medium *in = medium();
	struct json_object *saved = saved_serials(), *rows = in->list(keys_in_use(in), force);

	json_object_object_foreach(saved, serial, file) {
		struct json_object *row = json_object_object_get(rows, in->key_of(serial));

		if (row)
			add_text(row, "kept_because",
				 format("%s has its backstore", json_object_get_string(file)));
	}
	return rows;
}

void remove_state(const char *key)
{
	medium()->remove(key);
}

const char *find_unused_key(struct json_object *unused, const char *serial)
{
	const char *wanted = medium()->key_of(serial), *found = NULL;
	unsigned int count = 0;

	if (*wanted && json_object_object_get(keys_in_use(medium()), wanted))
		fail("a backstore uses the serial %s, so its state is in use; nothing was removed",
		     serial);
	if (json_object_object_get(unused, wanted))
		return wanted;
	if (strcmp(serial, from_printable(serial)))
		return find_unused_key(unused, from_printable(serial));
	json_object_object_foreach(unused, key, row) {
		if (row && !strcasecmp(key, wanted) && !count++)
			found = key;
	}
	if (count != 1)
		fail("%s is not a serial that lio-pr unused lists", serial);
	return found;
}
