/* SPDX-License-Identifier: GPL-2.0-only */
/* What lio_pr_dlm.ko does for lio_pr.ko, which therefore needs nothing of dlm.ko. */
#ifndef PR_CLUSTER_SERVICE_H
#define PR_CLUSTER_SERVICE_H

#include <linux/completion.h>
#include <linux/configfs.h>
#include <linux/dlm.h>
#include <linux/module.h>

#define PR_LOCK_NAME_SIZE DLM_RESNAME_MAXLEN
/* The same on every server, for good: lockspaces with unequal sizes cannot meet. */
#define PR_VALUE_SIZE 32

/**
 * struct pr_lock - one DLM lock. One task at a time may use it.
 * @status: the DLM's. The lock exists while this has an identifier.
 * @done: completed when a request has been answered
 * @asked: a request has yet to be awaited
 * @is_new: that request makes the lock
 * @blocking: another server has asked for the lock since it was granted
 * @on_blocking: optional; is called when that happens, and must not sleep
 * @owner: its argument
 */
struct pr_lock {
	struct dlm_lksb status;
	struct completion done;
	bool asked;
	bool is_new;
	bool blocking;
	void (*on_blocking)(void *owner);
	void *owner;
};

/**
 * struct pr_lock_service - the calls into the DLM. Each waits for as long as the cluster takes.
 * @owner: the module that has them
 * @join: joins the lockspace
 * @pin_address: keeps what the DLM needs of this node, in case dlm_controld exits first
 * @leave: undoes both
 * @ask: asks to make or convert a lock. Only @await or @unlock may follow.
 * @await: returns the answer. -EAGAIN is the refusal of DLM_LKF_NOQUEUE.
 * @unlock: asks to remove a lock. After @await, the caller clears its identifier.
 */
struct pr_lock_service {
	struct module *owner;
	int (*join)(const struct dlm_lockspace_ops *ops);
	int (*pin_address)(int node);
	void (*leave)(void);
	void (*ask)(struct pr_lock *lock, const char *name, int mode, u32 flags);
	int (*await)(struct pr_lock *lock);
	void (*unlock)(struct pr_lock *lock);
};

/* cluster/lockspace.c */
struct config_group *pr_set_lock_service(const struct pr_lock_service *service);

#endif /* PR_CLUSTER_SERVICE_H */
