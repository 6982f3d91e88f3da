// SPDX-License-Identifier: GPL-2.0-only
/*
 * For LD_PRELOAD. The call that changes a file and has the number in $INTERRUPT_AT either ends the
 * process, or fails with EIO if $INTERRUPT_BY is "error". Flushes count, but are skipped for speed.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define INTERRUPTED 99
#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static bool fails(void)
{
	static int count;

	/* The programs that lio-pr starts are left alone. */
	if (strcmp(program_invocation_short_name, "lio-pr") ||
	    ++count != atoi(getenv("INTERRUPT_AT")))
		return false;
	fputs("interrupted\n", stderr);
	if (strcmp(getenv("INTERRUPT_BY"), "error"))
		_exit(INTERRUPTED);
	errno = EIO;
	return true;
}

ssize_t write(int file, const void *data, size_t size)
{
	return fails() ? -1 : REAL(write)(file, data, size);
}

ssize_t pwrite(int file, const void *data, size_t size, off_t offset)
{
	return fails() ? -1 : REAL(pwrite)(file, data, size, offset);
}

int fsync(int file)
{
	return fails() ? -1 : 0;
}

int fdatasync(int file)
{
	return fails() ? -1 : 0;
}

int mkstemp(char *template)
{
	return fails() ? -1 : REAL(mkstemp)(template);
}

int rename(const char *from, const char *to)
{
	return fails() ? -1 : REAL(rename)(from, to);
}

int unlink(const char *path)
{
	return fails() ? -1 : REAL(unlink)(path);
}
