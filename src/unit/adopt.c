// SPDX-License-Identifier: GPL-2.0-only
/* A unit's arrival: the defaults that it gets, and what the administrator should know of it. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

#define MOST_NAMED 16

static const char bad_defaults[] = PR_DEFAULTS_FILE " is refused: see lio-pr defaults";

/* Returns why they are unknown, or NULL. In doubt the unit persists, which loses nothing. */
const char *pr_unit_read_defaults(struct pr_unit *unit, struct pr_defaults *defaults)
{
	unsigned int line;
	const char *why = pr_store_read_defaults(defaults, &line);

	if (why && unit->diagnosis != bad_defaults)
		pr_err_ratelimited("%s: %s, line %u: %s\n", unit->name, PR_DEFAULTS_FILE, line,
				   why);
	WRITE_ONCE(unit->always_persist, why || defaults->always_persist);
	unit->facts.force_aptpl = unit->ops->facts(unit).force_aptpl;
	return why ? bad_defaults : NULL;
}

int pr_unit_apply_defaults(struct pr_unit *unit, struct pr_change *change,
			   const struct pr_defaults *defaults)
{
	const struct pr_entry *obstacle;
	int ret = pr_defaults_apply(change, defaults, &obstacle);

	if (ret != -EBUSY)
		return ret;
	pr_warn("%s: keeps the identity nexus, since %.*s has more than one key\n", unit->name,
		(int)pr_host_length(obstacle->name), obstacle->name);
	return 0;
}

static void report_sessions(struct pr_unit *unit, const struct pr_change *change,
			    const struct pr_topology *topology)
{
	const struct pr_entry *holder = change->next->holder;
	unsigned int count = 0;
	bool present = false;

	for (unsigned int i = 0; i < topology->nr_logins; i++) {
		const struct pr_nexus *login = &topology->logins[i];

		present |= pr_registrant(change->table, change->next, login) == holder;
		if (pr_legacy_loses_access(change, login) && count++ < MOST_NAMED)
			pr_warn("%s: %s loses the access that LIO gave it; to keep it: lio-pr set %s identity=host\n",
				unit->name, login->initiator, unit->name);
	}
	if (count > MOST_NAMED)
		pr_warn("%s: so do %u more sessions: see lio-pr check\n", unit->name,
			count - MOST_NAMED);
	if (holder && !present && !count)
		pr_warn("%s: the holder %s is not logged in, and its reservation stays in force: see lio-pr check\n",
			unit->name, holder->name);
}

/* Says whom the table that is staged from LIO's shuts out. */
void pr_unit_report_adoption(struct pr_unit *unit, const struct pr_change *change)
{
	struct pr_topology topology;

	if (!change->next->type || unit->ops->read_topology(unit, &topology))
		return;
	report_sessions(unit, change, &topology);
	pr_topology_free(&topology);
}

/* Nothing tells a volume that is back after a restart from a new one with an old serial. */
void pr_unit_report_saved(struct pr_unit *unit, const struct pr_change *change)
{
	const struct pr_view *next = change->next;

	if (next->aptpl && next->type && !change->now->type)
		pr_notice(
			"%s: inherits the reservation of %s from %s, as it should after a restart: see lio-pr show %s\n",
			unit->name, next->holder ? next->holder->name : "all registrants",
			unit->store.directory, unit->name);
}
