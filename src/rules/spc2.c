// SPDX-License-Identifier: GPL-2.0-only
/* RESERVE and RELEASE, (6) and (10). */
#include "rules/rules.h"

#define THIRD_PARTY BIT(4)
#define LONG_ID BIT(1)
#define EXTENT BIT(0)

static bool is_plain(const u8 *cdb)
{
	if (cdb[0] == PR_OP_RESERVE_6 || cdb[0] == PR_OP_RELEASE_6)
		return !(cdb[1] & (THIRD_PARTY | EXTENT));
	return !(cdb[1] & (THIRD_PARTY | LONG_ID | EXTENT)) && !get_unaligned_be16(cdb + 7);
}

/**
 * pr_spc2_decide() - decide RESERVE or RELEASE, (6) or (10)
 * @table: the table
 * @sender: the nexus that sent the command
 * @cdb: the command's CDB
 * @spc2: on entry, who holds the SPC-2 reservation; on return, who holds it after the command
 *
 * The table is not modified: the caller stages the new holder if @spc2 has changed.
 *
 * Context: Table writer. Does not sleep.
 * Return: PR_GOOD, PR_CONFLICT, or PR_INVALID_CDB for the third-party and extent forms.
 */
enum pr_result pr_spc2_decide(struct pr_table *table, const struct pr_nexus *sender, const u8 *cdb,
			      enum pr_spc2 *spc2)
{
	bool reserve = cdb[0] == PR_OP_RESERVE_6 || cdb[0] == PR_OP_RESERVE_10;
	const struct pr_view *view = pr_table_view(table);
	u64 version;

	if (!is_plain(cdb))
		return PR_INVALID_CDB;

	/*
	 * SPC-4 5.13.3: while there are registrations, both commands conflict. The exception is a
	 * nexus with full access under a persistent reservation, for which they do nothing.
	 */
	if (view->count[PR_REGISTRATION]) {
		if (view->type && pr_standing(table, sender, &version) == PR_ADMITTED)
			return PR_GOOD;
		return PR_CONFLICT;
	}

	if (*spc2 == PR_SPC2_FOREIGN)
		return reserve ? PR_CONFLICT : PR_GOOD;
	*spc2 = reserve ? PR_SPC2_OWN : PR_SPC2_FREE;
	return PR_GOOD;
}
