// SPDX-License-Identifier: GPL-2.0-only
/* Decodes the content of a record. Every field is validated, even though the checksum matched. */
#include "store/layout.h"

/*
 * The first error sets @why and skips the rest of the input. A function can therefore read several
 * fields, and check for an error once before it uses them.
 */
struct reader {
	struct pr_change *change;
	const u8 *at;
	const u8 *end;
	const char *why;
	const char *port; /* the last target port name, so that a repeat is not validated again */
	bool has_event; /* version 2 */
};

static bool expect(struct reader *in, bool condition, const char *why)
{
	if (!condition && !in->why) {
		in->why = why;
		in->at = in->end;
	}
	return !in->why;
}

static u64 get_number(struct reader *in, size_t size)
{
	u64 number = 0;

	if (!expect(in, (size_t)(in->end - in->at) >= size, "a record ends inside a number"))
		return 0;
	while (size--)
		number = number << 8 | *in->at++;
	return number;
}

static const char *get_string(struct reader *in)
{
	const u8 *nul = memchr(in->at, 0, min_t(size_t, in->end - in->at, PR_NAME_SIZE));
	const char *string = (const char *)in->at;

	if (!expect(in, nul, "a name has no end"))
		return "";
	in->at = nul + 1;
	return string;
}

static const char *get_name(struct reader *in, bool (*valid)(const char *name))
{
	const char *name = get_string(in);

	expect(in, valid(name), "a name is malformed");
	return name;
}

static bool get_registrant(struct reader *in, struct pr_nexus *nexus, struct pr_identity *identity)
{
	const struct pr_view *view = in->change->next;
	const char *application = NULL;

	nexus->initiator = get_name(in, pr_valid_initiator);
	nexus->port = get_string(in);
	if (!in->port || strcmp(in->port, nexus->port))
		expect(in, pr_valid_port(nexus->port), "a target port is malformed");
	in->port = nexus->port;
	if (view->settings.use_application_name)
		application = get_name(in, pr_valid_application);
	return !in->why && pr_identify(in->change->table, view, nexus, application, identity);
}

static struct pr_entry *get_registered(struct reader *in)
{
	struct pr_identity identity;
	struct pr_entry *entry;
	struct pr_nexus nexus;

	if (!get_registrant(in, &nexus, &identity))
		return NULL;
	entry = pr_lookup(in->change->table, in->change->next, &identity);
	expect(in, entry, "a record names a registration that does not exist");
	return entry;
}

static void get_settings(struct reader *in)
{
	struct pr_view *view = in->change->next;
	struct pr_settings *settings = &view->settings;
	u8 flags;

	expect(in, get_number(in, 1) == OP_SETTINGS, "the settings do not come first");
	flags = get_number(in, 1);
	view->aptpl = flags & FLAG_APTPL;
	settings->report_spc2 = flags & FLAG_REPORT_SPC2;
	settings->selective_preempt = flags & FLAG_SELECTIVE_PREEMPT;
	settings->application_names = flags & FLAG_APPLICATION_NAMES;
	settings->use_application_name = flags & FLAG_USE_APPLICATION_NAME;
	settings->ignore_target_port = flags & FLAG_IGNORE_TARGET_PORT;
	settings->identity = get_number(in, 1);
	settings->max_registrations = get_number(in, 4);
	expect(in, !(flags & ~ALL_FLAGS) && pr_settings_valid(settings),
	       "the settings are invalid");
}

static int get_group(struct reader *in)
{
	const char *host = get_name(in, pr_valid_initiator);
	const char *group = get_name(in, pr_valid_group);

	expect(in, !host[pr_host_length(host)], "a group's member has an ISID");
	if (!expect(in, !in->change->next->count[PR_REGISTRATION], "a group follows registrations"))
		return 0;
	return pr_change_alias(in->change, PR_GROUP_MEMBER, host, group);
}

static int get_association(struct reader *in)
{
	const char *initiator = get_name(in, pr_valid_initiator);
	const char *application = get_name(in, pr_valid_application);

	if (!expect(in, in->change->next->settings.application_names,
		    "an association without application_names"))
		return 0;
	return pr_change_alias(in->change, PR_ASSOCIATION, initiator, application);
}

static void get_unassociation(struct reader *in)
{
	struct pr_change *change = in->change;
	struct pr_entry *entry;

	entry = pr_alias(change->table, change->next, PR_ASSOCIATION, get_string(in));
	if (expect(in, entry, "a record names an association that does not exist"))
		pr_change_remove(change, entry);
}

static int get_registration(struct reader *in)
{
	u64 key = get_number(in, 8);
	struct pr_identity identity;
	struct pr_nexus nexus;

	expect(in, key, "a key is zero");
	if (!get_registrant(in, &nexus, &identity))
		return 0;
	return pr_change_register(in->change, &identity, &nexus, key);
}

