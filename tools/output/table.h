/* SPDX-License-Identifier: GPL-2.0-only */
/* Aligned text on standard output. */
#ifndef TOOLS_OUTPUT_TABLE_H
#define TOOLS_OUTPUT_TABLE_H

#include <json-c/json.h>

/**
 * print_table() - Print a table with headings, or nothing if there are no rows
 * @rows: a JSON array of objects
 * @fields: up to nine field names, then NULL; they are also the headings
 */
void print_table(struct json_object *rows, const char *const *fields);

/**
 * print_line() - Print a label and a value in two columns
 * @label: the left column
 * @text: the right column
 */
void print_line(const char *label, const char *text);

#endif /* TOOLS_OUTPUT_TABLE_H */
