/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Keeps the tables of several servers in step, through one log on shared storage and the
 * kernel's DLM. See Documentation/dev/cluster-protocol.md.
 */
#ifndef PR_CLUSTER_CLUSTER_H
#define PR_CLUSTER_CLUSTER_H

#include <linux/configfs.h>

#include "unit/unit.h"

/* cluster/cluster.c */
const struct pr_sharing_ops *pr_cluster_choose(void);

/* cluster/board.c */
void pr_cluster_exit(void);

/* cluster/lockspace.c */
void pr_lockspace_init(struct config_group *configfs_root);

#endif /* PR_CLUSTER_CLUSTER_H */
