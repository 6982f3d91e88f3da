/* SPDX-License-Identifier: GPL-2.0-only */
/* The units in a state directory. */
#ifndef TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H
#define TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H

#include "store/device/device.h"

/**
 * struct saved_unit - A unit's directory
 * @path: of the directory
 * @serial: the unit's, or NULL if the directory's name does not give it
 * @has_file: the directory has a state file
 * @moved_to: the UUID of the state device that lio-pr cluster migrate has moved it to, or NULL
 */
struct saved_unit {
	const char *path;
	const char *serial;
	bool has_file;
	const char *moved_to;
};

/**
 * list_saved_units() - List the units' directories, and exit on failure
 * @root: the state directory, which may be absent
 *
 * Return: an array that ends with a unit whose path is NULL.
 */
struct saved_unit *list_saved_units(const char *root);

#endif /* TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H */
