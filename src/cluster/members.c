// SPDX-License-Identifier: GPL-2.0-only
/*
 * Who serves the unit, through which ports, and to whom. Each member keeps a member record beside
 * the log. The member list is the records of the living members, one after the other. A record has
 * these lines, of which the first never changes its form:
 *
 *	server <protocol> <token> <node> <host name>
 *	reservations off
 *	port <name> <relative identifier> claimed|wanted|refused
 *	disk <blocks> <block size> <protection> <identifiers>
 *	beneath <the disk's name>
 *	lun <port> <number>
 *	login <initiator> <port>
 *	fence <a line of the attribute fences>
 *	the list of ACLs (unit/unit.h), with evict_detached
 *	truncated, in place of the lines after the ports if the store has no space for them
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/utsname.h>

#include "cluster/private.h"

#define CLAIM_INTERVAL HZ
#define RECORD_NAME_SIZE 24
#define WORDS 5

static const char *record_name(char *name, int node)
{
	snprintf(name, RECORD_NAME_SIZE, "server-%u", node);
	return name;
}

/* True only if @server is known to have left. A DLM error counts as still alive. */
bool pr_server_has_left(u64 server)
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

/* Under sessions.lock, or with the unit's writer mutex. */
bool pr_serves_port(const struct pr_unit *unit, const char *port)
{
	return is_listed(unit->member->ports, port) && is_listed(unit->member->opened, port);
}

/* Replaces member->ports or member->opened. It takes @ports, which may be NULL for none. */
static void set_ports(struct pr_member *member, char **list, char *ports)
{
	struct pr_unit *unit = member->unit;

	spin_lock_bh(&unit->sessions.lock);
	swap(*list, ports);
	spin_unlock_bh(&unit->sessions.lock);
	kfree(ports);
	pr_unit_check_ports(unit);
}

static const char *claim_state(const struct pr_member *member, const char *port)
{
	if (is_listed(member->ports, port))
		return "claimed";
	return is_listed(member->refused, port) ? "refused" : "wanted";
}

static void print_disk(struct seq_buf *text, const struct pr_member *member,
		       const struct pr_topology *local)
{
	char line[PR_DISK_LINE_SIZE];

	seq_buf_printf(text, "%s", pr_disk_line(line, &member->disk));
	if (member->beneath)
		seq_buf_printf(text, "beneath %s\n", member->beneath);
	for (unsigned int i = 0; i < local->nr_ports; i++) {
		if (!local->ports[i].disabled)
			seq_buf_printf(text, "lun %s %llu\n", local->ports[i].name,
				       local->ports[i].lun);
	}
}

static void print_record(struct seq_buf *text, const struct pr_member *member,
			 const struct pr_topology *local, bool truncated)
{
	const char *host = init_utsname()->nodename;
	char name[3 * __NEW_UTS_LEN + 1];

	pr_escape(name, host, strnlen(host, __NEW_UTS_LEN), false);
	seq_buf_printf(text, "server %d %016llx %u %s\n", PR_PROTOCOL, member->id,
		       pr_lockspace_own_node(), *name ? name : "-");
	if (member->unit->ops->get_status(member->unit).switched_off)
		seq_buf_printf(text, PR_OFF_LINE);
	for (unsigned int i = 0; i < local->nr_ports; i++) {
		const struct pr_target_port *port = &local->ports[i];

		if (!port->disabled)
			seq_buf_printf(text, "port %s %u %s\n", port->name, port->rtpi,
				       claim_state(member, port->name));
	}
	print_disk(text, member, local);
	if (truncated) {
		seq_buf_printf(text, "truncated\n");
		return;
	}
	for (unsigned int i = 0; i < local->nr_logins; i++) {
		if (!is_listed(member->refused, local->logins[i].port))
			seq_buf_printf(text, "login %s %s\n", local->logins[i].initiator,
				       local->logins[i].port);
	}
	pr_unit_print_fences(member->unit, text, *name ? name : "-");
	pr_unit_print_acls(member->unit, text);
}

