/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files that build the status document share. */
#ifndef TOOLS_SYSTEM_CLUSTER_PRIVATE_H
#define TOOLS_SYSTEM_CLUSTER_PRIVATE_H

#include "output/json.h"
#include "system/cluster/status.h"
#include "system/modprobe.h"
#include "system/unit.h"

/**
 * add_finding() - Append a problem or a warning
 * @status: the status document
 * @list: "problems" or "warnings"
 * @problem: what is wrong
 * @remedy: what the administrator should do
 *
 * Return: the finding.
 */
static inline struct json_object *add_finding(struct json_object *status, const char *list,
					      const char *problem, const char *remedy)
{
	struct json_object *row = append_object(array_of(status, list));

	add_text(row, "problem", problem);
	add_text(row, "remedy", remedy);
	return row;
}

#define add_problem(status, problem, remedy) add_finding(status, "problems", problem, remedy)
#define add_warning(status, problem, remedy) add_finding(status, "warnings", problem, remedy)

/**
 * add_unit_finding() - Append a problem or a warning about a unit
 * @status: the status document
 * @critical: it is a problem
 * @code: its stable name, under which check reports it
 * @unit: one of the document's units or other_units
 * @problem: what is wrong, without the unit's name
 * @remedy: what the administrator should do
 */
void add_unit_finding(struct json_object *status, bool critical, const char *code,
		      struct json_object *unit, const char *problem, const char *remedy);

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
 * add_other_units() - Add the units that only other servers have, with their problems
 * @status: the status document, after add_device(), add_membership() and add_units()
 */
void add_other_units(struct json_object *status);

/**
 * parse_records() - Append the servers of a member list
 * @servers: an array
 * @lines: member records, one after the other; overwritten
 */
void parse_records(struct json_object *servers, char *lines);

/**
 * merge_array() - Add a unit's absent servers, and the condition of each server
 * @status: the status document, after add_membership()
 * @unit: a unit whose "servers" are its member list
 * @array: as from read_array(), or NULL
 */
void merge_array(struct json_object *status, struct json_object *unit, struct json_object *array);

/**
 * check_redundancy() - Report a unit's missing and drained servers
 * @status: the status document
 * @unit: a unit, after merge_array()
 */
void check_redundancy(struct json_object *status, struct json_object *unit);

/**
 * check_agreement() - Report servers that differ in a unit's format, size, LUN or release
 * @status: the status document
 * @unit: one of this server's units, after merge_array()
 */
void check_agreement(struct json_object *status, struct json_object *unit);

/**
 * check_lio_groups() - Report an ALUA state of LIO's that contradicts the cluster's
 * @status: the status document
 * @row: the unit in @status, after merge_array()
 * @unit: its backstore
 */
void check_lio_groups(struct json_object *status, struct json_object *row, const struct unit *unit);

/**
 * check_disks() - Report one serial on two disks, and two serials with one disk or WWID
 * @status: the status document, with all its units
 */
void check_disks(struct json_object *status);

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
