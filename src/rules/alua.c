// SPDX-License-Identifier: GPL-2.0-only
/* Implicit asymmetric logical unit access (SPC-4 5.15), with one target port group a server. */
#include "rules/array.h"

/* REPORT TARGET PORT GROUPS */
#define EXTENDED_FORMAT 1
#define SUPPORTED_STATES 0x0f /* U_SUP, S_SUP, AN_SUP and AO_SUP */
#define ALTERED_IMPLICITLY 0x02
#define MAX_PORTS 255

/* The Device Identification page */
#define ABOUT_TARGET_PORT 0x10
#define RELATIVE_PORT 0x4
#define PORT_GROUP 0x5

/**
 * pr_alua_state() - get the state of a server's target port group
 * @array: the array
 * @server: one of its servers
 *
 * Return: the state.
 */
enum pr_alua_state pr_alua_state(const struct pr_array *array, const struct pr_array_server *server)
{
	if (!server->up)
		return PR_ALUA_UNAVAILABLE;
	if (server->drained)
		return PR_ALUA_STANDBY;
	return array->preferred && array->preferred != server->node ? PR_ALUA_NON_OPTIMIZED :
								      PR_ALUA_OPTIMIZED;
}

static bool has_states_of(struct pr_array *a, struct pr_array *b)
{
	struct pr_array_server *server;

	pr_for_each_server(server, b) {
		struct pr_array_server *same = pr_array_server(a, server->node);

		if (!same || pr_alua_state(a, same) != pr_alua_state(b, server))
			return false;
	}
	return true;
}

/**
 * pr_alua_differs() - test whether a group has come, gone or changed its state
 * @a: an array
 * @b: another version of it
 *
 * Return: true if so.
 */
bool pr_alua_differs(struct pr_array *a, struct pr_array *b)
{
	return !has_states_of(a, b) || !has_states_of(b, a);
}

/**
 * pr_alua_check_standby() - check a command that has come through a port in the standby state
 * @cdb: the command's CDB
 *
 * SPC-4 5.15.2.4.4 lists what must pass, and allows more. READ CAPACITY passes so that a host can
 * find the path while it is in standby, and RESERVE and RELEASE so that its holder can let go.
 *
 * Return: PR_GOOD or PR_STANDBY.
 */
enum pr_result pr_alua_check_standby(const u8 *cdb)
{
	switch (cdb[0]) {
	case 0x03: /* REQUEST SENSE */
	case 0x12: /* INQUIRY */
	case 0x15: /* MODE SELECT(6) */
	case 0x1a: /* MODE SENSE(6) */
	case 0x1c: /* RECEIVE DIAGNOSTIC RESULTS */
	case 0x1d: /* SEND DIAGNOSTIC */
	case 0x25: /* READ CAPACITY(10) */
	case 0x4c: /* LOG SELECT */
	case 0x4d: /* LOG SENSE */
	case 0x55: /* MODE SELECT(10) */
	case 0x5a: /* MODE SENSE(10) */
	case 0xa0: /* REPORT LUNS */
	case PR_OP_IN:
	case PR_OP_OUT:
	case PR_OP_RESERVE_6:
	case PR_OP_RESERVE_10:
	case PR_OP_RELEASE_6:
	case PR_OP_RELEASE_10:
		return PR_GOOD;
	case 0x3b: /* WRITE BUFFER and READ BUFFER, for the echo buffer */
	case 0x3c:
		return (cdb[1] & 0x1e) == 0x0a ? PR_GOOD : PR_STANDBY;
	case 0x9e: /* READ CAPACITY(16) */
		return pr_service_action(cdb) == 0x10 ? PR_GOOD : PR_STANDBY;
	case 0xa3: /* REPORT and SET TARGET PORT GROUPS */
	case 0xa4:
		return pr_service_action(cdb) == 0x0a ? PR_GOOD : PR_STANDBY;
	default:
		return PR_STANDBY;
	}
}

/* Counts all that is put, and stores as much as there is room for. */
struct output {
	u8 *buffer;
	size_t room;
	size_t length;
};

static void put(struct output *out, const u8 *bytes, size_t size)
{
	if (out->length < out->room)
		memcpy(out->buffer + out->length, bytes, min(size, out->room - out->length));
	out->length += size;
}

static void put_group(struct output *out, struct pr_array_server *server, enum pr_alua_state state)
{
	u8 descriptor[8] = { state, SUPPORTED_STATES };
	struct pr_array_port *port;
	unsigned int count = 0;

	pr_for_each_port(port, server)
		count++;
	if (!count)
		return;
	count = min_t(unsigned int, count, MAX_PORTS);
	put_unaligned_be16(server->group, descriptor + 2);
	descriptor[5] = state == PR_ALUA_OPTIMIZED ? 0 : ALTERED_IMPLICITLY;
	descriptor[7] = count;
	put(out, descriptor, sizeof(descriptor));
	pr_for_each_port(port, server) {
		u8 number[4] = {};

		if (!count--)
			break;
		put_unaligned_be16(port->number, number + 2);
		put(out, number, sizeof(number));
	}
}

/**
 * pr_alua_report() - build the data of REPORT TARGET PORT GROUPS (SPC-4 6.37)
 * @array: an active one
 * @only: if not 0, the one node whose state is known. The others are then left out, since a
 *	host would take an outdated state for the present one.
 * @cdb: the command's CDB
 * @buffer: gets the data
 * @length: the size of @buffer; set to the length of the whole data, which may be more
 *
 * Return: PR_GOOD or PR_INVALID_CDB.
 */
enum pr_result pr_alua_report(struct pr_array *array, u32 only, const u8 *cdb, u8 *buffer,
			      size_t *length)
{
	u8 format = cdb[1] >> 5, header[8] = { [4] = EXTENDED_FORMAT << 4 };
	size_t header_size = format == EXTENDED_FORMAT ? 8 : 4;
	struct output out = { buffer, *length, header_size };
	struct pr_array_server *server;

	if (format > EXTENDED_FORMAT)
		return PR_INVALID_CDB;
	pr_for_each_server(server, array) {
		if (!only || server->node == only)
			put_group(&out, server, pr_alua_state(array, server));
	}
	*length = out.length;
	put_unaligned_be32(out.length - 4, header);
	out.length = 0;
	put(&out, header, header_size);
	return PR_GOOD;
}

static void designate(u8 *page, u8 protocol, u8 type, u16 value)
{
	size_t end = 4 + get_unaligned_be16(page + 2), at = 4;

	while (at < end && (page[at + 1] & 0x3f) != (ABOUT_TARGET_PORT | type))
		at += 4 + page[at + 3];
	if (at >= end) {
		const u8 descriptor[8] = { protocol << 4 | 0x01, 0x80 | ABOUT_TARGET_PORT | type, 0,
					   4 };

		at = end;
		memcpy(page + at, descriptor, sizeof(descriptor));
		put_unaligned_be16(end - 4 + sizeof(descriptor), page + 2);
	}
	put_unaligned_be16(value, page + at + 6);
}

/**
 * pr_alua_designate() - put a port's identifier and group into a Device Identification page
 * @page: a whole page (SPC-4 7.8.6), followed by PR_DESIGNATORS_SIZE spare bytes
 * @protocol: the port's protocol identifier
 * @number: its relative target port identifier
 * @group: its target port group
 */
void pr_alua_designate(u8 *page, u8 protocol, u16 number, u16 group)
{
	designate(page, protocol, RELATIVE_PORT, number);
	designate(page, protocol, PORT_GROUP, group);
}
