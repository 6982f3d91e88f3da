// SPDX-License-Identifier: GPL-2.0-only
/*
 * Which commands are allowed in the presence of each kind of reservation: SPC-4 table 65 and
 * 5.13.5.2, SBC-4 table 13, and SPC-2 5.5.1. All of this runs on the I/O path, and never sleeps.
 */
#include "rules/rules.h"

/* A command with one of these flags is allowed from any nexus in spite of: */
#define PASS_WE BIT(0) /* the Write Exclusive types */
#define PASS_EA BIT(1) /* the Exclusive Access types */
#define PASS_SPC2 BIT(2) /* another nexus's RESERVE */
#define PASS_UNREADY BIT(3) /* a lost or unavailable state */
#define PASS_PR (PASS_WE | PASS_EA)
#define PASS_ALL (PASS_PR | PASS_SPC2 | PASS_UNREADY)

/* Whatever is not listed here or in passes() conflicts. */
static const u8 by_opcode[256] = {
	[0x00] = PASS_PR, /* TEST UNIT READY */
	[0x03] = PASS_ALL, /* REQUEST SENSE */
	[0x08] = PASS_WE, /* READ(6) */
	[0x12] = PASS_ALL, /* INQUIRY */
	[0x1a] = PASS_WE, /* MODE SENSE(6) */
	[0x1c] = PASS_WE, /* RECEIVE DIAGNOSTIC RESULTS */
	[0x25] = PASS_PR | PASS_SPC2, /* READ CAPACITY(10) */
	[0x28] = PASS_WE, /* READ(10) */
	[0x2f] = PASS_WE, /* VERIFY(10) */
	[0x34] = PASS_WE, /* PRE-FETCH(10) */
	[0x37] = PASS_WE, /* READ DEFECT DATA(10) */
	[0x3b] = PASS_UNREADY, /* WRITE BUFFER */
	[0x3c] = PASS_WE | PASS_UNREADY, /* READ BUFFER(10) */
	[0x4d] = PASS_ALL, /* LOG SENSE */
	[0x5a] = PASS_WE, /* MODE SENSE(10) */
	[0x84] = PASS_PR, /* RECEIVE COPY RESULTS */
	[0x86] = PASS_PR, /* ACCESS CONTROL IN */
	[0x87] = PASS_PR, /* ACCESS CONTROL OUT */
	[0x88] = PASS_WE, /* READ(16) */
	[0x8c] = PASS_WE, /* READ ATTRIBUTE */
	[0x8f] = PASS_WE, /* VERIFY(16) */
	[0x90] = PASS_WE, /* PRE-FETCH(16) */
	[0x9b] = PASS_WE | PASS_UNREADY, /* READ BUFFER(16) */
	[0xa0] = PASS_ALL, /* REPORT LUNS */
	[0xa2] = PASS_WE, /* SECURITY PROTOCOL IN */
	[0xa8] = PASS_WE, /* READ(12) */
	[0xaf] = PASS_WE, /* VERIFY(12) */
	[0xb7] = PASS_WE, /* READ DEFECT DATA(12) */
	/* These are checked further by pr_out_decide(), pr_spc2_decide() and pr_check_spc2(). */
	[PR_OP_IN] = PASS_PR,
	[PR_OP_OUT] = PASS_PR,
	[PR_OP_RESERVE_6] = PASS_PR,
	[PR_OP_RESERVE_10] = PASS_PR,
	[PR_OP_RELEASE_6] = PASS_PR | PASS_SPC2,
	[PR_OP_RELEASE_10] = PASS_PR | PASS_SPC2,
};

static const u8 service_action_in_16[32] = {
	[0x10] = PASS_PR | PASS_SPC2, /* READ CAPACITY(16) */
	[0x12] = PASS_WE, /* GET LBA STATUS */
	[0x13] = PASS_PR, /* REPORT REFERRALS */
};

