// SPDX-License-Identifier: GPL-2.0-only
/* Parses PERSISTENT RESERVE OUT: its CDB, its parameter lists and their TransportIDs. */
#include "rules/private.h"

#define BASIC_LENGTH 24
#define CAPABILITIES_LENGTH 8
#define ASSOCIATION_LENGTH 40

#define CDB_USE_APPLICATION_NAME BIT(5)
#define SPEC_I_PT BIT(3)
#define ALL_TG_PT BIT(2)
#define IGNORE_TARGET_PORT BIT(1)
#define APTPL BIT(0)
#define MOVE_UNREG BIT(1)

/*
 * Locates the TransportIDs, which follow a length field at @offset. A bad length only leaves
 * req->ids NULL: it is reported later, because RESERVATION CONFLICT takes precedence.
 */
static void find_ids(struct pr_request *req, const u8 *list, size_t length, size_t offset)
{
	if (length < offset + 4)
		return;
	req->ids_length = get_unaligned_be32(list + offset);
	if (req->ids_length <= length - offset - 4)
		req->ids = list + offset + 4;
}

static bool takes_spec_i_pt(u8 action, const struct pr_settings *settings)
{
	if (action == PR_OUT_PREEMPT || action == PR_OUT_PREEMPT_AND_ABORT)
		return settings->selective_preempt;
	return action == PR_OUT_REGISTER || action == PR_OUT_REGISTER_AND_IGNORE ||
	       action == PR_OUT_REGISTER_AND_MOVE;
}

/* SPC-4 6.16.3 and 6.16.4 */
static enum pr_result parse_standard(struct pr_request *req, const struct pr_settings *settings,
				     const u8 *list, size_t length)
{
	if (length < BASIC_LENGTH)
		return PR_LIST_LENGTH;
	req->key = get_unaligned_be64(list);
	req->action_key = get_unaligned_be64(list + 8);
	req->spec_i_pt = list[PR_OUT_FLAGS] & SPEC_I_PT;

	/* With SPEC_I_PT, REGISTER AND MOVE uses the basic parameter list instead (03-337). */
	if (req->action == PR_OUT_REGISTER_AND_MOVE && !req->spec_i_pt) {
		req->unreg = list[17] & MOVE_UNREG;
		req->aptpl = list[17] & APTPL;
		req->rtpi = get_unaligned_be16(list + 18);
		find_ids(req, list, length, 20);
		return PR_GOOD;
	}

	req->all_tg_pt = list[PR_OUT_FLAGS] & ALL_TG_PT;
	req->ignore_target_port = list[PR_OUT_FLAGS] & IGNORE_TARGET_PORT;
	req->aptpl = list[PR_OUT_FLAGS] & APTPL;
	if (!req->spec_i_pt)
		return length == BASIC_LENGTH ? PR_GOOD : PR_LIST_LENGTH;
	if (!takes_spec_i_pt(req->action, settings))
		return PR_INVALID_LIST;
	find_ids(req, list, length, BASIC_LENGTH);
	return PR_GOOD;
}

/* 01-100 7.11.4 and 7.11.5 */
static enum pr_result parse_application(struct pr_request *req, const u8 *list, size_t length)
{
	if (req->action != PR_OUT_SET_CAPABILITIES) {
		req->application = list;
		return length == ASSOCIATION_LENGTH ? PR_GOOD : PR_LIST_LENGTH;
	}
	if (length != CAPABILITIES_LENGTH)
		return PR_LIST_LENGTH;
	req->use_application_name = list[0] & BIT(1);
	req->ignore_target_port = list[0] & BIT(0);
	return PR_GOOD;
}

/**
 * pr_out_parse() - parse the CDB and the parameter list of a PERSISTENT RESERVE OUT
 * @req: receives the request, which points into @list
 * @settings: the unit's settings, which say what extensions are enabled
 * @cdb: the command's CDB
 * @list: the parameter list, which is not trusted
 * @length: the CDB's parameter list length; @list must have that many bytes
 *
 * Return: PR_GOOD, PR_INVALID_CDB, PR_LIST_LENGTH or PR_INVALID_LIST.
 */
enum pr_result pr_out_parse(struct pr_request *req, const struct pr_settings *settings,
			    const u8 *cdb, const u8 *list, size_t length)
{
	*req = (struct pr_request){
		.action = pr_service_action(cdb),
		.scope = cdb[2] >> 4,
		.type = cdb[2] & 0x0f,
	};

	/* 01-100 7.11.1 */
	if (!!(cdb[1] & CDB_USE_APPLICATION_NAME) != settings->use_application_name)
		return PR_INVALID_CDB;
	if (req->action <= PR_OUT_REPLACE_LOST)
		return parse_standard(req, settings, list, length);
	if (req->action >= PR_OUT_SET_CAPABILITIES && settings->application_names)
		return parse_application(req, list, length);
	return PR_INVALID_CDB;
}

