/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's state format, and stock LIO's APTPL files. */
#ifndef TOOLS_FORMATS_STATE_H
#define TOOLS_FORMATS_STATE_H

#include "store/format.h"

/**
 * looks_like_aptpl_file() - Recognize an APTPL file of stock LIO
 * @blob: the file, or its beginning, followed by a NUL
 *
 * Return: true if it begins like one.
 */
bool looks_like_aptpl_file(const struct pr_blob *blob);

/**
 * decode_state() - Build a table from a state file or an APTPL file
 * @table: initialized here; left empty on failure
 * @blob: the file's contents
 * @diagnosis: receives the file's condition, and the cause of a failure
 *
 * Return: 0 or a negative errno; -EPROTONOSUPPORT for a newer format.
 */
int decode_state(struct pr_table *table, const struct pr_blob *blob,
		 struct pr_diagnosis *diagnosis);

/**
 * find_registration() - Find the counterpart of another table's registration
 * @table: the table to search
 * @like: the registration
 *
 * Return: the entry with the same identity and key, or NULL.
 */
const struct pr_entry *find_registration(struct pr_table *table, const struct pr_entry *like);

#endif /* TOOLS_FORMATS_STATE_H */
