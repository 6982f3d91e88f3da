/* SPDX-License-Identifier: GPL-2.0-only */
/* Points in time, as people type them. */
#ifndef TOOLS_BASE_MOMENT_H
#define TOOLS_BASE_MOMENT_H

#include <time.h>

#define MOMENT_EXAMPLES "14:02, 2026-01-31, \"2026-01-31 14:02:30\", 10m, \"2 hours ago\" or today"

/**
 * parse_moment() - Parse a point in time
 * @text: a date, a time of day or both, which are local unless a zone follows; a span before @now;
 *	now, today or yesterday; or seconds since 1970, with or without an at sign
 * @now: the present time. A time of day alone is the last one that is not after it.
 * @moment: receives the result
 *
 * Return: 0 or -EINVAL.
 */
int parse_moment(const char *text, time_t now, time_t *moment);

#endif /* TOOLS_BASE_MOMENT_H */
