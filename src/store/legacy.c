// SPDX-License-Identifier: GPL-2.0-only
/* Imports stock LIO's registrations, from its live table or from its APTPL text file. */
#include "store/layout.h"

#define LINE_SIZE 256
/* Stock LIO compares only this many leading hex digits of the holder's ISID. */
#define COMPARED_DIGITS 8

/**
 * pr_legacy_protocol() - infer a registration's protocol, which LIO's file does not record
 * @fabric: name of the fabric driver
 * @target: the target's name or WWN
 *
 * Return: an &enum pr_protocol.
 */
int pr_legacy_protocol(const char *fabric, const char *target)
{
	if (!strcasecmp(fabric, "iscsi") || !strncmp(target, "iqn.", 4))
		return PR_PROTOCOL_ISCSI;
	if (!strcmp(fabric, "srpt"))
		return PR_PROTOCOL_SRP;
	if (!strncmp(target, "naa.", 4))
		return PR_PROTOCOL_SAS;
	return strcmp(fabric, "sbp") ? PR_PROTOCOL_FC : PR_PROTOCOL_OTHER;
}

static int add_nexus(struct pr_change *change, const struct pr_legacy_entry *entry,
		     const struct pr_nexus *nexus)
{
	struct pr_identity identity;
	int ret;

	if (!pr_valid_initiator(nexus->initiator) || !pr_valid_port(nexus->port) ||
	    !pr_identify(change->table, change->next, nexus, NULL, &identity))
		return -EBADMSG;
	ret = pr_change_register(change, &identity, nexus, entry->key);
	if (!ret && entry->holder)
		pr_change_reserve(change, pr_lookup(change->table, change->next, &identity),
				  entry->type);
	return ret;
}

/*
 * LIO drops the ISID from the copies of a registration that ALL_TG_PT makes, but lists them right
 * after the original. Returns the port name of the last staged registration if it has the same host
 * and key, and otherwise @host.
 */
static const char *original_of(const struct pr_change *change, const struct pr_legacy_entry *entry,
			       const char *host)
{
	const struct pr_entry *last;

	if (list_empty(&change->added))
		return host;
	last = container_of(change->added.prev, struct pr_entry, link);
	return last->key == entry->key && pr_is_port_of(last->name, host) ? last->name : host;
}

/* In LIO, a registration without an ISID covers all sessions of its name, so register each. */
static int add_sessions(struct pr_change *change, const struct pr_legacy_entry *entry,
			const struct pr_nexus *nexus, const struct pr_topology *topology)
{
	struct pr_nexus fallback = { original_of(change, entry, nexus->initiator), nexus->port };
	bool found = false;

	for (unsigned int i = 0; i < topology->nr_logins; i++) {
		const struct pr_nexus *login = &topology->logins[i];
		int ret;

		if (!pr_is_port_of(login->initiator, nexus->initiator) ||
		    strcmp(login->port, nexus->port))
			continue;
		ret = add_nexus(change, entry, login);
		if (ret)
			return ret;
		found = true;
	}
	return found ? 0 : add_nexus(change, entry, &fallback);
}

/**
 * pr_legacy_add() - stage one of stock LIO's registrations, and its reservation if it has one
 * @change: the change being staged
 * @entry: the registration
 * @topology: the current sessions, for expanding a registration that has no ISID
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBADMSG if @entry is invalid or does not fit the settings; -ENOSPC or -ENOMEM.
 */
int pr_legacy_add(struct pr_change *change, const struct pr_legacy_entry *entry,
		  const struct pr_topology *topology)
{
	int protocol = entry->protocol < 0 ? pr_legacy_protocol(entry->fabric, entry->target) :
					     entry->protocol;
	char initiator[PR_NAME_SIZE], port[PR_NAME_SIZE];
	struct pr_nexus nexus = { initiator, port };

	if (!entry->key || !entry->fabric[0] || !entry->target[0] ||
	    (entry->holder && !pr_type_valid(entry->type)))
		return -EBADMSG;
	pr_name_initiator(initiator, protocol, entry->initiator, entry->isid);
	pr_name_port(port, entry->fabric, entry->target, entry->tag);
	if (entry->isid[0])
		return add_nexus(change, entry, &nexus);
	return add_sessions(change, entry, &nexus, topology);
}

/**
 * pr_legacy_loses_access() - test whether importing LIO's table takes write access from a session
 * @change: a change that has staged LIO's table
 * @login: the session's nexus
 *
 * Stock LIO matches ISIDs loosely, so it admits some sessions that are not registered.
 *
 * Context: Table writer. May sleep.
 * Return: true if LIO lets @login write and the staged table does not.
 */
bool pr_legacy_loses_access(const struct pr_change *change, const struct pr_nexus *login)
{
	const struct pr_view *view = change->next;
	const struct pr_entry *entry = pr_registrant(change->table, view, login);
	size_t length = pr_host_length(login->initiator);
	bool sibling = false;

	if (!view->type || (entry && (entry == view->holder || pr_type_shared(view->type))))
		return false;
	list_for_each_entry(entry, &change->added, link) {
		if (entry->kind != PR_REGISTRATION || entry->any_port ||
		    pr_host_length(entry->name) != length ||
		    memcmp(entry->name, login->initiator, length) ||
		    strcmp(entry->port->name, login->port))
			continue;
		if (entry == view->holder)
			return !entry->name[length] ||
			       !strncmp(entry->name, login->initiator,
					length + strlen(PR_ISID_MARK) + COMPARED_DIGITS);
		sibling = true;
	}
	cond_resched();
	return sibling && pr_type_shared(view->type);
}

