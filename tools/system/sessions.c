// SPDX-License-Identifier: GPL-2.0-only
/* Matches a unit's sessions with its registrations. */
#include <search.h>

#include "base/text.h"
#include "system/sessions.h"
#include "system/unit.h"

/* A registration that has at least one session, or a successor. */
struct login {
	const struct pr_entry *entry;
	const char *servers; /* separated by commas; "" on a single server */
	const char *successor;
};

const char *parse_session(char *line, struct pr_nexus *nexus)
{
	*nexus = (struct pr_nexus){ strsep(&line, " ") };
	nexus->port = strsep(&line, " ") ?: "";
	return strsep(&line, " ") ?: "";
}

static int compare_logins(const void *left, const void *right)
{
	uintptr_t a = (uintptr_t)((const struct login *)left)->entry;
	uintptr_t b = (uintptr_t)((const struct login *)right)->entry;

	return (a > b) - (a < b);
}

static struct login *find_in(void *const *tree, const struct pr_entry *entry)
{
	struct login key = { entry };
	struct login **found = tfind(&key, tree, compare_logins);

	return found ? *found : NULL;
}

static struct login *find_login(const struct logins *logins, const struct pr_entry *entry)
{
	return find_in(&logins->tree, entry);
}

static struct login *add_to(void **tree, const struct pr_entry *entry)
{
	struct login *login = checked(malloc(sizeof(*login)));

	*login = (struct login){ entry, "" };
	checked(tsearch(login, tree, compare_logins));
	return login;
}

static void add_login(struct logins *logins, const struct pr_entry *entry, const char *server)
{
	struct login *login = find_login(logins, entry);

	if (!login) {
		login = add_to(&logins->tree, entry);
		logins->count++;
	}
	if (!*login->servers)
		login->servers = server;
	else if (!strstr(format(",%s,", login->servers), format(",%s,", server)))
		login->servers = format("%s,%s", login->servers, server);
}

struct logins match_sessions(struct pr_table *table, char *sessions)
{
	struct logins logins = {};

	for (char *line; (line = strsep(&sessions, "\n")) && *line;) {
		struct pr_nexus nexus;
		const char *server = parse_session(line, &nexus);
		const struct pr_entry *entry = pr_registrant(table, pr_table_view(table), &nexus);

		if (entry)
			add_login(&logins, entry, server);
	}
	return logins;
}

struct logins read_logins(struct pr_table *table, const struct unit *unit)
{
	return match_sessions(table, read_attribute(unit, "sessions"));
}

bool is_logged_in(const struct logins *logins, const struct pr_entry *entry)
{
	return find_login(logins, entry);
}

const char *login_servers(const struct logins *logins, const struct pr_entry *entry)
{
	const struct login *login = find_login(logins, entry);

	return login && *login->servers ? login->servers : NULL;
}

void add_successor(struct logins *logins, const struct pr_entry *entry, const char *initiator)
{
	if (!successor_of(logins, entry))
		add_to(&logins->successors, entry)->successor = initiator;
}

const char *successor_of(const struct logins *logins, const struct pr_entry *entry)
{
	const struct login *login = find_in(&logins->successors, entry);

	return login ? login->successor : NULL;
}
