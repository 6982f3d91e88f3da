/* SPDX-License-Identifier: GPL-2.0-only */
/* Parses JSON as editors save it. */
#ifndef TOOLS_FORMATS_JSON_PARSER_H
#define TOOLS_FORMATS_JSON_PARSER_H

#include <json-c/json.h>

#include "store/format.h"

/**
 * looks_like_json() - Recognize a JSON file, in any supported encoding
 * @file: the file, or its beginning
 *
 * Return: true if it opens with an object or a comment.
 */
bool looks_like_json(const struct pr_blob *file);

/**
 * parse_json() - Parse a file, and reject repeated fields and trailing text
 * @file: the file's contents
 * @document: receives the document or NULL; the caller puts it, even after an error
 *
 * Return: NULL, or an allocated message that describes the error.
 */
char *parse_json(const struct pr_blob *file, struct json_object **document);

#endif /* TOOLS_FORMATS_JSON_PARSER_H */
