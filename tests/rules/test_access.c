// SPDX-License-Identifier: GPL-2.0-only
/* Every opcode and service action against every reservation, and a state that cannot be used. */
#include "check.h"

#define ANY (-1)

/* W, E: passes the WE and the EA types. S: another's RESERVE. U: a lost or unavailable state. */
static const struct row {
	u8 opcode;
	int action;
	const char *passes;
} rows[] = {
	{ 0x03, ANY, "WESU" }, /* REQUEST SENSE */
	{ 0x12, ANY, "WESU" }, /* INQUIRY */
	{ 0x4d, ANY, "WESU" }, /* LOG SENSE */
	{ 0xa0, ANY, "WESU" }, /* REPORT LUNS */
	{ 0xa3, 0x0a, "WESU" }, /* REPORT TARGET PORT GROUPS */
	{ 0x1e, ANY, "WES" }, /* PREVENT ALLOW MEDIUM REMOVAL, with prevent=0 */
	{ 0x25, ANY, "WES" }, /* READ CAPACITY(10) */
	{ 0x9e, 0x10, "WES" }, /* READ CAPACITY(16) */
	{ 0x00, ANY, "WE" }, /* TEST UNIT READY */
	{ 0x84, ANY, "WE" }, /* RECEIVE COPY RESULTS */
	{ 0x86, ANY, "WE" }, /* ACCESS CONTROL IN */
	{ 0x87, ANY, "WE" }, /* ACCESS CONTROL OUT */
	{ 0x9e, 0x13, "WE" }, /* REPORT REFERRALS */
	{ 0xa3, 0x05, "WE" }, /* REPORT IDENTIFYING INFORMATION */
	{ 0xa3, 0x0b, "WE" }, /* REPORT ALIASES */
	{ 0xa3, 0x0e, "WE" }, /* REPORT PRIORITY */
	{ 0xa3, 0x0f, "WE" }, /* REPORT TIMESTAMP */
	{ 0xab, 0x01, "WE" }, /* READ MEDIA SERIAL NUMBER */
	{ 0x08, ANY, "W" }, /* READ(6) */
	{ 0x28, ANY, "W" }, /* READ(10) */
	{ 0xa8, ANY, "W" }, /* READ(12) */
	{ 0x88, ANY, "W" }, /* READ(16) */
	{ 0x2f, ANY, "W" }, /* VERIFY(10) */
	{ 0xaf, ANY, "W" }, /* VERIFY(12) */
	{ 0x8f, ANY, "W" }, /* VERIFY(16) */
	{ 0x34, ANY, "W" }, /* PRE-FETCH(10) */
	{ 0x90, ANY, "W" }, /* PRE-FETCH(16) */
	{ 0x37, ANY, "W" }, /* READ DEFECT DATA(10) */
	{ 0xb7, ANY, "W" }, /* READ DEFECT DATA(12) */
	{ 0x9e, 0x12, "W" }, /* GET LBA STATUS */
	{ 0x1a, ANY, "W" }, /* MODE SENSE(6) */
	{ 0x5a, ANY, "W" }, /* MODE SENSE(10) */
	{ 0x1c, ANY, "W" }, /* RECEIVE DIAGNOSTIC RESULTS */
	{ 0x8c, ANY, "W" }, /* READ ATTRIBUTE */
	{ 0xa2, ANY, "W" }, /* SECURITY PROTOCOL IN */
	{ 0xa3, 0x0c, "W" }, /* REPORT SUPPORTED OPERATION CODES */
	{ 0xa3, 0x0d, "W" }, /* REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS */
	{ 0xa3, 0x10, "W" }, /* MANAGEMENT PROTOCOL IN */
	{ 0x3c, ANY, "WU" }, /* READ BUFFER(10) */
	{ 0x9b, ANY, "WU" }, /* READ BUFFER(16) */
	{ 0x3b, ANY, "U" }, /* WRITE BUFFER */
};

static const char *listed_passes(const u8 *cdb)
{
	for (const struct row *row = rows; row < rows + COUNT(rows); row++)
		if (row->opcode == cdb[0] && (row->action == ANY || row->action == (cdb[1] & 0x1f)))
			return row->passes;
	return "";
}

static void expect_cell(int session, const u8 *cdb, uint32_t outcome)
{
	char hex[33];

	if (unit_send_list(&unit, session, cdb, NULL, 0) != outcome)
		fail_msg("%s from session %d under type %d: %08x, not %08x", wire_hex(hex, cdb, 16),
			 session, published()->type, unit.reply.outcome, outcome);
}

/* @column is a letter of the rows', or 0 for a session that may send anything. */
static void expect_command(int session, char column, uint32_t refusal, const u8 *cdb,
			   const char *passes)
{
	expect_cell(session, cdb, !column || strchr(passes, column) ? GOOD : refusal);
}

static bool has_own_rules(u8 opcode)
{
	return memchr("\x16\x17\x56\x57\x5e\x5f", opcode, 6);
}

