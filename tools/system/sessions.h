/* SPDX-License-Identifier: GPL-2.0-only */
/* Matches a unit's sessions with its registrations. */
#ifndef TOOLS_SYSTEM_SESSIONS_H
#define TOOLS_SYSTEM_SESSIONS_H

#include "system/unit.h"

/**
 * struct logins - The registrations of one table that have a session
 * @tree: a tsearch() tree, private to sessions.c
 * @count: how many registrations have a session
 * @successors: another such tree, for add_successor()
 */
struct logins {
	void *tree;
	unsigned int count;
	void *successors;
};

/**
 * parse_session() - Split a line of the sessions attribute
 * @line: modified in place; the results point into it
 * @nexus: receives the initiator port and the target port
 *
 * Return: the name of the session's server, or "" outside a cluster.
 */
const char *parse_session(char *line, struct pr_nexus *nexus);

/**
 * match_sessions() - Find the registrations that have a session
 * @table: the unit's table
 * @sessions: the text of its sessions attribute, which is modified in place
 *
 * Return: the logins, valid for as long as @table and @sessions are.
 */
struct logins match_sessions(struct pr_table *table, char *sessions);

/**
 * read_logins() - Read a unit's sessions and call match_sessions(); exit on failure
 * @table: the unit's table
 * @unit: the unit
 *
 * Return: the logins.
 */
struct logins read_logins(struct pr_table *table, const struct unit *unit);

/**
 * is_logged_in() - Check whether a registration has a session
 * @logins: from match_sessions() or read_logins()
 * @entry: a registration of the same table
 *
 * Return: true if it has one, on any server.
 */
bool is_logged_in(const struct logins *logins, const struct pr_entry *entry);

/**
 * login_servers() - Name the servers on which a registration has sessions
 * @logins: from match_sessions() or read_logins()
 * @entry: a registration of the same table
 *
 * Return: their names, separated by commas; NULL if there are none, or outside a cluster.
 */
const char *login_servers(const struct logins *logins, const struct pr_entry *entry);

/**
 * add_successor() - Note that the host of a registration has logged in under another ISID
 * @logins: from match_sessions() or read_logins()
 * @entry: a registration that has no session
 * @initiator: the new session's initiator port. The first one for @entry counts.
 */
void add_successor(struct logins *logins, const struct pr_entry *entry, const char *initiator);

/**
 * successor_of() - Find what add_successor() has noted
 * @logins: from match_sessions() or read_logins()
 * @entry: a registration of the same table
 *
 * Return: the initiator port, or NULL.
 */
const char *successor_of(const struct logins *logins, const struct pr_entry *entry);

#endif /* TOOLS_SYSTEM_SESSIONS_H */
