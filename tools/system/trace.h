/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's tracepoints. */
#ifndef TOOLS_SYSTEM_TRACE_H
#define TOOLS_SYSTEM_TRACE_H

#include <stdio.h>

/**
 * open_trace() - Start tracing in a private tracefs instance, and exit on failure
 *
 * Installs exit and signal handlers that remove the instance. Call it once.
 *
 * Return: the instance's trace_pipe.
 */
FILE *open_trace(void);

#endif /* TOOLS_SYSTEM_TRACE_H */
