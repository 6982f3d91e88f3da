/* SPDX-License-Identifier: GPL-2.0-only */
/* Which servers have shared units, whether or not this server has any. */
#ifndef TOOLS_SYSTEM_CLUSTER_LOCKSPACE_H
#define TOOLS_SYSTEM_CLUSTER_LOCKSPACE_H

/**
 * find_lockspace_member() - Ask corosync for a member of the module's lockspace
 *
 * A server is a member for as long as it has a shared unit.
 *
 * Return: a member's node number; or 0 if there is none, or corosync does not answer.
 */
unsigned int find_lockspace_member(void);

#endif /* TOOLS_SYSTEM_CLUSTER_LOCKSPACE_H */
