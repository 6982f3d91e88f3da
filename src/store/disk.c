// SPDX-License-Identifier: GPL-2.0-only
/* Opens the state device, and does its I/O with bios, so that no page cache is involved. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blkdev.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/vmalloc.h>

#include "store/disk.h"
#include "store/private.h"
#include "compat/block.h"

static char *state_device = "";
static uuid_t state_uuid;

module_param_cb(state_device, &pr_path_param_ops, &state_device, 0444);
MODULE_PARM_DESC(state_device, "The shared disk that has a cluster's state, in place of state_dir");

static int set_uuid(const char *value, const struct kernel_param *param)
{
	if (strlen(value) == UUID_STRING_LEN && !uuid_parse(value, param->arg))
		return 0;
	pr_err("state_uuid must be a UUID, as lio-pr cluster init prints it\n");
	return -EINVAL;
}

static int get_uuid(char *page, const struct kernel_param *param)
{
	if (uuid_is_null(param->arg))
		return scnprintf(page, PAGE_SIZE, "\n");
	return scnprintf(page, PAGE_SIZE, "%pUb\n", param->arg);
}

static const struct kernel_param_ops uuid_ops = { .set = set_uuid, .get = get_uuid };

module_param_cb(state_uuid, &uuid_ops, &state_uuid, 0444);
MODULE_PARM_DESC(state_uuid, "The UUID that state_device must have (default any)");

/* A disk can be held exclusively only once, so whoever opens one again shares the handle. */
static DEFINE_MUTEX(disks_lock);
static LIST_HEAD(disks);

/**
 * pr_disk_path() - the parameter state_device
 *
 * Return: its value, or NULL if the state is kept in a directory.
 */
const char *pr_disk_path(void)
{
	return *state_device ? state_device : NULL;
}

static struct pr_disk *disk_of(struct pr_device *device)
{
	return container_of(device, struct pr_disk, device);
}

static struct block_device *bdev_of(const struct pr_disk *disk)
{
	return I_BDEV(disk->file->f_mapping->host);
}

static u64 size_of(struct pr_device *device)
{
	return i_size_read(disk_of(device)->file->f_mapping->host);
}

/* The bios of one transfer. */
struct batch {
	atomic_t pending;
	struct completion done;
};

struct request_of_batch {
	struct batch *batch;
	struct pr_io *io;
};

static void end_bio(struct bio *bio)
{
	struct request_of_batch *request = bio->bi_private;
	struct batch *batch = request->batch;

	if (bio->bi_status)
		WRITE_ONCE(request->io->error, -EIO);
	bio_put(bio);
	if (atomic_dec_and_test(&batch->pending))
		complete(&batch->done);
}

static bool add_block(struct bio *bio, u8 *data)
{
	struct page *page = is_vmalloc_addr(data) ? vmalloc_to_page(data) : virt_to_page(data);

	return bio_add_page(bio, page, PR_BLOCK_SIZE, offset_in_page(data));
}

/* Without REQ_NOMERGE, one bad sector could fail the I/O of a copy that lies next to it. */
static void submit(struct pr_disk *disk, struct request_of_batch *request, bool write)
{
	struct pr_io *io = request->io;

	if (is_vmalloc_addr(io->data))
		flush_kernel_vmap_range(io->data, io->count * PR_BLOCK_SIZE);
	for (u32 done = 0; done < io->count;) {
		struct bio *bio =
			pr_bio_alloc(bdev_of(disk), min_t(u32, io->count - done, BIO_MAX_VECS),
				     (write ? REQ_OP_WRITE : REQ_OP_READ) | REQ_SYNC | REQ_NOMERGE);

		bio->bi_iter.bi_sector = (sector_t)(io->block + done) *
					 (PR_BLOCK_SIZE / SECTOR_SIZE);
		bio->bi_end_io = end_bio;
		bio->bi_private = request;
		while (done < io->count && add_block(bio, io->data + (size_t)done * PR_BLOCK_SIZE))
			done++;
		atomic_inc(&request->batch->pending);
		submit_bio(bio);
	}
}

