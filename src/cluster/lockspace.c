// SPDX-License-Identifier: GPL-2.0-only
/*
 * The one lockspace, which exists for as long as any shared unit does, and the names of its locks.
 * Joining sleeps without end while there is no quorum, so a worker of its own does it.
 */
#include <linux/kmod.h>

#include "cluster/private.h"

/* How long a unit waits for a join that has just begun, and how soon one that failed is retried. */
#define JOIN_TIMEOUT (3 * HZ)
#define RETRY_INTERVAL (HZ / 2)

static DEFINE_MUTEX(state_lock); /* of all that follows; never held in the DLM */
static DECLARE_WAIT_QUEUE_HEAD(changed);
static LIST_HEAD(users);
static struct config_group *configfs_root;
static const struct pr_lock_service *service;
static bool joined, changing, recovering;
static unsigned long changed_at;
static enum pr_cause trouble; /* why the last try to join failed */
static int *nodes, nr_nodes, own_node;
static unsigned int recoveries;

/**
 * pr_lockspace_init() - prepare for lio_pr_dlm.ko, as the module loads
 * @root: the root of configfs
 */
void pr_lockspace_init(struct config_group *root)
{
	configfs_root = root;
}

/**
 * pr_set_lock_service() - tell lio_pr.ko how to reach the DLM
 * @new: the service, or NULL as lio_pr_dlm.ko is unloaded
 *
 * Context: it may sleep.
 * Return: the root of configfs.
 */
struct config_group *pr_set_lock_service(const struct pr_lock_service *new)
{
	mutex_lock(&state_lock);
	service = new;
	trouble = PR_CAUSE_NONE;
	mutex_unlock(&state_lock);
	return configfs_root;
}
EXPORT_SYMBOL_GPL(pr_set_lock_service);

static void recover_prep(void *arg)
{
	WRITE_ONCE(recovering, true);
}

/* A writer, or the server of an SPC-2 holder, may be among those who have gone. */
static void recover_done(void *arg, struct dlm_slot *slots, int count, int own_slot, u32 generation)
{
	int *ids = kcalloc(count, sizeof(*ids), GFP_NOFS | __GFP_NOFAIL);
	struct pr_member *member;

	mutex_lock(&state_lock);
	for (int i = 0; i < count; i++) {
		ids[i] = slots[i].nodeid;
		if (slots[i].slot == own_slot)
			own_node = ids[i];
	}
	swap(nodes, ids);
	nr_nodes = count;
	WRITE_ONCE(recovering, false);
	WRITE_ONCE(recoveries, recoveries + 1);
	list_for_each_entry(member, &users, link) {
		if (READ_ONCE(member->id))
			pr_unit_kick(member->unit);
	}
	mutex_unlock(&state_lock);
	kfree(ids);
	wake_up_all(&changed);
}

static const struct dlm_lockspace_ops recovery_ops = {
	.recover_prep = recover_prep,
	.recover_done = recover_done,
};

static bool get_service(void)
{
	bool got;

	mutex_lock(&state_lock);
	got = service && try_module_get(service->owner);
	mutex_unlock(&state_lock);
	return got;
}

static void leave(void)
{
	service->leave();
	module_put(service->owner);
	mutex_lock(&state_lock);
	kfree(nodes);
	nodes = NULL;
	mutex_unlock(&state_lock);
}

/* Returns PR_CAUSE_NONE, or why it has failed. */
static enum pr_cause join(void)
{
	int ret;

	if (!get_service() && (request_module("lio_pr_dlm") || !get_service()))
		return PR_CAUSE_NO_DLM_MODULE;
	WRITE_ONCE(recovering, true);
	ret = service->join(&recovery_ops);
	if (ret) {
		module_put(service->owner);
	} else {
		wait_event_idle(changed, READ_ONCE(nodes));
		ret = service->pin_address(own_node);
		if (ret)
			leave();
	}
	if (ret == -ENOTCONN || ret == -EUNATCH)
		return PR_CAUSE_NO_DLM_CONTROLD;
	return ret ? PR_CAUSE_LOCKSPACE_REFUSED : PR_CAUSE_NONE;
}

/* Joins if there are users, and leaves if there are none. */
static void join_or_leave(struct work_struct *work)
{
	enum pr_cause result = PR_CAUSE_NONE;
	bool wanted, was_joined;

	mutex_lock(&state_lock);
	wanted = !list_empty(&users);
	was_joined = joined;
	joined &= wanted;
	changing = true;
	mutex_unlock(&state_lock);
	if (wanted && !was_joined)
		result = join();
	if (!wanted && was_joined)
		leave();

	mutex_lock(&state_lock);
	joined = wanted && !result;
	trouble = result;
	changed_at = jiffies;
	changing = false;
	mutex_unlock(&state_lock);
	wake_up_all(&changed);
}

static DECLARE_WORK(change_work, join_or_leave);

