// SPDX-License-Identifier: GPL-2.0-only
/* The log keeps room for removals, so that none needs a new file. */
#include "check.h"

#define OTHERS 200

static void register_others(void)
{
	char id[PR_TEXT_MAX];

	for (int i = 0; i < OTHERS; i++) {
		snprintf(id, sizeof(id), "iqn.%0*d,i,0x800000000001", 1 + i % 150, i);
		expect(C, OUT(REGISTER, 0, 0x100 + i, 0, APTPL | SPEC_I_PT, { id }), GOOD);
		expect(C, OUT(REGISTER, 0x100 + i, 0, 0, APTPL), GOOD);
	}
}

/* Changes B's key until the next change would need a new file. Returns that key. */
static u64 use_up_the_log(void)
{
	struct pr_identity identity;

	assert_true(pr_identify(&unit.table, published(), &unit.sessions[B], NULL, &identity));
	for (u64 key = 0x1000;; key++) {
		struct pr_log log = unit.log;
		struct pr_change change;
		struct pr_blob record;

		unit_begin(&unit, &change);
		assert_int_equal(pr_change_register(&change, &identity, &unit.sessions[B], key), 0);
		if (pr_log_append(&log, &change, &record)) {
			pr_change_discard(&change);
			return key - 1;
		}
		free(record.data);
		assert_int_equal(unit_commit(&unit, &change), 0);
	}
}

TEST(log_that_takes_nothing_more_takes_each_removal_one_by_one)
{
	u64 id, key;

	register_others();
	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	expect(B, OUT(REGISTER, 0, 0xb, 0, APTPL), GOOD);
	reserve(A, 0xa, WE_RO);
	key = use_up_the_log();
	id = unit.log.id;
	assert_true(pr_log_wants_compaction(&unit.log, published()));
	for (int i = 0; i < OTHERS; i++)
		expect(A, OUT(PREEMPT_ABORT, 0xa, 0x100 + i, WE_RO), GOOD);
	expect(A, OUT(PREEMPT_ABORT, 0xa, key, WE_RO), GOOD);
	expect(A, OUT(RELEASE, 0xa, 0, WE_RO), GOOD);
	expect(A, OUT(CLEAR, 0xa), GOOD);
	assert_int_equal(unit.log.id, id);
}

TEST(log_without_room_for_removals_wants_compaction_and_a_new_one_does_not)
{
	struct pr_change none;
	struct pr_blob copy;
	struct pr_log log = {};

	register_others();
	unit_begin(&unit, &none);
	assert_int_equal(pr_log_create(&log, &none, true, &copy), 0);
	pr_change_discard(&none);
	free(copy.data);
	assert_false(pr_log_wants_compaction(&log, published()));
	/* As release 0.2.0 would have written it. */
	log.span = ALIGN(log.end + 32 * 1024, PR_BLOCK_SIZE);
	assert_true(pr_log_wants_compaction(&log, published()));
}
