// SPDX-License-Identifier: GPL-2.0-only
/*
 * A run of PERSISTENT RESERVE OUT commands. The input is the unit's switches, and then for each
 * command its session, bytes 1 and 2 of its CDB, two bytes of length, and its list.
 */
#include "fuzz.h"

#define COMMAND_HEADER 5

static struct unit unit;

/* A command that fails changes nothing. */
static void try_command(const u8 *input, size_t length)
{
	u8 *list = memcpy(malloc(length), input + COMMAND_HEADER, length);
	u8 cdb[10] = { PR_OP_OUT, input[1], input[2] };
	char *before = table_describe(&unit.table), *after;
	u64 version = pr_table_view(&unit.table)->version;

	wire_put(cdb + 5, 4, length);
	memset(unit.attentions, 0, sizeof(unit.attentions));
	if (unit_send_list(&unit, input[0] % unit.nr_sessions, cdb, list, length) != GOOD) {
		after = table_describe(&unit.table);
		assert(!strcmp(before, after) && version == pr_table_view(&unit.table)->version);
		free(after);
	}
	table_verify(&unit.table);
	free(before);
	free(list);
}

/* The descriptors fill exactly the length that the header gives. */
static void check_full_status(void)
{
	size_t offset = 8;

	memset(unit.attentions, 0, sizeof(unit.attentions));
	unit_send(&unit, 0, wire_in(FULL_STATUS, UINT16_MAX));
	assert(unit.reply.outcome == GOOD);
	if (unit.reply.length == UINT16_MAX)
		return;
	while (offset < unit.reply.length)
		offset += 24 + wire_get(unit.reply.data + offset + 20, 4);
	assert(offset == unit.reply.length && offset == 8 + wire_get(unit.reply.data + 4, 4));
}

static void check_restart(void)
{
	char *before = table_describe(&unit.table), *after;
	int ret = unit_restart(&unit);

	after = table_describe(&unit.table);
	assert(!ret && !strcmp(before, after));
	free(before);
	free(after);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	size_t length;

	if (!size)
		return 0;
	fuzz_unit_init(&unit, data[0]);
	for (size_t at = 1; at + COMMAND_HEADER <= size; at += COMMAND_HEADER + length) {
		length = min_t(size_t, wire_get(data + at + 3, 2), size - at - COMMAND_HEADER);
		try_command(data + at, length);
	}
	check_full_status();
	fuzz_round_trip(&unit.table);
	if (pr_table_view(&unit.table)->aptpl)
		check_restart();
	unit_destroy(&unit);
	return 0;
}
