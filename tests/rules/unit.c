// SPDX-License-Identifier: GPL-2.0-only
/* The test unit's sessions, command dispatch and in-memory state file. */
#include <assert.h>

#include "store/layout.h"
#include "unit.h"

void unit_init(struct unit *unit, unsigned int nr_ports)
{
	static const struct pr_target_port ports[UNIT_PORTS] = {
		{ "iscsi/iqn.t/1", 1 },
		{ "iscsi/iqn.t/2", 2 },
		{ "iscsi/iqn.t/3", 3 },
		{ "iscsi/iqn.t/4", 4 },
	};

	memset(unit, 0, offsetof(struct unit, initiators));
	unit->spc2_holder = UNIT_NOBODY;
	unit->nr_ports = nr_ports;
	pr_history_init(&unit->history);
	memcpy(unit->ports, ports, sizeof(ports));
	if (pr_table_init(&unit->table))
		abort();
}

void unit_destroy(struct unit *unit)
{
	pr_table_destroy(&unit->table);
	pr_history_clear(&unit->history);
	free(unit->file.data);
}

/* Ends a session and starts another in its place. @initiator is a canonical name. */
void unit_reuse_session(struct unit *unit, int session, const char *initiator, unsigned int port)
{
	struct pr_nexus *nexus = &unit->sessions[session];

	strscpy(unit->initiators[session], initiator, PR_NAME_SIZE);
	*nexus = (struct pr_nexus){ unit->initiators[session], unit->ports[port].name };
	unit->attentions[session] = pr_unreported_attentions(&unit->table, nexus);
}

int unit_login(struct unit *unit, const char *initiator, unsigned int port)
{
	assert(unit->nr_sessions < UNIT_SESSIONS);
	unit_reuse_session(unit, unit->nr_sessions, initiator, port);
	return unit->nr_sessions++;
}

void unit_set_file(struct unit *unit, const void *data, size_t size)
{
	u8 *copy = memcpy(malloc(size), data, size);

	free(unit->file.data);
	unit->file = (struct pr_blob){ copy, size };
	unit->log.span = 0;
}

static void write_both(struct unit *unit, size_t offset, const void *data, size_t size)
{
	memcpy(unit->file.data + offset, data, size);
	memcpy(unit->file.data + unit->log.span + offset, data, size);
}

void unit_write_commit_offset(struct unit *unit)
{
	u8 header[PR_LOG_HEADER_SIZE];

	pr_log_header(header, &unit->log, unit->log.end);
	write_both(unit, 0, header, sizeof(header));
}

static int rewrite(struct unit *unit, const struct pr_change *change)
{
	struct pr_log log = { unit->log.id + 1, 1, .sequence = unit->log.sequence + 1 };
	u32 events = pr_history_size(&unit->history) + pr_history_space(change->event);
	struct pr_log_space space = { PR_LOG_ROOM, 0, events };
	struct pr_blob copy;
	int ret = pr_log_create_within(&log, change, change->next->aptpl, space, &copy);

	if (ret)
		return ret;
	pr_history_fill_log(&log, &copy, &unit->history, change->event);
	free(unit->file.data);
	unit->file = (struct pr_blob){ malloc(2 * copy.size), 2 * copy.size };
	unit->log = log;
	write_both(unit, 0, copy.data, copy.size);
	free(copy.data);
	return 0;
}

static void append_event(struct unit *unit, const struct pr_change *change)
{
	struct pr_history_area area = { .sequence = unit->log.sequence,
					.depth = unit->log.events_size };
	u8 bytes[PR_HISTORY_EVENT_MAX + PR_HISTORY_TRAILER];
	u32 size = pr_history_space(change->event);

	if (!size || !pr_log_takes_events(&unit->log, change->next, size, true))
		return;
	pr_history_put(&area, bytes, change->event);
	write_both(unit, unit->log.span - area.depth, bytes, size);
	unit->log.events_size = area.depth;
}

/* The commit offset covers a record only at the next append: the worst case in the kernel. */
static int append(struct unit *unit, const struct pr_change *change)
{
	struct pr_log log = unit->log;
	struct pr_blob record;
	int ret = log.span ? pr_log_append(&log, change, &record) : -ENOSPC;

	if (ret)
		return ret == -ENOSPC ? rewrite(unit, change) : ret;
	unit_write_commit_offset(unit);
	write_both(unit, unit->log.end, record.data, record.size);
	unit->log = log;
	free(record.data);
	append_event(unit, change);
	return 0;
}

