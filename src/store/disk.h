/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The block device that the parameter state_device names. The cluster opens it, makes sure that the
 * other servers use the same one, and hands it to each unit's store. Call these on a worker.
 */
#ifndef PR_STORE_DISK_H
#define PR_STORE_DISK_H

#include <linux/kref.h>

#include "store/device/device.h"
#include "store/store.h"

/**
 * struct pr_directory_lock - the cluster-wide lock of a state device's directory
 * @lock: waits for it. Returns 0 or a negative errno.
 * @try_lock: the same, but gives up soon, with -EAGAIN
 * @unlock: releases it, in the same task
 */
struct pr_directory_lock {
	int (*lock)(void);
	int (*try_lock)(void);
	void (*unlock)(void);
};

/**
 * struct pr_disk - an open state device
 * @device: its format's view of it
 * @file: holds it exclusively
 * @directory_lock: the cluster's
 * @ref: counts its users
 * @link: in the list of open disks
 * @needed_size: the last size that pr_disk_check_size() has found it to lack, or 0
 */
struct pr_disk {
	struct pr_device device;
	struct file *file;
	const struct pr_directory_lock *directory_lock;
	struct kref ref;
	struct list_head link;
	u64 needed_size;
};

/* store/disk.c */
const char *pr_disk_path(void);
struct pr_disk *pr_disk_open(const struct pr_directory_lock *lock, const u8 *uuid,
			     struct pr_fault *fault);
int pr_disk_check(struct pr_disk *disk, struct pr_fault *fault);
int pr_disk_check_size(struct pr_disk *disk, u64 needed);
struct pr_disk *pr_disk_get(struct pr_disk *disk);
void pr_disk_put(struct pr_disk *disk);

/* store/on_device.c */
void pr_store_use_disk(struct pr_store *store, struct pr_disk *disk);

#endif /* PR_STORE_DISK_H */
