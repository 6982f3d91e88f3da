/* SPDX-License-Identifier: GPL-2.0-only */
/* From a table to JSON. */
#ifndef TOOLS_FORMATS_EXPORT_H
#define TOOLS_FORMATS_EXPORT_H

#include <json-c/json.h>

#include "store/format.h"

#define EXPORT_FORMAT 2

/**
 * export_table() - Describe a table, as an export of format 1 does
 * @table: the table
 *
 * Return: the document. Its registrations are in the table's order.
 */
struct json_object *export_table(struct pr_table *table);

/**
 * export_unit() - Build the document that lio-pr export writes
 * @table: the unit's
 * @name: the unit's
 * @serial: the unit's
 *
 * Return: the document.
 */
struct json_object *export_unit(struct pr_table *table, const char *name, const char *serial);

/**
 * new_backup() - Begin the document that lio-pr export --all writes
 *
 * Return: the document. Its array "units" is to get the results of export_unit().
 */
struct json_object *new_backup(void);

#endif /* TOOLS_FORMATS_EXPORT_H */
