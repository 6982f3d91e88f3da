/* SPDX-License-Identifier: GPL-2.0-only */
/* The init action of the cluster command. */
#ifndef TOOLS_COMMANDS_CLUSTER_INIT_H
#define TOOLS_COMMANDS_CLUSTER_INIT_H

#include <stdbool.h>

/**
 * init_cluster() - Create the .cluster file, and exit on failure
 * @directory: the state directory, or NULL for the module's
 * @force: accept a file system other than GFS2 and OCFS2
 *
 * If the module uses that directory without cluster=1, its units are saved first, and answer NOT
 * READY afterwards.
 */
void init_cluster(const char *directory, bool force);

#endif /* TOOLS_COMMANDS_CLUSTER_INIT_H */