/**
 * pr_out_needs_topology() - test whether pr_out_decide() needs &pr_context.topology
 * @req: the parsed command
 *
 * Return: true if the request can involve nexuses other than the sender's.
 */
bool pr_out_needs_topology(const struct pr_request *req)
{
	return req->spec_i_pt || req->all_tg_pt || req->action == PR_OUT_REGISTER_AND_MOVE;
}

/**
 * pr_out_may_need_topology() - predict pr_out_needs_topology() before the command is parsed
 * @cdb: the command's CDB
 * @flags: byte PR_OUT_FLAGS of the parameter list, or 0 if the list is shorter
 *
 * Return: true whenever pr_out_needs_topology() will be true, and sometimes when it will not.
 */
bool pr_out_may_need_topology(const u8 *cdb, u8 flags)
{
	return flags & (SPEC_I_PT | ALL_TG_PT) ||
	       pr_service_action(cdb) == PR_OUT_REGISTER_AND_MOVE;
}

static enum pr_result add_name(struct pr_listed *listed, unsigned int room, const char *name)
{
	/* The array can hold every TransportID and every session, so overflow means a duplicate. */
	if (listed->count == room)
		return PR_INVALID_LIST;
	listed->names[listed->count] = kstrdup(name, GFP_KERNEL);
	if (!listed->names[listed->count])
		return PR_NO_RESOURCES;
	listed->count++;
	return PR_GOOD;
}

static bool added_since(const struct pr_listed *listed, unsigned int first, const char *name)
{
	while (first < listed->count) {
		if (!strcmp(listed->names[first++], name))
			return true;
	}
	return false;
}

/*
 * An iSCSI name without an ISID designates all sessions of that name. There must be at least one.
 */
static enum pr_result add_sessions(struct pr_listed *listed, unsigned int room, const char *host,
				   const struct pr_topology *topology, const char *port)
{
	unsigned int first = listed->count;

	if (topology->lacks_logins)
		return PR_NO_RESOURCES;
	for (unsigned int i = 0; i < topology->nr_logins; i++) {
		const struct pr_nexus *login = &topology->logins[i];
		enum pr_result result;

		if (!pr_is_port_of(login->initiator, host) || (port && strcmp(login->port, port)) ||
		    added_since(listed, first, login->initiator))
			continue;
		result = add_name(listed, room, login->initiator);
		if (result)
			return result;
	}
	return listed->count > first ? PR_GOOD : PR_INVALID_LIST;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

static bool has_duplicates(const struct pr_listed *listed, char **scratch)
{
	memcpy(scratch, listed->names, listed->count * sizeof(*scratch));
	sort(scratch, listed->count, sizeof(*scratch), compare_names, NULL);
	for (unsigned int i = 1; i < listed->count; i++) {
		if (!strcmp(scratch[i - 1], scratch[i]))
			return true;
	}
	return false;
}

/**
 * pr_listed_resolve() - decode a request's TransportIDs into initiator port names
 * @listed: receives the names; call pr_listed_free() even after a failure
 * @req: the parsed command
 * @topology: the sessions, for expanding an iSCSI name that has no ISID
 * @port: use only the sessions through this target port; NULL for all
 *
 * Context: Process context. May sleep.
 * Return: PR_GOOD; PR_INVALID_LIST for a malformed or duplicate TransportID, or a name with no
 * session; or PR_NO_RESOURCES.
 */
enum pr_result pr_listed_resolve(struct pr_listed *listed, const struct pr_request *req,
				 const struct pr_topology *topology, const char *port)
{
	char name[PR_NAME_SIZE];
	unsigned int room;
	int size;

	*listed = (struct pr_listed){};
	if (!req->ids)
		return PR_INVALID_LIST;
	room = req->ids_length / PR_TRANSPORT_ID_MIN + topology->nr_logins;
	listed->names = kvcalloc(2 * room + 1, sizeof(*listed->names), GFP_KERNEL);
	if (!listed->names)
		return PR_NO_RESOURCES;

	for (size_t offset = 0; offset < req->ids_length; offset += size) {
		enum pr_result result;

		size = pr_transport_id_decode(name, req->ids + offset, req->ids_length - offset);
		if (size < 0)
			return PR_INVALID_LIST;
		if (req->ids[offset] == PR_PROTOCOL_ISCSI)
			result = add_sessions(listed, room, name, topology, port);
		else
			result = add_name(listed, room, name);
		if (result)
			return result;
		cond_resched();
	}
	return has_duplicates(listed, listed->names + room) ? PR_INVALID_LIST : PR_GOOD;
}

/**
 * pr_listed_free() - free the names from pr_listed_resolve()
 * @listed: the names
 *
 * Context: Process context. May sleep.
 */
void pr_listed_free(struct pr_listed *listed)
{
	while (listed->count)
		kfree(listed->names[--listed->count]);
	kvfree(listed->names);
}