/**
 * pr_disk_check_size() - test whether this server sees enough of a disk that may have been enlarged
 * @disk: an open one, which remembers a failure so that it can be explained
 * @needed: a size in bytes
 *
 * Return: 0 or -EIO.
 */
int pr_disk_check_size(struct pr_disk *disk, u64 needed)
{
	if (needed <= size_of(&disk->device))
		return 0;
	WRITE_ONCE(disk->needed_size, needed);
	return -EIO;
}

static int check_io(struct pr_disk *disk, const struct pr_io *io, bool write)
{
	u64 end = ((u64)io->block + io->count) * PR_BLOCK_SIZE;

	if (WARN_ON_ONCE(!IS_ALIGNED((unsigned long)io->data, PR_BLOCK_SIZE)))
		return -EIO;
	return write && bdev_read_only(bdev_of(disk)) ? -EROFS : pr_disk_check_size(disk, end);
}

static void transfer(struct pr_device *device, struct pr_io *ios, unsigned int count, bool write)
{
	struct request_of_batch requests[PR_MAX_IOS];
	struct batch batch = { ATOMIC_INIT(1), COMPLETION_INITIALIZER_ONSTACK(batch.done) };
	struct blk_plug plug;

	blk_start_plug(&plug);
	for (unsigned int i = 0; i < count; i++) {
		requests[i] = (struct request_of_batch){ &batch, &ios[i] };
		ios[i].error = check_io(disk_of(device), &ios[i], write);
		if (!ios[i].error)
			submit(disk_of(device), &requests[i], write);
	}
	blk_finish_plug(&plug);
	/* In slices, since a multipath map can queue for longer than the hung task detector waits. */
	if (!atomic_dec_and_test(&batch.pending)) {
		while (!wait_for_completion_io_timeout(&batch.done, 30 * HZ))
			;
	}
	for (unsigned int i = 0; i < count && !write; i++) {
		if (is_vmalloc_addr(ios[i].data))
			invalidate_kernel_vmap_range(ios[i].data, ios[i].count * PR_BLOCK_SIZE);
	}
}

static int flush(struct pr_device *device)
{
	return blkdev_issue_flush(bdev_of(disk_of(device))) ? -EIO : 0;
}

static int lock_directory(struct pr_device *device)
{
	return disk_of(device)->directory_lock->lock();
}

static int try_lock_directory(struct pr_device *device)
{
	return disk_of(device)->directory_lock->try_lock();
}

static void unlock_directory(struct pr_device *device)
{
	disk_of(device)->directory_lock->unlock();
}

static const struct pr_device_ops device_ops = {
	.transfer = transfer,
	.flush = flush,
	.size = size_of,
	.lock = lock_directory,
	.try_lock = try_lock_directory,
	.unlock = unlock_directory,
};

/* Looks before it opens, since opening some other kind of file could have an effect. */
static int find_device_number(dev_t *number)
{
	struct path path;
	int ret = pr_file_find(state_device, LOOKUP_FOLLOW, &path);

	if (ret)
		return ret;
	*number = d_inode(path.dentry)->i_rdev;
	ret = S_ISBLK(d_inode(path.dentry)->i_mode) ? 0 : -ENOTBLK;
	path_put(&path);
	return ret;
}

static struct pr_disk *open_new(const struct pr_directory_lock *lock, const u8 *uuid)
{
	struct file *file = pr_file_open_path(state_device, O_RDWR | O_EXCL);
	struct pr_disk *disk;
	int ret;

	if (IS_ERR(file))
		return ERR_CAST(file);
	disk = kzalloc(sizeof(*disk), GFP_KERNEL);
	ret = !disk ? -ENOMEM : S_ISBLK(file_inode(file)->i_mode) ? 0 : -ENOTBLK;
	if (ret) {
		pr_file_close(file);
		kfree(disk);
		return ERR_PTR(ret);
	}
	pr_device_init(&disk->device, &device_ops);
	memcpy(disk->device.uuid, uuid_is_null(&state_uuid) ? uuid : state_uuid.b, PR_UUID_SIZE);
	disk->file = file;
	disk->directory_lock = lock;
	kref_init(&disk->ref);
	list_add(&disk->link, &disks);
	return disk;
}

