// SPDX-License-Identifier: GPL-2.0-only
/*
 * Replaces an object's content: writes the spare area, flushes, and rewrites the head. That needs
 * neither the directory nor any free space unless the content has outgrown the areas.
 *
 * The directory's entry grows before the head and shrinks after it, so the head names only blocks
 * that the object owns.
 */
#include "store/device/private.h"

/* Areas up to this size are never given back. */
#define SMALL_AREA 16

/**
 * struct update - an object's next head, and its content
 * @allocation: the object, the size of the areas that it needs, and the map of those that it has
 * @kind: what it will hold
 * @area: which area that is in
 * @size: of @content, or of the log that is marked as lost
 * @content: or NULL
 * @durable: it must survive a power cut
 * @replaced: as for pr_object_replace()
 */
struct update {
	struct pr_allocation allocation;
	enum pr_object_kind kind;
	int area;
	u32 size;
	const u8 *content;
	bool durable;
	bool *replaced;
};

static int write_spare(const struct update *update, const u8 *map)
{
	const struct pr_object *object = update->allocation.object;
	struct pr_io range = { 0, blocks_for(update->size), (u8 *)update->content };
	int ret;

	if (update->kind != PR_OBJECT_IN_AREA)
		return 0;
	/* A log is whole blocks already, and may be too large to copy. */
	if (is_log(object->name))
		return pr_write_copies(object->device, map, update->area, range.count, range);
	range.data = pr_alloc_large(bytes_of(range.count));
	if (!range.data)
		return -ENOMEM;
	memcpy(range.data, update->content, update->size);
	ret = pr_write_copies(object->device, map, update->area, range.count, range);
	kvfree(range.data);
	return ret;
}

static int write_head(const struct update *update, const u8 *map, bool durable, bool *replaced)
{
	size_t text = update->kind == PR_OBJECT_INLINE ? update->size : 0;
	struct pr_blob image = mirror_alloc(HEAD_MAP - MIRROR_HEADER + map_size(map) + text);
	struct pr_object *object = update->allocation.object;
	int ret;

	if (!image.data)
		return -ENOMEM;
	image.data[HEAD_KIND] = update->kind;
	image.data[HEAD_AREA] = update->area;
	put_unaligned_be32(update->size, image.data + HEAD_SIZE);
	if (update->kind == PR_OBJECT_IN_AREA)
		put_unaligned_be32(pr_content_checksum(object, update->content, update->size),
				   image.data + HEAD_CHECKSUM);
	memcpy(image.data + HEAD_MAP, map, map_size(map));
	if (text)
		memcpy(image.data + HEAD_MAP + map_size(map), update->content, text);
	object->head->patched_index = U32_MAX;
	object->head->earlier_index = U32_MAX;
	ret = pr_mirror_write(&object->head->mirror, image, durable, replaced);
	pr_head_decode(object);
	return ret;
}

static int write_first_head(struct pr_allocation *allocation, u64 id, u32 block)
{
	struct update *update = container_of(allocation, struct update, allocation);
	struct pr_object *object = allocation->object;

	object->head->mirror = head_mirror(object->device, id, block);
	/* An attempt that was interrupted may have left a head of this number. Ours must be newer. */
	if (pr_mirror_read(&object->head->mirror) == -ENOMEM)
		return -ENOMEM;
	return write_spare(update, allocation->map) ?:
		       write_head(update, allocation->map, false, NULL);
}

/* For an object with no sound head. It is the directory's entry that makes the content count. */
static int create(struct update *update)
{
	int ret;

	update->allocation.write_first_head = write_first_head;
	update->allocation.visible = update->replaced;
	ret = pr_object_allocate(&update->allocation);
	if (ret)
		pr_head_drop(update->allocation.object);
	return ret;
}

/* Erases the headers of the log that has been replaced, so that no older head can bring it back. */
static void retire(struct pr_device *device, const u8 *map, int area, u32 size)
{
	u8 *zeros = size ? pr_alloc_large(PR_BLOCK_SIZE) : NULL;

	if (zeros)
		pr_write_copies(device, map, area, blocks_for(size), (struct pr_io){ 0, 1, zeros });
	kvfree(zeros);
}

