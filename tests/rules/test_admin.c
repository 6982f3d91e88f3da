// SPDX-License-Identifier: GPL-2.0-only
/* The administrator's changes, as initiators see them. */
#include "check.h"

/* Evicts @initiator, or @key if that is NULL. */
static int evict(u64 key, const char *initiator)
{
	struct pr_change change;
	const char *why = NULL;
	int ret;

	unit_begin(&unit, &change);
	ret = initiator ? pr_admin_evict_initiator(&change, initiator, &why) :
			  pr_admin_evict_key(&change, key, &why);
	return unit_conclude(&unit, &change, ret, why);
}

static void enrol_everyone(u8 type)
{
	for (int session = A; session < NR_SESSIONS; session++)
		enrol(session, session == C ? 0xc : session == B || session == B_PORT2 ? 0xb : 0xa);
	reserve(A, 0xa, type);
}

/* As a write of the state attribute does. */
static void import(const struct pr_blob *file)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;

	unit_begin(&unit, &change);
	assert_int_equal(pr_format_decode(&change, file->data, file->size, &diagnosis), 0);
	pr_admin_replaced(&change);
	assert_int_equal(unit_commit(&unit, &change), 0);
}

TEST(admin_clear_tells_every_registrant)
{
	struct pr_change change;

	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A, 0xa, EA);
	unit_begin(&unit, &change);
	pr_admin_clear(&change);
	assert_int_equal(unit_commit(&unit, &change), 0);
	expect_attentions("33----");
	expect_report(C, READ_KEYS, "00000003 00000000");
	expect(C, WRITE_10, GOOD);
}

TEST(admin_evicts_a_key_as_a_preemption_does)
{
	enrol_everyone(WE_RO);
	assert_int_equal(evict(9, NULL), -ENOENT);
	assert_int_equal(evict(0xb, NULL), 0);
	assert_int_equal(unit.reply.aborted, BIT(B) | BIT(B_PORT2));
	expect_attentions("-5---5");
	expect_report(C, READ_RESERVATION,
		      "00000007 00000010 000000000000000a 00000000 00 05 0000");
}

TEST(admin_evicting_the_holder_releases_the_reservation)
{
	static const struct {
		u8 type, left;
		const char *attentions;
	} rows[] = { { EA, 0, "5--55-" }, { WE_RO, 0, "544554" }, { EA_AR, EA_AR, "5--55-" } };

	for (size_t i = 0; i < COUNT(rows); i++) {
		start_over();
		enrol_everyone(rows[i].type);
		assert_int_equal(evict(0xa, NULL), 0);
		assert_int_equal(published()->type, rows[i].left);
		expect_attentions(rows[i].attentions);
	}
}

TEST(admin_evicts_a_port_or_a_whole_host_through_every_target_port)
{
	enrol_everyone(WE);
	assert_int_equal(evict(0, "iscsi/iqn"), -ENOENT);
	assert_int_equal(evict(0, "iscsi/" ID_B), 0);
	expect_attentions("-5---5");
	assert_int_equal(evict(0, "iscsi/" ID_A2), 0);
	expect_attentions("---5--");
	enrol(A2, 0xa);
	assert_int_equal(evict(0, "iscsi/iqn.a"), 0);
	expect_attentions("5--55-");
	expect_table("c " NEXUS(ID_C) "\n");
}

TEST(admin_evicts_the_identity_that_an_initiator_belongs_to)
{
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.c", "group/db"), 0);
	configure(identity, PR_IDENTITY_APPLICATION);
	enrol(C, 0xc);
	enrol(B, 0xb);
	assert_int_equal(evict(0, "iscsi/iqn.a"), 0);
	expect_attentions("5-555-");
	assert_int_equal(evict(0, "iscsi/iqn.b,i,0x800000000009"), 0);
	expect_attentions("-5---5");
}

TEST(admin_evicts_the_applications_that_a_host_is_associated_with)
{
	configure(application_names, true);
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION), GOOD);
	for (int session = A; session <= C; session++)
		expect(session,
		       OUT(ASSOCIATE, .application = session == B ? "green" : "red",
			   .by_name = true),
		       GOOD);
	expect(B, OUT(REGISTER, 0, 0xb, .by_name = true), GOOD);
	expect(C, OUT(REGISTER, 0, 0xc, .by_name = true), GOOD);
	assert_int_equal(evict(0, "iscsi/iqn.a"), 0);
	expect_attentions("5-5---");
	expect_report(B, READ_KEYS, "00000003 00000008 000000000000000b");
}

