// SPDX-License-Identifier: GPL-2.0-only
/*
 * Attaches this server to the state device, for as long as it has a shared unit.
 *
 * A server that is not the first must prove that its disk is the others' disk. A UUID cannot show
 * that, since a snapshot has the same one. So it writes a random number to its disk, and asks for
 * the challenge lock in EX. Each attached server gets a blocking callback, reads the number from its
 * own disk, takes a lock that is named after it, and steps aside. If that lock is then held, some
 * peer has seen the write.
 */
#include <linux/random.h>

#include "cluster/private.h"

/* How soon a failure is retried, however many units ask. */
#define RETRY_INTERVAL (HZ / 2)

static DEFINE_MUTEX(directory_mutex);
static struct pr_lock directory;

static int lock_directory(void)
{
	int ret = 0;

	mutex_lock(&directory_mutex);
	if (!directory.status.sb_lkid)
		ret = pr_lock_named(&directory, "directory", DLM_LOCK_NL, DLM_LKF_EXPEDITE);
	ret = ret ?: pr_lock_named(&directory, "directory", DLM_LOCK_EX, DLM_LKF_QUECVT);
	if (ret)
		mutex_unlock(&directory_mutex);
	return ret ? -EIO : 0;
}

static void unlock_directory(void)
{
	if (pr_lock_named(&directory, "directory", DLM_LOCK_NL, 0))
		pr_unlock(&directory);
	mutex_unlock(&directory_mutex);
}

static const struct pr_directory_lock directory_lock = { lock_directory, unlock_directory };

static void challenge_is_wanted(void *unused);

static DEFINE_MUTEX(attach_lock); /* of all that follows */
static unsigned int users;
static struct pr_disk *attached;
static u8 uuid[PR_UUID_SIZE]; /* of the disk that has been attached since the first user came */
static struct pr_fault trouble; /* why the last try has failed */
static unsigned long failed_at;
/* An attached server holds the first two in PR, and the third for the last challenge. */
static struct pr_lock presence, challenge = { .on_blocking = challenge_is_wanted }, answer;

static int lock_answer(struct pr_lock *lock, u64 number, int mode, u32 flags)
{
	char name[PR_LOCK_NAME_SIZE];

	snprintf(name, sizeof(name), "answer %016llx", number);
	return pr_lock_named(lock, name, mode, flags);
}

static void detach(void)
{
	lockdep_assert_held(&attach_lock);
	pr_unlock(&presence);
	pr_unlock(&challenge);
	pr_unlock(&answer);
	pr_disk_put(attached);
	attached = NULL;
}

/* A server that has lost its disk can vouch for none, and must not keep the others out. */
static int respond(void)
{
	struct pr_fault fault;
	u64 number;
	int ret = pr_disk_check(attached, &fault);

	pr_unlock(&answer);
	if (!ret && !pr_device_read_challenge(&attached->device, &number))
		ret = lock_answer(&answer, number, DLM_LOCK_PR, 0);
	ret = ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_NL, 0);
	return ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_PR, DLM_LKF_QUECVT);
}

static void respond_work(struct work_struct *work)
{
	mutex_lock(&attach_lock);
	if (attached && READ_ONCE(challenge.blocking) && respond())
		detach();
	mutex_unlock(&attach_lock);
}

static DECLARE_WORK(responder, respond_work);

static void challenge_is_wanted(void *unused)
{
	queue_work(pr_wq, &responder);
}

/* Returns 0 if a peer reads what this server writes to @disk. It ends with challenge in EX. */
static int prove_shared(struct pr_disk *disk, struct pr_fault *fault)
{
	u64 number = get_random_u64();
	struct pr_lock probe = {};
	int ret = pr_device_write_challenge(&disk->device, number);

	if (ret)
		return pr_fail(fault, PR_CAUSE_UNWRITABLE, ret);
	ret = pr_lock_named(&challenge, "challenge", DLM_LOCK_EX, DLM_LKF_QUECVT);
	if (ret)
		return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret);
	ret = lock_answer(&probe, number, DLM_LOCK_EX, DLM_LKF_NOQUEUE);
	pr_unlock(&probe);
	if (!ret)
		return pr_fail(fault, PR_CAUSE_OTHER_DEVICE, -EBUSY);
	return ret == -EAGAIN ? 0 : pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret);
}

/* With the lock that lets one server attach at a time. */
static int take_device_locks(struct pr_disk *disk, struct pr_fault *fault)
{
	int ret = pr_lock_named(&challenge, "challenge", DLM_LOCK_NL, DLM_LKF_EXPEDITE);

	ret = ret ?: pr_lock_named(&presence, "presence", DLM_LOCK_EX, DLM_LKF_NOQUEUE);
	if (ret == -EAGAIN)
		ret = prove_shared(disk, fault);
	else
		pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret);
	if (ret)
		return ret;
	ret = pr_lock_named(&presence, "presence", DLM_LOCK_PR, 0);
	ret = ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_PR, 0);
	return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret);
}

static int attach(struct pr_fault *fault)
{
	struct pr_disk *disk = pr_disk_open(&directory_lock, uuid, fault);
	struct pr_lock attaching = {};
	int ret;

	if (IS_ERR(disk))
		return PTR_ERR(disk);
	attached = disk;
	ret = pr_fail(fault, PR_CAUSE_LOCK_REFUSED,
		      pr_lock_named(&attaching, "attach", DLM_LOCK_EX, 0));
	ret = ret ?: take_device_locks(disk, fault);
	if (ret)
		detach();
	else
		memcpy(uuid, disk->device.uuid, sizeof(uuid));
	pr_unlock(&attaching);
	return ret;
}

/* @failed is a disk that has failed its check, or NULL. The path may now lead to another. */
static struct pr_disk *get_attached(struct pr_member *member, struct pr_disk *failed,
				    struct pr_fault *fault)
{
	struct pr_disk *disk;

	mutex_lock(&attach_lock);
	users += !member->uses_device;
	member->uses_device = true;
	if (failed && failed == attached)
		detach();
	if (!attached && (!trouble.cause || time_after(jiffies, failed_at + RETRY_INTERVAL))) {
		if (!attach(&trouble))
			trouble = (struct pr_fault){};
		failed_at = jiffies;
	}
	*fault = trouble;
	disk = pr_disk_get(attached);
	mutex_unlock(&attach_lock);
	return disk;
}

/*
 * For a user of the lockspace. Returns the state device, for pr_disk_put(), or NULL with a cause in
 * @fault. Either way, @member needs pr_device_detach().
 */
struct pr_disk *pr_device_attach(struct pr_member *member, struct pr_fault *fault)
{
	struct pr_disk *disk = get_attached(member, NULL, fault), *other;

	if (!disk || !pr_disk_check(disk, fault))
		return disk;
	other = get_attached(member, disk, fault);
	pr_disk_put(disk);
	return other;
}

/* The last user lets go of the device and its locks, before the lockspace is left. */
void pr_device_detach(struct pr_member *member)
{
	if (!member->uses_device)
		return;
	member->uses_device = false;
	mutex_lock(&attach_lock);
	if (!--users) {
		detach();
		pr_unlock(&directory);
		memset(uuid, 0, sizeof(uuid));
		trouble = (struct pr_fault){};
	}
	mutex_unlock(&attach_lock);
}
