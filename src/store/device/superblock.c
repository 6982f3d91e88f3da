// SPDX-License-Identifier: GPL-2.0-only
/* The superblock, which says that a disk is a state device, and which one. */
#include "store/device/private.h"

#define MAGIC_SIZE 8
#define SUPER_VERSION 8
#define SUPER_FLAGS 12
#define SUPER_UUID 16
#define SUPER_CHECKSUM 32
#define SUPER_SIZE 36
#define FLAG_MIGRATING BIT(0)
#define BLOCKS_AT_ONCE 256
/* For the checksum of the challenge block. No object has this number. */
#define CHALLENGE_ID U64_MAX

/**
 * pr_device_init() - set up a handle, without any I/O
 * @device: the handle; free it with pr_device_exit()
 * @ops: how to reach the disk
 */
void pr_device_init(struct pr_device *device, const struct pr_device_ops *ops)
{
	*device = (struct pr_device){ ops };
	mutex_init(&device->reading);
	mutex_init(&device->locking);
	mutex_init(&device->lock);
	INIT_LIST_HEAD(&device->queue);
}

/**
 * pr_device_exit() - free a handle's memory
 * @device: the handle, which nobody uses any more
 */
void pr_device_exit(struct pr_device *device)
{
	kvfree(device->cache.image.data);
	pr_index_free(&device->cache.index);
}

static u32 checksum_of(const u8 *super)
{
	return ~crc32c(~0U, super, SUPER_CHECKSUM);
}

static bool has_magic(const u8 *super)
{
	return !memcmp(super, PR_DEVICE_MAGIC, MAGIC_SIZE);
}

static bool is_sound(const u8 *super)
{
	return has_magic(super) && get_unaligned_be32(super + SUPER_CHECKSUM) == checksum_of(super);
}

/* The first flush is for the other copy, and for what a migration has written. */
static int write_block(struct pr_device *device, u32 block, u8 *data)
{
	int ret = device->ops->flush(device) ?: transfer(device, block, 1, data, true);

	return ret ?: device->ops->flush(device);
}

/**
 * pr_device_set_migrating() - write the superblock, and say in it whether the device may be used
 * @device: one that has been probed, and that no server uses
 * @migrating: units are still being copied to it, so a missing one must not pass for a new one
 *
 * Return: 0 or a negative errno.
 */
int pr_device_set_migrating(struct pr_device *device, bool migrating)
{
	u8 *super = pr_alloc_large(PR_BLOCK_SIZE);
	int ret;

	if (!super)
		return -ENOMEM;
	memcpy(super, PR_DEVICE_MAGIC, MAGIC_SIZE);
	put_unaligned_be32(PR_DEVICE_VERSION, super + SUPER_VERSION);
	put_unaligned_be32(migrating ? FLAG_MIGRATING : 0, super + SUPER_FLAGS);
	memcpy(super + SUPER_UUID, device->uuid, PR_UUID_SIZE);
	put_unaligned_be32(checksum_of(super), super + SUPER_CHECKSUM);
	ret = write_block(device, 0, super) ?: write_block(device, ZONE_BLOCKS, super);
	kvfree(super);
	return ret;
}

/**
 * pr_device_format() - make a disk an empty state device
 * @device: the handle
 * @uuid: its new identity, chosen at random
 * @migrating: as for pr_device_set_migrating()
 *
 * If this is interrupted, the disk is what it was, or blank, or the new device.
 *
 * Return: 0; -ENOSPC if the disk is smaller than PR_DEVICE_MIN_SIZE; or another negative errno.
 */
int pr_device_format(struct pr_device *device, const u8 *uuid, bool migrating)
{
	struct pr_mirror directory = pr_directory_mirror(device);
	u8 *zeros;
	int ret;

	if (device->ops->size(device) < PR_DEVICE_MIN_SIZE)
		return -ENOSPC;
	zeros = pr_alloc_large(PR_BLOCK_SIZE);
	if (!zeros)
		return -ENOMEM;
	memcpy(device->uuid, uuid, PR_UUID_SIZE);
	ret = write_block(device, ZONE_BLOCKS, zeros) ?: write_block(device, 0, zeros);
	ret = ret ?: pr_mirror_write(&directory, mirror_alloc(0), true, NULL);
	pr_mirror_free(&directory);
	kvfree(zeros);
	return ret ?: pr_device_set_migrating(device, migrating);
}

