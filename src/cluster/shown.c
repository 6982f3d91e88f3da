// SPDX-License-Identifier: GPL-2.0-only
/*
 * Changes what this server shows hosts of a unit's array, in unit->array, and raises the unit
 * attentions for that. Nothing here waits for a disk or for the cluster.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "cluster/private.h"

/* What hosts would have to be told to get from @old to @new. @own is what LIO would tell them. */
static unsigned long compare(struct pr_array *old, struct pr_array *new,
			     const struct pr_disk_format *own)
{
	bool was_active = old && old->active;
	u64 before = was_active ? old->disk.blocks : own->blocks;
	u64 after = new->active ? new->disk.blocks : own->blocks;
	unsigned long attentions = own->blocks && before != after ? BIT(PR_CAPACITY_CHANGED) : 0;

	if (was_active != new->active)
		return attentions | BIT(PR_INQUIRY_CHANGED) | BIT(PR_ACCESS_CHANGED);
	return attentions | (was_active && pr_alua_differs(old, new) ? BIT(PR_ACCESS_CHANGED) : 0);
}

/* While the unit is closed here, the attentions are kept until it opens. */
static void tell_hosts(struct pr_member *member, unsigned long attentions)
{
	struct pr_unit *unit = member->unit;

	lockdep_assert_held(&unit->array.lock);
	member->untold |= attentions;
	if (!unit->array.current_states || !member->untold)
		return;
	pr_unit_raise(unit, member->untold);
	member->untold = 0;
}

/* Sets this server's own standing in @array, and what the gate reads of it. */
static void judge_self(struct pr_member *member, struct pr_array *array)
{
	struct pr_unit *unit = member->unit;
	struct pr_array_server *own = pr_array_server(array, unit->array.node);
	bool exports = member->ports && *member->ports;
	struct pr_fault fault = {};

	if (array->guarded && exports)
		fault.cause = pr_array_mismatch(array, &member->disk);
	if (fault.cause && fault.cause != unit->array.mismatch)
		pr_err("%s: " PR_FAULT_FORMAT "\n", unit->name, PR_FAULT_ARGS(&fault));
	if (own)
		own->up = exports && !fault.cause;
	WRITE_ONCE(member->board.serving, own && own->up);
	WRITE_ONCE(unit->array.active, array->active);
	WRITE_ONCE(unit->array.guarded, array->guarded);
	WRITE_ONCE(unit->array.mismatch, fault.cause);
	WRITE_ONCE(unit->blocks, array->active ? array->disk.blocks : 0);
	WRITE_ONCE(unit->restricted, fault.cause || (array->guarded && own && own->drained));
	/* Pairs with pr_session_start(): a command is refused, or counts as running after this. */
	smp_mb();
}

/* With the writer mutex. Shows @array, which the unit now owns. */
void pr_show_array(struct pr_member *member, struct pr_array *array)
{
	struct pr_unit *unit = member->unit;
	struct pr_array *old = unit->array.now;
	struct pr_array_server *server;

	mutex_lock(&unit->array.lock);
	unit->array.node = pr_lockspace_own_node();
	pr_for_each_server(server, array) {
		struct pr_array_server *known = old ? pr_array_server(old, server->node) : NULL;

		server->up = known && known->up;
	}
	judge_self(member, array);
	unit->array.now = array;
	tell_hosts(member, compare(old, array, &member->disk));
	mutex_unlock(&unit->array.lock);
	pr_array_free(old);
}

/* Shows which of the other servers are serving the unit: those among the @count in @nodes. */
void pr_show_peers(struct pr_member *member, const int *nodes, int count)
{
	struct pr_unit *unit = member->unit;
	struct pr_array_server *server;
	bool changed = false;

	mutex_lock(&unit->array.lock);
	pr_for_each_server(server, unit->array.now) {
		bool up = false;

		if (server->node == unit->array.node)
			continue;
		for (int i = 0; i < count; i++)
			up |= nodes[i] == server->node;
		changed |= up != server->up;
		server->up = up;
	}
	tell_hosts(member, changed && unit->array.active ? BIT(PR_ACCESS_CHANGED) : 0);
	mutex_unlock(&unit->array.lock);
}

/*
 * With the writer mutex, when this server's ports have opened. If the unit has been closed here,
 * hosts learn what has changed meanwhile. If it is only starting, they have seen nothing yet.
 */
void pr_show_opened(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->array.lock);
	if (!unit->array.current_states && pr_unit_state(unit) == PR_UNIT_UNLOADED)
		member->untold = 0;
	unit->array.current_states = true;
	tell_hosts(member, 0);
	mutex_unlock(&unit->array.lock);
}

/* With the writer mutex. This server's group is unavailable, and it knows nothing of the others. */
void pr_show_closed(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;
	struct pr_array_server *server;

	mutex_lock(&unit->array.lock);
	unit->array.current_states = false;
	WRITE_ONCE(member->board.serving, false);
	if (unit->array.now) {
		pr_for_each_server(server, unit->array.now)
			server->up = false;
	}
	mutex_unlock(&unit->array.lock);
}

/* With the writer mutex, when the unit has no commands and leaves its serial. */
void pr_show_nothing(struct pr_member *member)
{
	struct pr_unit *unit = member->unit;

	mutex_lock(&unit->array.lock);
	pr_array_free(unit->array.now);
	unit->array.now = NULL;
	member->untold = 0;
	WRITE_ONCE(unit->array.active, false);
	WRITE_ONCE(unit->array.guarded, false);
	WRITE_ONCE(unit->array.mismatch, PR_CAUSE_NONE);
	WRITE_ONCE(unit->blocks, 0);
	WRITE_ONCE(unit->restricted, false);
	mutex_unlock(&unit->array.lock);
}
