// SPDX-License-Identifier: GPL-2.0-only
/*
 * A record that is kept in two copies, so that neither a power cut nor one damaged sector loses it.
 * The directory is one, and so is each object's head.
 *
 * A durable write begins with a flush, for the sake of what the record refers to, and because the
 * last writer may have died before its own. Then it flushes one copy before it touches the other.
 * After a power cut between the two, the older copy is still sound. Whoever is about to rely on the
 * newer one must repair the older first, or later damage to the newer would bring the older back.
 */
#include "store/device/private.h"

/* Ties a checksum to the device and the object, so that nothing left from others can pass. */
u32 pr_device_checksum(const u8 *uuid, u64 id, const u8 *data, size_t size)
{
	u8 number[8];

	put_unaligned_be64(id, number);
	return ~crc32c(crc32c(crc32c(~0U, uuid, PR_UUID_SIZE), number, sizeof(number)), data, size);
}

static u32 checksum_of(const struct pr_mirror *mirror, const struct pr_blob *image)
{
	return pr_device_checksum(mirror->uuid, mirror->id, image->data + 4, image->size - 4);
}

/* Whether @header, which is not verified, is that of a first generation with no body. */
bool pr_mirror_is_first_and_empty(const u8 *header)
{
	return !get_unaligned_be32(header + 4) && get_unaligned_be64(header + 8) == 1;
}

/* Reads each copy's first block into @blocks. Returns 0 if both could be read. */
int pr_mirror_read_first_blocks(const struct pr_mirror *mirror, u8 *blocks, int *errors)
{
	struct pr_io ios[] = { { mirror->block[0], 1, blocks },
			       { mirror->block[1], 1, blocks + PR_BLOCK_SIZE } };

	/* A head's copies are neighbours. Only a failure needs two reads, to tell which has failed. */
	if (ios[1].block != ios[0].block + 1 ||
	    transfer(mirror->device, ios[0].block, 2, blocks, false))
		mirror->device->ops->transfer(mirror->device, ios, ARRAY_SIZE(ios), false);
	errors[0] = ios[0].error;
	errors[1] = ios[1].error;
	return errors[0] ?: errors[1];
}

/* Reads the rest of one copy, without verifying it. Free @image even after a failure. */
static int read_copy(const struct pr_mirror *mirror, int copy, const u8 *first,
		     struct pr_blob *image)
{
	u32 length = get_unaligned_be32(first + 4), count;

	if (!get_unaligned_be64(first + 8) || length > bytes_of(mirror->max_blocks) - MIRROR_HEADER)
		return -EBADMSG;
	*image = mirror_alloc(length);
	if (!image->data)
		return -ENOMEM;
	memcpy(image->data, first, PR_BLOCK_SIZE);
	count = blocks_for(image->size) - 1;
	return count ? transfer(mirror->device, mirror->block[copy] + 1, count,
				image->data + PR_BLOCK_SIZE, false) :
		       0;
}

/* Makes @image, which one copy holds, the mirror's if it is sound and the newest so far. */
static int consider(struct pr_mirror *mirror, int copy, struct pr_blob *image)
{
	if (image->size == mirror->image.size &&
	    !memcmp(image->data, mirror->image.data, image->size)) {
		mirror->current_copy[copy] = true;
		return 0;
	}
	if (get_unaligned_be32(image->data) != checksum_of(mirror, image))
		return -EBADMSG;
	if (get_unaligned_be64(image->data + 8) > mirror_generation(mirror)) {
		swap(mirror->image, *image);
		mirror->current_copy[copy] = true;
		mirror->current_copy[!copy] = false;
	}
	return 0;
}

/*
 * Reads the newest sound copy. Returns 0; -EBADMSG if both are damaged; -EIO if neither is sound
 * and one cannot be read; or -ENOMEM.
 */
