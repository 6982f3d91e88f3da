// SPDX-License-Identifier: GPL-2.0-only
/*
 * Encodes the content of a record, which is the same in both versions of the file.
 *
 * Callers encode twice: first with a NULL out->data, which only adds up out->size, and then into a
 * buffer of that size.
 */
#include "store/layout.h"

static void put(struct pr_blob *out, const void *data, size_t size)
{
	if (out->data)
		memcpy(out->data + out->size, data, size);
	out->size += size;
}

static void put_number(struct pr_blob *out, u64 number, size_t size)
{
	u8 bytes[8];

	put_unaligned_be64(number, bytes);
	put(out, bytes + sizeof(bytes) - size, size);
}

static void put_string(struct pr_blob *out, const char *string)
{
	put(out, string, strlen(string) + 1);
}

static void put_registrant(struct pr_blob *out, const struct pr_view *view,
			   const struct pr_entry *entry)
{
	put_string(out, pr_entry_value(entry));
	put_string(out, entry->port->name);
	if (view->settings.use_application_name)
		put_string(out, entry->name);
}

static void put_entry(struct pr_blob *out, const struct pr_view *view, const struct pr_entry *entry)
{
	if (entry->kind == PR_REGISTRATION) {
		put_number(out, OP_REGISTER, 1);
		put_number(out, entry->key, 8);
		put_registrant(out, view, entry);
	} else {
		put_number(out, entry->kind == PR_GROUP_MEMBER ? OP_GROUP : OP_ASSOCIATE, 1);
		put_string(out, entry->name);
		put_string(out, pr_entry_value(entry));
	}
	cond_resched();
}

static void put_reservation(struct pr_blob *out, const struct pr_view *view)
{
	put_number(out, OP_RESERVATION, 1);
	put_number(out, view->type, 1);
	if (view->holder)
		put_registrant(out, view, view->holder);
}

static const struct pr_entry *counterpart(const struct pr_change *change,
					  const struct pr_view *view, const struct pr_entry *entry)
{
	struct pr_identity identity = pr_entry_identity(entry);

	return pr_lookup(change->table, view, &identity);
}

/*
 * Encodes the entries of @kind in the order that they will have once @change is published, so that
 * READ KEYS gives the same order after a restart. A replacement keeps the old entry's position.
 */
static void put_kind(struct pr_blob *out, const struct pr_change *change, enum pr_kind kind)
{
	const struct pr_entry *entry, *kept;

	pr_for_each_entry(entry, change->table, kind) {
		kept = entry;
		if (entry->died == change->next->version)
			kept = counterpart(change, change->next, entry);
		if (kept)
			put_entry(out, change->next, kept);
	}
	list_for_each_entry(entry, &change->added, link) {
		if (entry->kind == kind && !counterpart(change, change->now, entry))
			put_entry(out, change->next, entry);
	}
}

static void put_configuration(struct pr_blob *out, const struct pr_change *change)
{
	const struct pr_settings *settings = &change->next->settings;
	u8 flags = (change->next->aptpl ? FLAG_APTPL : 0) |
		   (settings->report_spc2 ? FLAG_REPORT_SPC2 : 0) |
		   (settings->selective_preempt ? FLAG_SELECTIVE_PREEMPT : 0) |
		   (settings->application_names ? FLAG_APPLICATION_NAMES : 0) |
		   (settings->use_application_name ? FLAG_USE_APPLICATION_NAME : 0) |
		   (settings->ignore_target_port ? FLAG_IGNORE_TARGET_PORT : 0);

	put_number(out, OP_SETTINGS, 1);
	put_number(out, flags, 1);
	put_number(out, settings->identity, 1);
	put_number(out, settings->max_registrations, 4);
	put_kind(out, change, PR_GROUP_MEMBER);
}

static void put_everything(struct pr_blob *out, const struct pr_change *change)
{
	put_configuration(out, change);
	put_kind(out, change, PR_ASSOCIATION);
	put_kind(out, change, PR_REGISTRATION);
	put_reservation(out, change->next);
}

