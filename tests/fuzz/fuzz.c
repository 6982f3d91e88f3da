// SPDX-License-Identifier: GPL-2.0-only
/* The unit that inputs are tried on, and what must hold of any table. */
#include "fuzz.h"

/* Bits 0 and 1 of @switches are the identity, and the next four are as below. */
void fuzz_unit_init(struct unit *unit, u8 switches)
{
	struct pr_settings settings = {
		.identity = switches & 3,
		.application_names = (switches & 7) == 4,
		.selective_preempt = !(switches & 8),
		.max_registrations = switches & 16 ? 3 : PR_DEFAULT_ENTRIES,
	};

	unit_init(unit, 2);
	unit->no_serial = switches & 32;
	if (unit_group(unit, "iscsi/iqn.b", "group/g") ||
	    unit_group(unit, "iscsi/iqn.c", "group/g") || unit_configure(unit, &settings))
		abort();
	unit_login(unit, "iscsi/iqn.a,i,0x800000000001", 0);
	unit_login(unit, "iscsi/iqn.b,i,0x800000000001", 0);
	unit_login(unit, "iscsi/iqn.a,i,0x800000000002", 0);
	unit_login(unit, "iscsi/iqn.a,i,0x800000000001", 1);
	unit_login(unit, "iscsi/iqn.c,i,0x800000000001", 1);
	unit_login(unit, "fc/2100000000000001", 0);
	unit_login(unit, "sas/5000000000000001", 1);
	unit_login(unit, "other/x", 1);
}

/* A snapshot of @table decodes to the same table. */
void fuzz_round_trip(struct pr_table *table)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	struct pr_table copy;
	char *before, *after;
	struct pr_blob file;
	int ret;

	table_verify(table);
	if (pr_format_table(table, &file))
		abort();
	if (pr_table_init(&copy) || pr_change_begin(&change, &copy))
		abort();
	ret = pr_format_decode(&change, file.data, file.size, &diagnosis);
	assert(!ret && diagnosis.condition == PR_SOUND);
	pr_change_apply(&change);

	before = table_describe(table);
	after = table_describe(&copy);
	assert(!strcmp(before, after));
	free(before);
	free(after);
	free(file.data);
	pr_table_destroy(&copy);
}

/* Decodes over a table in use. A file that is refused changes nothing, and has a cause. */
void fuzz_decode(fuzz_decoder *decode, const u8 *data, size_t size)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	static struct unit unit;
	char *before, *after;

	unit_init(&unit, 1);
	unit_login(&unit, "iscsi/iqn.a,i,0x800000000001", 0);
	unit_send(&unit, 0, OUT(REGISTER, 0, 1));
	unit_send(&unit, 0, OUT(RESERVE, 1, 0, WE_RO));
	before = table_describe(&unit.table);
	unit_begin(&unit, &change);
	if (decode(&change, data, size, &diagnosis)) {
		pr_change_discard(&change);
		table_verify(&unit.table);
		after = table_describe(&unit.table);
		assert(!strcmp(before, after) && *diagnosis.why);
		free(after);
	} else {
		pr_admin_replaced(&change);
		pr_change_apply(&change);
		fuzz_round_trip(&unit.table);
	}
	free(before);
	unit_destroy(&unit);
}