static int save(struct unit *unit, const struct pr_change *change)
{
	if (unit->no_serial)
		return 0;
	if (change->now->aptpl != change->next->aptpl || pr_change_reconfigures(change) ||
	    unit->health == PR_HEALTH_LOST)
		return rewrite(unit, change);
	return change->next->aptpl && pr_change_alters_table(change) ? append(unit, change) : 0;
}

void unit_begin(struct unit *unit, struct pr_change *change)
{
	if (pr_change_begin(change, &unit->table))
		abort();
}

int unit_commit(struct unit *unit, struct pr_change *change)
{
	int ret;

	change->next->aptpl |= unit->force_aptpl;
	ret = save(unit, change);
	if (ret) {
		pr_change_discard(change);
		return ret;
	}
	unit->reply.aborted = 0;
	pr_change_prepare(change);
	for (unsigned int i = 0; i < unit->nr_sessions; i++) {
		struct pr_entry *entry = pr_registrant(&unit->table, change->now,
						       &unit->sessions[i]);

		unit->attentions[i] |= pr_change_attentions(change, entry);
		if (change->abort && entry && pr_change_removes(change, entry))
			unit->reply.aborted |= BIT(i);
	}
	pr_change_publish(change);
	pr_history_add(&unit->history, change->event);
	change->event = NULL;
	pr_change_finish(change);
	unit->health = PR_HEALTH_OK;
	return 0;
}

/* Commits a change that was decided with @ret 0, and discards any other. */
int unit_conclude(struct unit *unit, struct pr_change *change, int ret, const char *why)
{
	if (!ret)
		return unit_commit(unit, change);
	assert(why && *why);
	pr_change_discard(change);
	return ret;
}

int unit_configure(struct unit *unit, const struct pr_settings *settings)
{
	struct pr_change change;
	const char *why = NULL;
	int ret;

	unit_begin(unit, &change);
	ret = pr_admin_configure(&change, settings, &why);
	return unit_conclude(unit, &change, ret, why);
}

int unit_group(struct unit *unit, const char *host, const char *group)
{
	struct pr_change change;
	const char *why = NULL;
	int ret;

	unit_begin(unit, &change);
	ret = pr_admin_group(&change, host, group, &why);
	return unit_conclude(unit, &change, ret, why);
}

static void read_history(struct unit *unit)
{
	struct pr_memory_source file = pr_memory_source(unit->file.data, unit->file.size);
	struct pr_history_area area = { unit->log.span, unit->log.end, unit->log.sequence };

	pr_history_read(&area, &file.source, &unit->history);
	unit->log.events_size = area.depth;
}

/*
 * Simulates a power cycle, after which every session logs in again. Returns the decoder's result.
 */
int unit_restart(struct unit *unit)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	int ret;

	pr_table_destroy(&unit->table);
	if (pr_table_init(&unit->table))
		abort();
	unit->health = PR_HEALTH_OK;
	unit->spc2_holder = UNIT_NOBODY;
	memset(unit->attentions, 0, sizeof(unit->attentions));
	pr_history_clear(&unit->history);
	if (!unit->file.data)
		return 0;

	unit_begin(unit, &change);
	ret = pr_format_decode(&change, unit->file.data, unit->file.size, &diagnosis);
	if (ret) {
		pr_change_discard(&change);
		unit->health = PR_HEALTH_LOST;
		return ret;
	}
	unit->log = diagnosis.log;
	read_history(unit);
	pr_format_power_on(&change);
	pr_change_apply(&change);
	for (unsigned int i = 0; i < unit->nr_sessions; i++)
		unit->attentions[i] = pr_unreported_attentions(&unit->table, &unit->sessions[i]);
	return 0;
}

/* The topology is withheld unless the rules ask for it. */
static struct pr_context context(struct unit *unit, int session, bool with_topology)
{
	struct pr_context ctx = {
		.sender = unit->sessions[session],
		.lost = unit->health == PR_HEALTH_LOST,
		.can_persist = !unit->no_serial,
		.force_aptpl = unit->force_aptpl,
	};

	if (unit->spc2_holder != UNIT_NOBODY)
		ctx.spc2_holder = &unit->sessions[unit->spc2_holder];
	if (with_topology)
		ctx.topology = (struct pr_topology){ .ports = unit->ports,
						     .logins = unit->sessions,
						     .nr_ports = unit->nr_ports,
						     .nr_logins = unit->nr_sessions };
	return ctx;
}

