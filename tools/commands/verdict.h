/* SPDX-License-Identifier: GPL-2.0-only */
/* What a session may do, why, and what to do about it. why and show both report this. */
#ifndef TOOLS_COMMANDS_VERDICT_H
#define TOOLS_COMMANDS_VERDICT_H

#include <json-c/json.h>

#include "system/unit.h"

/**
 * struct evidence - What decides the access to a unit, and what explains it
 * @unit: the unit
 * @health: its health. It has a table only if that is PR_HEALTH_OK.
 * @diagnosis: why it is not healthy
 * @table: its table
 * @spc2: the holder of its RESERVE(6); the names are NULL if there is none
 * @sessions: the text of its sessions attribute
 * @array: the text of its array attribute, which says how each server's ports stand
 * @events: its history, once a verdict has needed that
 * @by_host: its registrations, sorted by the initiator's name, once a verdict has needed them
 */
struct evidence {
	const struct unit *unit;
	enum pr_health health;
	const char *diagnosis;
	struct pr_table table;
	struct pr_nexus spc2;
	const char *sessions;
	const char *array;
	struct json_object *events;
	const struct pr_entry **by_host;
};

/**
 * gather_evidence() - Read what decides the access to a unit, and exit on failure
 * @evidence: is filled in
 * @unit: the unit
 * @health: its health attribute
 */
void gather_evidence(struct evidence *evidence, const struct unit *unit, const char *health);

/**
 * registrations_of_host() - Find the registrations that were made for any port of a host
 * @evidence: of a healthy unit
 * @initiator: the host, or one of its ports
 * @count: receives their number
 *
 * Return: an array of them.
 */
const struct pr_entry **registrations_of_host(struct evidence *evidence, const char *initiator,
					      size_t *count);

/**
 * is_known() - Check whether a unit has any trace of a host
 * @evidence: of a healthy unit
 * @initiator: the host, or one of its ports
 *
 * Return: true if any of its ports is logged in, is registered, or is in the history.
 */
bool is_known(struct evidence *evidence, const char *initiator);

/**
 * is_refused() - Check a nexus with the module's rules
 * @evidence: the unit's
 * @nexus: the nexus
 *
 * Return: true if the unit's health or its reservation refuses a WRITE from it.
 */
bool is_refused(struct evidence *evidence, const struct pr_nexus *nexus);

/**
 * add_verdict() - Append a nexus, with what it may do, the reason and the next step
 * @rows: a JSON array
 * @evidence: the unit's
 * @nexus: the nexus. An empty port stands for any.
 * @server: the name of its server, or ""
 *
 * Return: the new object.
 */
struct json_object *add_verdict(struct json_object *rows, struct evidence *evidence,
				const struct pr_nexus *nexus, const char *server);

#endif /* TOOLS_COMMANDS_VERDICT_H */
