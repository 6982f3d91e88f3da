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

/* Updates *@spc2 to what holds after the command. For the writer. */
enum pr_result pr_spc2_decide(struct pr_table *table, const struct pr_nexus *sender, const u8 *cdb,
			      enum pr_spc2 *spc2)
{
	bool reserve = cdb[0] == PR_OP_RESERVE_6 || cdb[0] == PR_OP_RESERVE_10;
	const struct pr_view *view = pr_table_view(table);
	u64 version;

	if (!is_plain(cdb))
		return PR_INVALID_CDB;

	/* SPC-4 5.13.3: those whom a persistent reservation admits succeed, to no effect. */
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
