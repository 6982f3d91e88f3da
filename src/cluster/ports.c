// SPDX-License-Identifier: GPL-2.0-only
/*
 * What the cluster knows of a server that is down: its target ports, and whether it enforces
 * reservations. The file "ports" keeps the first lines of each server's record, on stable storage.
 * All of this needs the cluster's writer lock.
 */
#include "cluster/private.h"

#define PORTS_FILE "ports"

/* The first lines of one server's record, within a longer text. */
struct server {
	unsigned int node;
	bool enforcing;
	const char *ports;
	size_t ports_size;
};

/* Keeps a NUL after the text. */
int pr_text_append(struct pr_blob *text, const char *more, size_t size)
{
	u8 *longer = kvmalloc(text->size + size + 1, GFP_KERNEL);

	if (!longer)
		return -ENOMEM;
	if (text->size)
		memcpy(longer, text->data, text->size);
	if (size)
		memcpy(longer + text->size, more, size);
	kvfree(text->data);
	*text = (struct pr_blob){ longer, text->size + size };
	longer[text->size] = '\0';
	return 0;
}

static int append_string(struct pr_blob *text, const char *more)
{
	return pr_text_append(text, more, strlen(more));
}

static const char *next_line(const char *line)
{
	line = strchrnul(line, '\n');
	return line + !!*line;
}

/* Parses the next server in the text at *@at, which may be NULL, and steps over it. */
static bool next_server(const char **at, struct server *server)
{
	const char *line = *at ?: "";

	while (*line && sscanf(line, "server %*u %*x %u", &server->node) != 1)
		line = next_line(line);
	if (!*line)
		return false;
	line = next_line(line);
	server->enforcing = !str_has_prefix(line, PR_OFF_LINE);
	server->ports = server->enforcing ? line : next_line(line);
	for (line = server->ports; str_has_prefix(line, "port ") && strchr(line, '\n');)
		line = next_line(line);
	server->ports_size = line - server->ports;
	*at = line;
	return true;
}

static bool find_server(const char *text, unsigned int node, struct server *server)
{
	while (next_server(&text, server)) {
		if (server->node == node)
			return true;
	}
	return false;
}

static bool has_line(const struct server *server, const char *line)
{
	const char *end = server->ports + server->ports_size;

	for (const char *each = server->ports; each < end; each = next_line(each)) {
		if (!strncmp(each, line, next_line(line) - line))
			return true;
	}
	return false;
}

static bool has_new_port(const struct server *now, const struct server *before)
{
	const char *end = now->ports + now->ports_size;

	for (const char *line = now->ports; line < end; line = next_line(line)) {
		if (!has_line(before, line))
			return true;
	}
	return false;
}

/* Free @saved even after a failure. */
static int read_file(struct pr_member *member, struct pr_blob *saved)
{
	struct pr_blob file;
	int ret = pr_store_read_record(member->unit->store, PORTS_FILE, &file);

	*saved = (struct pr_blob){};
	/* The array has the same servers in the same form, and there each counts as enforcing. */
	if (ret == -EBADMSG)
		return pr_array_encode(member->unit->array.now, saved);
	if (ret)
		return ret == -ENOENT ? 0 : ret;
	ret = pr_text_append(saved, file.data, file.size);
	kvfree(file.data);
	return ret;
}

static int print_server(struct pr_blob *text, const struct server *server)
{
	char head[64];

	snprintf(head, sizeof(head), "server %d 0 %u -\n%s", PR_PROTOCOL, server->node,
		 server->enforcing ? "" : PR_OFF_LINE);
	return append_string(text, head) ?: pr_text_append(text, server->ports, server->ports_size);
}

/*
 * A server that is shutting down removes its ports one by one. So the recorded ones are replaced
 * only when it has a port that they lack.
 */
static int update_file(struct pr_member *member, const char *list, const char *saved)
{
	struct pr_blob text = {};
	struct server now, before;
	bool changed = false;
	int ret = 0;

	for (const char *at = list; !ret && next_server(&at, &now);) {
		bool same_ports = find_server(saved, now.node, &before) &&
				  !has_new_port(&now, &before);

		changed |= !same_ports || now.enforcing != before.enforcing;
		before.enforcing = now.enforcing;
		ret = print_server(&text, same_ports ? &before : &now);
	}
	for (const char *at = saved; !ret && next_server(&at, &before);)
		ret = find_server(list, before.node, &now) ? 0 : print_server(&text, &before);
	if (!ret && changed)
		ret = pr_store_write_record(member->unit->store, PORTS_FILE, &text, true);
	kvfree(text.data);
	return ret;
}

