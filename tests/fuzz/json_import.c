// SPDX-License-Identifier: GPL-2.0-only
/* The command's import: whatever it accepts, the module's decoder must accept too. */
#include "fuzz.h"
#include "formats/import.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct pr_blob text = { (u8 *)data, size };
	struct pr_table table;
	char *fault = import_json(&text, &table);

	if (!fault) {
		fuzz_round_trip(&table);
		pr_table_destroy(&table);
	}
	free(fault);
	return 0;
}
