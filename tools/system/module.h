/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's parameters, its state directory and its defaults file. */
#ifndef TOOLS_SYSTEM_MODULE_H
#define TOOLS_SYSTEM_MODULE_H

#include "store/format.h"

#define MODULE_CONFIGFS "/sys/kernel/config/lio_pr/"
#define PARAMETERS "/sys/module/lio_pr/parameters/"

/**
 * module_is_loaded() - Check for the module
 *
 * Return: true if its configfs directory exists.
 */
bool module_is_loaded(void);

/**
 * module_is_clustered() - Check for cluster mode
 *
 * Return: true if the module is loaded with cluster=1.
 */
bool module_is_clustered(void);

/**
 * require_module() - Exit with a message unless the module is loaded
 */
void require_module(void);

/**
 * state_root() - Find the state directory
 *
 * Return: the loaded module's, or else the one that modprobe would give it.
 */
const char *state_root(void);

/**
 * state_file_of() - Find a unit's file in the state directory
 * @serial: the unit's
 *
 * Return: its path.
 */
const char *state_file_of(const char *serial);

/**
 * find_cluster_file() - Check for the .cluster file, which declares a state directory shared
 * @directory: the state directory
 *
 * Return: 0 if it exists, -ENOENT if not, or another negative errno if that is unknown.
 */
int find_cluster_file(const char *directory);

/**
 * read_defaults() - Read the defaults for new units
 * @defaults: receives them
 * @path: the file; NULL for PR_DEFAULTS_FILE, which may be absent
 *
 * Return: NULL, or a message with the place and the cause of the error.
 */
const char *read_defaults(struct pr_defaults *defaults, const char *path);

#endif /* TOOLS_SYSTEM_MODULE_H */
