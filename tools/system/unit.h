/* SPDX-License-Identifier: GPL-2.0-only */
/* Backstores, and the module's attributes for them in configfs. */
#ifndef TOOLS_SYSTEM_UNIT_H
#define TOOLS_SYSTEM_UNIT_H

#include "store/format.h"

#define LIO "/sys/kernel/config/target"
#define CORE LIO "/core/"

/**
 * struct unit - One of LIO's backstores
 * @name: as in targetcli: fileio/disk0
 * @path: as in configfs: fileio_0/disk0
 * @label: the name to print in a command: @name, or @path if another backstore has that name too
 * @serial: the unit serial number, or ""
 * @why_not_ours: the result of why_not_ours(); set by prefetch_units()
 * @has_health: the module serves it, or it is_shared(); set by prefetch_units()
 * @readings: the attributes that prefetch_units() has read
 * @exports: its LUNs; set by read_exports()
 */
struct unit {
	char *name;
	char *path;
	char *serial;
	const char *label;
	const char *why_not_ours;
	bool has_health;
	struct reading *readings;
	struct tpg_lun *exports;
};

/**
 * list_units() - List all backstores
 *
 * Return: an array that ends with a unit whose name is NULL.
 */
struct unit *list_units(void);

/**
 * find_unit() - Find a backstore, and exit unless exactly one matches
 * @name: as for look_up_unit()
 *
 * Return: the unit.
 */
struct unit *find_unit(const char *name);

/**
 * open_unit() - Like find_unit(), but also exit unless the module serves the unit
 * @name: as for find_unit()
 *
 * Return: the unit.
 */
struct unit *open_unit(const char *name);

/**
 * why_left_alone() - Check whether the module can take a backstore at all, if it is loaded
 * @unit: the unit
 *
 * Return: NULL if it can, or else the reason.
 */
const char *why_left_alone(const struct unit *unit);

/**
 * why_not_enforcing() - Check whether the module serves a unit's reservations, if it is loaded
 * @unit: the unit
 *
 * Return: NULL if it does, or else the reason.
 */
const char *why_not_enforcing(const struct unit *unit);

/**
 * why_not_ours() - Check whether the module serves a unit's reservations
 * @unit: the unit
 *
 * Return: NULL if it does, or else the reason.
 */
const char *why_not_ours(const struct unit *unit);

/**
 * is_shared() - Check whether a unit is shared with a cluster
 * @unit: the unit
 *
 * A cluster shares every enabled backstore that has a serial, even one that enforces no
 * reservations. The health of such a unit matters: it refuses I/O if its peers do enforce them.
 *
 * Return: true if it is shared.
 */
bool is_shared(const struct unit *unit);

/**
 * has_attribute() - Check for an attribute
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 *
 * After an upgrade, an older module with fewer attributes runs until the next boot.
 *
 * Return: true if it exists.
 */
bool has_attribute(const struct unit *unit, const char *attribute);

/**
 * try_binary() - Read an attribute
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 * @blob: receives the allocated contents, followed by a NUL
 *
 * Return: 0 or a negative errno.
 */
int try_binary(const struct unit *unit, const char *attribute, struct pr_blob *blob);

/**
 * read_binary() - Read an attribute, and exit on failure
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 *
 * Return: the allocated contents, followed by a NUL.
 */
struct pr_blob read_binary(const struct unit *unit, const char *attribute);

/**
 * read_attribute() - Read a text attribute, and exit on failure
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 *
 * Return: its text without surrounding white space.
 */
char *read_attribute(const struct unit *unit, const char *attribute);

/**
 * is_healthy() - Read a unit's health, and exit on failure
 * @unit: the unit
 *
 * Return: true if it is "ok".
 */
bool is_healthy(const struct unit *unit);

/**
 * read_state() - Read a unit's table, and exit on failure
 * @table: initialized and filled here
 * @unit: the unit
 */
void read_state(struct pr_table *table, const struct unit *unit);

/**
 * try_text() - Write a text attribute
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 * @text: the value, without a newline
 *
 * Waits while another lio-pr writes the unit's state. Exits if permission is denied.
 *
 * Return: NULL, or the reason why the module refused the value, with errno set.
 */
const char *try_text(const struct unit *unit, const char *attribute, const char *text);

/**
 * write_text() - Like try_text(), but exit if the module refuses
 * @unit: the unit
 * @attribute: a path in the unit's directory under MODULE_CONFIGFS
 * @text: the value, without a newline
 */
void write_text(const struct unit *unit, const char *attribute, const char *text);

/**
 * try_state() - Replace a unit's whole state
 * @unit: the unit
 * @state: a table in the state format
 *
 * Return: NULL, or the reason why the module refused it.
 */
const char *try_state(const struct unit *unit, const struct pr_blob *state);

#endif /* TOOLS_SYSTEM_UNIT_H */