static void get_reservation(struct reader *in)
{
	const struct pr_entry *holder = NULL;
	u8 type = get_number(in, 1);

	if (!expect(in, !type || pr_type_valid(type), "the reservation's type is unknown"))
		return;
	if (type && !pr_type_all_registrants(type))
		holder = get_registered(in);
	pr_change_reserve(in->change, holder, type);
}

static void get_event(struct reader *in, u64 sequence)
{
	const unsigned long attentions = BIT(PR_NR_ATTENTIONS) - 1;
	struct pr_identity sender = { PR_REGISTRATION };
	struct pr_change *change = in->change;
	u8 flags;

	expect(in, get_number(in, 8) == sequence, "a record is out of sequence");
	change->next->generation = get_number(in, 4);
	change->tell_removed = get_number(in, 1);
	change->tell_others = get_number(in, 1);
	flags = get_number(in, 1);
	expect(in,
	       (change->tell_removed | change->tell_others) <= attentions &&
		       flags < 2 * EVENT_SENDER,
	       "a record's event is unknown");
	change->abort = flags & EVENT_ABORT;
	change->lun_reset = flags & EVENT_LUN_RESET;
	change->sender = NULL;
	if (!(flags & EVENT_SENDER))
		return;
	sender.name = get_string(in);
	sender.length = strlen(sender.name);
	sender.port = get_string(in);
	sender.port = *sender.port ? sender.port : NULL;
	change->sender = pr_lookup(change->table, change->now, &sender);
}

static int get_spc2_holder(struct reader *in)
{
	u64 server = get_number(in, 8);
	struct pr_nexus nexus;
	int ret;

	nexus.initiator = get_name(in, pr_valid_initiator);
	nexus.port = get_name(in, pr_valid_port);
	if (!expect(in, server, "an SPC-2 holder has no server"))
		return 0;
	ret = pr_change_spc2(in->change, &nexus);
	if (!ret)
		in->change->next->spc2->server = server;
	return ret;
}

static int get_operation(struct reader *in)
{
	u8 operation = get_number(in, 1);
	struct pr_entry *entry;

	if ((operation == OP_GROUP || operation == OP_ASSOCIATE || operation == OP_REGISTER) &&
	    is_out_of_memory())
		return -ENOMEM;
	switch (operation) {
	case OP_GROUP:
		return get_group(in);
	case OP_ASSOCIATE:
		return get_association(in);
	case OP_UNASSOCIATE:
		get_unassociation(in);
		return 0;
	case OP_REGISTER:
		return get_registration(in);
	case OP_UNREGISTER:
		entry = get_registered(in);
		if (entry)
			pr_change_remove(in->change, entry);
		return 0;
	case OP_RESERVATION:
		get_reservation(in);
		return 0;
	case OP_SPC2_HOLDER:
		if (in->has_event)
			return get_spc2_holder(in);
		fallthrough;
	default:
		expect(in, false, "an operation is unknown");
		return 0;
	}
}

/**
 * pr_get_record() - stage the content of one record
 * @change: the change being staged; the caller must discard it after a failure
 * @record: the record with its header, verified by pr_fetch_record()
 * @snapshot: it is the file's first record, which replaces the whole table
 * @sequence: the sequence number that it must have; NULL for version 1, which has none
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBADMSG if the content is invalid; or -ENOMEM.
 */
int pr_get_record(struct pr_change *change, const u8 *record, bool snapshot, const u64 *sequence,
		  struct pr_diagnosis *diagnosis)
{
	struct reader in = { .change = change,
			     .at = record + RECORD_HEADER,
			     .has_event = sequence };
	int ret = 0;

	in.end = in.at + get_unaligned_be32(record);
	change->limit = PR_MAX_ENTRIES;
	if (sequence) {
		get_event(&in, *sequence);
		pr_change_spc2(change, NULL);
	}
	if (snapshot) {
		pr_change_reset(change);
		get_settings(&in);
	}
	while (in.at < in.end && !ret)
		ret = get_operation(&in);
	if (ret == -ENOMEM) {
		diagnosis->why = "out of memory";
		return ret;
	}
	expect(&in, !ret, "there are too many entries");
	expect(&in, !change->next->type || pr_has_holder(change->next),
	       "the reservation has no holder");
	if (in.why)
		return damaged(diagnosis, in.why);
	diagnosis->records++;
	return 0;
}

/**
 * pr_format_power_on() - apply the effect of a power cycle to a loaded state
 * @change: a change that has staged the content of a state file
 *
 * SPC-4 5.13.11.2.1. PRgeneration becomes 0. Without APTPL, registrations and associations are
 * dropped: the file has them only if the administrator asked for a save.
 *
 * Context: Table writer. May sleep.
 */
void pr_format_power_on(struct pr_change *change)
{
	if (!change->next->aptpl) {
		pr_change_remove_all(change, PR_REGISTRATION);
		pr_change_remove_all(change, PR_ASSOCIATION);
	}
	change->next->generation = 0;
}
