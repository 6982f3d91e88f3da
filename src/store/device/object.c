// SPDX-License-Identifier: GPL-2.0-only
/*
 * An object is a head and two areas of equal size. The head says which area has the content, and
 * the other is the spare. To replace the content, write the spare, flush, and rewrite the head.
 * That needs neither the directory nor any free space unless the content has outgrown the areas.
 *
 * The head repeats the map of the directory's entry, so that a reader needs only the head. The
 * entry grows before the head and shrinks after it, so the head names only blocks that it owns.
 */
#include "store/device/private.h"

/* Areas up to this size are never given back. */
#define SMALL_AREA 16
/* Where a log's header has the log's random identifier. */
#define LOG_ID 16

/**
 * struct pr_head - what an open object needs
 * @mirror: its head, which has no image if that is damaged or does not exist
 * @is_known: the head was read, or looked for in its right place, so it may be replaced
 * @patched: one block of each copy, as pr_object_write() last wrote them; or NULL
 * @patched_index: that block's index within a copy, or U32_MAX
 */
struct pr_head {
	struct pr_mirror mirror;
	bool is_known;
	u8 *patched;
	u32 patched_index;
};

/* NULL unless the object has a sound head. */
static const u8 *image_of(const struct pr_object *object)
{
	return object->head ? object->head->mirror.image.data : NULL;
}

static const u8 *map_of(const struct pr_object *object)
{
	static const u8 no_areas[MAP_HEADER];

	return image_of(object) ? image_of(object) + HEAD_MAP : no_areas;
}

static int area_of(const struct pr_object *object)
{
	return image_of(object) && image_of(object)[HEAD_AREA];
}

/**
 * pr_object_init() - set up a handle, without any I/O
 * @object: the handle, which needs no freeing unless it is open
 * @device: one that has been probed
 * @serial: the unit's, which must outlive the handle
 * @name: the object's, likewise
 */
void pr_object_init(struct pr_object *object, struct pr_device *device, const char *serial,
		    const char *name)
{
	*object = (struct pr_object){ device, serial, name };
}

static u32 content_checksum(const struct pr_object *object)
{
	return get_unaligned_be32(image_of(object) + HEAD_CHECKSUM);
}

/* Sets the object's public fields from the image of its head. False if that is impossible. */
static bool decode_head(struct pr_object *object)
{
	const struct pr_blob *image = &object->head->mirror.image;
	const u8 *map = image->data + HEAD_MAP;
	u32 size, capacity;
	size_t text;
	u8 kind;

	if (image->size < HEAD_MAP || !pr_map_is_valid(map, image->size - HEAD_MAP))
		return false;
	kind = image->data[HEAD_KIND];
	size = get_unaligned_be32(image->data + HEAD_SIZE);
	capacity = bytes_of(pr_map_blocks(map, 0) / 2);
	text = image->size - HEAD_MAP - map_size(map);
	if (kind > PR_OBJECT_LOST || image->data[HEAD_AREA] > 1 ||
	    (kind == PR_OBJECT_INLINE ? size != text : text || size > capacity))
		return false;
	if (is_log(object->name) ? kind == PR_OBJECT_INLINE : size > MAX_TEXT_SIZE)
		return false;
	object->kind = kind;
	object->size = size;
	object->capacity = capacity;
	return true;
}

static void drop_head(struct pr_object *object)
{
	pr_mirror_free(&object->head->mirror);
	object->kind = PR_OBJECT_ABSENT;
	object->size = 0;
	object->capacity = 0;
}

static int read_head(struct pr_object *object)
{
	struct pr_mirror *mirror = &object->head->mirror;
	int ret;

	*mirror = head_mirror(object->device, object->id, object->block);
	ret = pr_mirror_read(mirror);
	if (ret || decode_head(object))
		return ret;
	drop_head(object);
	return -EBADMSG;
}

/* Spares the directory. False unless the head proves that the object has not been forgotten. */
static bool read_remembered_head(struct pr_object *object)
{
	if (object->id && !read_head(object) && mirror_is_whole(&object->head->mirror) &&
	    object->kind != PR_OBJECT_ABSENT)
		return true;
	drop_head(object);
	return false;
}

