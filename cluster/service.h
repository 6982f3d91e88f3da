/* SPDX-License-Identifier: GPL-2.0-only */
/* What lio_pr_dlm.ko does for lio_pr.ko, which therefore needs nothing of dlm.ko. */
#ifndef PR_CLUSTER_SERVICE_H
#define PR_CLUSTER_SERVICE_H

#include <linux/completion.h>
#include <linux/configfs.h>
#include <linux/dlm.h>
#include <linux/module.h>
#include <linux/workqueue.h>

#define PR_LOCK_NAME_SIZE DLM_RESNAME_MAXLEN
/* The same on every server, for good: lockspaces with unequal sizes cannot meet. */
#define PR_VALUE_SIZE 32

/* One task at a time may use it. */
struct pr_lock {
	struct dlm_lksb status; /* it exists while this has an identifier */
	struct completion done;
	bool called; /* another has asked for it since it was granted */
	struct work_struct *on_call; /* optional */
	struct workqueue_struct *queue;
};

/* Each waits, for as long as the cluster takes. */
struct pr_lock_service {
	struct module *owner;
	int (*join)(const struct dlm_lockspace_ops *ops);
	/* @node is ours. It keeps what the DLM needs when dlm_controld goes. */
	int (*settle)(int node);
	void (*leave)(void);
	/* Makes or converts the lock. -EAGAIN is the refusal of DLM_LKF_NOQUEUE. */
	int (*lock)(struct pr_lock *lock, const char *name, int mode, u32 flags);
	void (*unlock)(struct pr_lock *lock);
};

/* cluster/lockspace.c. It returns the root of configfs. */
struct config_group *pr_set_lock_service(const struct pr_lock_service *service);

#endif /* PR_CLUSTER_SERVICE_H */
