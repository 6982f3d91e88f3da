// SPDX-License-Identifier: GPL-2.0-only
/* Messages on standard error. */
#include <stdarg.h>

#include "base/text.h"
#include "output/message.h"

const char *help_topic;

static void print_message(const char *format, va_list arguments)
{
	fflush(stdout);
	fprintf(stderr, "lio-pr: %s\n", printable(format_list(format, arguments)));
}

void notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	va_end(arguments);
}

void fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	exit(EXIT_FAILURE);
}

void usage_error(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	if (help_topic)
		fprintf(stderr, "Try lio-pr %s --help.\n", help_topic);
	else
		fputs("Try lio-pr --help.\n", stderr);
	exit(EXIT_USAGE);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %s", strerror(errno));
}