/* For a disk with no sound superblock. */
static enum pr_cause why_none(const struct pr_io *ios)
{
	const u8 *first = ios[0].data, *second = ios[1].data;

	if (ios[0].error || ios[1].error)
		return PR_CAUSE_DEVICE_UNREADABLE;
	if (has_magic(first) || has_magic(second))
		return PR_CAUSE_DEVICE_DAMAGED;
	return memchr_inv(first, 0, PR_BLOCK_SIZE) ? PR_CAUSE_DEVICE_FOREIGN :
						     PR_CAUSE_DEVICE_BLANK;
}

/* Whether the directory in the first zone is sound, and belongs to @super. */
static enum pr_cause check_first_zone(struct pr_device *device, const u8 *super)
{
	struct pr_mirror directory = pr_directory_mirror(device);
	int ret;

	directory.uuid = super + SUPER_UUID;
	directory.block[1] = directory.block[0];
	ret = pr_mirror_read(&directory);
	pr_mirror_free(&directory);
	if (ret == -ENOMEM)
		return PR_CAUSE_NO_MEMORY;
	if (ret == -EBADMSG)
		return PR_CAUSE_DEVICE_FOREIGN;
	return ret ? PR_CAUSE_DEVICE_UNREADABLE : PR_CAUSE_NONE;
}

static bool is_newer(const u8 *super)
{
	return get_unaligned_be32(super + SUPER_VERSION) != PR_DEVICE_VERSION ||
	       get_unaligned_be32(super + SUPER_FLAGS) & ~FLAG_MIGRATING;
}

/* Of two sound copies that differ, clears @sound for the one that is out of date. */
static enum pr_cause choose(struct pr_device *device, const u8 *first, const u8 *second,
			    bool *sound)
{
	enum pr_cause cause;

	/* A migration has not begun until both copies say so, and has ended if either does not. */
	if (!memcmp(first + SUPER_UUID, second + SUPER_UUID, PR_UUID_SIZE)) {
		sound[!get_unaligned_be32(first + SUPER_FLAGS)] = false;
		return PR_CAUSE_NONE;
	}
	cause = check_first_zone(device, first);
	sound[!cause] = false;
	return cause == PR_CAUSE_DEVICE_FOREIGN ? PR_CAUSE_NONE : cause;
}

static enum pr_cause judge(struct pr_device *device, const struct pr_io *ios, bool *sound)
{
	const u8 *first = ios[0].data, *second = ios[1].data, *super;
	enum pr_cause cause = PR_CAUSE_NONE;

	if (!sound[0] && !sound[1])
		return why_none(ios);
	if ((sound[0] && is_newer(first)) || (sound[1] && is_newer(second)))
		return PR_CAUSE_DEVICE_NEWER;
	if (sound[0] && sound[1] && memcmp(first, second, SUPER_SIZE))
		cause = choose(device, first, second, sound);
	/*
	 * Whoever makes a file system on the disk may leave the second superblock. So that one counts
	 * alone only if the damage is as small as a bad sector, and has spared the directory.
	 */
	if (!cause && !sound[0])
		cause = check_first_zone(device, second);
	if (cause)
		return cause;
	super = sound[0] ? first : second;
	if (!memchr_inv(device->uuid, 0, PR_UUID_SIZE))
		memcpy(device->uuid, super + SUPER_UUID, PR_UUID_SIZE);
	if (memcmp(device->uuid, super + SUPER_UUID, PR_UUID_SIZE))
		return PR_CAUSE_DEVICE_REPLACED;
	return get_unaligned_be32(super + SUPER_FLAGS) ? PR_CAUSE_DEVICE_MIGRATING : PR_CAUSE_NONE;
}

/**
 * pr_device_probe() - find out whether the disk is a state device that can be used
 * @device: the handle. If it has a UUID, the disk must have that one. If not, it gets the disk's.
 * @repair: rewrite a damaged copy of the superblock. A failure of that is no error.
 * @fault: gets the cause of a failure
 *
 * Return: 0; 1 if one copy of the superblock was damaged; or -ENOMEDIUM.
 */
