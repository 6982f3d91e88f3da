/* SPDX-License-Identifier: GPL-2.0-only */
/* Saved state that no backstore of this server uses. Each function exits on failure. */
#ifndef TOOLS_SYSTEM_UNUSED_STATE_H
#define TOOLS_SYSTEM_UNUSED_STATE_H

#include <json-c/json.h>
#include <stdbool.h>

/**
 * find_unused() - List the unused units in the state directory, or on the state device
 * @force: on a device, do not keep a unit for a member record alone
 *
 * Return: an object that maps a key for each unit to its row in the output of lio-pr unused.
 */
struct json_object *find_unused(bool force);

/**
 * find_unused_key() - Find the unused unit of a serial
 * @unused: the result of find_unused()
 * @serial: the serial; its case is ignored if that leaves only one match
 *
 * Return: its key in @unused.
 */
const char *find_unused_key(struct json_object *unused, const char *serial);

/**
 * remove_state() - Remove an unused unit's state, and say so
 * @key: its key in the result of find_unused()
 */
void remove_state(const char *key);

#endif /* TOOLS_SYSTEM_UNUSED_STATE_H */
