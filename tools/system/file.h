/* SPDX-License-Identifier: GPL-2.0-only */
/* Reads and writes whole files. */
#ifndef TOOLS_SYSTEM_FILE_H
#define TOOLS_SYSTEM_FILE_H

#include "store/format.h"

/**
 * read_whole() - Read a file of up to PR_FILE_MAX_SIZE bytes
 * @path: the file, or "-" for standard input
 * @blob: receives the allocated contents, followed by a NUL
 *
 * Return: 0 or a negative errno.
 */
int read_whole(const char *path, struct pr_blob *blob);

/**
 * read_limited() - Read a file of limited size
 * @path: the file, or "-" for standard input
 * @blob: receives the allocated contents, followed by a NUL
 * @limit: the largest size to accept
 *
 * Return: 0 or a negative errno; -EFBIG if the file is larger.
 */
int read_limited(const char *path, struct pr_blob *blob, size_t limit);

/**
 * read_saved() - Read a state file, an export or an APTPL file
 * @path: the file, or "-" for standard input
 * @blob: receives the allocated contents, followed by a NUL
 *
 * Return: 0 or a negative errno; -EFBIG for a large file that is none of those.
 */
int read_saved(const char *path, struct pr_blob *blob);

/**
 * read_line() - Read a text file, such as an attribute
 * @path: the file
 *
 * Return: its text without surrounding white space, or NULL with errno set.
 */
char *read_line(const char *path);

/**
 * write_whole() - Write to a file that exists, such as an attribute
 * @path: the file
 * @data: the contents
 * @size: their length in bytes
 *
 * Return: 0 or a negative errno.
 */
int write_whole(const char *path, const void *data, size_t size);

/**
 * replace_whole() - Create or replace a file atomically
 * @path: the file; a pipe or a device is written directly
 * @data: the contents
 * @size: their length in bytes
 *
 * After a full disk or a power cut, either the old file or the new one remains.
 *
 * Return: 0 or a negative errno.
 */
int replace_whole(const char *path, const void *data, size_t size);

/**
 * sync_directory_of() - Make a file's creation, renaming or removal durable
 * @path: the file
 *
 * Return: 0 or a negative errno.
 */
int sync_directory_of(const char *path);

#endif /* TOOLS_SYSTEM_FILE_H */
