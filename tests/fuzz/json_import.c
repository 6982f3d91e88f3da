// SPDX-License-Identifier: GPL-2.0-only
/* The command's import: whatever it accepts, the module's decoder must accept too. */
#include <assert.h>

#include "cli.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct pr_blob text = { (u8 *)data, size }, state;
	char *fault = import_json(&text, &state);
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	struct pr_table table;

	if (fault) {
		free(fault);
		return 0;
	}
	assert(!pr_table_init(&table) && !pr_change_begin(&change, &table));
	assert(!pr_format_decode(&change, state.data, state.size, &diagnosis) && diagnosis.clean);
	pr_change_discard(&change);
	pr_table_destroy(&table);
	free(state.data);
	return 0;
}
