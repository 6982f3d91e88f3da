/* SPDX-License-Identifier: GPL-2.0-only */
/* The cluster's status, as the document that lio-pr cluster status --json prints. */
#ifndef TOOLS_SYSTEM_CLUSTER_STATUS_H
#define TOOLS_SYSTEM_CLUSTER_STATUS_H

#include <json-c/json.h>
#include <stdbool.h>

#include "output/json.h"

/* Sets @server to each server of a unit in the document: those that have it, and then the absent. */
#define for_each_server(server, unit)                                                           \
	for (size_t at = 0;                                                                     \
	     (server = row_of(unit, "servers", at) ?:                                           \
			       row_of(unit, "absent_servers", at - count_of(unit, "servers"))); \
	     at++)

/**
 * count_servers() - Count the servers of a unit that are in one condition
 * @unit: a unit in the document
 * @condition: serving, drained, not-ready, not-exporting or down
 *
 * Return: their number.
 */
unsigned int count_servers(struct json_object *unit, const char *condition);

/**
 * cluster_status() - Query corosync, the DLM and the units
 *
 * Context: Runs other programs, and can take several seconds while the cluster recovers.
 * Return: the document, or NULL on a server that has no cluster=1, state device or .cluster file.
 */
struct json_object *cluster_status(void);

/**
 * membership_status() - Query only corosync and the DLM
 *
 * Return: a document of the same form, without units.
 */
struct json_object *membership_status(void);

/**
 * single_status() - Describe a server that is in no cluster
 *
 * Return: a document of the same form, which reports that as a problem.
 */
struct json_object *single_status(void);

/**
 * dlm_is_running() - Ask dlm_controld
 *
 * Return: true if it answers.
 */
bool dlm_is_running(void);

#endif /* TOOLS_SYSTEM_CLUSTER_STATUS_H */
