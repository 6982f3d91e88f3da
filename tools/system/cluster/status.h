/* SPDX-License-Identifier: GPL-2.0-only */
/* The cluster's status, as the document that lio-pr cluster status --json prints. */
#ifndef TOOLS_SYSTEM_CLUSTER_STATUS_H
#define TOOLS_SYSTEM_CLUSTER_STATUS_H

#include <json-c/json.h>
#include <stdbool.h>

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
