// SPDX-License-Identifier: GPL-2.0-only
/* Becoming a member, and each mistake of set-up that must prevent it. */
#include <linux/random.h>

#include "cluster/private.h"

/* Returns 1 if no other server has the unit. */
static int take_place(struct pr_member *member, const char **why)
{
	bool own_cache = member->unit->ops->has_own_cache(member->unit);
	int ret = pr_lock(member, &member->members, PR_LOCK_MEMBERS, DLM_LOCK_EX, DLM_LKF_NOQUEUE);
	bool alone = !ret;

	if (!own_cache && (alone || ret == -EAGAIN))
		ret = pr_lock(member, &member->members, PR_LOCK_MEMBERS, DLM_LOCK_PR,
			      alone ? 0 : DLM_LKF_NOQUEUE);
	if (ret != -EAGAIN)
		return ret ?: alone;
	*why = own_cache ?
		       "another server has the unit, and this backend has a cache of its own: use a block backstore, or fileio with direct I/O, under the same serial" :
		       "another server has the unit on a backend with a cache of its own: give it a block backstore, or fileio with direct I/O, under the same serial";
	return -EBUSY;
}

/* All members share one directory, so it is enough to find one of them in ours. */
static int check_peers(struct pr_member *member, const char **why)
{
	struct pr_blob others;
	int ret = pr_roster_read(member, &others, false);

	kvfree(others.data);
	*why = "the other servers' notes cannot be read";
	if (ret == -EPROTONOSUPPORT)
		*why = "another server speaks a protocol that this release does not: upgrade the older one";
	if (ret || others.size)
		return ret;
	*why = "the other servers keep this unit's state in another directory: mount the same file system on all";
	return -EBUSY;
}

static int take_locks(struct pr_member *member, bool clean)
{
	u64 token = get_random_u64() ?: 1;
	int ret = pr_lock_token(&member->token, token, DLM_LOCK_EX);

	member->bell = clean && member->value.bell;
	member->took_part = true;
	WRITE_ONCE(member->unit->server, token);
	for (int i = 0; i < ARRAY_SIZE(member->bells) && !ret; i++)
		ret = pr_lock_idle(member, &member->bells[i], PR_LOCK_BELL + i);
	return ret;
}

/* How far the log must go. The first server to come takes any, unless it knows of a later change. */
static u64 due_sequence(const struct pr_member *member, bool clean, bool alone)
{
	if (!clean)
		return member->missed;
	return alone && !member->missed ? 0 : be64_to_cpu(member->value.sequence);
}

/* Returns 0, -ENODATA for a member of a lost state, or why it is none. */
static int join(struct pr_member *member, bool clean, const char **why)
{
	struct pr_unit *unit = member->unit;
	int state, ret = take_place(member, why);
	bool alone = ret > 0;

	if (!ret)
		ret = check_peers(member, why);
	if (ret < 0)
		return ret;
	state = pr_unit_load_shared(unit, alone, member->had_file,
				    due_sequence(member, clean, alone), why);
	if (state && state != -ENODATA)
		return state;
	member->had_file = true;
	member->missed = 0;
	*why = PR_FLUSH_FAILED;
	ret = pr_store_adopt(&unit->store);
	if (ret)
		return ret;

	*why = PR_LOCK_FAILED;
	ret = take_locks(member, clean);
	/* With one ring the others' notes are fresh. The second is for a writer that died. */
	ret = ret ?: pr_ring(member);
	if (!ret && !clean && !alone) {
		ret = pr_ring(member);
		if (!state)
			pr_store_audit(&unit->store);
	}
	if (ret)
		return ret;
	*why = PR_NOTE_FAILED;
	return pr_claim_ports(member) ?: state;
}

/* With the writer lock, whose value is @clean or not. The gate opens if it succeeds. */
void pr_join(struct pr_member *member, bool clean)
{
	struct pr_unit *unit = member->unit;
	const char *why = PR_LOCK_FAILED;
	int ret = join(member, clean, &why);

	if (ret && ret != -ENODATA) {
		pr_withdraw(member, why, ret);
		return;
	}
	/* A command that has waited for its data since then may have been fenced elsewhere. */
	if (member->was_out)
		pr_unit_fence_all(unit, 0);
	member->was_out = false;
	pr_unit_new_fence(unit);
	if (ret)
		pr_unit_fail(unit, PR_CONDEMNED, ret);
	else
		pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
}
