/* SPDX-License-Identifier: GPL-2.0-only */
/* What several commands report of a unit. */
#ifndef TOOLS_COMMANDS_SUMMARY_H
#define TOOLS_COMMANDS_SUMMARY_H

#include <json-c/json.h>

#include "system/unit.h"

/**
 * open_to_report() - Like open_unit(), for a command that reports why a unit refuses I/O
 * @name: as for find_unit()
 *
 * It also accepts an unhealthy shared unit whose reservations the module does not serve. Such a
 * unit has no table, but it refuses I/O.
 *
 * Return: the unit.
 */
const struct unit *open_to_report(const char *name);

/**
 * add_summary() - Add a unit's names and health
 * @object: the unit's JSON object
 * @unit: the unit, with why_not_ours set
 * @health: its health attribute, or NULL if it has none
 * @diagnosis: its diagnosis attribute; used only if it is unhealthy
 *
 * Return: true if the unit has a valid table to show.
 */
bool add_summary(struct json_object *object, const struct unit *unit, const char *health,
		 const char *diagnosis);

/**
 * add_fences() - Add the fences that still wait for commands to end
 * @object: the unit's JSON object
 * @lines: its fences attribute, which is modified in place; or NULL
 *
 * Read the attribute after the table. Otherwise a key could be missing from the table while its
 * unfinished fence is not listed, and the host would wrongly appear to be fenced.
 */
void add_fences(struct json_object *object, char *lines);

/**
 * print_fences() - Print a line for each unfinished fence
 * @summary: an object that add_fences() has filled
 * @label: the beginning of each line
 */
void print_fences(struct json_object *summary, const char *label);

#endif /* TOOLS_COMMANDS_SUMMARY_H */
