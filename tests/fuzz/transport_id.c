// SPDX-License-Identifier: GPL-2.0-only
/* A TransportID that decodes has a safe name, and is accepted back in the form that we report. */
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	char name[PR_NAME_SIZE], again[PR_NAME_SIZE];
	u8 id[PR_TRANSPORT_ID_MAX];
	int used = pr_transport_id_decode(name, data, size);

	if (used < 0)
		return 0;
	assert(used >= 24 && used % 4 == 0 && (size_t)used <= size);
	assert(pr_valid_initiator(name));
	for (const char *c = name; *c; c++)
		assert(*c > ' ' && *c <= '~');

	size = pr_transport_id_encode(id, name);
	used = pr_transport_id_decode(again, id, size);
	assert((size_t)used == size && !strcmp(name, again));
	return 0;
}