int pr_device_probe(struct pr_device *device, bool repair, struct pr_fault *fault)
{
	u8 *blocks = pr_alloc_large(2 * PR_BLOCK_SIZE);
	struct pr_io ios[2];
	enum pr_cause cause;
	bool sound[2];

	if (!blocks)
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEDIUM);
	for (int copy = 0; copy < 2; copy++)
		ios[copy] = (struct pr_io){ copy * ZONE_BLOCKS, 1, blocks + bytes_of(copy) };
	device->ops->transfer(device, ios, ARRAY_SIZE(ios), false);
	for (int copy = 0; copy < 2; copy++)
		sound[copy] = !ios[copy].error && is_sound(ios[copy].data);
	cause = judge(device, ios, sound);
	if (!cause && repair && sound[0] != sound[1])
		write_block(device, ios[sound[0]].block, ios[sound[1]].data);
	kvfree(blocks);
	return cause ? pr_fail(fault, cause, -ENOMEDIUM) : sound[0] != sound[1];
}

/**
 * pr_device_has_magic() - look for either copy of a superblock, sound or not
 * @device: the handle
 *
 * Return: 1 if one can be read and has the magic number, 0 if not, or -ENOMEM.
 */
int pr_device_has_magic(struct pr_device *device)
{
	u8 *super = pr_alloc_large(PR_BLOCK_SIZE);
	int ret = super ? 0 : -ENOMEM;

	for (u32 zone = 0; zone < 2 && !ret; zone++)
		ret = !transfer(device, zone * ZONE_BLOCKS, 1, super, false) && has_magic(super);
	kvfree(super);
	return ret;
}

/**
 * pr_device_is_blank() - check that a disk begins with PR_DEVICE_MIN_SIZE zeros
 * @device: the handle
 *
 * Return: 1 if it does, but for the empty directory that an interrupted format may have left; 0 if
 * not; or a negative errno.
 */
int pr_device_is_blank(struct pr_device *device)
{
	u8 *data = pr_alloc_large(bytes_of(BLOCKS_AT_ONCE)), *directory;
	int ret = 1;

	if (!data)
		return -ENOMEM;
	directory = data + bytes_of(DIRECTORY_BLOCK);
	for (u32 block = 0; ret > 0 && block < blocks_for(PR_DEVICE_MIN_SIZE);
	     block += BLOCKS_AT_ONCE) {
		ret = transfer(device, block, BLOCKS_AT_ONCE, data, false);
		if ((!block || block == ZONE_BLOCKS) && pr_mirror_is_first_and_empty(directory))
			memset(directory, 0, MIRROR_HEADER);
		ret = ret ?: !memchr_inv(data, 0, bytes_of(BLOCKS_AT_ONCE));
	}
	kvfree(data);
	return ret;
}

static int transfer_challenge(struct pr_device *device, u64 *challenge, bool write)
{
	u8 *block = pr_alloc_large(PR_BLOCK_SIZE);
	int ret = -EIO;

	if (!block)
		return -ENOMEM;
	for (u32 zone = 0; zone < 2 && (write || ret); zone++) {
		put_unaligned_be64(*challenge, block);
		put_unaligned_be32(pr_device_checksum(device->uuid, CHALLENGE_ID, block, 8),
				   block + 8);
		if (!transfer(device, zone * ZONE_BLOCKS + CHALLENGE_BLOCK, 1, block, write) &&
		    get_unaligned_be32(block + 8) ==
			    pr_device_checksum(device->uuid, CHALLENGE_ID, block, 8)) {
			*challenge = get_unaligned_be64(block);
			ret = 0;
		}
	}
	kvfree(block);
	return ret;
}

/**
 * pr_device_write_challenge() - leave a number that only the users of this very disk can read
 * @device: one that has been probed
 * @challenge: the number
 *
 * Return: 0 or a negative errno.
 */
int pr_device_write_challenge(struct pr_device *device, u64 challenge)
{
	return transfer_challenge(device, &challenge, true);
}

/**
 * pr_device_read_challenge() - read the number that was last left on the disk
 * @device: one that has been probed
 * @challenge: gets the number
 *
 * Return: 0 or a negative errno.
 */
int pr_device_read_challenge(struct pr_device *device, u64 *challenge)
{
	*challenge = 0;
	return transfer_challenge(device, challenge, false);
}
