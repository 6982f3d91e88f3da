/* SPDX-License-Identifier: GPL-2.0-only */
/* The migrate action of the cluster command. */
#ifndef TOOLS_COMMANDS_CLUSTER_MIGRATE_H
#define TOOLS_COMMANDS_CLUSTER_MIGRATE_H

#include <stdbool.h>

/**
 * require_no_stock_file() - Exit if stock LIO has saved registrations that a cluster would lack
 * @force: only warn
 */
void require_no_stock_file(bool force);

/**
 * how_to_save() - Say how the tables of this server's backstores get into the state directory
 *
 * Return: an instruction.
 */
const char *how_to_save(void);

/**
 * migrate_cluster() - Move every unit from the state directory to a device, and exit on failure
 * @path: a blank disk or a state device, or an image of either
 * @force: take member records in the directory for those of dead servers, leave stock LIO's
 *	files behind, and accept an image
 */
void migrate_cluster(const char *path, bool force);

#endif /* TOOLS_COMMANDS_CLUSTER_MIGRATE_H */
