/* SPDX-License-Identifier: GPL-2.0-only */
/* Strings. Results are allocated, unless a function says otherwise. */
#ifndef TOOLS_BASE_TEXT_H
#define TOOLS_BASE_TEXT_H

#include <stdarg.h>

#include "store/format.h"

#define __printf(string, first) __attribute__((format(printf, string, first)))
#define NORETURN __attribute__((noreturn))
/* An array of strings that ends with NULL. */
#define FIELDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/**
 * checked() - Exit with "out of memory" if an allocation has failed
 * @memory: the allocation's result
 *
 * Return: @memory, which is not NULL.
 */
void *checked(void *memory);

/**
 * format() - Format a new string
 * @format: as for printf()
 * @...: its arguments
 *
 * Return: the string.
 */
__printf(1, 2) char *format(const char *format, ...);

/**
 * format_list() - Like format(), with a va_list
 * @format: as for printf()
 * @arguments: its arguments
 *
 * Return: the string.
 */
char *format_list(const char *format, va_list arguments);

/**
 * printable() - Make untrusted text safe for a terminal
 * @text: any bytes
 *
 * Return: a copy in which control characters and invalid UTF-8 are hex escapes.
 */
char *printable(const char *text);

/**
 * from_printable() - Reverse printable(), for a name that has been pasted back
 * @text: the name. One that really has a hex escape in it looks the same, so try that first.
 *
 * Return: a copy with the bytes that were escaped.
 */
char *from_printable(const char *text);

/**
 * host_of() - Remove the ISID from an initiator's name
 * @initiator: the name of an initiator port or a host
 *
 * Return: the host's name.
 */
char *host_of(const char *initiator);

/**
 * shell_word() - Quote a word for a command that the user will paste into a shell
 * @text: the word
 *
 * Return: a quoted copy, or @text itself if it needs no quotes.
 */
const char *shell_word(const char *text);

/**
 * field_of() - Find a value among name=value words
 * @line: words separated by spaces or newlines
 * @name: the name to find
 *
 * Return: a copy of the value, or NULL.
 */
char *field_of(const char *line, const char *name);

#endif /* TOOLS_BASE_TEXT_H */
