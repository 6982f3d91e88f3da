// SPDX-License-Identifier: GPL-2.0-only
/*
 * Who serves the unit, through which ports, and to whom. Each member keeps a note in the unit's
 * directory, and the roster is the notes of those that live. The first line never changes its form:
 *
 *	server <protocol> <token> <node> <host name>
 *	reservations off
 *	port <name> <relative identifier> claimed|wanted|refused
 *	login <initiator> <port>
 *	fence <a line of the attribute fences>
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/utsname.h>

#include "cluster/private.h"

#define CLAIM_INTERVAL HZ
#define NOTE_NAME_SIZE 24
#define WORDS 5

static const char *note_name(char *name, int node)
{
	snprintf(name, NOTE_NAME_SIZE, "server-%u", node);
	return name;
}

/* When in doubt it has not. */
bool pr_has_gone(struct pr_unit *unit, u64 server)
{
	struct pr_lock lock = {};
	int ret = pr_lock_token(&lock, server, DLM_LOCK_CR);

	pr_unlock(&lock);
	return !ret;
}

static bool is_listed(const char *names, const char *name)
{
	for (; names && *names; names += strlen(names) + 1) {
		if (!strcmp(names, name))
			return true;
	}
	return false;
}

static const char *standing_of(const struct pr_member *member, const char *port)
{
	if (pr_unit_has_port(member->unit, port))
		return "claimed";
	return is_listed(member->refused, port) ? "refused" : "wanted";
}

static void print_note(struct seq_buf *text, const struct pr_member *member,
		       const struct pr_topology *local)
{
	const char *host = init_utsname()->nodename;
	char name[3 * __NEW_UTS_LEN + 1];

	pr_escape(name, host, strnlen(host, __NEW_UTS_LEN), false);
	seq_buf_printf(text, "server %d %016llx %u %s\n", PR_PROTOCOL, member->unit->server,
		       pr_lockspace_own_node(), *name ? name : "-");
	if (!member->unit->ops->facts(member->unit).enforcing)
		seq_buf_printf(text, PR_OFF_LINE);
	for (unsigned int i = 0; i < local->nr_ports; i++) {
		const struct pr_target_port *port = &local->ports[i];

		if (!port->disabled)
			seq_buf_printf(text, "port %s %u %s\n", port->name, port->rtpi,
				       standing_of(member, port->name));
	}
	for (unsigned int i = 0; i < local->nr_logins; i++) {
		if (!is_listed(member->refused, local->logins[i].port))
			seq_buf_printf(text, "login %s %s\n", local->logins[i].initiator,
				       local->logins[i].port);
	}
	pr_unit_print_fences(member->unit, text, *name ? name : "-");
}

static int make_note(const struct pr_member *member, const struct pr_topology *local,
		     struct pr_blob *note)
{
	struct seq_buf text;

	for (size_t room = PAGE_SIZE;; room *= 4) {
		note->data = kvmalloc(room, GFP_KERNEL);
		if (!note->data)
			return -ENOMEM;
		seq_buf_init(&text, note->data, room);
		print_note(&text, member, local);
		note->size = seq_buf_used(&text);
		if (!seq_buf_has_overflowed(&text))
			return 0;
		kvfree(note->data);
	}
}

/* The enabled ports for which @wanted is true: their names, and then an empty one. */
static char *list_ports(const struct pr_topology *local,
			bool (*wanted)(const char *port, const void *arg), const void *arg)
{
	size_t size = 1;
	char *names, *end;

	for (unsigned int i = 0; i < local->nr_ports; i++)
		size += strlen(local->ports[i].name) + 1;
	names = kzalloc(size, GFP_KERNEL);
	end = names;
	for (unsigned int i = 0; names && i < local->nr_ports; i++) {
		if (!local->ports[i].disabled && wanted(local->ports[i].name, arg))
			end += sprintf(end, "%s", local->ports[i].name) + 1;
	}
	return names;
}