/* The buffer has exactly the allocation length, so that the sanitizer sees any overrun. */
static enum pr_result reserve_in(struct unit *unit, int session, const u8 *cdb)
{
	struct pr_context ctx = context(unit, session, pr_in_needs_topology(cdb));
	size_t length = wire_get(cdb + 7, 2);
	u8 *buffer = calloc(1, length);
	enum pr_result result = pr_in_report(&unit->table, &ctx, cdb, buffer, &length);

	if (result == PR_GOOD) {
		memcpy(unit->reply.data, buffer, length);
		unit->reply.length = length;
	}
	free(buffer);
	return result;
}

static enum pr_result reserve_out(struct unit *unit, int session, const u8 *cdb, const u8 *list,
				  size_t length)
{
	struct pr_request req;
	struct pr_context ctx;
	struct pr_change change;
	enum pr_result result;

	result = pr_out_parse(&req, &pr_table_view(&unit->table)->settings, cdb, list, length);
	if (result != PR_GOOD)
		return result;
	if (pr_change_begin(&change, &unit->table))
		return PR_NO_RESOURCES;
	ctx = context(unit, session, pr_out_needs_topology(&req));
	result = pr_out_decide(&change, &req, &ctx);
	if (result != PR_GOOD) {
		pr_change_discard(&change);
		return result;
	}
	if (unit->clock) {
		struct pr_deed deed = { pr_out_action_name(req.action),
					NULL,
					ctx.sender,
					req.key,
					req.action_key,
					.server = "gw1",
					.time = ++unit->clock };

		change.event = pr_history_describe(&unit->history, &change, &deed);
	}
	return unit_commit(unit, &change) ? PR_NO_RESOURCES : PR_GOOD;
}

static enum pr_result execute(struct unit *unit, int session, const u8 *cdb, const u8 *list,
			      size_t length)
{
	const struct pr_nexus *nexus = &unit->sessions[session];
	enum pr_spc2 spc2 = PR_SPC2_FREE;
	enum pr_result result;
	u64 version;

	if (unit->spc2_holder != UNIT_NOBODY)
		spc2 = unit->spc2_holder == session ? PR_SPC2_OWN : PR_SPC2_FOREIGN;
	result = pr_check_spc2(cdb, spc2, pr_table_view(&unit->table)->settings.report_spc2);
	if (result == PR_GOOD)
		result = pr_check_access(cdb, pr_standing(&unit->table, nexus, &version));
	if (result != PR_GOOD)
		return result;

	switch (cdb[0]) {
	case PR_OP_IN:
		return reserve_in(unit, session, cdb);
	case PR_OP_OUT:
		return reserve_out(unit, session, cdb, list, length);
	case PR_OP_RESERVE_6:
	case PR_OP_RELEASE_6:
	case PR_OP_RESERVE_10:
	case PR_OP_RELEASE_10:
		result = pr_spc2_decide(&unit->table, nexus, cdb, &spc2);
		if (spc2 != PR_SPC2_FOREIGN)
			unit->spc2_holder = spc2 == PR_SPC2_OWN ? session : UNIT_NOBODY;
		break;
	}
	return result;
}

static uint32_t report_attention(struct unit *unit, int session)
{
	int bit = __builtin_ctzl(unit->attentions[session]);

	unit->attentions[session] &= ~BIT(bit);
	pr_attention_reported(&unit->table, &unit->sessions[session], bit);
	return SENSE(0x060000 | PR_ATTENTION_ASC << 8 | (PR_ATTENTION_ASCQ + bit));
}

/* Returns the outcome. Any non-reservation command gives GOOD if it would reach the backend. */
uint32_t unit_send_list(struct unit *unit, int session, const u8 *cdb, const u8 *list,
			size_t length)
{
	enum pr_result result = pr_check_health(cdb, unit->health);
	struct reply *reply = &unit->reply;
	const struct pr_answer *answer;

	reply->length = 0;
	reply->aborted = 0;
	if (result == PR_GOOD && unit->attentions[session] && pr_reports_attention(cdb)) {
		reply->outcome = report_attention(unit, session);
		return reply->outcome;
	}
	if (result == PR_GOOD)
		result = execute(unit, session, cdb, list, length);
	answer = &pr_answers[result];
	reply->outcome = answer->status << 24 | answer->key << 16 | answer->asc << 8 | answer->ascq;
	return reply->outcome;
}

uint32_t unit_send(struct unit *unit, int session, struct command command)
{
	u8 *list = NULL;

	if (command.length)
		list = memcpy(malloc(command.length), command.list, command.length);
	unit_send_list(unit, session, command.cdb, list, command.length);
	free(list);
	return unit->reply.outcome;
}
