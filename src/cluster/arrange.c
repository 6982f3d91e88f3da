// SPDX-License-Identifier: GPL-2.0-only
/*
 * Changes a unit's array, when this server's ports or disk have changed or the administrator asks.
 * All of it needs the cluster's writer lock, and the unit's writer mutex.
 */
#include "cluster/private.h"

static int activate(struct pr_member *member, struct pr_array *array, struct pr_array *running)
{
	struct pr_array *recorded = NULL;
	int ret = array->active ? 0 : pr_ports_read_servers(member, &recorded);

	if (!ret)
		pr_array_activate(array, running, recorded);
	pr_array_free(recorded);
	return ret;
}

/* Takes @array, and returns when every member has it. */
static int publish(struct pr_member *member, struct pr_array *array, struct pr_array *running)
{
	int ret = activate(member, array, running);

	if (ret) {
		pr_array_free(array);
		return ret;
	}
	ret = pr_array_store(member, array);
	/* The member list is fresh, so this is not the tenure's first broadcast, and has an LVB. */
	return ret > 0 ? pr_broadcast(member) : ret;
}

/* Gives the servers in @list, and a copy of the array that has them. Free both in any case. */
static int merge(struct pr_member *member, const struct pr_blob *list, struct pr_array **running,
		 struct pr_array **array)
{
	int ret = pr_servers_decode(list, running);

	*array = NULL;
	return ret ?: pr_array_copy(member, array) ?: pr_array_merge(*array, *running);
}

/*
 * Claims this server's ports, enters them and its disk in the array, and only then lets commands
 * through the new ones. It needs fresh member records.
 */
int pr_arrange_ports(struct pr_member *member)
{
	struct pr_array *running = NULL, *array = NULL;
	struct pr_blob list;
	int ret = pr_claim_ports(member, &list);

	ret = ret ?: merge(member, &list, &running, &array);
	if (ret)
		pr_array_free(array);
	else
		ret = publish(member, array, running);
	pr_array_free(running);
	kvfree(list.data);
	ret = ret ?: pr_open_ports(member);
	if (!ret)
		pr_show_opened(member);
	return ret;
}

static int forget(struct pr_member *member, u32 node, bool was_known, struct pr_fault *fault)
{
	int ret = node ? pr_ports_forget(member, node) : -ENOENT;

	if (ret == -ENOENT && !was_known)
		return pr_fail_with(fault, PR_CAUSE_NONE,
				    "that names none of the unit's servers, or several", ret);
	return pr_fail(fault, PR_CAUSE_UNWRITABLE, ret == -ENOENT ? 0 : ret);
}

static int edit(struct pr_member *member, const struct pr_array_request *request,
		struct pr_array *array, struct pr_array *running, struct pr_fault *fault)
{
	u32 node = request->server ? pr_array_find_node(array, request->server) : 0;
	bool was_known = pr_array_server(array, node);
	const char *why = NULL;
	int ret = pr_array_edit(array, request, running, pr_lockspace_own_node(), &why);

	if (ret)
		return pr_fail_with(fault, PR_CAUSE_NONE, why, ret);
	return request->action == PR_ARRAY_FORGET ? forget(member, node, was_known, fault) : 0;
}

/* See struct pr_sharing_ops. */
int pr_arrange(struct pr_unit *unit, const struct pr_array_request *request, struct pr_fault *fault)
{
	struct pr_array *running = NULL, *array = NULL;
	struct pr_member *member = unit->member;
	struct pr_blob list = {};
	int ret;

	if (!member->id || pr_refresh_records(member))
		return pr_fail_with(fault, unit->fault.cause, unit->fault.detail, -EIO);
	ret = pr_members_read(member, &list, true);
	ret = pr_fail(fault, PR_CAUSE_RECORDS_UNREADABLE,
		      ret ?: merge(member, &list, &running, &array));
	ret = ret ?: edit(member, request, array, running, fault);
	if (ret) {
		pr_array_free(array);
	} else {
		ret = pr_fail(fault, PR_CAUSE_UNWRITABLE, publish(member, array, running));
		/* The record may have changed all the same, so the next writer must read it. */
		if (member->id)
			pr_withdraw_on(member, PR_CAUSE_RECORD_UNWRITABLE, ret);
	}
	pr_array_free(running);
	kvfree(list.data);
	return ret;
}
