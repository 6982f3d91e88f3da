/* SPDX-License-Identifier: GPL-2.0-only */
/* Operations that can hang. Each runs in a child process; most are killed after four seconds. */
#ifndef TOOLS_SYSTEM_CHILD_H
#define TOOLS_SYSTEM_CHILD_H

#include <stdio.h>

/**
 * now_ms() - Read the monotonic clock
 *
 * Return: the time in milliseconds.
 */
long long now_ms(void);

/**
 * run_for_status() - Run a program and collect its output
 * @words: the program and its arguments, then NULL
 * @output: always receives its standard output and standard error
 *
 * Return: its exit status, -ENOENT if it cannot be run, or -ETIMEDOUT.
 */
int run_for_status(const char *const *words, char **output);

/**
 * run_patiently() - Like run_for_status(), but wait for two minutes
 * @words: the program and its arguments, then NULL
 * @output: always receives its standard output and standard error
 *
 * Return: its exit status, -ENOENT if it cannot be run, or -ETIMEDOUT.
 */
int run_patiently(const char *const *words, char **output);

/**
 * run_program() - Like run_for_status(), but ignore the exit status
 * @words: the program and its arguments, then NULL
 * @output: always receives its standard output and standard error
 *
 * Return: 0, -ENOENT or -ETIMEDOUT.
 */
int run_program(const char *const *words, char **output);

/**
 * access_with_timeout() - Check that a file exists
 * @path: may be on a cluster file system, which blocks during recovery
 *
 * Return: 0 or a negative errno, such as -ENOENT or -ETIMEDOUT.
 */
int access_with_timeout(const char *path);

/**
 * call_with_timeout() - Call a function that can hang
 * @function: returns 0 to 126, and must not use stdio's streams
 * @arg: for @function
 * @output: always receives what it writes to STDOUT_FILENO
 *
 * Return: its result, or -ETIMEDOUT.
 */
int call_with_timeout(int (*function)(const void *arg), const void *arg, char **output);

/**
 * start_detached() - Call a function that keeps its own time limits, but may leave threads stuck
 * @function: runs in a child process that nobody waits for, so those threads cannot delay our exit
 *
 * Return: its standard output, which ends when it returns or fails.
 */
FILE *start_detached(void (*function)(void));

#endif /* TOOLS_SYSTEM_CHILD_H */
