// SPDX-License-Identifier: GPL-2.0-only
/* Encodes a state file: a header, a snapshot, and a log of changes. */
#include "aptpl/layout.h"

/* Encoding runs twice: first with no data, to learn the size. */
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

/* In the order that publishing will give them: an entry that replaces another has its place. */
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

/* Makes a record for @offset in the file, with @headroom bytes before it in @out. */
static int encode(const struct pr_change *change,
		  void (*fill)(struct pr_blob *out, const struct pr_change *change), u64 offset,
		  size_t headroom, struct pr_blob *out)
{
	size_t start = headroom + RECORD_HEADER;

	*out = (struct pr_blob){ NULL, start };
	fill(out, change);
	if (offset + out->size - headroom > PR_FORMAT_MAX_SIZE)
		return -EFBIG;
	*out = (struct pr_blob){ kvmalloc(out->size, GFP_KERNEL), start };
	if (!out->data)
		return -ENOMEM;
	fill(out, change);
	put_unaligned_be32(out->size - start, out->data + headroom);
	put_unaligned_be32(record_checksum(out->data + headroom, offset), out->data + headroom + 4);
	return 0;
}

/* The field that says how much of the file has been acknowledged. */
void pr_format_commit(u8 *field, u64 length)
{
	put_unaligned_be64(length, field);
	put_unaligned_be32(checksum(field, 8), field + 8);
}

/* A whole file that holds the state after @change: the settings and groups, or everything. */
int pr_format_snapshot(const struct pr_change *change, bool with_table, struct pr_blob *file)
{
	int ret = encode(change, with_table ? put_everything : put_configuration,
			 PR_FORMAT_HEADER_SIZE, PR_FORMAT_HEADER_SIZE, file);

	if (ret)
		return ret;
	memcpy(file->data, MAGIC, MAGIC_SIZE);
	put_unaligned_be32(PR_FORMAT_VERSION, file->data + MAGIC_SIZE);
	put_unaligned_be32(checksum(file->data, 12), file->data + 12);
	pr_format_commit(file->data + PR_FORMAT_COMMIT_OFFSET, file->size);
	return 0;
}

/* The same for the state as it is. */
int pr_format_table(struct pr_table *table, bool with_table, struct pr_blob *file)
{
	struct pr_change none;
	int ret = pr_change_begin(&none, table);

	if (ret)
		return ret;
	ret = pr_format_snapshot(&none, with_table, file);
	pr_change_discard(&none);
	return ret;
}

/* A record to append at @offset. @change must leave APTPL, the settings and the groups alone. */
int pr_format_record(const struct pr_change *change, u64 offset, struct pr_blob *record)
{
	return encode(change, put_difference, offset, 0, record);
}

/* About the size of a snapshot, in constant time. */
size_t pr_format_estimate(const struct pr_view *view)
{
	return PR_FORMAT_HEADER_SIZE + view->text_bytes + 11 * (size_t)view->count[PR_REGISTRATION];
}

/* The name, of PR_DIRECTORY_SIZE bytes at most, of the directory for a serial that is not empty. */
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