static void put_difference(struct pr_blob *out, const struct pr_change *change)
{
	const struct pr_entry *entry;

	list_for_each_entry(entry, &change->removed, removal) {
		if (!pr_change_removes(change, entry))
			continue;
		if (entry->kind == PR_REGISTRATION) {
			put_number(out, OP_UNREGISTER, 1);
			put_registrant(out, change->next, entry);
		} else {
			put_number(out, OP_UNASSOCIATE, 1);
			put_string(out, entry->name);
		}
		cond_resched();
	}
	list_for_each_entry(entry, &change->added, link)
		put_entry(out, change->next, entry);
	put_reservation(out, change->next);
}

/**
 * pr_put_operations() - encode a record's operations
 * @out: the output; ->size is advanced, and bytes are written only if ->data is not NULL
 * @change: a staged change
 * @content: whether to encode the state after @change, or only its effect
 *
 * Context: Table writer. May sleep.
 */
void pr_put_operations(struct pr_blob *out, const struct pr_change *change, enum pr_content content)
{
	if (content == PR_DIFFERENCE)
		put_difference(out, change);
	else if (content == PR_EVERYTHING)
		put_everything(out, change);
	else
		put_configuration(out, change);
}

/**
 * pr_put_event() - encode the event with which a version 2 record begins
 * @out: as for pr_put_operations()
 * @change: a staged change
 * @sequence: the record's sequence number
 *
 * The event has what another server of a cluster needs to repeat the change's side effects:
 * PRgeneration, the unit attentions, and the abort and LUN reset flags.
 */
void pr_put_event(struct pr_blob *out, const struct pr_change *change, u64 sequence)
{
	const struct pr_entry *sender = change->tell_removed || change->tell_others ?
						change->sender :
						NULL;

	put_number(out, sequence, 8);
	put_number(out, change->next->generation, 4);
	put_number(out, change->tell_removed, 1);
	put_number(out, change->tell_others, 1);
	put_number(out,
		   (change->abort ? EVENT_ABORT : 0) | (change->lun_reset ? EVENT_LUN_RESET : 0) |
			   (sender ? EVENT_SENDER : 0),
		   1);
	if (sender) {
		put_string(out, sender->name);
		put_string(out, pr_entry_identity(sender).port ?: "");
	}
}

/**
 * pr_put_spc2_holder() - encode the SPC-2 holder of a cluster's unit, if there is one
 * @out: as for pr_put_operations()
 * @view: the version to encode
 *
 * A single server's holder is not saved: no peer needs it, and it does not survive a restart.
 */
void pr_put_spc2_holder(struct pr_blob *out, const struct pr_view *view)
{
	if (!view->spc2 || !view->spc2->server)
		return;
	put_number(out, OP_SPC2_HOLDER, 1);
	put_number(out, view->spc2->server, 8);
	put_string(out, view->spc2->nexus.initiator);
	put_string(out, view->spc2->nexus.port);
}

/**
 * pr_format_estimate() - estimate the size of a snapshot, in constant time
 * @view: the version of the table to look at
 *
 * Return: the approximate size in bytes.
 */
size_t pr_format_estimate(const struct pr_view *view)
{
	return view->text_bytes + 11 * (size_t)view->count[PR_REGISTRATION];
}

/**
 * pr_format_directory() - derive the name of a unit's state directory from its serial number
 * @name: receives the name; PR_DIRECTORY_SIZE bytes
 * @serial: the unit serial number, not empty
 *
 * Unsafe bytes and a leading dot are escaped. A name that is too long is truncated, and ends with a
 * checksum of the whole serial number.
 */
void pr_format_directory(char *name, const char *serial)
{
	const size_t tail = sizeof("~01234567");
	size_t used = 0;

	for (const char *c = serial; *c; c++) {
		char escaped[4] = "%2e";
		size_t length;

		if (c > serial || *c != '.')
			pr_escape(escaped, c, 1, false);
		length = strlen(escaped);
		if (used + length >= PR_DIRECTORY_SIZE) {
			snprintf(name + PR_DIRECTORY_SIZE - tail - 2, tail, "~%08x",
				 checksum(serial, strlen(serial)));
			return;
		}
		memcpy(name + used, escaped, length + 1);
		used += length;
	}
}
