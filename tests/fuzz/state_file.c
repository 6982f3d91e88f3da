// SPDX-License-Identifier: GPL-2.0-only
/* The state file: as it is, and with its lengths and checksums put right for each version. */
#include "fuzz.h"

/* The input is the start of both copies, so that a short one gets past the header. */
static void as_version_2(const u8 *data, size_t size)
{
	size_t span = ALIGN(size, PR_BLOCK_SIZE);
	u8 *file = memcpy(calloc(2, span), data, size);

	wire_put(file + 40, 4, span);
	fix_copy_checksums(file, span);
	memcpy(file + span, file, span);
	/* One byte, which the input chooses, differs between them. */
	file[wire_get(data + 12, 2) % (2 * span)] ^= data[14] & 1;
	fuzz_decode(pr_format_decode_shared, file, 2 * span);
	free(file);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	u8 *repaired;

	fuzz_decode(pr_format_decode, data, size);
	if (size < 28)
		return 0;
	if (data[11] == 2) {
		as_version_2(data, size);
		return 0;
	}
	repaired = memcpy(malloc(size), data, size);
	fix_file_checksums(repaired, size);
	fuzz_decode(pr_format_decode, repaired, size);
	free(repaired);
	return 0;
}