static int make_record(const struct pr_member *member, const struct pr_topology *local,
		       bool truncated, struct pr_blob *record)
{
	struct seq_buf text;

	for (size_t room = PAGE_SIZE;; room *= 4) {
		record->data = kvmalloc(room, GFP_KERNEL);
		if (!record->data)
			return -ENOMEM;
		seq_buf_init(&text, record->data, room);
		print_record(&text, member, local, truncated);
		record->size = seq_buf_used(&text);
		if (!seq_buf_has_overflowed(&text))
			return 0;
		kvfree(record->data);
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

static bool is_among(const char *port, const void *names)
{
	return is_listed(names, port);
}

static int store_record(struct pr_member *member, const struct pr_topology *local, bool truncated)
{
	char name[RECORD_NAME_SIZE];
	struct pr_blob record;
	int ret = make_record(member, local, truncated, &record);

	if (ret)
		return ret;
	if (record.size != member->record.size ||
	    memcmp(record.data, member->record.data, record.size))
		ret = pr_store_write_record(member->unit->store,
					    record_name(name, pr_lockspace_own_node()), &record,
					    false);
	kvfree(member->record.data);
	member->record = record;
	if (ret)
		member->record.size = 0;
	return ret;
}

/* A port that is no longer enabled is given up, since the record will no longer claim it. */
static int write_record(struct pr_member *member, const struct pr_topology *local)
{
	char *kept = list_ports(local, is_among, member->ports);
	int ret;

	if (!kept)
		return -ENOMEM;
	/* If such a port is enabled again at once, the hash of the ports shows no change. */
	for (const char *port = member->ports; port && *port; port += strlen(port) + 1) {
		if (!is_listed(kept, port))
			WRITE_ONCE(member->claim_at, jiffies | 1);
	}
	set_ports(member, &member->ports, kept);
	ret = store_record(member, local, false);
	/* A fence must not depend on getting space. Peers on a directory may not know the line. */
	return ret && pr_disk_path() ? store_record(member, local, true) : ret;
}

/*
 * Rewrites this server's record if it has changed. Call it only with the cluster's writer lock, or
 * to acknowledge a broadcast, so that no server reads the record meanwhile.
 */
int pr_record_write(struct pr_member *member)
{
	struct pr_topology local;
	int ret = member->unit->ops->read_topology(member->unit, &local);

	if (ret)
		return ret;
	ret = write_record(member, &local);
	pr_topology_free(&local);
	return ret;
}

/* Removes this server's record, and gives up its ports. */
void pr_record_remove(struct pr_member *member)
{
	char name[RECORD_NAME_SIZE];

	if (member->record.data)
		pr_store_remove_record(member->unit->store,
				       record_name(name, pr_lockspace_own_node()));
	kvfree(member->record.data);
	member->record = (struct pr_blob){};
	set_ports(member, &member->ports, NULL);
	set_ports(member, &member->opened, NULL);
}

static int append(struct pr_blob *list, const struct pr_blob *record)
{
	return pr_text_append(list, record->data, record->size);
}

/*
 * A record counts only if its token is held, which proves that its server is alive and uses this
 * store.
 */
static int add_peer(struct pr_member *member, int node, struct pr_blob *list)
{
	char name[RECORD_NAME_SIZE], line[64] = {};
	unsigned int protocol;
	struct pr_blob record;
	u64 token;
	int ret = pr_store_read_record(member->unit->store, record_name(name, node), &record);

	/* A power cut can destroy a member record, so one that is damaged counts as gone. */
	if (ret)
		return ret == -ENOENT || ret == -EBADMSG ? 0 : ret;
	memcpy(line, record.data, min(record.size, sizeof(line) - 1));
	if (sscanf(line, "server %u %llx ", &protocol, &token) == 2 && !pr_server_has_left(token))
		ret = protocol == PR_PROTOCOL ? append(list, &record) : -EPROTONOSUPPORT;
	kvfree(record.data);
	return ret;
}

/* Reads the member list. A NUL follows it, unless it is empty. Free it even after a failure. */
int pr_members_read(struct pr_member *member, struct pr_blob *list, bool with_ours)
{
	int *nodes, count = pr_lockspace_nodes(&nodes), ret = min(count, 0);

	*list = (struct pr_blob){};
	if (!ret && with_ours)
		ret = append(list, &member->record);
	for (int i = 0; i < count && !ret; i++)
		ret = add_peer(member, nodes[i], list);
	kfree(nodes);
	return ret;
}

/* With the cluster's writer lock. If the records cannot be read, a peer may be enforcing. */
bool pr_peers_enforce(struct pr_member *member)
{
	struct pr_blob others;
	bool enforced = pr_members_read(member, &others, false) ||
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
int pr_members_to_topology(const struct pr_blob *list, struct pr_topology *topology)
{
	size_t lines = 1,
	       each = sizeof(*topology->ports) + sizeof(*topology->logins) + sizeof(char *);
	const char *server = "-";
	bool absent = false;
	char *text;
	u16 rtpi;

	for (size_t i = 0; i < list->size; i++)
		lines += list->data[i] == '\n';
	*topology = (struct pr_topology){ kvzalloc(lines * each + list->size + 1, GFP_KERNEL) };
	if (!topology->ports)
		return -ENOMEM;
	topology->logins = (struct pr_nexus *)(topology->ports + lines);
	topology->servers = (const char **)(topology->logins + lines);
	text = memcpy(topology->servers + lines, list->data, list->size);

	for (char *line; (line = strsep(&text, "\n"));) {
		char *words[WORDS];

		for (int i = 0; i < WORDS; i++)
			words[i] = strsep(&line, " ");
		if (words[4] && !strcmp(words[0], "server")) {
			server = words[4];
		} else if (!strcmp(words[0], "truncated")) {
			topology->lacks_logins = true;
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
	set_ports(member, &member->ports, ours);
	return write_record(member, local);
}

/*
 * Takes each enabled port that no peer has, and gives the member list, which is to be freed even
 * after a failure. It needs the cluster's writer lock, and fresh records.
 */
int pr_claim_ports(struct pr_member *member, struct pr_blob *list)
{
	struct pr_unit *unit = member->unit;
	u32 ports = unit->ops->get_status(unit).ports;
	struct pr_topology local = {};
	int ret = pr_members_read(member, list, false);

	ret = ret ?: unit->ops->read_topology(unit, &local);
	/* After the ports: an export that has been seen has been described. */
	unit->ops->describe_disk(unit, &member->disk);
	if (!member->beneath && local.nr_ports)
		member->beneath = unit->ops->name_disk(unit);
	ret = ret ?: claim(member, &local, list->data);
	ret = ret ?: append(list, &member->record) ?: pr_ports_record(member, list);
	WRITE_ONCE(member->claimed_hash, ports);
	pr_topology_free(&local);
	return ret;
}

/* Lets commands through the ports that have been claimed. */
int pr_open_ports(struct pr_member *member)
{
	const char *end = member->ports;
	char *copy;

	while (*end)
		end += strlen(end) + 1;
	copy = kmemdup(member->ports, end + 1 - member->ports, GFP_KERNEL);
	if (copy)
		set_ports(member, &member->opened, copy);
	return copy ? 0 : -ENOMEM;
}