static int copy_text(char *field, size_t size, const char *value)
{
	return strscpy(field, value, size) < 0 ? -EBADMSG : 0;
}

/* Parses one name=value line. Fields that are not needed, such as LUN numbers, are ignored. */
static int parse_field(struct pr_legacy_entry *entry, char *line)
{
	char *value = strchr(line, '=');

	if (!value)
		return -EBADMSG;
	*value++ = '\0';
	if (!strcmp(line, "target_fabric"))
		return copy_text(entry->fabric, sizeof(entry->fabric), value);
	if (!strcmp(line, "target_node"))
		return copy_text(entry->target, sizeof(entry->target), value);
	if (!strcmp(line, "initiator_node"))
		return copy_text(entry->initiator, sizeof(entry->initiator), value);
	if (!strcmp(line, "initiator_sid"))
		return copy_text(entry->isid, sizeof(entry->isid), value);
	if (!strcmp(line, "tpgt"))
		return kstrtou16(value, 10, &entry->tag);
	if (!strcmp(line, "sa_res_key"))
		return kstrtou64(value, 10, &entry->key);
	if (!strcmp(line, "res_type"))
		return kstrtou8(value, 16, &entry->type);
	if (!strcmp(line, "res_holder"))
		return kstrtobool(value, &entry->holder);
	return 0;
}

struct parser {
	struct pr_legacy_entry entry;
	bool inside;
	bool has_initiator; /* initiator_node= was seen; its value may be empty */
	bool says_none;
	char line[LINE_SIZE];
};

static int parse_line(struct parser *parser, struct pr_change *change,
		      struct pr_diagnosis *diagnosis)
{
	static const struct pr_topology no_logins;
	char *line = strim(parser->line);

	if (!*line)
		return 0;
	if (str_has_prefix(line, "PR_REG_START:")) {
		if (parser->inside)
			return -EBADMSG;
		parser->entry = (struct pr_legacy_entry){ .protocol = -1 };
		parser->inside = true;
		parser->has_initiator = false;
		return 0;
	}
	if (!parser->inside) {
		parser->says_none = str_has_prefix(line, "No Registrations");
		return parser->says_none ? 0 : -EBADMSG;
	}
	if (str_has_prefix(line, "initiator_node="))
		parser->has_initiator = true;
	if (!str_has_prefix(line, "PR_REG_END:"))
		return parse_field(&parser->entry, line);
	if (!parser->has_initiator)
		return -EBADMSG;
	parser->inside = false;
	diagnosis->records++;
	if (is_out_of_memory()) {
		diagnosis->why = "out of memory";
		return -ENOMEM;
	}
	return pr_legacy_add(change, &parser->entry, &no_logins);
}

/**
 * pr_legacy_read() - stage the content of LIO's APTPL file, replacing the whole table
 * @change: the change being staged; the caller must discard it after a failure
 * @source: the file, which is read a line at a time
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBADMSG if the file is damaged or empty; -EIO or -ENOMEM.
 */
int pr_legacy_read(struct pr_change *change, struct pr_source *source,
		   struct pr_diagnosis *diagnosis)
{
	size_t size = source->size;
	const u8 *last = size ? source->read(source, size - 1, 1) : NULL;
	struct parser parser = {};

	*diagnosis = (struct pr_diagnosis){ .why = "a line of LIO's file makes no sense" };
	pr_change_reset(change);
	/* LIO ends the text with a NUL. */
	if (last && !*last)
		size--;

	while (diagnosis->offset < size) {
		size_t length = min_t(size_t, size - diagnosis->offset, LINE_SIZE);
		const u8 *start = source->read(source, diagnosis->offset, length), *newline;
		int ret;

		if (!start)
			return unreadable(diagnosis);
		newline = memchr(start, '\n', length);
		if (newline)
			length = newline - start;
		if (length >= LINE_SIZE || memchr(start, '\0', length))
			return -EBADMSG;
		memcpy(parser.line, start, length);
		parser.line[length] = '\0';
		ret = parse_line(&parser, change, diagnosis);
		if (ret)
			return ret == -ENOMEM ? ret : -EBADMSG;
		diagnosis->offset += length + 1;
		cond_resched();
	}
	if (parser.inside) {
		diagnosis->why = "LIO's file ends inside a registration";
		return -EBADMSG;
	}
	/*
	 * LIO writes "No Registrations" for an empty table, and truncates the file before each
	 * write. A file with neither that line nor a registration was therefore cut by a crash.
	 */
	if (!diagnosis->records && !parser.says_none) {
		diagnosis->why = "LIO's file is empty, as a crash leaves it";
		return -EBADMSG;
	}
	change->next->aptpl = diagnosis->records;
	return 0;
}

/**
 * pr_legacy_decode() - pr_legacy_read() for a file that is in memory
 * @change: the change being staged
 * @data: the file's bytes
 * @size: their number
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: as pr_legacy_read().
 */
int pr_legacy_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(data, size);

	return pr_legacy_read(change, &file.source, diagnosis);
}