int pr_mirror_read(struct pr_mirror *mirror)
{
	u8 *first = pr_alloc_large(2 * PR_BLOCK_SIZE);
	int errors[2];

	pr_mirror_free(mirror);
	if (!first)
		return -ENOMEM;
	pr_mirror_read_first_blocks(mirror, first, errors);
	for (int copy = 0; copy < 2; copy++) {
		struct pr_blob image = {};

		if (!errors[copy])
			errors[copy] = read_copy(mirror, copy, first + bytes_of(copy), &image);
		if (!errors[copy])
			errors[copy] = consider(mirror, copy, &image);
		kvfree(image.data);
	}
	kvfree(first);
	/* The copy for which there was no memory may be the newer. */
	if (errors[0] == -ENOMEM || errors[1] == -ENOMEM) {
		pr_mirror_free(mirror);
		return -ENOMEM;
	}
	if (mirror->image.data)
		return 0;
	return errors[0] == -EBADMSG && errors[1] == -EBADMSG ? -EBADMSG : -EIO;
}

static struct pr_io write_of(const struct pr_mirror *mirror, int copy)
{
	return (struct pr_io){ mirror->block[copy], blocks_for(mirror->image.size),
			       mirror->image.data };
}

static int write_durably(struct pr_mirror *mirror, int copy)
{
	struct pr_device *device = mirror->device;
	struct pr_io io = write_of(mirror, copy);
	int ret;

	device->ops->transfer(device, &io, 1, true);
	ret = io.error ?: device->ops->flush(device);
	mirror->current_copy[copy] = !ret;
	return ret;
}

/* Begins with the worse copy, so that a good one exists throughout. */
static int worse_copy(const struct pr_mirror *mirror)
{
	return mirror->current_copy[0] && !mirror->current_copy[1];
}

static int write_in_turn(struct pr_mirror *mirror, int first)
{
	int ret = write_durably(mirror, first);

	return ret || mirror_is_whole(mirror) ? ret : write_durably(mirror, !first);
}

/* Rewrites the copy that is damaged or older, if there is one. */
int pr_mirror_repair(struct pr_mirror *mirror)
{
	struct pr_device *device = mirror->device;

	if (mirror_is_whole(mirror))
		return 0;
	return device->ops->flush(device) ?: write_in_turn(mirror, worse_copy(mirror));
}

static int write_both_at_once(struct pr_mirror *mirror)
{
	struct pr_io ios[] = { write_of(mirror, 0), write_of(mirror, 1) };

	mirror->device->ops->transfer(mirror->device, ios, ARRAY_SIZE(ios), true);
	mirror->current_copy[0] = !ios[0].error;
	mirror->current_copy[1] = !ios[1].error;
	return ios[0].error ?: ios[1].error;
}

/*
 * Writes the next generation, and takes @image, which is from mirror_alloc(). Unless @durable, a
 * power cut can destroy both copies. Sets *@visible if readers may find the new one, even after a
 * failure.
 */
int pr_mirror_write(struct pr_mirror *mirror, struct pr_blob image, bool durable, bool *visible)
{
	u64 generation = mirror_generation(mirror) + 1 + mirror->skipped;
	int first = worse_copy(mirror), ret;

	if (!image.data)
		return -ENOMEM;
	ret = durable ? mirror->device->ops->flush(mirror->device) : 0;
	if (generation <= mirror_generation(mirror))
		ret = -EOVERFLOW;
	if (ret) {
		kvfree(image.data);
		return ret;
	}
	put_unaligned_be32(image.size - MIRROR_HEADER, image.data + 4);
	put_unaligned_be64(generation, image.data + 8);
	put_unaligned_be32(checksum_of(mirror, &image), image.data);
	pr_mirror_free(mirror);
	mirror->image = image;
	if (visible)
		*visible = true;
	return durable ? write_in_turn(mirror, first) : write_both_at_once(mirror);
}

void pr_mirror_free(struct pr_mirror *mirror)
{
	kvfree(mirror->image.data);
	mirror->image = (struct pr_blob){};
	mirror->current_copy[0] = false;
	mirror->current_copy[1] = false;
}
