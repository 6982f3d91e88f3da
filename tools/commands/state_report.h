/* SPDX-License-Identifier: GPL-2.0-only */
/* What show and inspect both report of a table. */
#ifndef TOOLS_COMMANDS_STATE_REPORT_H
#define TOOLS_COMMANDS_STATE_REPORT_H

#include <json-c/json.h>

#include "system/sessions.h"

/**
 * annotate_export() - Add the fields that a reader needs but an import does not
 * @document: has the fields from export_table()
 * @table: the table that was exported
 * @logins: the unit's logins, or NULL for a table from a file
 */
void annotate_export(struct json_object *document, struct pr_table *table,
		     const struct logins *logins);

/**
 * print_state() - Print the reservation, registrations, groups and associations as text
 * @document: the result of annotate_export()
 * @view: the table's view
 * @live: whether @document has logins
 */
void print_state(struct json_object *document, const struct pr_view *view, bool live);

/**
 * print_inspection() - Print what has been decoded
 * @document: has the fields file and condition, and perhaps serial
 * @diagnosis: the decoder's
 * @table: the state, or NULL if there is none to show
 * @failed: the decoder has failed
 * @json: print JSON, and not text
 */
void print_inspection(struct json_object *document, const struct pr_diagnosis *diagnosis,
		      struct pr_table *table, bool failed, bool json);

#endif /* TOOLS_COMMANDS_STATE_REPORT_H */