static bool is_ours(const char *port, const void *unit)
{
	return pr_unit_has_port(unit, port);
}

/* A port that is no longer enabled is given up, since the note will no longer claim it. */
static int write_note(struct pr_member *member, const struct pr_topology *local)
{
	char name[NOTE_NAME_SIZE], *kept = list_ports(local, is_ours, member->unit);
	struct pr_blob note;
	int ret;

	if (!kept)
		return -ENOMEM;
	/* It may be enabled again before anyone has noticed. */
	for (const char *port = member->unit->sessions.ports; port && *port;
	     port += strlen(port) + 1) {
		if (!is_listed(kept, port))
			WRITE_ONCE(member->claim_at, jiffies | 1);
	}
	pr_unit_set_ports(member->unit, kept);
	ret = make_note(member, local, &note);
	if (ret)
		return ret;
	if (note.size != member->note.size || memcmp(note.data, member->note.data, note.size))
		ret = pr_store_put_note(&member->unit->store,
					note_name(name, pr_lockspace_own_node()), &note);
	kvfree(member->note.data);
	member->note = note;
	if (ret)
		member->note.size = 0;
	return ret;
}

/* Only with the writer lock, or for a bell, so that nobody reads it meanwhile. */
int pr_note_write(struct pr_member *member)
{
	struct pr_topology local;
	int ret = member->unit->ops->read_topology(member->unit, &local);

	if (ret)
		return ret;
	ret = write_note(member, &local);
	pr_topology_free(&local);
	return ret;
}

void pr_note_remove(struct pr_member *member)
{
	char name[NOTE_NAME_SIZE];

	if (member->note.data)
		pr_store_put_note(&member->unit->store, note_name(name, pr_lockspace_own_node()),
				  NULL);
	kvfree(member->note.data);
	member->note = (struct pr_blob){};
}

static int append(struct pr_blob *roster, const struct pr_blob *note)
{
	return pr_text_append(roster, note->data, note->size);
}

/* A note counts only if its token is held, which proves that its writer lives and wrote it here. */
static int add_peer(struct pr_member *member, int node, struct pr_blob *roster)
{
	char name[NOTE_NAME_SIZE], line[64] = {};
	unsigned int protocol;
	struct pr_blob note;
	u64 token;
	int ret = pr_store_get_note(&member->unit->store, note_name(name, node), &note);

	if (ret)
		return ret == -ENOENT ? 0 : ret;
	memcpy(line, note.data, min(note.size, sizeof(line) - 1));
	if (sscanf(line, "server %u %llx ", &protocol, &token) == 2 &&
	    !pr_has_gone(member->unit, token))
		ret = protocol == PR_PROTOCOL ? append(roster, &note) : -EPROTONOSUPPORT;
	kvfree(note.data);
	return ret;
}

/* A NUL follows the text, if there is any. Free it even after a failure. */
int pr_roster_read(struct pr_member *member, struct pr_blob *roster, bool with_ours)
{
	int *nodes, count = pr_lockspace_nodes(&nodes), ret = min(count, 0);

	*roster = (struct pr_blob){};
	if (!ret && with_ours)
		ret = append(roster, &member->note);
	for (int i = 0; i < count && !ret; i++)
		ret = add_peer(member, nodes[i], roster);
	kfree(nodes);
	return ret;
}

/* With the writer lock. If the notes cannot be read, a peer may be enforcing. */
bool pr_peers_enforce(struct pr_member *member)
{
	struct pr_blob others;
	bool enforced = pr_roster_read(member, &others, false) ||
			pr_any_server_enforces(member, &others);

	kvfree(others.data);
	return enforced;
}

static bool is_port(char *const *words, u16 *rtpi)
{
	return words[3] && !strcmp(words[0], "port") && pr_valid_port(words[1]) &&
	       !kstrtou16(words[2], 10, rtpi) && strcmp(words[3], "refused");
}

