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

/* One task at a time may use it. */
struct pr_lock {
	struct dlm_lksb status; /* it exists while this has an identifier */
	struct completion done;
	bool asked; /* a request has yet to be awaited */
	bool is_new; /* that request makes the lock */
	bool called; /* another has asked for it since it was granted */
	void (*on_call)(void *owner); /* optional; it must not sleep */
	void *owner;
};

/* Each waits, for as long as the cluster takes. */
struct pr_lock_service {
	struct module *owner;
	int (*join)(const struct dlm_lockspace_ops *ops);
	/* @node is ours. It keeps what the DLM needs when dlm_controld goes. */
	int (*settle)(int node);
	void (*leave)(void);
	/* Asks to make or convert the lock. Only await() or unlock() may follow. */
	void (*ask)(struct pr_lock *lock, const char *name, int mode, u32 flags);
	/* Returns the answer. -EAGAIN is the refusal of DLM_LKF_NOQUEUE. */
	int (*await)(struct pr_lock *lock);
	void (*unlock)(struct pr_lock *lock);
};

/* cluster/lockspace.c. It returns the root of configfs. */
struct config_group *pr_set_lock_service(const struct pr_lock_service *service);

#endif /* PR_CLUSTER_SERVICE_H */
