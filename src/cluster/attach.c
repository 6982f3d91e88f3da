// SPDX-License-Identifier: GPL-2.0-only
/*
 * Attaches this server to the state device, for as long as it has a shared unit.
 *
 * It must first prove that its disk is the others' disk. A UUID cannot show that, since a snapshot
 * has the same one. So it writes a random number to its disk, and asks for the challenge lock in EX.
 * Each attached server gets a blocking callback, reads the number from its own disk, takes a lock
 * that is named after it, and steps aside. If that lock is then held, some peer has seen the write.
 */
#include <linux/random.h>

#include "cluster/private.h"

/* How soon a failure is retried, however many units ask. */
#define RETRY_INTERVAL (HZ / 2)

static void challenge_is_wanted(void *unused);

static DEFINE_MUTEX(attach_lock); /* of all that follows */
static unsigned int users;
static struct pr_disk *attached;
static u8 uuid[PR_UUID_SIZE]; /* of the disk that has been attached since the first user came */
static struct pr_fault trouble; /* why the last try has failed */
static unsigned long failed_at;
/* The last disk that a peer has shown to be another than its own. */
static struct disk_id {
	dev_t number;
	u8 uuid[PR_UUID_SIZE];
} disproved;

/* All in PR. From the first attachment until the last user goes: */
static struct pr_lock any_uuid, own_uuid;
/* While a disk is attached: */
static struct pr_lock challenge = { .on_blocking = challenge_is_wanted };
/* While it could be read at the last look; and for the number that was then found on it: */
static struct pr_lock witness, answer;

static const char *answer_name(char *name, u64 number)
{
	snprintf(name, PR_LOCK_NAME_SIZE, "answer %016llx", number);
	return name;
}

static const char *uuid_name(char *name, const struct pr_disk *disk)
{
	snprintf(name, PR_LOCK_NAME_SIZE, "uuid %pUb", disk->device.uuid);
	return name;
}

/* Returns 1 if some server holds the lock, 0 if none does, or a negative errno. */
static int is_held(const char *name)
{
	struct pr_lock probe = {};
	int ret = pr_lock_named(&probe, name, DLM_LOCK_EX, DLM_LKF_NOQUEUE);

	pr_unlock(&probe);
	return ret == -EAGAIN ? 1 : ret;
}

static int hold(struct pr_lock *lock, const char *name)
{
	return lock->status.sb_lkid ? 0 : pr_lock_named(lock, name, DLM_LOCK_PR, 0);
}

static void detach(void)
{
	lockdep_assert_held(&attach_lock);
	pr_unlock(&witness);
	pr_unlock(&answer);
	pr_unlock(&challenge);
	pr_disk_put(attached);
	attached = NULL;
}

/* A server that has lost its disk can vouch for none, and must not keep the others out. */
static int respond(void)
{
	char name[PR_LOCK_NAME_SIZE];
	struct pr_fault fault;
	u64 number;
	int ret = pr_lock_await(&challenge);

	pr_unlock(&answer);
	if (pr_disk_check(attached, &fault)) {
		pr_unlock(&witness);
	} else {
		ret = ret ?: hold(&witness, "witness");
		if (!ret && !pr_device_read_challenge(&attached->device, &number))
			ret = hold(&answer, answer_name(name, number));
	}
	ret = ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_NL, 0);
	if (ret)
		return ret;
	/* The grant is not awaited here, since it comes only when the slowest peer has responded. */
	pr_lock_ask_named(&challenge, "challenge", DLM_LOCK_PR, DLM_LKF_QUECVT);
	/* Without the lock, a witness would hear of no challenge, and so disprove every disk. */
	return pr_lock_refusal(&challenge);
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

/* Returns 1 if a peer has read what this server has written to @disk, 0 if none has, or an errno. */
static int is_vouched_for(struct pr_disk *disk, struct pr_fault *fault)
{
	char name[PR_LOCK_NAME_SIZE];
	u64 number = get_random_u64();
	int ret = pr_device_write_challenge(&disk->device, number);

	if (ret)
		return pr_fail(fault, PR_CAUSE_UNWRITABLE, ret);
	ret = pr_lock_named(&challenge, "challenge", DLM_LOCK_NL, DLM_LKF_EXPEDITE);
	ret = ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_EX, DLM_LKF_QUECVT);
	return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret ?: is_held(answer_name(name, number)));
}

/*
 * For a disk that no peer has vouched for. Returns 1 if it is the wrong one, 0 if nothing speaks
 * against it, or a negative errno. A disk that a peer has disproved stays wrong after that peer has
 * gone, or a stale copy would take over at the next reboot of the others.
 */
static int is_disproved(const struct pr_disk *disk)
{
	struct disk_id id = { file_inode(disk->file)->i_rdev };
	char name[PR_LOCK_NAME_SIZE];
	int ret = is_held("witness");

	memcpy(id.uuid, disk->device.uuid, sizeof(id.uuid));
	/* Servers that have lost their disk still know its UUID. */
	if (!ret && !own_uuid.status.sb_lkid) {
		ret = is_held("uuid");
		ret = ret > 0 ? is_held(uuid_name(name, disk)) <= 0 : ret;
	}
	if (ret > 0)
		disproved = id;
	return ret ?: !memcmp(&id, &disproved, sizeof(id));
}

/* With the lock that lets one server attach at a time. */
static int take_device_locks(struct pr_disk *disk, struct pr_fault *fault)
{
	char name[PR_LOCK_NAME_SIZE];
	int ret = is_vouched_for(disk, fault);

	if (ret < 0)
		return ret;
	ret = ret ? 0 : is_disproved(disk);
	if (ret > 0)
		return pr_fail(fault, PR_CAUSE_OTHER_DEVICE, -EBUSY);
	ret = ret ?: hold(&witness, "witness");
	ret = ret ?: pr_lock_named(&challenge, "challenge", DLM_LOCK_PR, 0);
	ret = ret ?: hold(&own_uuid, uuid_name(name, disk)) ?: hold(&any_uuid, "uuid");
	return pr_fail(fault, PR_CAUSE_LOCK_REFUSED, ret);
}

static int attach(struct pr_fault *fault)
{
	struct pr_disk *disk = pr_disk_open(&pr_directory_lock, uuid, fault);
	struct pr_lock attaching = {};
	int ret;

	if (IS_ERR(disk))
		return PTR_ERR(disk);
	attached = disk;
	ret = pr_fail(fault, PR_CAUSE_LOCK_REFUSED,
		      pr_lock_named(&attaching, "attach", DLM_LOCK_EX, 0));
	ret = ret ?: take_device_locks(disk, fault);
	if (own_uuid.status.sb_lkid)
		memcpy(uuid, disk->device.uuid, sizeof(uuid));
	if (ret)
		detach();
	else
		disproved = (struct disk_id){};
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
		pr_unlock(&any_uuid);
		pr_unlock(&own_uuid);
		pr_directory_lock_exit();
		disproved = (struct disk_id){};
		memset(uuid, 0, sizeof(uuid));
		trouble = (struct pr_fault){};
	}
	mutex_unlock(&attach_lock);
}