TEST(admin_import_tells_those_who_lose_a_registration_or_a_reservation)
{
	struct pr_blob saved;

	expect(A, OUT(REGISTER, 0, 0xf, 0, APTPL), GOOD);
	expect(C, OUT(REGISTER, 0, 0xc, 0, APTPL), GOOD);
	reserve(C, 0xc, WE);
	assert_int_equal(pr_format_table(&unit.table, &saved), 0);

	for (u8 type = 0; type <= EA; type = type ? type + 2 : WE) {
		start_over();
		enrol(A, 0xa);
		enrol(B, 0xb);
		if (type)
			reserve(B, 0xb, type);
		import(&saved);
		expect_attentions(type == EA ? "45----" : "-5----");
		assert_int_equal(published()->generation, 3);
		assert_int_equal(unit_restart(&unit), 0);
		expect_table("f " NEXUS(ID_A) "\nc " NEXUS(ID_C) " holder\nwrite-exclusive\n");
	}
	free(saved.data);
}

TEST(admin_import_replaces_settings_groups_and_associations)
{
	use_sample("state-v1");
	assert_int_equal(unit_restart(&unit), 0);
	use_sample("state-v1-groups");
	import(&unit.file);
	expect_attentions("5---5-");
	assert_int_equal(published()->settings.identity, PR_IDENTITY_APPLICATION);
	assert_int_equal(published()->count[PR_GROUP_MEMBER], 2);
	assert_int_equal(published()->count[PR_ASSOCIATION], 0);
	assert_int_equal(published()->count[PR_REGISTRATION], 5);
}

TEST(admin_import_raises_no_attention_for_a_dropped_association)
{
	configure(application_names, true);
	expect(C, OUT(ASSOCIATE), GOOD);
	use_sample("state-v1-groups");
	import(&unit.file);
	assert_int_equal(unit.table.nr_absent, 0);
	expect_attentions("------");
}

TEST(admin_narrows_the_identity_only_on_an_empty_table)
{
	configure(identity, PR_IDENTITY_HOST);
	enrol(A, 0xa);
	assert_int_equal(try_configure(identity, PR_IDENTITY_PORT), -EBUSY);
	configure(report_spc2, false);
	expect(A, OUT(CLEAR, 0xa), GOOD);
	configure(identity, PR_IDENTITY_NEXUS);
}

TEST(admin_cannot_combine_an_identity_with_application_names)
{
	configure(identity, PR_IDENTITY_PORT);
	assert_int_equal(try_configure(application_names, true), -EINVAL);
	configure(identity, PR_IDENTITY_NEXUS);
	configure(application_names, true);
	assert_int_equal(try_configure(identity, PR_IDENTITY_HOST), -EINVAL);
}

TEST(admin_settings_have_bounds)
{
	assert_int_equal(try_configure(identity, 4), -EINVAL);
	assert_int_equal(try_configure(max_registrations, 1048577), -ERANGE);
	configure(max_registrations, 1048576);
}

TEST(admin_turning_application_names_off_drops_the_modes_and_associations)
{
	configure(application_names, true);
	expect(A, OUT(ASSOCIATE), GOOD);
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION | MODE_IGNORE_PORT), GOOD);
	expect(A, OUT(REGISTER, 0, 0xa, 0, IGNORE_PORT | APTPL, .by_name = true), GOOD);
	assert_int_equal(try_configure(application_names, false), -EBUSY);
	expect(A, OUT(CLEAR, 0xa, .by_name = true), GOOD);
	configure(application_names, false);
	assert_int_equal(unit_restart(&unit), 0);
	expect_state("nexus 131072 report_spc2 selective_preempt aptpl\n");
}

TEST(admin_groups_hold_hosts_up_to_the_limit)
{
	configure(max_registrations, 1);
	assert_int_equal(unit_group(&unit, "iscsi/" ID_A, "group/db"), -EINVAL);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", NULL), -ENOENT);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.b", "group/db"), -ENOSPC);
	expect_table("iscsi/iqn.a in group/db\n");
}

TEST(admin_changes_groups_in_use_only_on_an_empty_table)
{
	enrol(A, 0xa);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	expect(A, OUT(CLEAR, 0xa), GOOD);
	configure(identity, PR_IDENTITY_APPLICATION);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.c", "group/db"), 0);
	enrol(A, 0xa);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/db"), 0);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", "group/web"), -EBUSY);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.a", NULL), -EBUSY);
	assert_int_equal(unit_group(&unit, "iscsi/iqn.b", "group/db"), -EBUSY);
}