static bool is_login(char *const *words)
{
	return words[2] && !strcmp(words[0], "login") && pr_valid_initiator(words[1]) &&
	       pr_valid_port(words[2]);
}

/* A later release may add lines and words, which are passed over. */
int pr_roster_to_topology(const struct pr_blob *roster, struct pr_topology *topology)
{
	size_t lines = 1,
	       each = sizeof(*topology->ports) + sizeof(*topology->logins) + sizeof(char *);
	const char *server = "-";
	bool absent = false;
	char *text;
	u16 rtpi;

	for (size_t i = 0; i < roster->size; i++)
		lines += roster->data[i] == '\n';
	*topology = (struct pr_topology){ kvzalloc(lines * each + roster->size + 1, GFP_KERNEL) };
	if (!topology->ports)
		return -ENOMEM;
	topology->logins = (struct pr_nexus *)(topology->ports + lines);
	topology->servers = (const char **)(topology->logins + lines);
	text = memcpy(topology->servers + lines, roster->data, roster->size);

	for (char *line; (line = strsep(&text, "\n"));) {
		char *words[WORDS];

		for (int i = 0; i < WORDS; i++)
			words[i] = strsep(&line, " ");
		if (words[4] && !strcmp(words[0], "server")) {
			server = words[4];
		} else if (!strcmp(words[0], "absent")) {
			absent = true;
		} else if (is_port(words, &rtpi)) {
			topology->ports[topology->nr_ports++] = (struct pr_target_port){
				.name = words[1], .rtpi = rtpi, .absent = absent
			};
		} else if (words[1] && !strcmp(words[0], "former")) {
			topology->ports[topology->nr_ports + topology->nr_former++].name = words[1];
		} else if (is_login(words)) {
			topology->servers[topology->nr_logins] = server;
			topology->logins[topology->nr_logins++] = (struct pr_nexus){ words[1],
										     words[2] };
		}
	}
	return 0;
}

static bool is_taken(const char *port, const void *others)
{
	size_t length = strlen(port);

	for (const char *at = others; at && (at = strstr(at, "\nport ")); at++) {
		const char *name = at + strlen("\nport ");

		if (!strncmp(name, port, length) && name[length] == ' ' &&
		    str_has_prefix(strchrnul(name + length + 1, ' '), " claimed"))
			return true;
	}
	return false;
}

static bool is_free(const char *port, const void *others)
{
	return !is_taken(port, others);
}

static int claim(struct pr_member *member, const struct pr_topology *local, const char *others)
{
	char *ours = list_ports(local, is_free, others),
	     *refused = list_ports(local, is_taken, others);

	if (!ours || !refused) {
		kfree(ours);
		kfree(refused);
		return -ENOMEM;
	}
	for (const char *port = refused; *port; port += strlen(port) + 1) {
		if (!is_listed(member->refused, port))
			pr_err("%s: the target port %s answers NOT READY, because another server has enabled it first: give each server a TPG tag or a target name of its own\n",
			       member->unit->name, port);
	}
	swap(member->refused, refused);
	kfree(refused);
	WRITE_ONCE(member->claim_at, *member->refused ? (jiffies + CLAIM_INTERVAL) | 1 : 0);
	pr_unit_set_ports(member->unit, ours);
	return write_note(member, local);
}

/* With the writer lock, and the others' notes fresh: takes each enabled port that none has. */
int pr_claim_ports(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	u32 ports = unit->ops->facts(unit).ports;
	struct pr_topology local = {};
	struct pr_blob others;
	int ret = pr_roster_read(member, &others, false);

	ret = ret ?: unit->ops->read_topology(unit, &local);
	ret = ret ?: claim(member, &local, others.data);
	ret = ret ?: append(&others, &member->note) ?: pr_ports_record(member, &others);
	WRITE_ONCE(member->ports, ports);
	pr_topology_free(&local);
	kvfree(others.data);
	return ret;
}
