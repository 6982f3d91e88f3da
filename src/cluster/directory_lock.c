// SPDX-License-Identifier: GPL-2.0-only
/* The lock of the state device's directory: a semaphore within this server, and then the DLM's. */
#include <linux/delay.h>
#include <linux/semaphore.h>

#include "cluster/private.h"

/* How long a unit that can do without the lock waits for it, and how often it asks meanwhile. */
#define PATIENCE (HZ / 2)
#define POLL_MS 5

static struct semaphore local = __SEMAPHORE_INITIALIZER(local, 1);
static struct pr_lock directory;

static int convert(int mode, u32 flags)
{
	int ret = 0;

	if (!directory.status.sb_lkid)
		ret = pr_lock_named(&directory, "directory", DLM_LOCK_NL, DLM_LKF_EXPEDITE);
	return ret ?: pr_lock_named(&directory, "directory", mode, flags);
}

static int lock_directory(void)
{
	down(&local);
	if (!convert(DLM_LOCK_EX, DLM_LKF_QUECVT))
		return 0;
	up(&local);
	return -EIO;
}

/* The DLM has no timeouts, so this polls. */
static int try_lock_directory(void)
{
	unsigned long deadline = jiffies + PATIENCE;
	int ret;

	if (down_timeout(&local, PATIENCE))
		return -EAGAIN;
	while ((ret = convert(DLM_LOCK_EX, DLM_LKF_NOQUEUE)) == -EAGAIN &&
	       time_before(jiffies, deadline))
		msleep(POLL_MS);
	if (!ret)
		return 0;
	up(&local);
	return ret == -EAGAIN ? ret : -EIO;
}

static void unlock_directory(void)
{
	if (convert(DLM_LOCK_NL, 0))
		pr_unlock(&directory);
	up(&local);
}

const struct pr_directory_lock pr_directory_lock = {
	.lock = lock_directory,
	.try_lock = try_lock_directory,
	.unlock = unlock_directory,
};

/* When the device has no user left. */
void pr_directory_lock_exit(void)
{
	pr_unlock(&directory);
}
