// SPDX-License-Identifier: GPL-2.0-only
/* Adopting stock LIO's registrations, from its APTPL file or its live table. */
#include "check.h"

#define START "PR_REG_START: 0\n"
#define FIELDS \
	"initiator_node=iqn.a\nsa_res_key=10\ntarget_fabric=iSCSI\ntarget_node=iqn.t\ntpgt=1\n"
#define ISID "initiator_sid=800000000001\n"
#define END "PR_REG_END: 0\n"
#define SRP_TARGET "srpt/fe80:0000:0000:0000:0002:c903:0000:0002"

static int adopt(const void *text, size_t size)
{
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	int ret;

	unit_set_file(&unit, text, size);
	unit_begin(&unit, &change);
	ret = pr_legacy_decode(&change, unit.file.data, size, &diagnosis);
	return unit_conclude(&unit, &change, ret, diagnosis.why);
}

static int adopt_text(const char *text)
{
	return adopt(text, strlen(text));
}

static int adopt_live(const char *initiator, u16 tag)
{
	struct pr_topology topology = { .ports = unit.ports,
					.logins = unit.sessions,
					.nr_ports = unit.nr_ports,
					.nr_logins = unit.nr_sessions };
	struct pr_legacy_entry entry = { "iSCSI", "", "", "iqn.t", PR_PROTOCOL_ISCSI, tag, 0xa };
	struct pr_change change;

	strscpy(entry.initiator, initiator, sizeof(entry.initiator));
	unit_begin(&unit, &change);
	return unit_conclude(&unit, &change, pr_legacy_add(&change, &entry, &topology), "refused");
}

TEST(legacy_file_gives_the_registrations_of_each_fabric_and_the_holder)
{
	use_sample("lio-aptpl");
	assert_int_equal(adopt(unit.file.data, unit.file.size), 0);
	assert_int_equal(unit_restart(&unit), 0);
	expect_state("nexus 131072 report_spc2 selective_preempt aptpl\n"
		     "a iscsi/iqn.a,i,0x800000000001 iscsi/iqn.t/1\n"
		     "ffffffffffffffff iscsi/iqn.b,i,0x800000000001 iscsi/iqn.t/2 holder\n"
		     "c fc/21000024ff000001 qla2xxx/21:00:00:24:ff:00:00:02/1\n"
		     "d sas/5001405000000001 loopback/naa.5001405000000002/1\n"
		     "e srp/fe800000000000000002c90300000001 " SRP_TARGET "/1\n"
		     "f other/0001020304050607 sbp/0001020304050608/1\n"
		     "write-exclusive-registrants-only\n");
	expect(A, WRITE_10, GOOD);
	expect(B, WRITE_10, CONFLICT);
}

TEST(legacy_file_keeps_each_type)
{
	for (size_t i = 0; i < COUNT(wire_types); i++) {
		char text[256];

		start_over();
		sprintf(text, START FIELDS ISID "res_holder=1\nres_type=%02x\n" END, wire_types[i]);
		/* With the NUL that LIO writes. */
		assert_int_equal(adopt(text, strlen(text) + 1), 0);
		expect(A, OUT(RESERVE, 0xa, 0, wire_types[i]), GOOD);
		expect(B, WRITE_10, CONFLICT);
	}
}

TEST(legacy_file_without_registrations_leaves_aptpl_off)
{
	static const char *const texts[] = { "No Registrations or Reservations",
					     "\nNo Registrations or Reservations\n" };

	for (size_t i = 0; i < COUNT(texts); i++) {
		enrol(A, 0xa);
		assert_int_equal(adopt_text(texts[i]), 0);
		expect_state("nexus 131072 report_spc2 selective_preempt\n");
	}
}

TEST(legacy_file_tells_the_protocol_by_the_targets_name)
{
	assert_int_equal(adopt_text(START FIELDS "target_fabric=loopback\n" END), 0);
	expect_table("a iscsi/iqn.a loopback/iqn.t/1\n");
}

TEST(legacy_file_with_a_bad_line_is_refused_whole)
{
	static const char *const lines[] = {
		START,
		"nonsense\n",
		"sa_res_key=0\n",
		"sa_res_key=-1\n",
		"sa_res_key=18446744073709551616\n",
		"tpgt=65536\n",
		"res_holder=2\n",
		"res_holder=1\n",
		"res_holder=1\nres_type=02\n",
		"res_type=100\n",
		"initiator_sid=80\n",
		"initiator_sid=8000000000001\n",
		"target_node=\n",
		"target_fabric=\n",
		END "nonsense\n",
	};
	char text[1024];

	enrol(B, 0xb);
	for (size_t i = 0; i < COUNT(lines); i++) {
		sprintf(text, START FIELDS END START FIELDS ISID "%s" END, lines[i]);
		assert_int_equal(adopt_text(text), -EBADMSG);
	}
	sprintf(text, START FIELDS "initiator_node=%0224d\n" END, 0);
	assert_int_equal(adopt_text(text), -EBADMSG);
	sprintf(text, START FIELDS "mapped_lun=%0300d\n" END, 0);
	assert_int_equal(adopt_text(text), -EBADMSG);
	assert_int_equal(adopt(text, sprintf(text, START FIELDS "%c\n" END, 0)), -EBADMSG);
	expect_table("b " NEXUS(ID_B) "\n");
}

TEST(legacy_file_cut_inside_a_registration_is_refused)
{
	static const char text[] = START FIELDS ISID "PR_REG_END";

	for (size_t size = 1; size < sizeof(text); size++)
		assert_int_equal(adopt(text, size), -EBADMSG);
}

TEST(legacy_registration_without_an_isid_serves_the_sessions_of_its_name)
{
	assert_int_equal(adopt_live("iqn.a", 1), 0);
	assert_int_equal(adopt_live("iqn", 1), 0);
	assert_int_equal(adopt_live("iqn.c", 2), 0);
	expect_table("a " NEXUS(ID_A) "\na " NEXUS(ID_A2) "\na " NEXUS(
		"iqn") "\n"
		       "a " NEXUS_PORT2("iqn.c") "\n");
}

TEST(legacy_registration_that_does_not_fit_the_settings_is_refused)
{
	configure(max_registrations, 1);
	assert_int_equal(adopt_live("iqn.a", 1), -ENOSPC);
	configure(application_names, true);
	expect(A, OUT(SET_CAPABILITIES, .flags = MODE_APPLICATION), GOOD);
	assert_int_equal(adopt_live("iqn.b", 1), -EBADMSG);
	expect_table("");
}
