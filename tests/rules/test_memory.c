// SPDX-License-Identifier: GPL-2.0-only
/* Each allocation fails in turn. The leak checker covers the error paths. */
#include "check.h"

/* Returns how many allocations the command makes. */
static unsigned int send_short_of_memory(int session, struct command command)
{
	char *before = table_describe(&unit.table);
	struct pr_view *view = published();
	u64 saves = unit.log.sequence;
	unsigned int failing = 0;

	for (;;) {
		shim_failing_allocation = ++failing;
		unit_send(&unit, session, command);
		if (shim_failing_allocation)
			break;
		assert_int_equal(unit.reply.outcome, SENSE(0x055504));
		assert_ptr_equal(published(), view);
		assert_int_equal(unit.log.sequence, saves);
		table_verify(&unit.table);
		expect_state(before);
		expect_attentions("------");
	}
	shim_failing_allocation = 0;
	assert_int_equal(unit.reply.outcome, GOOD);
	free(before);
	return failing - 1;
}

#define expect_no_resources(session, command) \
	assert_int_not_equal(send_short_of_memory(session, command), 0)

TEST(no_memory_for_a_standard_action_changes_nothing)
{
	expect_no_resources(B, OUT(REGISTER, 0, 0xb, 0, APTPL | SPEC_I_PT | ALL_TG_PT,
				   { "iqn.a", ID_AWAY, "fc/2100000000000001" }));
	expect_no_resources(A, OUT(RESERVE, 0xb, 0, WE_RO));
	expect_no_resources(A, OUT(REGISTER_IGNORE, 0, 0xa, 0, APTPL | ALL_TG_PT));
	expect_no_resources(A, OUT(MOVE, 0xa, 0xc, 0, APTPL | UNREG, { ID_C }, 1));
	expect_no_resources(B, OUT(PREEMPT_ABORT, 0xb, 0xc, WE_RO, SPEC_I_PT, { ID_C }));
	expect_attentions("--5---");
	expect_no_resources(B, OUT(RELEASE, 0xb, 0, WE_RO));
	expect_attentions("---444");
	expect_no_resources(A2, OUT(REGISTER, 0xb, 0, 0, APTPL));
	expect_no_resources(B, OUT(CLEAR, 0xb));
	expect_table("");
}

TEST(no_memory_for_an_application_action_changes_nothing)
{
	configure(application_names, true);
	enrol(A, 0xa);
	expect(A, OUT(REGISTER, 0xa, 0, 0, APTPL), GOOD);
	expect_no_resources(A, OUT(ASSOCIATE, .application = "red"));
	expect_no_resources(A, OUT(ASSOCIATE, .application = "green"));
	expect_no_resources(A, OUT(UNASSOCIATE, .application = "green"));
	expect_no_resources(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION));
}

TEST(no_memory_to_replace_a_lost_state_leaves_it_lost)
{
	unsigned int failing = 0;

	unit.health = PR_HEALTH_LOST;
	do {
		expect(B, READ_10, SENSE(0x074401));
		expect_table("");
		shim_failing_allocation = ++failing;
	} while (unit_send(&unit, A, OUT(REPLACE_LOST, 0, 0xa, WE)) == SENSE(0x055504));
	assert_int_not_equal(shim_failing_allocation, 0);
	shim_failing_allocation = 0;
	expect_table("a " NEXUS(ID_A) " holder\nwrite-exclusive\n");
}

static void decode_short_of_memory(const char *sample, typeof(pr_format_decode) decoder)
{
	struct pr_diagnosis diagnosis;
	unsigned int failing = 0;
	struct pr_change change;
	int ret;

	enrol(A, 0xf);
	use_sample(sample);
	do {
		unit_begin(&unit, &change);
		shim_failing_allocation = ++failing;
		ret = decoder(&change, unit.file.data, unit.file.size, &diagnosis);
		assert_int_equal(ret, shim_failing_allocation ? 0 : -ENOMEM);
		shim_failing_allocation = 0;
		pr_change_discard(&change);
		table_verify(&unit.table);
		expect_table("f " NEXUS(ID_A) "\n");
	} while (ret);
	assert_true(failing > 1);
}

TEST(no_memory_to_read_a_state_file_is_not_damage)
{
	decode_short_of_memory("state-v1", pr_format_decode);
	start_over();
	decode_short_of_memory("state-v2", pr_format_decode);
}

TEST(no_memory_to_read_lios_file_is_not_damage)
{
	decode_short_of_memory("lio-aptpl", pr_legacy_decode);
}

TEST(no_memory_for_a_new_table_is_an_error)
{
	struct pr_table table;

	for (int failing = 1; failing <= 2; failing++) {
		shim_failing_allocation = failing;
		assert_int_equal(pr_table_init(&table), -ENOMEM);
	}
}
