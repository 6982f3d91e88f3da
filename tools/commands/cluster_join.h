/* SPDX-License-Identifier: GPL-2.0-only */
/* The join action of the cluster command. */
#ifndef TOOLS_COMMANDS_CLUSTER_JOIN_H
#define TOOLS_COMMANDS_CLUSTER_JOIN_H

#include <stdbool.h>

/**
 * join_cluster() - Make the module use a state device, now and after a reboot; exit on failure
 * @path: the device
 * @force: leave behind the state that this server has elsewhere
 */
void join_cluster(const char *path, bool force);

#endif /* TOOLS_COMMANDS_CLUSTER_JOIN_H */
