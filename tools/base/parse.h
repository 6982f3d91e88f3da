/* SPDX-License-Identifier: GPL-2.0-only */
/* Parsers for the values that people type. */
#ifndef TOOLS_BASE_PARSE_H
#define TOOLS_BASE_PARSE_H

#include "store/format.h"

/**
 * parse_key() - Parse a reservation key
 * @text: hex digits, with or without 0x, as sg_persist prints them
 * @key: receives the key
 *
 * Return: 0 or a negative errno.
 */
int parse_key(const char *text, u64 *key);

/**
 * parse_type() - Parse a reservation type
 * @text: its number or its name
 * @type: receives the type
 *
 * Return: 0 or -EINVAL.
 */
int parse_type(const char *text, u8 *type);

/**
 * parse_application() - Parse an application name
 * @text: 32 hex digits, also as a UUID or after app/ or 0x; or a text of up to 16 bytes
 * @bytes: receives PR_APPLICATION_BYTES bytes
 *
 * Return: 0, or nonzero if @text is invalid.
 */
int parse_application(const char *text, u8 *bytes);

#endif /* TOOLS_BASE_PARSE_H */
