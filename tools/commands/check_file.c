// SPDX-License-Identifier: GPL-2.0-only
/*
 * Checks that a restart would find a unit's reservation. The module looks at the state file only
 * when it saves, so it does not know of a file that has been deleted or replaced since.
 */
#include "base/text.h"
#include "commands/check.h"
#include "formats/state.h"
#include "system/file.h"
#include "system/module.h"

static bool has_same_table(const struct pr_blob *file, struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table), *saved_view;
	struct pr_diagnosis diagnosis;
	const struct pr_entry *entry;
	struct pr_table saved;
	bool same = !decode_state(&saved, file, &diagnosis);

	saved_view = pr_table_view(&saved);
	same = same && saved_view->aptpl && saved_view->type == view->type &&
	       saved_view->count[PR_REGISTRATION] == view->count[PR_REGISTRATION];
	pr_for_each_entry(entry, &saved, PR_REGISTRATION) {
		const struct pr_entry *live = find_registration(table, entry);

		same = same && live && pr_is_holder(view, live) == pr_is_holder(saved_view, entry);
	}
	pr_table_destroy(&saved);
	return same;
}

static bool has_changed_since(const struct unit *unit, const struct pr_blob *state)
{
	struct pr_blob now;

	return try_binary(unit, "state", &now) || now.size != state->size ||
	       memcmp(now.data, state->data, now.size);
}

void check_state_file(const struct unit *unit, struct pr_table *table, const struct pr_blob *state)
{
	const struct pr_view *view = pr_table_view(table);
	char name[PR_DIRECTORY_SIZE] = "";
	struct pr_blob file = {};
	const char *path;
	bool same;
	int ret;

	if (!view->type || !view->aptpl || !*unit->serial || module_is_clustered())
		return;
	pr_format_directory(name, unit->serial);
	path = format("%s/%s/" PR_STATE_FILE, state_root(), name);
	ret = read_saved(path, &file);
	same = !ret && has_same_table(&file, table);
	if (!ret)
		free(file.data);
	if (same || has_changed_since(unit, state))
		return;
	report(CRITICAL, "state-file", unit,
	       format("%s %s, so a restart may lose its reservation", path,
		      ret == -ENOENT ? "is missing" :
		      ret	     ? "cannot be read" :
				       "does not have the table that is in force"),
	       format("if its storage is not mounted, mount it; otherwise run lio-pr save %s",
		      shell_word(unit->path)));
}
