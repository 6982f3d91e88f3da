/* SPDX-License-Identifier: GPL-2.0-only */
/* The names by which people mean a backstore. */
#ifndef TOOLS_SYSTEM_UNIT_NAME_H
#define TOOLS_SYSTEM_UNIT_NAME_H

#include "system/unit.h"

/**
 * look_up_unit() - Find a backstore, and exit if several match
 * @units: an array as from list_units()
 * @name: its name in targetcli, with or without the plugin; its path in configfs; its serial; its
 *	device or file; or its WWID. Odd bytes may be escaped as lio-pr or the kernel's log does.
 *
 * Return: the unit, or NULL.
 */
struct unit *look_up_unit(struct unit *units, const char *name);

/**
 * backing_path() - Find a backstore's device or file
 * @unit: the unit
 *
 * Return: the path that LIO was given, or NULL. For a user backstore, its handler's configuration.
 */
const char *backing_path(const struct unit *unit);

/**
 * backing_number() - Identify the disk of a block backstore, whatever has become of its path
 * @unit: the unit
 *
 * Return: its device number, or 0 for any other backstore.
 */
dev_t backing_number(const struct unit *unit);

#endif /* TOOLS_SYSTEM_UNIT_NAME_H */
