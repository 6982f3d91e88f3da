/* SPDX-License-Identifier: GPL-2.0-only */
/* From JSON to a table. The fuzzer calls this too. */
#ifndef TOOLS_FORMATS_IMPORT_H
#define TOOLS_FORMATS_IMPORT_H

#include "store/format.h"

/**
 * struct exported - One unit of an export. The texts are printable(), or NULL if it lacks them.
 * @table: its table
 * @name: its name in targetcli
 * @serial: its serial
 * @time: when it was exported
 */
struct exported {
	struct pr_table table;
	char *name;
	char *serial;
	char *time;
};

/**
 * struct backup - The content of an export
 * @of_server: it is from export --all. Otherwise it has one unit.
 * @count: of @units
 * @units: in the file's order
 */
struct backup {
	bool of_server;
	size_t count;
	struct exported *units;
};

/**
 * import_json() - Build the tables of an export, which a person may have edited
 * @text: the file's contents
 * @backup: receives them. After an error it is fit only for free_backup().
 *
 * Return: NULL, or an allocated message with the place and the cause of the first error.
 */
char *import_json(const struct pr_blob *text, struct backup *backup);

/**
 * free_backup() - Free what import_json() has built
 * @backup: from import_json()
 */
void free_backup(struct backup *backup);

#endif /* TOOLS_FORMATS_IMPORT_H */
