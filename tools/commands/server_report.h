/* SPDX-License-Identifier: GPL-2.0-only */
/* The part of show that is about a shared unit's servers. */
#ifndef TOOLS_COMMANDS_SERVER_REPORT_H
#define TOOLS_COMMANDS_SERVER_REPORT_H

#include "output/json.h"
#include "system/unit.h"

/**
 * add_servers() - Add the fields "array" and "holds", if the unit is shared
 * @document: of show
 * @unit: the unit
 */
void add_servers(struct json_object *document, const struct unit *unit);

/**
 * print_servers() - Print what add_servers() has added, as labelled lines
 * @document: of show
 */
void print_servers(struct json_object *document);

/**
 * print_holds() - Print a line for each write that is stuck, and each session that is held
 * @document: with the result of read_holds() as "holds", or without that field
 */
void print_holds(struct json_object *document);

#endif /* TOOLS_COMMANDS_SERVER_REPORT_H */
