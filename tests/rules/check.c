// SPDX-License-Identifier: GPL-2.0-only
/* The logical unit that each test uses, and the assertions of check.h. */
#include "check.h"

struct unit unit;

int check_setup(void **state)
{
	pr_memory_limit = ULONG_MAX;
	shim_failing_allocation = 0;
	unit_init(&unit, 2);
	unit_login(&unit, "iscsi/" ID_A, 0);
	unit_login(&unit, "iscsi/" ID_B, 0);
	unit_login(&unit, "iscsi/" ID_C, 0);
	unit_login(&unit, "iscsi/" ID_A2, 0);
	unit_login(&unit, "iscsi/" ID_A, 1);
	unit_login(&unit, "iscsi/" ID_B, 1);
	return 0;
}

int check_teardown(void **state)
{
	table_verify(&unit.table);
	unit_destroy(&unit);
	return 0;
}

void start_over(void)
{
	check_teardown(NULL);
	check_setup(NULL);
}

/* Makes a file of tests/samples the unit's state file. */
void use_sample(const char *name)
{
	char path[sizeof(SAMPLES) + 32];
	u8 data[8192];
	FILE *file;

	snprintf(path, sizeof(path), "%s/%s", SAMPLES, name);
	file = fopen(path, "r");
	assert_non_null(file);
	unit_set_file(&unit, data, fread(data, 1, sizeof(data), file));
	fclose(file);
}

void check_outcome(struct place place, int session, struct command command, uint32_t outcome)
{
	char *before = table_describe(&unit.table), *after, hex[2 * sizeof(command.list) + 1];
	u64 saves = unit.log.sequence;
	u32 generation = published()->generation;

	if (unit_send(&unit, session, command) != outcome) {
		print_error("session %d, CDB %s, ", session, wire_hex(hex, command.cdb, 10));
		print_error("list %s, on\n%s", wire_hex(hex, command.list, command.length), before);
	}
	_assert_int_equal(unit.reply.outcome, outcome, place.file, place.line);
	table_verify(&unit.table);
	after = table_describe(&unit.table);
	if (outcome != GOOD) {
		_assert_string_equal(after, before, place.file, place.line);
		_assert_int_equal(published()->generation, generation, place.file, place.line);
		_assert_int_equal(unit.log.sequence, saves, place.file, place.line);
	}
	free(before);
	free(after);
}

void check_report(struct place place, int session, uint8_t report, const char *hex)
{
	char wanted[2049], got[2049];
	u8 bytes[1024];

	check_outcome(place, session, wire_in(report, sizeof(bytes)), GOOD);
	_assert_string_equal(wire_hex(got, unit.reply.data, unit.reply.length),
			     wire_hex(wanted, bytes, wire_unhex(bytes, hex)), place.file,
			     place.line);
}

void check_table(struct place place, bool with_settings, const char *text)
{
	char *state = table_describe(&unit.table);

	_assert_string_equal(with_settings ? state : strchr(state, '\n') + 1, text, place.file,
			     place.line);
	free(state);
}

void check_attentions(struct place place, const char *ascqs)
{
	for (int i = 0; ascqs[i]; i++) {
		if (ascqs[i] != '-')
			check_outcome(place, i, TEST_UNIT_READY, SENSE(0x062a00 + ascqs[i] - '0'));
		check_outcome(place, i, TEST_UNIT_READY, GOOD);
	}
}
