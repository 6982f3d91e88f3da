/* SPDX-License-Identifier: GPL-2.0-only */
/* From a table to JSON. */
#ifndef TOOLS_FORMATS_EXPORT_H
#define TOOLS_FORMATS_EXPORT_H

#include <json-c/json.h>

#include "store/format.h"

/**
 * export_table() - Build the document that lio-pr export writes
 * @table: the table
 *
 * Return: the document. Its registrations are in the table's order.
 */
struct json_object *export_table(struct pr_table *table);

#endif /* TOOLS_FORMATS_EXPORT_H */