static void expect_column(int session, char column, uint32_t refusal)
{
	for (int i = 0; i < 256 * 32; i++) {
		const u8 cdb[32] = { i / 32, i % 32 | (i % 3 ? 0 : 0xe0) };
		bool replace_lost = cdb[0] == 0x5f && i % 32 == REPLACE_LOST;

		if (!has_own_rules(cdb[0]) ||
		    (column == 'U' && !(replace_lost && unit.health == PR_HEALTH_LOST)))
			expect_command(session, column, refusal, cdb, listed_passes(cdb));
	}
	for (int i = 0; i < 256; i++) {
		const u8 start_stop[16] = { 0x1b, [4] = i }, prevent[16] = { 0x1e, [4] = i };

		expect_command(session, column, refusal, start_stop, i < 16 && i % 2 ? "WESU" : "");
		expect_command(session, column, refusal, prevent, i % 4 ? "" : "WES");
	}
	/* READ(32), VERIFY(32) and GET LBA STATUS(32), and CDBs too short to be any of them */
	for (int i = 0; i < 512; i++) {
		const u8 variable[32] = { 0x7f, [7] = 24, i >> 8, i }, cut[16] = { 0x7f, [9] = i };

		expect_command(session, column, refusal, variable,
			       i == 0x09 || i == 0x0a || i == 0x12 ? "W" : "");
		expect_command(session, column, refusal, cut, "");
	}
}

static void expect_access(u8 type, char registrant, char stranger)
{
	enrol(A, 0xa);
	enrol(B, 0xb);
	if (type)
		reserve(A, 0xa, type);
	expect_column(A, 0, CONFLICT);
	expect_column(B, registrant, CONFLICT);
	expect_column(C, stranger, CONFLICT);
	expect_column(A2, stranger, CONFLICT);
	expect_column(A_PORT2, stranger, CONFLICT);
}

TEST(access_is_open_without_a_reservation)
{
	expect_access(0, 0, 0);
}

TEST(access_under_write_exclusive_is_to_read_for_all_but_the_holder)
{
	expect_access(WE, 'W', 'W');
}

TEST(access_under_exclusive_access_is_for_the_holder)
{
	expect_access(EA, 'E', 'E');
}

TEST(access_under_write_exclusive_registrants_only_is_to_read_for_strangers)
{
	expect_access(WE_RO, 0, 'W');
}

TEST(access_under_exclusive_access_registrants_only_is_for_registrants)
{
	expect_access(EA_RO, 0, 'E');
}

TEST(access_under_write_exclusive_all_registrants_is_to_read_for_strangers)
{
	expect_access(WE_AR, 0, 'W');
}

TEST(access_under_exclusive_access_all_registrants_is_for_registrants)
{
	expect_access(EA_AR, 0, 'E');
}

TEST(access_under_an_spc2_reservation_is_for_its_nexus)
{
	expect(A, wire_cdb("16"), GOOD);
	expect_column(A, 0, CONFLICT);
	expect_column(B, 'S', CONFLICT);
	expect_column(A2, 'S', CONFLICT);
	expect_column(A_PORT2, 'S', CONFLICT);
}

TEST(access_to_a_lost_state_is_data_protect)
{
	unit.health = PR_HEALTH_LOST;
	expect_column(A, 'U', SENSE(0x074401));
}

TEST(access_to_an_unavailable_state_is_not_ready)
{
	unit.health = PR_HEALTH_UNREACHABLE;
	expect_column(A, 'U', SENSE(0x020401));
	unit.health = PR_HEALTH_BLOCKED;
	expect_column(A, 'U', SENSE(0x020403));
}

TEST(access_changes_only_with_the_version_when_a_change_is_published)
{
	struct pr_change change;
	u64 before, version;

	enrol(A, 0xa);
	enrol(B, 0xb);
	reserve(A, 0xa, EA_RO);
	assert_int_equal(pr_standing(&unit.table, &unit.sessions[B], &before), PR_ADMITTED);

	unit_begin(&unit, &change);
	pr_change_remove(&change, pr_registrant(&unit.table, change.now, &unit.sessions[B]));
	assert_int_equal(pr_change_register(&change,
					    &(struct pr_identity){ PR_REGISTRATION, "iscsi/" ID_C,
								   strlen("iscsi/" ID_C),
								   unit.ports[0].name },
					    &unit.sessions[C], 0xc),
			 0);
	pr_change_prepare(&change);
	assert_int_equal(pr_standing(&unit.table, &unit.sessions[B], &version), PR_ADMITTED);
	assert_int_equal(pr_standing(&unit.table, &unit.sessions[C], &version), PR_EXCLUDED);
	assert_int_equal(version, before);

	pr_change_publish(&change);
	assert_int_equal(pr_standing(&unit.table, &unit.sessions[B], &version), PR_EXCLUDED);
	assert_int_equal(pr_standing(&unit.table, &unit.sessions[C], &version), PR_ADMITTED);
	assert_int_not_equal(version, before);
	pr_change_finish(&change);
}
