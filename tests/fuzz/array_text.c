// SPDX-License-Identifier: GPL-2.0-only
/* The record "array", and member lists. What is accepted must be merged, reported and saved. */
#include "fuzz.h"
#include "store/array_text.h"

static void round_trip(struct pr_array *array)
{
	struct pr_blob first, second;
	struct pr_array *copy;

	assert(!pr_array_encode(array, &first));
	assert(!pr_array_decode(&first, &copy));
	assert(!pr_array_encode(copy, &second));
	assert(first.size == second.size && !memcmp(first.data, second.data, first.size));
	pr_array_free(copy);
	free(first.data);
	free(second.data);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	const struct pr_blob text = { (u8 *)data, size };
	u8 cdb[12] = { 0xa3, 0x2a }, report[21];
	struct pr_array *array, *running;
	size_t length = sizeof(report);

	if (pr_array_decode(&text, &array))
		array = pr_array_create();
	array->wanted = true;
	if (!pr_servers_decode(&text, &running)) {
		assert(!pr_array_merge(array, running));
		pr_array_activate(array, running, running);
	}
	assert(pr_alua_report(array, 0, cdb, report, &length) == PR_GOOD);
	round_trip(array);
	pr_array_free(running);
	pr_array_free(array);
	return 0;
}