/* A failure to give space back is no error: the next resize does it. */
static int switch_areas(struct update *update)
{
	struct pr_allocation *allocation = &update->allocation;
	struct pr_object *object = allocation->object;
	u32 old_size = object->size;
	bool shrinks = pr_map_blocks(allocation->map, 0) > 2 * allocation->blocks + SMALL_AREA;
	u8 *map = allocation->map;
	int ret;

	if (shrinks) {
		map += MAP_MAX_SIZE;
		pr_map_resize(map, allocation->map, allocation->blocks, NULL);
	}
	ret = write_spare(update, map) ?:
		      write_head(update, map, update->durable || shrinks, update->replaced);
	if (!ret && is_log(object->name))
		retire(object->device, allocation->map, !update->area, old_size);
	if (!ret && shrinks)
		pr_object_allocate(allocation);
	return ret;
}

static int rewrite(struct update *update)
{
	struct pr_allocation *allocation = &update->allocation;
	const u8 *map = map_of(allocation->object);
	/* An older copy of the head still names the area that is about to be overwritten. */
	int ret = pr_mirror_repair(&allocation->object->head->mirror);

	if (ret)
		return ret;
	memcpy(allocation->map, map, map_size(map));
	if (!update->content)
		return write_head(update, allocation->map, update->durable, update->replaced);
	if (allocation->blocks > pr_map_blocks(map, 0))
		ret = pr_object_allocate(allocation);
	return ret ?: switch_areas(update);
}

static int apply(struct update *update)
{
	const struct pr_head *head = update->allocation.object->head;
	int ret;

	if (!head || !head->is_known)
		return -EIO;
	/* The second is for a map that shrinks. */
	update->allocation.map = kvmalloc(2 * MAP_MAX_SIZE, GFP_KERNEL);
	if (!update->allocation.map)
		return -ENOMEM;
	ret = head->mirror.image.data ? rewrite(update) : create(update);
	kvfree(update->allocation.map);
	return ret;
}

/**
 * pr_object_replace() - give an object a new content, and make it if it does not exist
 * @object: an open one
 * @content: one copy. A log is whole blocks, aligned to one. A record has at most 16 MiB.
 * @flags: PR_REPLACE_LOG for a log, and 0 or PR_REPLACE_DURABLE for a record. Any but 0 is atomic
 *	across a power cut.
 * @replaced: optional; is set once readers may see the new content. After that, a failure leaves
 *	it open which of the two they get.
 *
 * Return: 0; -ENOSPC if @content is larger than the capacity and the device is full; or another
 * negative errno.
 */
int pr_object_replace(struct pr_object *object, const struct pr_blob *content, unsigned int flags,
		      bool *replaced)
{
	struct update update = { .allocation = { object },
				 .kind = PR_OBJECT_INLINE,
				 .area = !area_of(object),
				 .size = content->size,
				 .content = content->data ?: (const u8 *)"",
				 .durable = flags,
				 .replaced = replaced };
	bool log = is_log(object->name);

	if (log != (flags == PR_REPLACE_LOG) ||
	    (log && (!content->size || content->size % PR_BLOCK_SIZE)))
		return -EINVAL;
	if (content->size > (log ? PR_FILE_MAX_SIZE / 2 : MAX_TEXT_SIZE))
		return -EFBIG;
	if (log || content->size > PR_BLOCK_SIZE - HEAD_MAP - map_size(map_of(object))) {
		update.kind = PR_OBJECT_IN_AREA;
		update.allocation.blocks = 2 * blocks_for(content->size);
	}
	return apply(&update);
}

/**
 * pr_object_mark() - say that an object is absent or lost, and leave it its space
 * @object: an open one
 * @kind: PR_OBJECT_LOST, which is made durable, or PR_OBJECT_ABSENT, which is not
 * @replaced: as for pr_object_replace()
 *
 * Return: 0 or a negative errno.
 */
int pr_object_mark(struct pr_object *object, enum pr_object_kind kind, bool *replaced)
{
	bool lost = kind == PR_OBJECT_LOST;
	struct update update = { .allocation = { object },
				 .kind = kind,
				 .area = area_of(object),
				 .size = lost && object->kind != PR_OBJECT_INLINE ? object->size :
										    0,
				 .durable = lost,
				 .replaced = replaced };

	return apply(&update);
}
