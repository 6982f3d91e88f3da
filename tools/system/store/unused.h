/* SPDX-License-Identifier: GPL-2.0-only */
/* Saved state that no backstore of this server uses, on either medium. Each exits on failure. */
#ifndef TOOLS_SYSTEM_STORE_UNUSED_H
#define TOOLS_SYSTEM_STORE_UNUSED_H

#include "output/json.h"
#include "system/unit.h"

/**
 * struct medium - Where the state is kept. A unit's key is its name there.
 * @key_of: gives the key for a serial
 * @list: maps the key of each unit that is not a key of @used to its row in lio-pr unused. With
 *	@force, a member record is no reason to keep a unit, if the DLM can tell that it is stale.
 * @remove: removes a unit's state, and says so
 */
struct medium {
	const char *(*key_of)(const char *serial);
	struct json_object *(*list)(struct json_object *used, bool force);
	void (*remove)(const char *key);
};

extern const struct medium directory_medium, device_medium;

/**
 * keys_in_use() - List the keys of this server's backstores, served by the module or not
 * @medium: that gives the keys
 *
 * Return: an object that maps each key to the backstore's name.
 */
static inline struct json_object *keys_in_use(const struct medium *medium)
{
	struct json_object *users = checked(json_object_new_object());

	for (const struct unit *unit = list_units(); unit->name; unit++)
		add_text(users, medium->key_of(unit->serial), unit->name);
	return users;
}

#endif /* TOOLS_SYSTEM_STORE_UNUSED_H */
