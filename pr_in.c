// SPDX-License-Identifier: GPL-2.0-only
/* PERSISTENT RESERVE IN: SPC-4 6.15, with the SPC-2 holder of 08-342. */
#include "rules/rules.h"

#define DESCRIPTOR_LENGTH 24

/* Byte 12 of a full status descriptor */
#define R_HOLDER BIT(0)
#define ALL_TG_PT BIT(1)
#define SPC2_R BIT(2)

/* The parameter data being built. Whatever exceeds @room, the allocation length, is dropped. */
struct reply {
	u8 *buffer;
	size_t room;
	size_t used;
};

static bool is_full(const struct reply *reply)
{
	return reply->used == reply->room;
}

static void put(struct reply *reply, const void *data, size_t length)
{
	length = min(length, reply->room - reply->used);
	if (length)
		memcpy(reply->buffer + reply->used, data, length);
	reply->used += length;
}

static void put_header(struct reply *reply, u32 generation, u32 length)
{
	u8 header[8];

	put_unaligned_be32(generation, header);
	put_unaligned_be32(length, header + 4);
	put(reply, header, sizeof(header));
}

/* SPC-4 6.15.2 */
static void read_keys(struct reply *reply, struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table);
	const struct pr_entry *entry;
	u8 key[8];

	put_header(reply, view->generation, view->count[PR_REGISTRATION] * sizeof(key));
	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		if (is_full(reply))
			break;
		put_unaligned_be64(entry->key, key);
		put(reply, key, sizeof(key));
	}
}

/* 08-342 6.13.3.2 */
static void read_reservation(struct reply *reply, const struct pr_view *view,
			     const struct pr_context *ctx)
{
	u8 body[16] = {};
	size_t length = view->type || ctx->spc2_holder ? sizeof(body) : 0;

	put_unaligned_be64(view->holder ? view->holder->key : 0, body);
	body[12] = !!ctx->spc2_holder;
	body[13] = view->type;
	put_header(reply, view->generation, length);
	put(reply, body, length);
}

/* SPC-4 6.15.4. Bytes 6 and 7 hold the bits of 03-337 and 01-100. */
static void report_capabilities(struct reply *reply, const struct pr_view *view,
				const struct pr_context *ctx)
{
	const struct pr_settings *settings = &view->settings;
	u8 data[8] = { 0x00, 0x08 };

	data[2] = BIT(7) | BIT(4) | BIT(3) | BIT(2); /* RLR_C, CRH, SIP_C, ATP_C */
	data[2] |= settings->report_spc2 << 5; /* PIRH */
	data[2] |= ctx->can_persist; /* PTPL_C */
	data[3] = BIT(7) | 4 << 4; /* TMV, ALLOW COMMANDS */
	data[3] |= (view->aptpl || ctx->force_aptpl) && !ctx->unsaved; /* PTPL_A */
	data[4] = 0xea; /* all six types */
	data[5] = 0x01;
	if (settings->selective_preempt)
		data[6] |= BIT(6) | BIT(5); /* PRE_SIP_C, PRE_ATP_C */
	if (settings->application_names)
		data[6] |= BIT(3) | BIT(0);
	data[7] = settings->use_application_name << 3 | settings->ignore_target_port;
	put(reply, data, sizeof(data));
}

/* The relative target port identifier of @port, or 0 if it does not export the unit now. */
static u16 rtpi_of(const struct pr_topology *topology, const char *port)
{
	for (unsigned int i = 0; i < topology->nr_ports; i++) {
		if (!strcmp(topology->ports[i].name, port))
			return topology->ports[i].rtpi;
	}
	return 0;
}

/* Starts a full status descriptor with its target port and TransportID. Returns its length. */
static size_t describe(u8 *descriptor, const struct pr_context *ctx, const char *initiator,
		       const char *port)
{
	size_t id_length = pr_transport_id_encode(descriptor + DESCRIPTOR_LENGTH, initiator);

	memset(descriptor, 0, DESCRIPTOR_LENGTH);
	if (port)
		put_unaligned_be16(rtpi_of(&ctx->topology, port), descriptor + 18);
	else
		descriptor[12] = ALL_TG_PT;
	put_unaligned_be32(id_length, descriptor + 20);
	return DESCRIPTOR_LENGTH + id_length;
}

/* 08-342 6.13.5. An SPC-2 reservation and registrations never exist together. */
static void read_full_status(struct reply *reply, struct pr_table *table,
			     const struct pr_context *ctx)
{
	const struct pr_view *view = pr_table_view(table);
	u8 descriptor[DESCRIPTOR_LENGTH + PR_TRANSPORT_ID_MAX];
	const struct pr_entry *entry;
	size_t length;

	if (ctx->spc2_holder) {
		length = describe(descriptor, ctx, ctx->spc2_holder->initiator,
				  ctx->spc2_holder->port);
		descriptor[12] = SPC2_R;
		put_header(reply, 0, length);
		put(reply, descriptor, length);
		return;
	}

	put_header(reply, view->generation,
		   view->count[PR_REGISTRATION] * DESCRIPTOR_LENGTH + view->id_bytes);
	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		if (is_full(reply))
			break;
		length = describe(descriptor, ctx, pr_entry_value(entry),
				  pr_entry_identity(entry).port);
		put_unaligned_be64(entry->key, descriptor);
		if (pr_is_holder(view, entry)) {
			descriptor[12] |= R_HOLDER;
			descriptor[13] = view->type;
		}
		put(reply, descriptor, length);
	}
}

/**
 * pr_in_needs_topology() - test whether a PERSISTENT RESERVE IN needs &pr_context.topology
 * @cdb: the command's CDB
 *
 * Return: true for READ FULL STATUS, which reports relative target port identifiers.
 */
bool pr_in_needs_topology(const u8 *cdb)
{
	return pr_service_action(cdb) == PR_IN_READ_FULL_STATUS;
}

/**
 * pr_in_report() - build the parameter data of a PERSISTENT RESERVE IN
 * @table: the table
 * @ctx: the sender, and the unit's state outside the table
 * @cdb: the command's CDB
 * @buffer: receives the data, truncated to the allocation length
 * @length: on entry the size of @buffer; on success the bytes written
 *
 * Context: Table writer. Does not sleep.
 * Return: PR_GOOD, or PR_INVALID_CDB for an unknown service action.
 */
enum pr_result pr_in_report(struct pr_table *table, const struct pr_context *ctx, const u8 *cdb,
			    u8 *buffer, size_t *length)
{
	struct reply reply = { buffer, min_t(size_t, *length, get_unaligned_be16(cdb + 7)), 0 };

	switch (pr_service_action(cdb)) {
	case PR_IN_READ_KEYS:
		read_keys(&reply, table);
		break;
	case PR_IN_READ_RESERVATION:
		read_reservation(&reply, pr_table_view(table), ctx);
		break;
	case PR_IN_REPORT_CAPABILITIES:
		report_capabilities(&reply, pr_table_view(table), ctx);
		break;
	case PR_IN_READ_FULL_STATUS:
		read_full_status(&reply, table, ctx);
		break;
	default:
		return PR_INVALID_CDB;
	}
	*length = reply.used;
	return PR_GOOD;
}