/* Starts to join, if that is due, and waits a while for the change that is under way. */
static void await_change(void)
{
	long timeout;

	lockdep_assert_held(&state_lock);
	if (!joined && !changing &&
	    (!trouble || time_after(jiffies, changed_at + RETRY_INTERVAL))) {
		changing = true;
		changed_at = jiffies;
		queue_work(pr_wq, &change_work);
	}
	timeout = changed_at + JOIN_TIMEOUT - jiffies;
	mutex_unlock(&state_lock);
	wait_event_idle_timeout(changed, !READ_ONCE(changing), max(timeout, 0L));
	mutex_lock(&state_lock);
}

/* Returns 0 if the lockspace has been joined. @member is a user even after a failure. */
int pr_lockspace_get(struct pr_member *member, struct pr_fault *fault)
{
	int ret;

	mutex_lock(&state_lock);
	if (list_empty(&member->link))
		list_add(&member->link, &users);
	await_change();
	/* That change may have been the previous user's leaving. */
	if (!joined && !changing && !trouble)
		await_change();
	ret = joined ? 0 :
		       pr_fail(fault, trouble && !changing ? trouble : PR_CAUSE_JOINING, -ENOTCONN);
	mutex_unlock(&state_lock);
	return ret;
}

/* The last user waits until the lockspace has been left, so that dlm_controld can be stopped. */
void pr_lockspace_put(struct pr_member *member)
{
	bool last;

	mutex_lock(&state_lock);
	last = list_is_singular(&users) && !list_empty(&member->link);
	list_del_init(&member->link);
	if (last) {
		changed_at = jiffies;
		queue_work(pr_wq, &change_work);
	}
	mutex_unlock(&state_lock);
	if (last)
		flush_work(&change_work);
}

/* Returns how many other nodes there are, and their identifiers in an array to free. */
int pr_lockspace_nodes(int **others)
{
	int count = 0;

	/* Locks can be granted before a recovery has told us its result. */
	wait_event_idle(changed, !READ_ONCE(recovering));
	mutex_lock(&state_lock);
	*others = kcalloc(nr_nodes, sizeof(*nodes), GFP_NOFS);
	for (int i = 0; *others && i < nr_nodes; i++) {
		if (nodes[i] != own_node)
			(*others)[count++] = nodes[i];
	}
	mutex_unlock(&state_lock);
	return *others ? count : -ENOMEM;
}

int pr_lockspace_own_node(void)
{
	return own_node;
}

/* Changes whenever a server has come or gone. */
unsigned int pr_lockspace_recoveries(void)
{
	return READ_ONCE(recoveries);
}

/* Asks for one of a unit's locks. Its name has as much of the serial as fits, and a hash of all. */
void pr_lock_ask_for(const char *serial, struct pr_lock *lock, char kind, int mode, u32 flags)
{
	char name[PR_LOCK_NAME_SIZE];

	snprintf(name, sizeof(name), "%c %.40s %016llx", kind, serial,
		 pr_hash_name(serial, strlen(serial)));
	service->ask(lock, name, mode, flags);
}

void pr_lock_ask(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags)
{
	pr_lock_ask_for(member->unit->serial, lock, kind, mode, flags);
}

int pr_lock_await(struct pr_lock *lock)
{
	return service->await(lock);
}

/* The error of a request that the DLM has not even accepted, or 0. It does not wait. */
int pr_lock_refusal(struct pr_lock *lock)
{
	return lock->asked ? 0 : pr_lock_await(lock);
}

int pr_lock(struct pr_member *member, struct pr_lock *lock, char kind, int mode, u32 flags)
{
	pr_lock_ask(member, lock, kind, mode, flags);
	return pr_lock_await(lock);
}

/* Makes the lock in NL, or converts it to NL. Neither waits behind other requests. */
int pr_lock_idle(struct pr_member *member, struct pr_lock *lock, char kind)
{
	return pr_lock(member, lock, kind, DLM_LOCK_NL,
		       lock->status.sb_lkid ? 0 : DLM_LKF_EXPEDITE);
}

/* For a lock that belongs to no unit. */
void pr_lock_ask_named(struct pr_lock *lock, const char *name, int mode, u32 flags)
{
	service->ask(lock, name, mode, flags);
}

int pr_lock_named(struct pr_lock *lock, const char *name, int mode, u32 flags)
{
	pr_lock_ask_named(lock, name, mode, flags);
	return pr_lock_await(lock);
}

/*
 * Takes the lock that is named after a server's identifier. It fails with -EAGAIN if that is held.
 */
int pr_lock_token(struct pr_lock *lock, u64 token, int mode)
{
	char name[PR_LOCK_NAME_SIZE];

	snprintf(name, sizeof(name), "t %016llx", token);
	return pr_lock_named(lock, name, mode, DLM_LKF_NOQUEUE);
}

/* Removes those of @locks that exist, in no particular order. */
void pr_unlock_all(struct pr_lock *const *locks, int count)
{
	for (int i = 0; i < count; i++) {
		if (locks[i]->status.sb_lkid)
			service->unlock(locks[i]);
	}
	for (int i = 0; i < count; i++) {
		if (locks[i]->status.sb_lkid)
			service->await(locks[i]);
		locks[i]->status.sb_lkid = 0;
	}
}

void pr_unlock(struct pr_lock *lock)
{
	pr_unlock_all(&lock, 1);
}