/* Brings the file up to date with the servers in @list. */
int pr_ports_record(struct pr_member *member, const struct pr_blob *list)
{
	struct pr_blob saved;
	int ret = read_file(member, &saved) ?: update_file(member, list->data, saved.data);

	kvfree(saved.data);
	return ret;
}

/* Gives the servers in the file, for pr_array_free(). */
int pr_ports_read_servers(struct pr_member *member, struct pr_array **servers)
{
	struct pr_blob saved;
	int ret = read_file(member, &saved) ?: pr_servers_decode(&saved, servers);

	kvfree(saved.data);
	return ret;
}

/* Takes a server out of the file. Returns -ENOENT if that has no ports of it. */
int pr_ports_forget(struct pr_member *member, u32 node)
{
	struct pr_blob saved, text = {};
	struct server server;
	int ret = read_file(member, &saved);

	if (!ret && !(find_server(saved.data, node, &server) && server.ports_size))
		ret = -ENOENT;
	/* A record may not be empty. */
	ret = ret ?: append_string(&text, "\n");
	for (const char *at = saved.data; !ret && next_server(&at, &server);)
		ret = server.node == node ? 0 : print_server(&text, &server);
	ret = ret ?: pr_store_write_record(member->unit->store, PORTS_FILE, &text, true);
	kvfree(text.data);
	kvfree(saved.data);
	return ret;
}

static bool names_port(const char *text, const char *port)
{
	for (const char *line = text; *line; line = next_line(line)) {
		const char *name = line + str_has_prefix(line, "port ");

		if (name != line && str_has_prefix(name, port) && name[strlen(port)] == ' ')
			return true;
	}
	return false;
}

static int add_former_ports(struct pr_table *table, struct pr_blob *list)
{
	int ret = 0;

	for (struct rb_node *at = rb_first(&table->ports); at && !ret; at = rb_next(at)) {
		const char *name = rb_entry(at, struct pr_port, node)->name;

		if (names_port(list->data, name))
			continue;
		ret = append_string(list, "former ");
		ret = ret ?: append_string(list, name);
		ret = ret ?: append_string(list, "\n");
		cond_resched();
	}
	return ret;
}

/*
 * Adds to @list a line "absent", and the recorded ports of each server that is down or exports
 * nothing. After those comes a line "former <name>" for each other port that the table names.
 */
int pr_ports_add_absent(struct pr_member *member, struct pr_blob *list)
{
	struct pr_blob saved, absent = {};
	struct server before, now;
	int ret = read_file(member, &saved);

	/*
	 * A server of an earlier release does not record itself. If this fails, the next try may
	 * do.
	 */
	if (!ret)
		update_file(member, list->data, saved.data);
	for (const char *at = saved.data; !ret && next_server(&at, &before);) {
		if (!find_server(list->data, before.node, &now) || !now.ports_size)
			ret = pr_text_append(&absent, before.ports, before.ports_size);
	}
	ret = ret ?: append_string(list, "absent\n");
	ret = ret ?: pr_text_append(list, absent.data, absent.size);
	kvfree(absent.data);
	kvfree(saved.data);
	return ret ?: add_former_ports(&member->unit->table, list);
}

static bool any_peer_enforces(const char *text, const char *but_not)
{
	struct server server, unused;

	while (next_server(&text, &server)) {
		if (server.enforcing && server.node != pr_lockspace_own_node() &&
		    !find_server(but_not, server.node, &unused))
			return true;
	}
	return false;
}

/*
 * Whether one of the servers in @others enforces reservations. One that is down counts too, unless
 * the table is known to be empty: hosts that it has fenced must not get in through this one.
 */
bool pr_any_server_enforces(struct pr_member *member, const struct pr_blob *others)
{
	struct pr_unit *unit = member->unit;
	struct pr_blob saved;
	bool enforced;

	if (any_peer_enforces(others->data, NULL))
		return true;
	if (pr_unit_health(unit) == PR_HEALTH_OK &&
	    !pr_table_view(&unit->table)->count[PR_REGISTRATION])
		return false;
	enforced = read_file(member, &saved) || any_peer_enforces(saved.data, others->data);
	kvfree(saved.data);
	return enforced;
}
