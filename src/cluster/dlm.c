// SPDX-License-Identifier: GPL-2.0-only
/* lio_pr_dlm.ko: every call to the kernel's DLM. */
#include <linux/configfs.h>
#include <linux/delay.h>

#include "cluster/service.h"

#define LOCKSPACE "lio_pr"
/* dlm_release_lockspace(): an orderly leave, whatever locks remain. */
#define RELEASE_NORMALLY 2
#define RETRY_MS 10

/* Before 6.1, a kernel user of a lockspace had to pass this flag. */
#ifndef DLM_LSFL_FS
#define DLM_LSFL_FS 0
#endif
/* Newer kernels can run the callbacks in softirq context, which saves a switch to a worker. */
#ifndef DLM_LSFL_SOFTIRQ
#define DLM_LSFL_SOFTIRQ 0
#endif

static dlm_lockspace_t *lockspace;
static struct config_group *configfs_root;
static struct config_item *own_address;

static int join(const struct dlm_lockspace_ops *ops)
{
	int unsupported = 0;
	int ret = dlm_new_lockspace(LOCKSPACE, NULL,
				    DLM_LSFL_FS | DLM_LSFL_NEWEXCL | DLM_LSFL_SOFTIRQ,
				    PR_VALUE_SIZE, ops, NULL, &unsupported, &lockspace);

	if (!ret && unsupported)
		dlm_release_lockspace(lockspace, RELEASE_NORMALLY);
	return ret ?: unsupported;
}

/* Drops the reference to @parent, and returns a reference to its child @name, or NULL. */
static struct config_item *descend(struct config_item *parent, const char *name)
{
	struct config_item *child = parent ? config_group_find_item(to_config_group(parent), name) :
					     NULL;

	config_item_put(parent);
	return child;
}

/*
 * dlm_controld removes this node's address from configfs as it exits, and in newer kernels the DLM
 * then follows a null pointer in most calls. So the address is pinned while we have the lockspace.
 */
static int pin_address(int node)
{
	struct config_item *item = config_group_find_item(configfs_root, "dlm");
	struct configfs_subsystem *subsystem;
	char name[12];
	int ret;

	if (!item)
		return -ENOTCONN;
	subsystem = to_config_group(item)->cg_subsys;
	snprintf(name, sizeof(name), "%d", node);
	mutex_lock(&subsystem->su_mutex);
	item = descend(descend(descend(item, "cluster"), "comms"), name);
	mutex_unlock(&subsystem->su_mutex);
	ret = item ? configfs_depend_item(subsystem, item) : -ENOTCONN;
	own_address = ret ? NULL : item;
	config_item_put(item);
	return ret;
}

/*
 * If the address is not pinned, releasing the lockspace could oops (see pin_address()). So leak the
 * lockspace, and keep this module loaded for its callbacks.
 */
static void leave(void)
{
	if (!own_address) {
		__module_get(THIS_MODULE);
		return;
	}
	dlm_release_lockspace(lockspace, RELEASE_NORMALLY);
	configfs_undepend_item(own_address);
	own_address = NULL;
}

/*
 * The completion callback (AST). The DLM delivers a lock's callbacks in order, so any later
 * blocking callback is about the new mode.
 */
static void granted(void *arg)
{
	struct pr_lock *lock = arg;

	WRITE_ONCE(lock->blocking, false);
	complete(&lock->done);
}

static void blocking_callback(void *arg, int mode)
{
	struct pr_lock *lock = arg;

	WRITE_ONCE(lock->blocking, true);
	lock->on_blocking(lock->owner);
}

static void ask(struct pr_lock *lock, const char *name, int mode, u32 flags)
{
	int ret;

	init_completion(&lock->done);
	lock->is_new = !lock->status.sb_lkid;
	flags |= lock->is_new ? 0 : DLM_LKF_CONVERT;
	flags |= lock->status.sb_lvbptr ? DLM_LKF_VALBLK : 0;
	ret = dlm_lock(lockspace, mode, &lock->status, flags, (void *)name,
		       lock->is_new ? strlen(name) : 0, 0, granted, lock,
		       lock->on_blocking ? blocking_callback : NULL);
	lock->asked = !ret;
	if (ret)
		lock->status.sb_status = ret;
}

static int await(struct pr_lock *lock)
{
	/* Wait in slices: quorum can be lost for days, and must not trip the hung task detector. */
	while (lock->asked && !wait_for_completion_timeout(&lock->done, 30 * HZ))
		;
	if (lock->is_new && lock->status.sb_status)
		lock->status.sb_lkid = 0;
	lock->asked = false;
	lock->is_new = false;
	return lock->status.sb_status;
}

/*
 * The DLM allocates its messages atomically, and gives up if that fails. A lock that stayed would
 * block the other servers for good, and get callbacks after it has been freed.
 */
static void drop(struct pr_lock *lock)
{
	int ret;

	await(lock);
	init_completion(&lock->done);
	if (!lock->status.sb_lkid)
		return;
	while ((ret = dlm_unlock(lockspace, lock->status.sb_lkid, 0, &lock->status, lock)) ==
	       -ENOBUFS)
		msleep(RETRY_MS);
	lock->asked = !ret;
}

static const struct pr_lock_service service = {
	.owner = THIS_MODULE,
	.join = join,
	.pin_address = pin_address,
	.leave = leave,
	.ask = ask,
	.await = await,
	.unlock = drop,
};

static int __init lio_pr_dlm_init(void)
{
	configfs_root = pr_set_lock_service(&service);
	return 0;
}

static void __exit lio_pr_dlm_exit(void)
{
	pr_set_lock_service(NULL);
}

module_init(lio_pr_dlm_init);
module_exit(lio_pr_dlm_exit);

MODULE_DESCRIPTION("Shares the reservations of lio_pr among servers, on the DLM");
MODULE_VERSION(PR_VERSION);
MODULE_LICENSE("GPL");