/**
 * pr_object_open() - read an object's head
 * @object: the handle; close it with pr_object_close(), even after a failure
 *
 * After -ENOENT and -EBADMSG it can still be replaced or marked. So it can if neither copy of its
 * head can be read, but then that is not atomic.
 *
 * Return: 0; -ENOENT if it is absent; -EBADMSG if both copies of its head are damaged; -EUCLEAN if
 * the directory is; or another negative errno.
 */
int pr_object_open(struct pr_object *object)
{
	int ret;

	pr_object_close(object);
	object->head = kzalloc(sizeof(*object->head), GFP_KERNEL);
	if (!object->head)
		return -ENOMEM;
	object->head->is_known = read_remembered_head(object);
	if (object->head->is_known)
		return 0;
	ret = pr_object_find(object);
	object->head->is_known = !ret || ret == -ENOENT;
	ret = ret ?: read_head(object);
	if (ret == -ENOMEM)
		object->head->is_known = false;
	return !ret && object->kind == PR_OBJECT_ABSENT ? -ENOENT : ret;
}

/**
 * pr_object_close() - free what an open object holds, without any I/O
 * @object: the handle, which need not be open, and can be opened again
 */
void pr_object_close(struct pr_object *object)
{
	if (!object->head)
		return;
	drop_head(object);
	kvfree(object->head->patched);
	kfree(object->head);
	object->head = NULL;
}

/* The blocks of an area from its block @index on, as far as they are contiguous. */
static struct pr_extent find_blocks(const u8 *map, int area, u32 index)
{
	for (unsigned int i = 0;; i++) {
		struct pr_extent extent = map_extent(map, area, i);

		if (index < extent.count)
			return (struct pr_extent){ extent.block + index, extent.count - index };
		index -= extent.count;
	}
}

/* Transfers @count blocks of an area, from its block @index on. They must lie within it. */
static int transfer_area(struct pr_device *device, const u8 *map, int area, struct pr_io range,
			 bool write)
{
	struct pr_io ios[PR_MAX_IOS];
	int ret = 0;

	while (range.count && !ret) {
		unsigned int count;

		for (count = 0; range.count && count < PR_MAX_IOS; count++) {
			struct pr_extent extent = find_blocks(map, area, range.block);
			u32 blocks = min_t(u32, extent.count, range.count);

			ios[count] = (struct pr_io){ extent.block, blocks, range.data };
			range.block += blocks;
			range.count -= blocks;
			range.data += bytes_of(blocks);
		}
		device->ops->transfer(device, ios, count, write);
		while (count-- && !ret)
			ret = ios[count].error;
	}
	return ret;
}

/* What a head keeps of its content: a text's checksum, or that of a log's identifier. */
static u32 checksum_for(const struct pr_object *object, const u8 *content, size_t size)
{
	if (is_log(object->name))
		return pr_device_checksum(object->device->uuid, 0, content + LOG_ID, sizeof(u64));
	return pr_device_checksum(object->device->uuid, 0, content, size);
}

/*
 * Areas are used again, so a write that the disk has lost can leave the sound header of another log.
 * The log's reader could not tell which of its two headers is right. This makes it plain damage.
 */
static void blank_foreign_headers(const struct pr_object *object, const struct pr_io *range)
{
	for (u32 copy = 0; copy < 2; copy++) {
		u32 index = copy * blocks_for(object->size) - range->block;

		if (index < range->count && checksum_for(object, range->data + bytes_of(index),
							 0) != content_checksum(object))
			memset(range->data + bytes_of(index), 0, PR_LOG_HEADER_SIZE);
	}
}

/**
 * pr_object_read() - read from an object's two copies, as if they were a file
 * @object: an open one, whose content is in an area. Each copy is padded to whole blocks.
 * @offset: where to begin
 * @data: gets the bytes. If @offset and @size are whole blocks, it must be aligned to one.
 * @size: how many
 *
 * Return: 0 or a negative errno.
 */
