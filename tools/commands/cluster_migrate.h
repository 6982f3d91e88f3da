/* SPDX-License-Identifier: GPL-2.0-only */
/* The migrate action of the cluster command. */
#ifndef TOOLS_COMMANDS_CLUSTER_MIGRATE_H
#define TOOLS_COMMANDS_CLUSTER_MIGRATE_H

#include <stdbool.h>

/**
 * migrate_cluster() - Move every unit from the state directory to a device, and exit on failure
 * @path: a blank disk or a state device, or an image of either
 * @force: take member records in the directory for those of dead servers, and accept an image
 */
void migrate_cluster(const char *path, bool force);

#endif /* TOOLS_COMMANDS_CLUSTER_MIGRATE_H */
