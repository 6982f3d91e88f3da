// SPDX-License-Identifier: GPL-2.0-only
/* Stock LIO's APTPL file. */
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	fuzz_decode(pr_legacy_decode, data, size);
	return 0;
}