static const u8 maintenance_in[32] = {
	[0x05] = PASS_PR, /* REPORT IDENTIFYING INFORMATION */
	[0x0a] = PASS_ALL, /* REPORT TARGET PORT GROUPS */
	[0x0b] = PASS_PR, /* REPORT ALIASES */
	[0x0c] = PASS_WE, /* REPORT SUPPORTED OPERATION CODES */
	[0x0d] = PASS_WE, /* REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS */
	[0x0e] = PASS_PR, /* REPORT PRIORITY */
	[0x0f] = PASS_PR, /* REPORT TIMESTAMP */
	[0x10] = PASS_WE, /* MANAGEMENT PROTOCOL IN */
};

/* READ(16) and WRITE(16) CDBs, for asking whether a nexus may read or write at all. */
const u8 pr_any_read[16] = { 0x88 }, pr_any_write[16] = { 0x8a };

const u8 pr_directions[256] = {
	[0x08] = PR_DATA_IN, /* READ(6) */
	[0x28] = PR_DATA_IN, /* READ(10) */
	[0x88] = PR_DATA_IN, /* READ(16) */
	[0xa8] = PR_DATA_IN, /* READ(12) */
	[0x0a] = PR_DATA_OUT, /* WRITE(6) */
	[0x2a] = PR_DATA_OUT, /* WRITE(10) */
	[0x2e] = PR_DATA_OUT, /* WRITE AND VERIFY(10) */
	[0x41] = PR_DATA_OUT, /* WRITE SAME(10) */
	[0x42] = PR_DATA_OUT, /* UNMAP */
	[0x83] = PR_DATA_OUT, /* EXTENDED COPY */
	[0x89] = PR_DATA_OUT, /* COMPARE AND WRITE */
	[0x8a] = PR_DATA_OUT, /* WRITE(16) */
	[0x8b] = PR_DATA_OUT, /* ORWRITE(16) */
	[0x8e] = PR_DATA_OUT, /* WRITE AND VERIFY(16) */
	[0x93] = PR_DATA_OUT, /* WRITE SAME(16) */
	[0x9c] = PR_DATA_OUT, /* WRITE ATOMIC(16) */
	[0xaa] = PR_DATA_OUT, /* WRITE(12) */
	[0xae] = PR_DATA_OUT, /* WRITE AND VERIFY(12) */
};

/**
 * pr_direction_32() - pr_direction_of() for a variable-length CDB
 * @cdb: a CDB with opcode 7Fh
 *
 * Return: the direction that its service action implies.
 */
enum pr_direction pr_direction_32(const u8 *cdb)
{
	switch (cdb[7] >= 2 ? get_unaligned_be16(cdb + 8) : 0) {
	case 0x09: /* READ */
		return PR_DATA_IN;
	case 0x0b ... 0x0f: /* WRITE, WRITE AND VERIFY, WRITE SAME, ORWRITE, WRITE ATOMIC */
		return PR_DATA_OUT;
	default:
		return PR_NO_MEDIUM;
	}
}

static u8 variable_length(u16 action)
{
	/* READ(32), VERIFY(32), GET LBA STATUS(32) */
	return action == 0x09 || action == 0x0a || action == 0x12 ? PASS_WE : 0;
}

static u8 passes(const u8 *cdb)
{
	switch (cdb[0]) {
	case 0x1b: /* START STOP UNIT: START, and power condition 0 */
		return (cdb[4] & 0xf1) == 0x01 ? PASS_ALL : 0;
	case 0x1e: /* PREVENT ALLOW MEDIUM REMOVAL: allow */
		return cdb[4] & 0x03 ? 0 : PASS_PR | PASS_SPC2;
	case 0x7f:
		return cdb[7] >= 2 ? variable_length(get_unaligned_be16(cdb + 8)) : 0;
	case 0x9e:
		return service_action_in_16[pr_service_action(cdb)];
	case 0xa3:
		return maintenance_in[pr_service_action(cdb)];
	case 0xab: /* READ MEDIA SERIAL NUMBER */
		return pr_service_action(cdb) == 0x01 ? PASS_PR : 0;
	default:
		return by_opcode[cdb[0]];
	}
}

