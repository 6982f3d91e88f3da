/* SPDX-License-Identifier: GPL-2.0-only */
/* A unit's history, as JSON. */
#ifndef TOOLS_FORMATS_HISTORY_H
#define TOOLS_FORMATS_HISTORY_H

#include <json-c/json.h>

#include "store/format.h"

#define ADMINISTRATOR "administrator"

/**
 * decode_history() - Decode a unit's history attribute
 * @blob: its contents
 * @undecoded: is raised by one for each event that is left out because it makes no sense
 *
 * Return: an array of events, oldest first. Documentation/admin/history.md lists their fields.
 */
struct json_object *decode_history(const struct pr_blob *blob, unsigned int *undecoded);

#endif /* TOOLS_FORMATS_HISTORY_H */
