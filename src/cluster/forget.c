// SPDX-License-Identifier: GPL-2.0-only
/* Removes a unit's state from the state device, while its locks keep every server from joining. */
#include "cluster/private.h"

enum progress {
	WAITING,
	STARTED,
	ABANDONED
};

/* The administrator stops waiting after a time, so the worker and the caller share this. */
struct request {
	struct work_struct work;
	struct completion done;
	struct kref ref;
	atomic_t progress;
	int ret;
	struct pr_member user; /* of the lockspace and the device; it has no unit */
	char serial[];
};

static void free_request(struct kref *ref)
{
	kfree(container_of(ref, struct request, ref));
}

static int try_lock(struct pr_lock *lock, const char *serial, char kind)
{
	pr_lock_ask_for(serial, lock, kind, DLM_LOCK_EX, DLM_LKF_NOQUEUE);
	return pr_lock_await(lock);
}

/* A request that was given up while the cluster hung must not erase a unit hours later. */
static int erase(struct request *request, struct pr_disk *disk)
{
	if (atomic_cmpxchg(&request->progress, WAITING, STARTED) != WAITING)
		return -ECANCELED;
	return pr_device_forget(&disk->device, request->serial);
}

static int forget(struct request *request)
{
	struct pr_member *user = &request->user;
	const char *serial = request->serial;
	struct pr_fault fault;
	struct pr_disk *disk;
	int ret = pr_lockspace_get(user, &fault);

	if (ret)
		return ret;
	disk = pr_device_attach(user, &fault);
	if (!disk)
		return -ENOMEDIUM;
	/* A server joins with the writer lock, and then holds the members lock until it leaves. */
	ret = try_lock(&user->writer, serial, PR_LOCK_WRITER);
	ret = ret ?: try_lock(&user->members, serial, PR_LOCK_MEMBERS);
	ret = ret == -EAGAIN ? -EBUSY : ret ?: erase(request, disk);
	pr_unlock(&user->members);
	pr_unlock(&user->writer);
	pr_disk_put(disk);
	return ret;
}

static void forget_work(struct work_struct *work)
{
	struct request *request = container_of(work, struct request, work);

	request->ret = forget(request);
	complete(&request->done);
	pr_device_detach(&request->user);
	pr_lockspace_put(&request->user);
	kref_put(&request->ref, free_request);
	module_put(THIS_MODULE);
}

/* See struct pr_sharing_ops. */
int pr_forget(const char *serial)
{
	size_t size = strlen(serial) + 1;
	struct request *request;
	long left;
	int ret;

	if (!pr_disk_path())
		return -EOPNOTSUPP;
	request = kzalloc(struct_size(request, serial, size), GFP_KERNEL);
	if (!request)
		return -ENOMEM;
	memcpy(request->serial, serial, size);
	INIT_LIST_HEAD(&request->user.link);
	INIT_WORK(&request->work, forget_work);
	init_completion(&request->done);
	kref_init(&request->ref);
	kref_get(&request->ref);
	__module_get(THIS_MODULE);
	/* Not on pr_wq, where the work that joins and leaves the lockspace must find room. */
	queue_work(system_long_wq, &request->work);

	left = wait_for_completion_killable_timeout(&request->done, PR_JOB_TIMEOUT);
	if (left > 0)
		ret = request->ret;
	else if (atomic_cmpxchg(&request->progress, WAITING, ABANDONED) != WAITING)
		ret = -EINPROGRESS;
	else
		ret = left ? -EINTR : -ETIMEDOUT;
	kref_put(&request->ref, free_request);
	return ret;
}
