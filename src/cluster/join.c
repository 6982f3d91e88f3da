// SPDX-License-Identifier: GPL-2.0-only
/* Becoming a member, and each mistake of set-up that must prevent it. */
#include <linux/random.h>

#include "cluster/private.h"

static int find_device(struct pr_member *member, struct pr_fault *fault)
{
	struct pr_disk *disk = pr_device_attach(member, fault);

	pr_store_use_disk(member->unit->store, disk);
	return disk ? 0 : -ENOMEDIUM;
}

/* Does all that needs none of the unit's locks, for a unit that is not a member. */
int pr_prepare_to_join(struct pr_member *member, struct pr_fault *fault)
{
	struct pr_unit *unit = member->unit;
	int ret = pr_unit_open_store(unit, fault);

	ret = ret ?: pr_store_check_shared(unit->store, fault);
	ret = ret ?: pr_lockspace_get(member, fault);
	if (!ret && pr_disk_path())
		ret = find_device(member, fault);
	if (!ret)
		pr_member_preload(member);
	return ret;
}

/*
 * Takes the members lock. Returns 1 if no other server has the unit. A backend with a cache of its
 * own keeps the lock exclusively, so that it stays the only one.
 */
static int take_members_lock(struct pr_member *member, struct pr_fault *fault)
{
	int ret, own_cache = member->unit->ops->has_private_cache(member->unit);
	bool alone;

	if (own_cache < 0)
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, own_cache);
	ret = pr_lock(member, &member->members, PR_LOCK_MEMBERS, DLM_LOCK_EX, DLM_LKF_NOQUEUE);
	alone = !ret;
	if (!own_cache && (alone || ret == -EAGAIN))
		ret = pr_lock(member, &member->members, PR_LOCK_MEMBERS, DLM_LOCK_PR,
			      alone ? 0 : DLM_LKF_NOQUEUE);
	if (ret != -EAGAIN)
		return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret) ?: alone;
	return pr_fail(fault, own_cache ? PR_CAUSE_PRIVATE_CACHE : PR_CAUSE_PEER_PRIVATE_CACHE,
		       -EBUSY);
}

/* All members share one store, so it is enough to find the record of one of them in ours. */
static int check_peers(struct pr_member *member, struct pr_fault *fault)
{
	struct pr_blob others;
	int ret = pr_members_read(member, &others, false);

	kvfree(others.data);
	if (ret == -EPROTONOSUPPORT)
		return pr_fail(fault, PR_CAUSE_PROTOCOL, ret);
	if (ret == -ENOMEDIUM)
		return pr_fail(fault, PR_CAUSE_MOVED, ret);
	if (!ret && !others.size)
		return pr_fail(fault,
			       pr_disk_path() ? PR_CAUSE_OTHER_DEVICE : PR_CAUSE_OTHER_DIRECTORY,
			       -EBUSY);
	return pr_fail(fault, PR_CAUSE_RECORDS_UNREADABLE, ret);
}

static int take_member_locks(struct pr_member *member, bool clean)
{
	u64 id = get_random_u64() ?: 1;
	int ret;

	/* A server that is not a member has no ack locks. All three requests travel together. */
	for (int i = 0; i < ARRAY_SIZE(member->acks); i++)
		pr_lock_ask(member, &member->acks[i], PR_LOCK_ACK + i, DLM_LOCK_NL,
			    DLM_LKF_EXPEDITE);
	ret = pr_lock_token(&member->token, id, DLM_LOCK_EX);
	for (int i = 0; i < ARRAY_SIZE(member->acks); i++)
		ret = pr_lock_await(&member->acks[i]) ?: ret;
	member->ack = clean && member->writer_lvb.ack;
	member->tenure = PR_TENURE_MEMBER;
	WRITE_ONCE(member->id, id);
	return ret;
}

/*
 * The sequence number that the log must reach, or it is an earlier copy. The first server to come
 * takes any log, unless it withdrew earlier because the log lacked a change.
 */
static u64 due_sequence(const struct pr_member *member, bool clean, bool alone)
{
	if (!clean)
		return member->missed;
	return alone && !member->missed ? 0 : be64_to_cpu(member->writer_lvb.sequence);
}

/* Makes itself known. One broadcast refreshes the member records. A second is for a dead writer. */
static int introduce(struct pr_member *member, bool clean, bool alone, bool lost)
{
	int ret = take_member_locks(member, clean) ?: pr_broadcast(member);

	if (ret || clean || alone)
		return ret;
	ret = pr_broadcast(member);
	if (!lost)
		pr_store_audit(member->unit->store);
	return ret;
}

/* Returns 0, 1 if it has become a member of a unit whose state is lost, or a negative errno. */
static int join(struct pr_member *member, bool clean, struct pr_fault *fault)
{
	int lost, ret = take_members_lock(member, fault);
	bool alone = ret > 0;

	if (!ret)
		ret = check_peers(member, fault);
	if (ret < 0)
		return ret;
	lost = pr_member_load(member, alone, due_sequence(member, clean, alone), fault);
	if (lost < 0)
		return lost;
	member->had_state = true;
	member->missed = 0;
	ret = pr_fail(fault, PR_CAUSE_CANNOT_FLUSH, pr_store_flush_followed(member->unit->store));
	ret = ret ?: pr_array_load(member, fault);
	ret = ret ?: pr_fail(fault, PR_CAUSE_LOCK_REFUSED, introduce(member, clean, alone, lost));
	ret = ret ?: pr_fail(fault, PR_CAUSE_RECORD_UNWRITABLE, pr_arrange_ports(member));
	return ret ?: lost;
}

/* With the cluster's writer lock, whose last holder has finished if @clean. */
void pr_join(struct pr_member *member, bool clean)
{
	struct pr_unit *unit = member->unit;
	bool was_closed = pr_unit_state(unit) != PR_UNIT_UNLOADED;
	struct pr_fault fault;
	int ret = join(member, clean, &fault);

	if (ret < 0) {
		pr_withdraw(member, &fault, ret);
		return;
	}
	/* A command that has waited for its data since then may have been fenced elsewhere. */
	if (was_closed)
		pr_unit_fence_all(unit, 0);
	pr_unit_new_fence(unit);
	if (ret)
		pr_unit_fail(unit, &(struct pr_fault){ PR_CAUSE_MARKED_LOST }, -ENODATA,
			     PR_EVENT_LOAD_DAMAGED);
	else
		pr_unit_event(unit, PR_EVENT_LOADED);
}
