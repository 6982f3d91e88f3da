// SPDX-License-Identifier: GPL-2.0-only
/*
 * Opens, reads and patches an object. That is a head and two areas of equal size. The head says which
 * area has the content, and repeats the map of the directory's entry, so a reader needs only the head.
 */
#include "store/device/private.h"

/* Where a log's header has the log's random identifier. */
#define LOG_ID 16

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

static u32 checksum_in_head(const struct pr_object *object)
{
	return get_unaligned_be32(image_of(object) + HEAD_CHECKSUM);
}

/* Sets the object's public fields from the image of its head. False if that is impossible. */
bool pr_head_decode(struct pr_object *object)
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

void pr_head_drop(struct pr_object *object)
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
	if (ret || pr_head_decode(object))
		return ret;
	pr_head_drop(object);
	return -EBADMSG;
}

/* Spares the directory. False unless the head proves that the object has not been forgotten. */
static bool read_remembered_head(struct pr_object *object)
{
	if ((object->id || pr_object_recall(object)) && !read_head(object) &&
	    mirror_is_whole(&object->head->mirror) && object->kind != PR_OBJECT_ABSENT)
		return true;
	pr_head_drop(object);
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
	pr_head_drop(object);
	kvfree(object->head->patched);
	kvfree(object->head->earlier);
	kfree(object->head);
	object->head = NULL;
}

/**
 * pr_object_end() - how large a disk must be to hold both of an object's areas
 * @object: an open one
 *
 * Return: a number of bytes.
 */
u64 pr_object_end(const struct pr_object *object)
{
	const u8 *map = map_of(object);
	u32 end = 0;

	for (int area = 0; area < 2; area++) {
		for (unsigned int i = 0; i < map_extents(map, area); i++) {
			struct pr_extent extent = map_extent(map, area, i);

			end = max_t(u32, end, extent.block + extent.count);
		}
	}
	return (u64)end * PR_BLOCK_SIZE;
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
u32 pr_content_checksum(const struct pr_object *object, const u8 *content, size_t size)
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

		if (index < range->count &&
		    pr_content_checksum(object, range->data + bytes_of(index), 0) !=
			    checksum_in_head(object))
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

	if (!ret && pr_content_checksum(object, text, object->size) != checksum_in_head(object))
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
static int read_patched(struct pr_object *object, u32 index)
{
	struct pr_head *head = object->head;

	if (head->patched_index != index) {
		swap(head->patched, head->earlier);
		swap(head->patched_index, head->earlier_index);
	}
	if (head->patched && head->patched_index == index)
		return 0;
	head->patched_index = U32_MAX;
	head->patched = head->patched ?: pr_alloc_large(2 * PR_BLOCK_SIZE);
	if (!head->patched)
		return -ENOMEM;
	if (transfer_patched(object, index, false) == 2)
		return -EIO;
	head->patched_index = index;
	return 0;
}

/**
 * pr_object_prefetch() - read what a pr_object_write() would have to read first
 * @object: an open log, which no other server changes until it is closed
 * @offset: where that write will begin
 */
void pr_object_prefetch(struct pr_object *object, u32 offset)
{
	if (object->kind == PR_OBJECT_IN_AREA && offset < object->size)
		read_patched(object, offset / PR_BLOCK_SIZE);
}

static int patch_block(struct pr_object *object, u32 offset, const u8 *data, size_t size)
{
	struct pr_head *head = object->head;
	u32 index = offset / PR_BLOCK_SIZE;
	int ret = read_patched(object, index);

	if (ret)
		return ret;
	head->patched_index = U32_MAX;
	for (int copy = 0; copy < 2; copy++)
		memcpy(head->patched + bytes_of(copy) + offset % PR_BLOCK_SIZE, data, size);
	if (transfer_patched(object, index, true))
		return -EIO;
	head->patched_index = index;
	return 0;
}

/* Writes the same whole blocks to both copies, which have @span blocks each. */
int pr_write_copies(struct pr_device *device, const u8 *map, int area, u32 span, struct pr_io range)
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
	object->head->earlier_index = U32_MAX;
	ret = pr_write_copies(object->device, map_of(object), area_of(object),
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