int pr_object_read(struct pr_object *object, size_t offset, u8 *data, size_t size)
{
	size_t skip = offset % PR_BLOCK_SIZE, total = 2 * bytes_of(blocks_for(object->size));
	struct pr_io range = { offset / PR_BLOCK_SIZE, blocks_for(skip + size), data };
	int ret;

	if (object->kind == PR_OBJECT_INLINE || offset > total || size > total - offset)
		return -EIO;
	if (size != bytes_of(range.count))
		range.data = pr_alloc_large(bytes_of(range.count));
	if (!range.data)
		return -ENOMEM;
	ret = transfer_area(object->device, map_of(object), area_of(object), range, false);
	if (!ret && object->kind == PR_OBJECT_IN_AREA && is_log(object->name))
		blank_foreign_headers(object, &range);
	if (range.data != data) {
		memcpy(data, range.data + skip, size);
		kvfree(range.data);
	}
	return ret;
}

/* @text has room for whole blocks. */
static int read_text_copy(struct pr_object *object, int copy, u8 *text)
{
	size_t span = bytes_of(blocks_for(object->size));
	int ret = pr_object_read(object, copy * span, text, span);

	if (!ret && checksum_for(object, text, object->size) != content_checksum(object))
		return -EBADMSG;
	return ret;
}

/* If one copy of a text is damaged, rewrites it from the other. */
static int repair_text(struct pr_object *object)
{
	struct pr_device *device = object->device;
	u32 span = blocks_for(object->size);
	u8 *copies = pr_alloc_large(2 * bytes_of(span));
	bool sound[2];
	int ret = 0;

	if (!copies)
		return -ENOMEM;
	for (int copy = 0; copy < 2; copy++)
		sound[copy] = !read_text_copy(object, copy, copies + copy * bytes_of(span));
	if (sound[0] != sound[1]) {
		struct pr_io range = { sound[0] * span, span, copies + sound[1] * bytes_of(span) };

		ret = device->ops->flush(device);
		ret = ret ?: transfer_area(device, map_of(object), area_of(object), range, true);
		ret = ret ?: device->ops->flush(device);
	}
	kvfree(copies);
	return ret;
}

/**
 * pr_object_settle() - make sure that the head will stay as it has been read
 * @object: an open one. Call this before pr_object_write(), or before acting on its content.
 * @flush: flush even if the head needs no repair, since its last writer may have died
 *
 * It also repairs a record's text. A damaged log is repaired by replacing it. A repair is a change,
 * so no other server may be changing the object.
 *
 * Return: 0 or a negative errno.
 */
int pr_object_settle(struct pr_object *object, bool flush)
{
	struct pr_mirror *mirror = &object->head->mirror;
	int ret = 0;

	if (image_of(object) && !mirror_is_whole(mirror))
		ret = pr_mirror_repair(mirror);
	else if (flush)
		ret = object->device->ops->flush(object->device);
	if (!ret && object->kind == PR_OBJECT_IN_AREA && !is_log(object->name))
		ret = repair_text(object);
	return ret;
}

/* Transfers block @index of each copy. Returns how many of the two have failed. */
static int transfer_patched(struct pr_object *object, u32 index, bool write)
{
	u8 *blocks = object->head->patched;
	struct pr_io ios[2];

	for (int copy = 0; copy < 2; copy++) {
		struct pr_extent extent = find_blocks(map_of(object), area_of(object),
						      copy * blocks_for(object->size) + index);

		ios[copy] = (struct pr_io){ extent.block, 1, blocks + bytes_of(copy) };
	}
	object->device->ops->transfer(object->device, ios, ARRAY_SIZE(ios), write);
	/* Writing the other copy's block over a sector that cannot be read repairs that. */
	if (!write && !ios[0].error != !ios[1].error)
		memcpy(ios[!ios[0].error].data, ios[!ios[1].error].data, PR_BLOCK_SIZE);
	return !!ios[0].error + !!ios[1].error;
}

/* Each copy is read and changed by itself, so that damage in one cannot spread to the other. */
static int patch_block(struct pr_object *object, u32 offset, const u8 *data, size_t size)
{
	struct pr_head *head = object->head;
	u32 index = offset / PR_BLOCK_SIZE;
	bool cached = head->patched && head->patched_index == index;

	head->patched_index = U32_MAX;
	head->patched = head->patched ?: pr_alloc_large(2 * PR_BLOCK_SIZE);
	if (!head->patched)
		return -ENOMEM;
	if (!cached && transfer_patched(object, index, false) == 2)
		return -EIO;
	for (int copy = 0; copy < 2; copy++)
		memcpy(head->patched + bytes_of(copy) + offset % PR_BLOCK_SIZE, data, size);
	if (transfer_patched(object, index, true))
		return -EIO;
	head->patched_index = index;
	return 0;
}

