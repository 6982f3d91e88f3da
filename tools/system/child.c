// SPDX-License-Identifier: GPL-2.0-only
/* Questions that a cluster in trouble may never answer. Each is asked by a child, for a while. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "system/cluster/private.h"

#define PATIENCE_MS 4000

long long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* Returns whether the end came in time. */
static bool collect(int from, char **output)
{
	long long deadline = now_ms() + PATIENCE_MS;
	struct pollfd readable = { from, POLLIN };
	char part[4096];
	ssize_t got = 1;
	size_t size;
	FILE *text = checked(open_memstream(output, &size));

	while (got > 0) {
		long long left = deadline - now_ms();

		if (left <= 0 || poll(&readable, 1, left) <= 0)
			break;
		got = read(from, part, sizeof(part));
		if (got > 0)
			fwrite(part, 1, got, text);
	}
	if (fclose(text))
		checked(NULL);
	return got <= 0;
}

/* Returns the child's exit status, which is the result of @ask, or -ETIMEDOUT. */
static int ask_child(int (*ask)(const void *arg), const void *arg, char **output)
{
	int ends[2], status = 0;
	pid_t child = pipe2(ends, O_CLOEXEC) ? -1 : fork();
	bool answered;

	if (child < 0)
		fail("cannot start a process: %s", strerror(errno));
	if (!child) {
		/* A child that cannot be killed must not keep our reader waiting. */
		dup2(ends[1], STDOUT_FILENO);
		dup2(ends[1], STDERR_FILENO);
		_exit(ask(arg));
	}
	close(ends[1]);
	answered = collect(ends[0], output);
	close(ends[0]);
	if (!answered) {
		kill(child, SIGKILL);
		return -ETIMEDOUT;
	}
	waitpid(child, &status, 0);
	return WIFEXITED(status) ? WEXITSTATUS(status) : EINTR;
}

#define CANNOT_RUN 127

static int execute(const void *arg)
{
	char *const *words = arg;

	execvp(words[0], words);
	/* cron's PATH lacks it. */
	execv(format("/usr/sbin/%s", words[0]), words);
	return CANNOT_RUN;
}

/* Returns the program's exit status, -ENOENT or -ETIMEDOUT. *@output is always set. */
int run_for_status(const char *const *words, char **output)
{
	int ret = ask_child(execute, words, output);

	return ret == CANNOT_RUN ? -ENOENT : ret;
}

/* The same, but 0 whatever the exit status. */
int run_program(const char *const *words, char **output)
{
	int ret = run_for_status(words, output);

	return min(ret, 0);
}

static int look(const void *path)
{
	return access(path, F_OK) ? errno : 0;
}

/* Returns 0 or a negative errno. A cluster file system stands still during recovery. */
int look_for(const char *path)
{
	char *output;

	return -abs(ask_child(look, path, &output));
}
