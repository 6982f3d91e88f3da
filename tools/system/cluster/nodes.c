// SPDX-License-Identifier: GPL-2.0-only
/* Finds a server's node number from any of its names. The server may be down. */
#include "output/message.h"
#include "system/child.h"
#include "system/cluster/array.h"

#define NODE_KEY "nodelist.node."

/**
 * struct search - The nodes that a name may mean
 * @typed: the name
 * @found: a node that has that name, or 0
 * @other: a second one, or 0
 * @loosely: a name also matches one that is the same but for a domain
 */
struct search {
	const char *typed;
	unsigned int found, other;
	bool loosely;
};

static bool adds_domain(const char *longer, const char *name)
{
	return !isdigit((u8)*name) && !strncasecmp(longer, name, strlen(name)) &&
	       longer[strlen(name)] == '.';
}

static void consider(struct search *search, const char *name, unsigned int node)
{
	const char *typed = search->typed;

	if (!node || node == search->found)
		return;
	if (!strcasecmp(name, typed) ||
	    (search->loosely && (adds_domain(name, typed) || adds_domain(typed, name))))
		*(search->found ? &search->other : &search->found) = node;
}

static void search_units(struct search *search)
{
	for (const struct unit *unit = list_units(); unit->name; unit++) {
		struct json_object *array = read_array(unit), *server;

		if (!array)
			continue;
		for_each_row(server, array, "servers")
			consider(search, text_of(server, "name"), number_of(server, "node"));
		json_object_put(array);
	}
}

/* The lines are "nodelist.node.<index>.<key> (<type>) = <value>". */
static void search_corosync(struct search *search, const char *nodelist)
{
	char *lines = format("%s", nodelist);

	for (char *line; (line = strsep(&lines, "\n"));) {
		const char *value = strstr(line, " (str) = "), *key, *id;
		unsigned int index;

		if (!value || sscanf(line, NODE_KEY "%u.", &index) != 1)
			continue;
		key = format(NODE_KEY "%u.nodeid (u32) = ", index);
		id = strstr(nodelist, key);
		if (id)
			consider(search, value + strlen(" (str) = "), atoll(id + strlen(key)));
	}
}

unsigned int find_node(const char *typed)
{
	struct search search = { strim(format("%s", typed)) };
	char *nodelist;
	u64 number;

	if (!kstrtou64(search.typed, 10, &number) && number && number <= U32_MAX)
		return number;
	run_program(FIELDS("corosync-cmapctl", NODE_KEY), &nodelist);
	for (int pass = 0; pass < 2 && !search.found; pass++) {
		search.loosely = pass;
		search_units(&search);
		search_corosync(&search, nodelist);
	}
	if (search.other)
		fail("%s could be node %u or node %u: give the number", typed, search.found,
		     search.other);
	if (!search.found)
		fail("there is no server %s: lio-pr cluster status shows their names and numbers",
		     typed);
	return search.found;
}
