// SPDX-License-Identifier: GPL-2.0-only
/*
 * Checks that a restart would find a unit's reservation. The module looks at the state file only
 * when it saves, so it does not know of a file that has been deleted or replaced since.
 */
#include "base/text.h"
#include "commands/check.h"
#include "formats/state.h"
#include "system/module.h"
#include "system/prefetch.h"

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

void check_state_file(const struct unit *unit, struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table);
	int ret = prefetched_error(unit, SAVED_FILE);
	const char *path;

	if (!view->type || !view->aptpl || ret == -EAGAIN ||
	    (!ret && has_same_table(prefetched_binary(unit, SAVED_FILE), table)))
		return;
	path = state_file_of(unit->serial);
	if (ret == -ETIMEDOUT) {
		report(CRITICAL, "no-answer", unit,
		       format("%s does not answer: its disk may hang", path),
		       "look at its storage, and at the kernel's log");
		return;
	}
	report(CRITICAL, "state-file", unit,
	       format("%s %s, so a restart may lose its reservation", path,
		      ret == -ENOENT ? "is missing" :
		      ret	     ? "cannot be read" :
				       "does not have the table that is in force"),
	       format("if its storage is not mounted, mount it; otherwise run lio-pr save %s",
		      shell_word(unit->label)));
}
