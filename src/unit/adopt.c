// SPDX-License-Identifier: GPL-2.0-only
/* What a unit adopts at its start, the defaults and LIO's table, and what the log says of that. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "unit/private.h"

#define MOST_NAMED 16

/* Returns false if the file is refused. The unit then persists, since that loses nothing. */
bool pr_unit_read_defaults(struct pr_unit *unit, struct pr_defaults *defaults)
{
	unsigned int line;
	const char *why = pr_host_read_defaults(defaults, &line);

	if (why && unit->fault.cause != PR_CAUSE_BAD_DEFAULTS)
		pr_err_ratelimited("%s: %s, line %u: %s\n", unit->name, PR_DEFAULTS_FILE, line,
				   why);
	WRITE_ONCE(unit->always_persist, why || defaults->always_persist);
	return !why;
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

static int add_inherited_entries(struct pr_unit *unit, struct pr_change *change)
{
	const struct pr_inheritance *inheritance = unit->inheritance;
	struct pr_topology topology;
	int ret = unit->ops->read_topology(unit, &topology);

	if (ret)
		return ret;
	for (unsigned int i = 0; i < inheritance->count && !ret; i++)
		ret = pr_legacy_add(change, &inheritance->entries[i], &topology);
	pr_topology_free(&topology);
	return ret;
}

/* Replaces the registrations in @change by LIO's. Our settings stay, but for application names. */
int pr_unit_stage_inheritance(struct pr_unit *unit, struct pr_change *change,
			      struct pr_fault *fault)
{
	int ret;

	pr_change_remove_all(change, PR_REGISTRATION);
	change->next->settings.use_application_name = false;
	ret = add_inherited_entries(unit, change);
	change->next->aptpl = unit->inheritance->aptpl && unit->store;
	change->next->generation = unit->inheritance->generation;
	return pr_fail_with(fault, ret == -ENOMEM ? PR_CAUSE_NO_MEMORY : PR_CAUSE_DAMAGED,
			    "LIO's table cannot be adopted", ret == -ENOSPC ? -EBADMSG : ret);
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

/* Logs the sessions that LIO's table admitted, and that the staged one shuts out. */
void pr_unit_report_adoption(struct pr_unit *unit, const struct pr_change *change)
{
	struct pr_topology topology;

	if (!change->next->type || unit->ops->read_topology(unit, &topology))
		return;
	report_sessions(unit, change, &topology);
	pr_topology_free(&topology);
}

/* A new volume with an old serial looks just like one that is back after a restart, so log both. */
void pr_unit_report_saved(struct pr_unit *unit, const struct pr_change *change)
{
	const struct pr_view *next = change->next;

	if (next->aptpl && next->type && !change->now->type)
		pr_notice(
			"%s: inherits the reservation of %s from %s, as it should after a restart: see lio-pr show %s\n",
			unit->name, next->holder ? next->holder->name : "all registrants",
			pr_store_name(unit->store), unit->name);
}
