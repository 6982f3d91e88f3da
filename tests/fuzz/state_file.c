// SPDX-License-Identifier: GPL-2.0-only
/* The state file: as it is, and with its lengths and checksums put right. */
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	u8 *repaired;

	fuzz_decode(pr_format_decode, data, size);
	if (size < PR_FORMAT_HEADER_SIZE)
		return 0;
	repaired = memcpy(malloc(size), data, size);
	seal_file(repaired, size);
	fuzz_decode(pr_format_decode, repaired, size);
	free(repaired);
	return 0;
}
