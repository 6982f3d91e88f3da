/* SPDX-License-Identifier: GPL-2.0-only */
/* Saved state that no backstore of this server uses. Each function exits on failure. */
#ifndef TOOLS_SYSTEM_UNUSED_STATE_H
#define TOOLS_SYSTEM_UNUSED_STATE_H

#include <json-c/json.h>

/**
 * find_unused() - List the unused directories in the state directory
 *
 * Return: an object that maps each directory's name to its row in the output of lio-pr unused.
 */
struct json_object *find_unused(void);

/**
 * find_directory() - Find the unused directory of a serial
 * @unused: the result of find_unused()
 * @serial: the serial; its case is ignored if that leaves only one match
 *
 * Return: the directory's name.
 */
const char *find_directory(struct json_object *unused, const char *serial);

/**
 * remove_state() - Remove an unused directory, and print its path
 * @name: the directory's name in the state directory
 */
void remove_state(const char *name);

#endif /* TOOLS_SYSTEM_UNUSED_STATE_H */
