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

/**
 * struct pr_head - what an open object needs
 * @mirror: its head, which has no image if that is damaged or does not exist
 * @patched: one block of each copy, as pr_object_write() last wrote them; or NULL
 * @patched_index: that block's index within a copy, or U32_MAX
 */
struct pr_head {
	struct pr_mirror mirror;
	u8 *patched;
	u32 patched_index;
};

static const u8 *map_of(const struct pr_object *object)
{
	static const u8 no_areas[MAP_HEADER];
	const u8 *image = object->head->mirror.image.data;

	return image ? image + HEAD_MAP : no_areas;
}

static int area_of(const struct pr_object *object)
{
	const u8 *image = object->head->mirror.image.data;

	return image && image[HEAD_AREA];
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
	object->kind = kind;
	object->size = size;
	object->capacity = capacity;
	return true;
}

static int read_head(struct pr_object *object)
{
	struct pr_mirror *mirror = &object->head->mirror;
	int ret;

	*mirror = head_mirror(object->device, object->id, object->block);
	ret = pr_mirror_read(mirror);
	if (ret || decode_head(object))
		return ret;
	pr_mirror_free(mirror);
	return -EBADMSG;
}

/**
 * pr_object_open() - read an object's head
 * @object: the handle; close it with pr_object_close(), even after a failure
 *
 * After -ENOENT and -EBADMSG it can still be replaced or marked.
 *
 * Return: 0; -ENOENT if it is absent; -EBADMSG if both copies of its head are damaged; -EUCLEAN if
 * the directory is; or another negative errno.
 */
int pr_object_open(struct pr_object *object)
{
	int ret = -EBADMSG;

	pr_object_close(object);
	object->head = kzalloc(sizeof(*object->head), GFP_KERNEL);
	if (!object->head)
		return -ENOMEM;
	if (object->id)
		ret = read_head(object);
	/* The object may have been forgotten since it was last found. */
	if (ret == -EBADMSG)
		ret = pr_object_find(object) ?: read_head(object);
	return !ret && object->kind == PR_OBJECT_ABSENT ? -ENOENT : ret;
}

/**
 * pr_object_close() - free what an open object holds, without any I/O
 * @object: the handle, which need not be open, and can be opened again
 */
void pr_object_close(struct pr_object *object)
{
	if (object->head) {
		pr_mirror_free(&object->head->mirror);
		kvfree(object->head->patched);
	}
	kfree(object->head);
	object->head = NULL;
	object->kind = PR_OBJECT_ABSENT;
	object->size = 0;
	object->capacity = 0;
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
	if (range.data != data) {
		memcpy(data, range.data + skip, size);
		kvfree(range.data);
	}
	return ret;
}

/**
 * pr_object_settle() - make sure that the head will stay as it has been read
 * @object: an open one. Call this before pr_object_write(), or before acting on its content.
 * @flush: flush even if the head needs no repair, since its last writer may have died
 *
 * Return: 0 or a negative errno.
 */
