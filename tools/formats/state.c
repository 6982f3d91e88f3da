// SPDX-License-Identifier: GPL-2.0-only
/* Decodes the module's state format, and stock LIO's APTPL files. */
#include "base/text.h"
#include "formats/state.h"
#include "store/layout.h"

bool looks_like_aptpl_file(const struct pr_blob *blob)
{
	const char *text = (const char *)blob->data;

	return str_has_prefix(text, "PR_REG_START") || str_has_prefix(text, "No Registrations");
}

int decode_state(struct pr_table *table, const struct pr_blob *blob, struct pr_diagnosis *diagnosis)
{
	bool lio = looks_like_aptpl_file(blob);
	struct pr_change change;
	int ret;

	if (pr_table_init(table) || pr_change_begin(&change, table))
		checked(NULL);
	ret = (lio ? pr_legacy_decode : pr_format_decode)(&change, blob->data, blob->size,
							  diagnosis);
	if (ret) {
		pr_change_discard(&change);
		return ret;
	}
	pr_change_apply(&change);
	return 0;
}

void decode_saved_history(struct pr_history *history, const struct pr_blob *blob,
			  const struct pr_log *log)
{
	struct pr_memory_source file = pr_memory_source(blob->data, blob->size);
	struct pr_history_area area = { log->span, log->end, log->sequence };

	pr_history_init(history);
	if (pr_history_read(&area, &file.source, history))
		checked(NULL);
}

const struct pr_entry *find_registration(struct pr_table *table, const struct pr_entry *like)
{
	struct pr_identity identity = pr_entry_identity(like);
	const struct pr_entry *entry = pr_lookup(table, pr_table_view(table), &identity);

	return entry && entry->key == like->key ? entry : NULL;
}

void salvage_state(struct pr_table *table, const struct pr_blob *blob,
		   struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(blob->data, blob->size);
	struct pr_change change;
	struct pr_log log;

	*diagnosis = (struct pr_diagnosis){};
	if (pr_table_init(table))
		checked(NULL);
	if (pr_log_open(&log, &file.source, diagnosis) || diagnosis->version != PR_FORMAT_VERSION)
		return;
	for (;;) {
		if (pr_change_begin(&change, table))
			checked(NULL);
		if (pr_log_next(&log, &file.source, &change, diagnosis) <= 0)
			break;
		pr_change_apply(&change);
	}
	pr_change_discard(&change);
}

const char *condition_name(int error, const struct pr_diagnosis *diagnosis)
{
	static const char *const names[] = { "sound", "torn", "repairable" };

	switch (error) {
	case 0:
		return diagnosis->version ? names[diagnosis->condition] : "lio";
	case -EPROTONOSUPPORT:
		return diagnosis->version == PR_MIGRATED_VERSION ? "migrated" : "newer";
	case -ENOENT:
		return "absent";
	case -EIO:
		return "unreadable";
	default:
		return "damaged";
	}
}

void make_migrated_mark(u8 *mark, const u8 *uuid)
{
	put_prefix(mark, PR_MIGRATED_VERSION);
	memcpy(mark + PREFIX_SIZE, uuid, PR_UUID_SIZE);
}

const u8 *uuid_in_migrated_mark(const struct pr_blob *blob)
{
	if (blob->size != MIGRATED_MARK_SIZE || version_of(blob->data) != PR_MIGRATED_VERSION)
		return NULL;
	return blob->data + PREFIX_SIZE;
}
