// SPDX-License-Identifier: GPL-2.0-only
/* Decodes the module's state format, and stock LIO's APTPL files. */
#include "base/text.h"
#include "formats/state.h"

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

const struct pr_entry *find_registration(struct pr_table *table, const struct pr_entry *like)
{
	struct pr_identity identity = pr_entry_identity(like);
	const struct pr_entry *entry = pr_lookup(table, pr_table_view(table), &identity);

	return entry && entry->key == like->key ? entry : NULL;
}
