// SPDX-License-Identifier: GPL-2.0-only
/* The command's import: whatever it accepts, the module's decoder must accept too. */
#include "fuzz.h"
#include "formats/import.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct pr_blob text = { (u8 *)data, size };
	struct backup backup;
	char *fault = import_json(&text, &backup);

	for (size_t i = 0; !fault && i < backup.count; i++)
		fuzz_round_trip(&backup.units[i].table);
	free_backup(&backup);
	free(fault);
	return 0;
}
