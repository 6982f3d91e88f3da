/* SPDX-License-Identifier: GPL-2.0-only */
/* The units in a state directory. */
#ifndef TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H
#define TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H

#include "store/format.h"

/* The file that a finished migration leaves in the state directory. */
#define MIGRATED_FILE ".migrated"
/* What it keeps of a unit's state file, in the unit's directory. */
#define KEPT_FILE PR_STATE_FILE ".migrated"

/**
 * struct saved_unit - A unit's directory
 * @name: in the state directory
 * @path: of the directory
 * @serial: the unit's, or NULL if neither @name nor targetcli's saved configuration gives it
 * @has_file: the directory has a state file, or it cannot be searched for one
 * @moved_to: the UUID of the state device that it has been migrated to, or NULL
 */
struct saved_unit {
	const char *name;
	const char *path;
	const char *serial;
	bool has_file;
	const char *moved_to;
};

/**
 * directory_of() - Name a unit's directory
 * @serial: the unit's
 *
 * Return: the name, within the state directory.
 */
const char *directory_of(const char *serial);

/**
 * list_saved_units() - List the units' directories, and exit on failure
 * @root: the state directory, which may be absent
 *
 * Return: an array that ends with a unit whose path is NULL.
 */
struct saved_unit *list_saved_units(const char *root);

/**
 * find_entry() - Search a directory for a name, and exit if it cannot be read
 * @directory: the directory
 * @prefix: how the name begins
 *
 * Return: the rest of the first such name, or NULL.
 */
const char *find_entry(const char *directory, const char *prefix);

#endif /* TOOLS_SYSTEM_STORE_STATE_DIRECTORY_H */
