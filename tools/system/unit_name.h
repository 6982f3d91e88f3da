/* SPDX-License-Identifier: GPL-2.0-only */
/* The names by which people mean a backstore. */
#ifndef TOOLS_SYSTEM_UNIT_NAME_H
#define TOOLS_SYSTEM_UNIT_NAME_H

#include "system/unit.h"

#define WWID_DIGITS 32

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

/**
 * is_backing() - Check whether a path leads to a backstore's device or file, by any link
 * @unit: the unit
 * @name: the path. A bare word is never taken for a file.
 *
 * Return: true if it does.
 */
bool is_backing(const struct unit *unit, const char *name);

/**
 * make_wwid() - Work out the NAA identifier in INQUIRY's page 83h
 * @wwid: receives WWID_DIGITS digits and a NUL: 6, a company, and the serial's first hex digits
 * @serial: a unit's, not empty
 * @path: the unit's, for its company ID; NULL takes LIO's own
 */
void make_wwid(char *wwid, const char *serial, const char *path);

#endif /* TOOLS_SYSTEM_UNIT_NAME_H */
