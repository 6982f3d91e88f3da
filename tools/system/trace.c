// SPDX-License-Identifier: GPL-2.0-only
/* A private tracefs instance with the tracepoints that lio-pr watch prints. */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/file.h"
#include "system/trace.h"

static char *instance;
static int pipe_fd = -1;

/* Also a signal handler. The instance cannot be removed while its pipe is open. */
static void remove_instance(void)
{
	close(pipe_fd);
	rmdir(instance);
}

static void stop(int signal)
{
	remove_instance();
	_exit(EXIT_SUCCESS);
}

FILE *open_trace(void)
{
	static const int signals[] = { SIGINT, SIGTERM, SIGHUP, SIGPIPE };
	static const char *const events[] = { "change", "conflict", "preempted" };
	FILE *trace;
	int ret = 0;

	instance = format("/sys/kernel/tracing/instances/lio-pr-%d", getpid());
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		/* Keep ignoring SIGHUP under nohup. */
		if (signal(signals[i], stop) == SIG_IGN && signals[i] == SIGHUP)
			signal(SIGHUP, SIG_IGN);
	}
	if (mkdir(instance, 0700) && errno != EEXIST)
		fail("cannot trace: %s: %s", strerror(errno),
		     errno == ENOENT ? "run mount -t tracefs none /sys/kernel/tracing" :
				       "run lio-pr as root");
	atexit(remove_instance);
	for (size_t i = 0; i < ARRAY_SIZE(events) && !ret; i++)
		ret = write_whole(format("%s/events/lio_pr/lio_pr_%s/enable", instance, events[i]),
				  "1", 1);
	trace = ret ? NULL : fopen(format("%s/trace_pipe", instance), "r");
	if (!trace)
		fail("cannot trace: %s", strerror(-ret ?: errno));
	pipe_fd = fileno(trace);
	return trace;
}