static struct pr_disk *find_or_open(const struct pr_directory_lock *lock, const u8 *uuid)
{
	struct pr_disk *disk;
	dev_t number;
	int ret = find_device_number(&number);

	lockdep_assert_held(&disks_lock);
	if (ret)
		return ERR_PTR(ret);
	list_for_each_entry(disk, &disks, link) {
		if (bdev_of(disk)->bd_dev == number)
			return pr_disk_get(disk);
	}
	return open_new(lock, uuid);
}

static enum pr_cause why_not_opened(int error)
{
	switch (error) {
	case -ENOMEM:
		return PR_CAUSE_NO_MEMORY;
	case -EBUSY:
		return PR_CAUSE_DEVICE_BUSY;
	case -ENOTBLK:
	case -EROFS:
	case -EACCES:
	case -EPERM:
		return PR_CAUSE_DEVICE_UNSUITABLE;
	default:
		return PR_CAUSE_DEVICE_ABSENT;
	}
}

/**
 * pr_disk_check() - make sure that a disk is still a usable state device, with the same UUID
 * @disk: an open one
 * @fault: gets the cause of a failure
 *
 * It repairs a damaged copy of the superblock.
 *
 * Return: 0 or a negative errno.
 */
int pr_disk_check(struct pr_disk *disk, struct pr_fault *fault)
{
	struct block_device *bdev = bdev_of(disk);
	u64 size = size_of(&disk->device);
	int ret;

	if (!size)
		return pr_fail(fault, PR_CAUSE_DEVICE_ABSENT, -ENOMEDIUM);
	if (bdev_read_only(bdev) || bdev_logical_block_size(bdev) > PR_BLOCK_SIZE ||
	    size < PR_DEVICE_MIN_SIZE)
		return pr_fail(fault, PR_CAUSE_DEVICE_UNSUITABLE, -EINVAL);
	ret = pr_device_probe(&disk->device, true, fault);
	if (ret > 0)
		pr_warn_ratelimited("%s: one copy of the superblock was damaged; nothing is lost\n",
				    state_device);
	return min(ret, 0);
}

/**
 * pr_disk_open() - open the disk to which state_device now leads, and check it
 * @lock: of its directory
 * @uuid: that it must have unless state_uuid is set; all zeros for any
 * @fault: gets the cause of a failure
 *
 * Context: one task at a time.
 * Return: the disk, for pr_disk_put(), or an error pointer.
 */
struct pr_disk *pr_disk_open(const struct pr_directory_lock *lock, const u8 *uuid,
			     struct pr_fault *fault)
{
	struct pr_disk *disk;
	int ret;

	mutex_lock(&disks_lock);
	disk = find_or_open(lock, uuid);
	mutex_unlock(&disks_lock);
	if (IS_ERR(disk)) {
		pr_fail(fault, why_not_opened(PTR_ERR(disk)), PTR_ERR(disk));
		return disk;
	}
	ret = pr_disk_check(disk, fault);
	if (!ret)
		return disk;
	pr_disk_put(disk);
	return ERR_PTR(ret);
}

/**
 * pr_disk_get() - take another reference
 * @disk: an open one, or NULL
 *
 * Return: @disk.
 */
struct pr_disk *pr_disk_get(struct pr_disk *disk)
{
	if (disk)
		kref_get(&disk->ref);
	return disk;
}

static void close_disk(struct kref *ref)
{
	struct pr_disk *disk = container_of(ref, struct pr_disk, ref);

	list_del(&disk->link);
	pr_file_close(disk->file);
	pr_device_exit(&disk->device);
	kfree(disk);
}

/**
 * pr_disk_put() - drop a reference, and close the disk with the last
 * @disk: an open one, or NULL
 */
void pr_disk_put(struct pr_disk *disk)
{
	if (!disk)
		return;
	mutex_lock(&disks_lock);
	kref_put(&disk->ref, close_disk);
	mutex_unlock(&disks_lock);
}
