/* SPDX-License-Identifier: GPL-2.0-only */
/* The actions of lio-pr cluster that move hosts between servers. Each returns only on success. */
#ifndef TOOLS_COMMANDS_CLUSTER_SERVERS_H
#define TOOLS_COMMANDS_CLUSTER_SERVERS_H

/**
 * drain_server() - Put this server on standby for every unit or for none, and wait for its I/O
 */
void drain_server(void);

/**
 * resume_server() - Undo drain_server()
 */
void resume_server(void);

/**
 * prefer_server() - Choose a unit's optimized server
 * @name: the unit
 * @typed: the server, as for find_node(); NULL or "none" makes all servers optimized
 */
void prefer_server(const char *name, const char *typed);

/**
 * forget_server() - Remove a server and its ports from each of this server's units
 * @typed: the server, as for find_node()
 */
void forget_server(const char *typed);

#endif /* TOOLS_COMMANDS_CLUSTER_SERVERS_H */