/* Writes the same whole blocks to both copies, which have @span blocks each. */
static int write_copies(struct pr_device *device, const u8 *map, int area, u32 span,
			struct pr_io range)
{
	int ret = transfer_area(device, map, area, range, true);

	range.block += span;
	return ret ?: transfer_area(device, map, area, range, true);
}

static int write_blocks(struct pr_object *object, u32 offset, const u8 *data, size_t size)
{
	struct pr_io range = { offset / PR_BLOCK_SIZE, blocks_for(size), pr_alloc_large(size) };
	int ret;

	if (!range.data)
		return -ENOMEM;
	memcpy(range.data, data, size);
	object->head->patched_index = U32_MAX;
	ret = write_copies(object->device, map_of(object), area_of(object),
			   blocks_for(object->size), range);
	kvfree(range.data);
	return ret;
}

/**
 * pr_object_write() - change bytes in both copies of a log, without a flush
 * @object: an open one, which has been settled
 * @offset: within a copy
 * @data: the bytes
 * @size: their number
 *
 * Return: 0 or a negative errno.
 */
int pr_object_write(struct pr_object *object, u32 offset, const void *data, size_t size)
{
	const u8 *bytes = data;
	int ret = 0;

	if (object->kind != PR_OBJECT_IN_AREA || offset > object->size ||
	    size > object->size - offset)
		return -EIO;
	while (size && !ret) {
		size_t part = min_t(size_t, size, PR_BLOCK_SIZE - offset % PR_BLOCK_SIZE);

		if (part == PR_BLOCK_SIZE) {
			part = size - size % PR_BLOCK_SIZE;
			ret = write_blocks(object, offset, bytes, part);
		} else {
			ret = patch_block(object, offset, bytes, part);
		}
		offset += part;
		bytes += part;
		size -= part;
	}
	return ret;
}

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
		return write_copies(object->device, map, update->area, range.count, range);
	range.data = pr_alloc_large(bytes_of(range.count));
	if (!range.data)
		return -ENOMEM;
	memcpy(range.data, update->content, update->size);
	ret = write_copies(object->device, map, update->area, range.count, range);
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
		put_unaligned_be32(checksum_for(object, update->content, update->size),
				   image.data + HEAD_CHECKSUM);
	memcpy(image.data + HEAD_MAP, map, map_size(map));
	if (text)
		memcpy(image.data + HEAD_MAP + map_size(map), update->content, text);
	object->head->patched_index = U32_MAX;
	ret = pr_mirror_write(&object->head->mirror, image, durable, replaced);
	decode_head(object);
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
		drop_head(update->allocation.object);
	return ret;
}

/* Erases the headers of the log that has been replaced, so that no older head can bring it back. */
static void retire(struct pr_device *device, const u8 *map, int area, u32 size)
{
	u8 *zeros = size ? pr_alloc_large(PR_BLOCK_SIZE) : NULL;

	if (zeros)
		write_copies(device, map, area, blocks_for(size), (struct pr_io){ 0, 1, zeros });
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

/**
 * pr_object_read_text() - read a record, from whichever copy is sound
 * @object: an open one that is not a log
 * @text: gets the content, followed by a NUL; the caller frees it after success
 *
 * Return: 0; -EBADMSG if both copies are damaged; or another negative errno.
 */
int pr_object_read_text(struct pr_object *object, struct pr_blob *text)
{
	const u8 *map = map_of(object);
	int ret = 0, second;

	if (is_log(object->name) ||
	    (object->kind != PR_OBJECT_INLINE && object->kind != PR_OBJECT_IN_AREA))
		return -EBADMSG;
	*text = (struct pr_blob){ pr_alloc_large(bytes_of(blocks_for(object->size + 1))),
				  object->size };
	if (!text->data)
		return -ENOMEM;
	if (object->kind == PR_OBJECT_INLINE)
		memcpy(text->data, map + map_size(map), text->size);
	else
		ret = read_text_copy(object, 0, text->data);
	if (ret) {
		second = read_text_copy(object, 1, text->data);
		ret = second == -EBADMSG ? ret : second;
	}
	text->data[text->size] = '\0';
	if (ret)
		kvfree(text->data);
	return ret;
}
