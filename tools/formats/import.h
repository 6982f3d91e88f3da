/* SPDX-License-Identifier: GPL-2.0-only */
/* From JSON to a table. The fuzzer calls this too. */
#ifndef TOOLS_FORMATS_IMPORT_H
#define TOOLS_FORMATS_IMPORT_H

#include "store/format.h"

/**
 * import_json() - Build a table from an export, which a person may have edited
 * @text: the file's contents
 * @table: initialized here, and valid only on success
 *
 * Return: NULL, or an allocated message with the place and the cause of the first error.
 */
char *import_json(const struct pr_blob *text, struct pr_table *table);

#endif /* TOOLS_FORMATS_IMPORT_H */