static enum pr_standing standing_in(struct pr_table *table, const struct pr_view *view,
				    const struct pr_nexus *nexus)
{
	const struct pr_entry *entry;

	if (view->type == PR_TYPE_NONE)
		return PR_ADMITTED;
	entry = pr_registrant(table, view, nexus);
	if (entry && (entry == view->holder || pr_type_shared(view->type)))
		return PR_ADMITTED;
	if (view->type == PR_TYPE_WE || view->type == PR_TYPE_WE_RO || view->type == PR_TYPE_WE_AR)
		return PR_READS_ONLY;
	return PR_EXCLUDED;
}

/**
 * pr_standing() - compute the access rights of a nexus under the persistent reservation
 * @table: the table
 * @nexus: the I_T nexus
 * @version: receives the table version that was used; the result may be cached until it changes
 *
 * Context: Takes the RCU read lock. Does not sleep or wait for the table writer.
 * Return: the rights, for pr_check_access().
 */
enum pr_standing pr_standing(struct pr_table *table, const struct pr_nexus *nexus, u64 *version)
{
	const struct pr_view *view;
	enum pr_standing standing;

	rcu_read_lock();
	do {
		view = rcu_dereference(table->view);
		standing = standing_in(table, view, nexus);
		/*
		 * Pairs with pr_change_publish(). If the view was replaced meanwhile, the lookup
		 * may have missed an entry that was just removed, so retry.
		 */
		smp_rmb();
	} while (view != rcu_access_pointer(table->view));
	*version = view->version;
	rcu_read_unlock();
	return standing;
}

/**
 * pr_check_health() - check a command against a lost or unavailable state
 * @cdb: the command's CDB
 * @health: the unit's health
 *
 * SPC-4 5.13.5.2 and 5.13.5.3.2.
 *
 * Return: PR_GOOD if it may proceed; else PR_STATE_LOST, PR_BECOMING_READY or
 * PR_NEEDS_INTERVENTION.
 */
enum pr_result pr_check_health(const u8 *cdb, enum pr_health health)
{
	if (health == PR_HEALTH_OK || passes(cdb) & PASS_UNREADY)
		return PR_GOOD;
	if (health != PR_HEALTH_LOST)
		return health == PR_HEALTH_UNREACHABLE ? PR_BECOMING_READY : PR_NEEDS_INTERVENTION;
	if (cdb[0] == PR_OP_OUT && pr_service_action(cdb) == PR_OUT_REPLACE_LOST)
		return PR_GOOD;
	return PR_STATE_LOST;
}

/**
 * pr_check_access() - check a command against the persistent reservation
 * @cdb: the command's CDB
 * @standing: the sender's rights, from pr_standing()
 *
 * Return: PR_GOOD or PR_CONFLICT.
 */
enum pr_result pr_check_access(const u8 *cdb, enum pr_standing standing)
{
	if (standing == PR_ADMITTED)
		return PR_GOOD;
	return passes(cdb) & (standing == PR_READS_ONLY ? PASS_WE : PASS_EA) ? PR_GOOD :
									       PR_CONFLICT;
}

/**
 * pr_check_spc2() - check a command against the SPC-2 reservation
 * @cdb: the command's CDB
 * @spc2: who holds it
 * @report_spc2: allow PERSISTENT RESERVE IN from anyone (08-342 5.7.3.3)
 *
 * Otherwise PERSISTENT RESERVE IN and OUT conflict, even if the holder sends them.
 *
 * Return: PR_GOOD or PR_CONFLICT.
 */
enum pr_result pr_check_spc2(const u8 *cdb, enum pr_spc2 spc2, bool report_spc2)
{
	if (spc2 == PR_SPC2_FREE)
		return PR_GOOD;
	if (cdb[0] == PR_OP_IN || cdb[0] == PR_OP_OUT)
		return cdb[0] == PR_OP_IN && report_spc2 ? PR_GOOD : PR_CONFLICT;
	return spc2 == PR_SPC2_OWN || passes(cdb) & PASS_SPC2 ? PR_GOOD : PR_CONFLICT;
}

/**
 * pr_reports_attention() - test whether a command reports a pending unit attention
 * @cdb: the command's CDB
 *
 * Return: false for INQUIRY and REPORT LUNS, which leave it pending (SAM-5 5.14); else true.
 */
bool pr_reports_attention(const u8 *cdb)
{
	return cdb[0] != 0x12 && cdb[0] != 0xa0;
}