int pr_object_settle(struct pr_object *object, bool flush)
{
	struct pr_mirror *mirror = &object->head->mirror;

	if (!mirror_is_whole(mirror))
		return pr_mirror_repair(mirror);
	return flush ? object->device->ops->flush(object->device) : 0;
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

/* The fields of a new head. */
struct new_head {
	enum pr_object_kind kind;
	int area;
	u32 size;
	u32 checksum;
	const u8 *map;
	const u8 *text;
};

static int write_head(struct pr_object *object, const struct new_head *new, bool durable,
		      bool *replaced)
{
	size_t map = map_size(new->map), text = new->kind == PR_OBJECT_INLINE ? new->size : 0;
	struct pr_blob image = mirror_alloc(HEAD_MAP - MIRROR_HEADER + map + text);
	int ret;

	if (!image.data)
		return -ENOMEM;
	image.data[HEAD_KIND] = new->kind;
	image.data[HEAD_AREA] = new->area;
	put_unaligned_be32(new->size, image.data + HEAD_SIZE);
	put_unaligned_be32(new->checksum, image.data + HEAD_CHECKSUM);
	memcpy(image.data + HEAD_MAP, new->map, map);
	if (text)
		memcpy(image.data + HEAD_MAP + map, new->text, text);
	object->head->patched_index = U32_MAX;
	ret = pr_mirror_write(&object->head->mirror, image, durable, replaced);
	decode_head(object);
	return ret;
}

/* Fills @map with areas of at least @blocks, and makes the object if it does not exist. */
static int make_room(struct pr_object *object, u32 blocks, bool is_log, u8 *map)
{
	bool is_new = !object->id;
	int ret;

	if (!is_new && blocks <= pr_map_blocks(map_of(object), 0)) {
		memcpy(map, map_of(object), map_size(map_of(object)));
		return 0;
	}
	ret = pr_object_allocate(object, blocks, is_log, map);
	return ret || !is_new ? ret : read_head(object);
}

static int write_spare(struct pr_object *object, const struct new_head *new, bool is_log)
{
	u32 span = blocks_for(new->size);
	/* A log is whole blocks already, and may be too large to copy. */
	u8 *padded = is_log ? (u8 *)new->text : pr_alloc_large(bytes_of(span));
	int ret;

	if (!padded)
		return -ENOMEM;
	if (!is_log)
		memcpy(padded, new->text, new->size);
	ret = write_copies(object->device, new->map, new->area, span,
			   (struct pr_io){ 0, span, padded });
	if (!is_log)
		kvfree(padded);
	return ret;
}

/* Erases the headers of the log that has been replaced, so that nothing can bring it back. */
static void retire(struct pr_device *device, const u8 *map, int area, u32 size)
{
	u8 *zeros = size ? pr_alloc_large(PR_BLOCK_SIZE) : NULL;

	if (zeros)
		write_copies(device, map, area, blocks_for(size), (struct pr_io){ 0, 1, zeros });
	kvfree(zeros);
}

/* @maps has room for two. A failure to give space back is no error: the next resize does it. */
static int replace(struct pr_object *object, struct new_head *new, unsigned int flags, u8 *maps,
		   bool *replaced)
{
	bool is_log = flags == PR_REPLACE_LOG, in_area = new->kind == PR_OBJECT_IN_AREA, shrinks;
	u32 blocks = in_area ? 2 * blocks_for(new->size) : 0, old_size = object->size;
	struct pr_device *device = object->device;
	int ret = make_room(object, blocks, is_log, maps);

	if (ret)
		return ret;
	new->map = maps;
	shrinks = pr_map_blocks(maps, 0) > 2 * blocks + SMALL_AREA;
	if (shrinks) {
		new->map = maps + MAP_MAX_SIZE;
		pr_map_resize(maps + MAP_MAX_SIZE, maps, blocks, NULL);
		flags |= PR_REPLACE_DURABLE;
	}
	ret = in_area ? write_spare(object, new, is_log) : 0;
	if (!ret && in_area && flags)
		ret = device->ops->flush(device);
	ret = ret ?: write_head(object, new, flags, replaced);
	if (!ret && is_log)
		retire(device, maps, !new->area, old_size);
	if (!ret && shrinks)
		pr_object_allocate(object, blocks, is_log, maps);
	return ret;
}

/**
 * pr_object_replace() - give an object a new content, and make it if it does not exist
 * @object: an open one
 * @content: one copy. A log is whole blocks, aligned to one.
 * @flags: 0, PR_REPLACE_DURABLE or PR_REPLACE_LOG. The last two are atomic across a power cut.
 * @replaced: optional; is set once readers may see the new content. After that, a failure leaves
 *	it open which of the two they get.
 *
 * Return: 0; -ENOSPC if @content is larger than the capacity and the device is full; or another
 * negative errno.
 */
int pr_object_replace(struct pr_object *object, const struct pr_blob *content, unsigned int flags,
		      bool *replaced)
{
	size_t inline_room = PR_BLOCK_SIZE - HEAD_MAP - map_size(map_of(object));
	struct new_head new = { .area = !area_of(object),
				.size = content->size,
				.text = content->data };
	u8 *maps;
	int ret;

	if (content->size > PR_FILE_MAX_SIZE / 2)
		return -EFBIG;
	new.kind = flags != PR_REPLACE_LOG &&new.size <= inline_room ? PR_OBJECT_INLINE :
								       PR_OBJECT_IN_AREA;
	if (flags != PR_REPLACE_LOG && new.kind == PR_OBJECT_IN_AREA)
		new.checksum = pr_device_checksum(object->device, 0, new.text, new.size);
	/* An older copy of the head still names the area that is about to be overwritten. */
	ret = flags && object->head->mirror.image.data ? pr_object_settle(object, false) : 0;
	if (ret)
		return ret;
	maps = kvmalloc(2 * MAP_MAX_SIZE, GFP_KERNEL);
	ret = maps ? replace(object, &new, flags, maps, replaced) : -ENOMEM;
	kvfree(maps);
	return ret;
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
	struct new_head new = { kind, area_of(object) };
	u8 *map = kvmalloc(MAP_MAX_SIZE, GFP_KERNEL);
	int ret = map ? make_room(object, 0, false, map) : -ENOMEM;

	new.size = lost && object->kind != PR_OBJECT_INLINE ? object->size : 0;
	new.map = map;
	ret = ret ?: write_head(object, &new, lost, replaced);
	kvfree(map);
	return ret;
}

static int read_text_copy(struct pr_object *object, int copy, u8 *text)
{
	size_t span = bytes_of(blocks_for(object->size));
	int ret = pr_object_read(object, copy * span, text, span);
	const u8 *image = object->head->mirror.image.data;

	if (!ret && pr_device_checksum(object->device, 0, text, object->size) !=
			    get_unaligned_be32(image + HEAD_CHECKSUM))
		return -EBADMSG;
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
