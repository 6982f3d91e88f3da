/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files that build the status document share. */
#ifndef TOOLS_SYSTEM_CLUSTER_PRIVATE_H
#define TOOLS_SYSTEM_CLUSTER_PRIVATE_H

#include "output/json.h"
#include "system/modprobe.h"

/**
 * add_finding() - Append a problem or a warning
 * @status: the status document
 * @list: "problems" or "warnings"
 * @problem: what is wrong
 * @remedy: what the administrator should do
 */
static inline void add_finding(struct json_object *status, const char *list, const char *problem,
			       const char *remedy)
{
	struct json_object *row = append_object(array_of(status, list));

	add_text(row, "problem", problem);
	add_text(row, "remedy", remedy);
}

#define add_problem(status, problem, remedy) add_finding(status, "problems", problem, remedy)
#define add_warning(status, problem, remedy) add_finding(status, "warnings", problem, remedy)

/* The text of packaging/system/check-fencing, which fencing.c embeds. */
extern const char fencing_script[] __attribute__((visibility("hidden")));

/**
 * check_fencing() - Check that the DLM fences a lost server, and add a problem if not
 * @status: the status document
 * @running: the output of dlm_tool dump_config, or ""
 *
 * Return: true if fencing is set up safely.
 */
bool check_fencing(struct json_object *status, const char *running);

/**
 * add_membership() - Add the node, members, quorum and fencing, with their problems
 * @status: the status document
 */
void add_membership(struct json_object *status);

/**
 * add_units() - Add each unit's health, servers and ports, with their problems
 * @status: the status document
 */
void add_units(struct json_object *status);

/**
 * add_device() - Add the state device, with its problems
 * @status: the status document
 * @parameters: the module's, which have a device
 */
void add_device(struct json_object *status, const struct parameters *parameters);

/**
 * advise_export() - Change the remedy for a ruined device, if this server has tables to rescue
 * @status: the status document, after add_device() and add_units()
 */
void advise_export(struct json_object *status);

#endif /* TOOLS_SYSTEM_CLUSTER_PRIVATE_H */
