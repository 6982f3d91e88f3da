// SPDX-License-Identifier: GPL-2.0-only
/*
 * Runs operations in a child process with a timeout, because they can hang while a cluster
 * recovers.
 */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/child.h"

#define TIMEOUT_MS 4000
#define PATIENT_TIMEOUT_MS 120000

long long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* Reads @from into *@output. Returns false if the timeout came before the end of the file. */
static bool collect(int from, int timeout, char **output)
{
	long long deadline = now_ms() + timeout;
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

/* Returns the child's exit status, which is the result of @function, or -ETIMEDOUT. */
static int run_in_child(int (*function)(const void *arg), const void *arg, int timeout,
			char **output)
{
	int ends[2], status = 0;
	pid_t child = pipe2(ends, O_CLOEXEC) ? -1 : fork();
	bool finished;

	if (child < 0)
		fail("cannot start a process: %s", strerror(errno));
	if (!child) {
		/*
		 * Replace both streams. A child stuck in the kernel would otherwise hold them open,
		 * and block whoever reads the output of lio-pr.
		 */
		dup2(ends[1], STDOUT_FILENO);
		dup2(ends[1], STDERR_FILENO);
		_exit(function(arg));
	}
	close(ends[1]);
	finished = collect(ends[0], timeout, output);
	close(ends[0]);
	if (!finished) {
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
	/* cron's PATH lacks /usr/sbin. */
	execv(format("/usr/sbin/%s", words[0]), words);
	return CANNOT_RUN;
}

int run_for_status(const char *const *words, char **output)
{
	int ret = run_in_child(execute, words, TIMEOUT_MS, output);

	return ret == CANNOT_RUN ? -ENOENT : ret;
}

int run_patiently(const char *const *words, char **output)
{
	int ret = run_in_child(execute, words, PATIENT_TIMEOUT_MS, output);

	return ret == CANNOT_RUN ? -ENOENT : ret;
}

int run_program(const char *const *words, char **output)
{
	int ret = run_for_status(words, output);

	return min(ret, 0);
}

static int try_access(const void *path)
{
	return access(path, F_OK) ? errno : 0;
}

int access_with_timeout(const char *path)
{
	char *output;

	return -abs(run_in_child(try_access, path, TIMEOUT_MS, &output));
}

static void close_output(void)
{
	fflush(stdout);
	close(STDOUT_FILENO);
	close(STDERR_FILENO);
}

FILE *start_detached(void (*function)(void))
{
	int ends[2];
	pid_t child;

	flush_output();
	child = pipe2(ends, O_CLOEXEC) ? -1 : fork();
	if (child < 0)
		fail("cannot start a process: %s", strerror(errno));
	if (child) {
		close(ends[1]);
		return checked(fdopen(ends[0], "r"));
	}
	dup2(ends[1], STDOUT_FILENO);
	close(ends[0]);
	close(ends[1]);
	/* The kernel closes nothing while one thread of the process is stuck. */
	atexit(close_output);
	function();
	exit(EXIT_SUCCESS);
}

int call_with_timeout(int (*function)(const void *arg), const void *arg, char **output)
{
	return run_in_child(function, arg, TIMEOUT_MS, output);
}
