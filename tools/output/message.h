/* SPDX-License-Identifier: GPL-2.0-only */
/* Messages on standard error. Each is escaped, and printed after "lio-pr: ". */
#ifndef TOOLS_OUTPUT_MESSAGE_H
#define TOOLS_OUTPUT_MESSAGE_H

#include "base/text.h"

#define EXIT_USAGE 2

/* The command whose help usage_error() points to, or NULL. */
extern const char *help_topic;

/**
 * notice() - Print a message and continue
 * @format: as for printf()
 * @...: its arguments
 */
__printf(1, 2) void notice(const char *format, ...);

/**
 * fail() - Print a message and exit with EXIT_FAILURE
 * @format: as for printf()
 * @...: its arguments
 */
__printf(1, 2) NORETURN void fail(const char *format, ...);

/**
 * usage_error() - Print a message and a hint at --help, and exit with EXIT_USAGE
 * @format: as for printf()
 * @...: its arguments
 */
__printf(1, 2) NORETURN void usage_error(const char *format, ...);

/**
 * flush_output() - Flush standard output, and exit if any write to it has failed
 */
void flush_output(void);

#endif /* TOOLS_OUTPUT_MESSAGE_H */
