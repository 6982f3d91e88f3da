// SPDX-License-Identifier: GPL-2.0-only
/*
 * The directory says where each object's head is, and which blocks the object owns. It is one
 * mirrored record, which is rewritten whole under the device's lock. It changes only when an object
 * is made, resized or forgotten.
 *
 * An entry is a serial and a name, each with its NUL, the object's number, the block of its head,
 * and its map.
 */
#include "store/device/private.h"

#define ENTRY_FIELDS 12
#define MAX_DIRECTORY (bytes_of(DIRECTORY_BLOCKS) - MIRROR_HEADER)

/* One entry, within the directory's image. */
struct entry {
	const char *serial;
	const char *name;
	u64 id;
	u32 head;
	const u8 *map;
	const u8 *end;
};

struct pr_mirror pr_directory_mirror(struct pr_device *device)
{
	return (struct pr_mirror){ .device = device,
				   .uuid = device->uuid,
				   .block = { DIRECTORY_BLOCK, ZONE_BLOCKS + DIRECTORY_BLOCK },
				   .max_blocks = DIRECTORY_BLOCKS };
}

/* Steps @entry, which is zeroed at first, to the next entry of a validated image. */
static bool next_entry(const struct pr_blob *image, struct entry *entry)
{
	const u8 *at = entry->end ?: image->data + MIRROR_HEADER;

	if (at == image->data + image->size)
		return false;
	entry->serial = (const char *)at;
	entry->name = entry->serial + strlen(entry->serial) + 1;
	at = (const u8 *)entry->name + strlen(entry->name) + 1;
	entry->id = get_unaligned_be64(at);
	entry->head = get_unaligned_be32(at + 8);
	entry->map = at + ENTRY_FIELDS;
	entry->end = entry->map + map_size(entry->map);
	return true;
}

#define for_each_entry(entry, image) for (struct entry entry = {}; next_entry(image, &entry);)

static bool is_valid(const struct pr_blob *image)
{
	const u8 *at = image->data + MIRROR_HEADER, *end = image->data + image->size;

	while (at < end) {
		for (int names = 0; names < 2; names++) {
			at = memchr(at, 0, min_t(size_t, end - at, PR_OBJECT_NAME_MAX + 1));
			if (!at)
				return false;
			at++;
		}
		if (end - at < ENTRY_FIELDS || !get_unaligned_be64(at) ||
		    !pr_extent_is_valid(
			    (struct pr_extent){ get_unaligned_be32(at + 8), HEAD_BLOCKS }))
			return false;
		at += ENTRY_FIELDS;
		if (!pr_map_is_valid(at, end - at))
			return false;
		at += map_size(at);
	}
	return true;
}

static bool find_entry(const struct pr_blob *image, const struct pr_object *object,
		       struct entry *found)
{
	for_each_entry(entry, image) {
		if (!strcmp(entry.serial, object->serial) && !strcmp(entry.name, object->name)) {
			*found = entry;
			return true;
		}
	}
	return false;
}

/* What is in the cache has been validated, which takes much longer than comparing it. */
static bool is_cached(struct pr_device *device, const struct pr_blob *image)
{
	bool same;

	mutex_lock(&device->cache_lock);
	same = device->cache.size == image->size &&
	       !memcmp(device->cache.data, image->data, image->size);
	mutex_unlock(&device->cache_lock);
	return same;
}

static int read_directory(struct pr_mirror *directory)
{
	int ret = pr_mirror_read(directory);

	if (ret)
		return ret == -EBADMSG ? -EUCLEAN : ret;
	if (is_cached(directory->device, &directory->image) || is_valid(&directory->image))
		return 0;
	return -EUCLEAN;
}

/* With the device's lock. */
static int read_and_repair(struct pr_mirror *directory)
{
	return read_directory(directory) ?: pr_mirror_repair(directory);
}

/* Copies that differ are being rewritten, or need repair. Either way it takes the lock. */
static int read_for_lookup(struct pr_mirror *directory)
{
	struct pr_device *device = directory->device;
	int ret = read_directory(directory), refused;

	if (ret == -ENOMEM || (!ret && mirror_is_whole(directory)))
		return ret;
	refused = device->ops->lock(device);
	if (refused == -EROFS)
		return ret ? read_directory(directory) : 0;
	if (refused)
		return refused;
	ret = read_and_repair(directory);
	device->ops->unlock(device);
	return ret;
}

/* Frees @directory, and keeps its image for later lookups if @sound. */
static void release(struct pr_mirror *directory, bool sound)
{
	struct pr_device *device = directory->device;

	if (sound) {
		mutex_lock(&device->cache_lock);
		swap(device->cache, directory->image);
		mutex_unlock(&device->cache_lock);
	}
	pr_mirror_free(directory);
}

static int locate(const struct pr_blob *image, struct pr_object *object)
{
	struct entry entry = {};
	bool found = find_entry(image, object, &entry);

	object->id = entry.id;
	object->block = entry.head;
	return found ? 0 : -ENOENT;
}

/* Returns -EAGAIN unless both copies on the disk have the cached image's header. */
static int locate_in_cache(const struct pr_mirror *directory, struct pr_object *object)
{
	struct pr_device *device = directory->device;
	u8 *first = pr_alloc_large(2 * PR_BLOCK_SIZE);
	int errors[2], ret = -EAGAIN;

	if (first && !pr_mirror_read_first_blocks(directory, first, errors)) {
		mutex_lock(&device->cache_lock);
		if (device->cache.data && !memcmp(device->cache.data, first, MIRROR_HEADER) &&
		    !memcmp(first, first + PR_BLOCK_SIZE, MIRROR_HEADER))
			ret = locate(&device->cache, object);
		mutex_unlock(&device->cache_lock);
	}
	kvfree(first);
	return ret;
}

/*
 * Sets the object's number and the block of its head. Returns 0; -ENOENT if it has no entry;
 * -EUCLEAN if the directory is damaged; or another negative errno.
 */
int pr_object_find(struct pr_object *object)
{
	struct pr_mirror directory = pr_directory_mirror(object->device);
	int ret = locate_in_cache(&directory, object), error;

	if (ret != -EAGAIN)
		return ret;
	error = read_for_lookup(&directory);
	ret = error ?: locate(&directory.image, object);
	release(&directory, !error);
	return ret;
}

/* Free @space even after a failure. */
static int find_space(struct pr_space *space, const struct pr_mirror *directory)
{
	int ret = pr_space_init(space, directory->device);

	for_each_entry(entry, &directory->image) {
		ret = ret ?: pr_space_mark(space, (struct pr_extent){ entry.head, HEAD_BLOCKS });
		for (int area = 0; area < 2; area++) {
			for (unsigned int i = 0; i < map_extents(entry.map, area) && !ret; i++)
				ret = pr_space_mark(space, map_extent(entry.map, area, i));
		}
	}
	return ret;
}

/**
 * pr_device_list() - list the objects, and say how full the device is
 * @device: one that has been probed
 * @fn: optional; is called for each object, with the space that it takes. An error ends the list.
 * @arg: for @fn
 * @usage: gets the figures
 *
 * Return: 0; -EUCLEAN if the directory is damaged; or another negative errno.
 */
int pr_device_list(struct pr_device *device, pr_list_fn *fn, void *arg,
		   struct pr_device_usage *usage)
{
	struct pr_mirror directory = pr_directory_mirror(device);
	struct pr_space space = {};
	int ret = read_for_lookup(&directory) ?: find_space(&space, &directory);

	if (!ret) {
		*usage = (struct pr_device_usage){
			.size = (u64)(space.end - FIRST_OBJECT_BLOCK) * PR_BLOCK_SIZE,
			.free = (u64)(space.free - min_t(u32, space.free, RESERVED_BLOCKS)) *
				PR_BLOCK_SIZE,
			.directory_size = MAX_DIRECTORY,
			.directory_used = directory.image.size - MIRROR_HEADER,
		};
	}
	for (struct entry entry = {}; fn && !ret && next_entry(&directory.image, &entry);)
		ret = fn(arg, entry.serial, entry.name,
			 (HEAD_BLOCKS + 2ULL * pr_map_blocks(entry.map, 0)) * PR_BLOCK_SIZE);
	pr_space_exit(&space);
	release(&directory, !ret);
	return ret;
}

static u8 *put(u8 *to, const void *from, size_t size)
{
	memcpy(to, from, size);
	return to + size;
}

/* Rewrites the directory with @entry in place of the bytes from @start to @end. */
static int write_entry(struct pr_mirror *directory, const u8 *start, const u8 *end,
		       const struct entry *entry, bool *visible)
{
	const u8 *body = directory->image.data + MIRROR_HEADER;
	size_t after = directory->image.data + directory->image.size - end;
	size_t serial = strlen(entry->serial) + 1, name = strlen(entry->name) + 1;
	size_t size = start - body + serial + name + ENTRY_FIELDS + map_size(entry->map) + after;
	struct pr_blob image;
	u8 *at;

	if (size > MAX_DIRECTORY)
		return -ENOSPC;
	image = mirror_alloc(size);
	if (!image.data)
		return -ENOMEM;
	at = put(image.data + MIRROR_HEADER, body, start - body);
	at = put(put(at, entry->serial, serial), entry->name, name);
	put_unaligned_be64(entry->id, at);
	put_unaligned_be32(entry->head, at + 8);
	put(put(at + ENTRY_FIELDS, entry->map, map_size(entry->map)), end, after);
	return pr_mirror_write(directory, image, true, visible);
}

static bool has_unit(const struct pr_blob *image, const char *serial)
{
	for_each_entry(entry, image) {
		if (!strcmp(entry.serial, serial))
			return true;
	}
	return false;
}

/* Finds the blocks for @entry, which is as it has been in @image unless @is_new. */
static int place(const struct pr_blob *image, struct pr_space *space, struct entry *entry,
		 bool is_new, const struct pr_allocation *allocation)
{
	u32 blocks = allocation->blocks, was_free = space->free;
	int ret = is_new ? pr_space_take_head(space, &entry->head) : 0;

	/* A log whose head is lost keeps its space, so that it can be recovered on a full device. */
	if (allocation->write_first_head && is_log(entry->name))
		blocks = max_t(u32, blocks, pr_map_blocks(entry->map, 0));
	ret = ret ?: pr_map_resize(allocation->map, entry->map, blocks, space);
	entry->map = allocation->map;
	if (ret || space->free >= min_t(u32, was_free, RESERVED_BLOCKS))
		return ret;
	return !is_log(entry->name) && has_unit(image, entry->serial) ? 0 : -ENOSPC;
}

static int allocate(struct pr_mirror *directory, struct pr_space *space,
		    struct pr_allocation *allocation)
{
	static const u8 no_areas[MAP_HEADER];
	const u8 *end = directory->image.data + directory->image.size;
	struct pr_object *object = allocation->object;
	struct entry entry = { object->serial, object->name, .map = no_areas, .end = end };
	bool is_new = !find_entry(&directory->image, object, &entry);
	int ret;

	/* Someone has made or forgotten the object since it was opened. */
	if (entry.id != object->id)
		return -ESTALE;
	ret = place(&directory->image, space, &entry, is_new, allocation);
	if (!ret && allocation->write_first_head) {
		entry.id = mirror_generation(directory) + 1;
		ret = allocation->write_first_head(allocation, entry.id, entry.head);
	}
	if (!ret)
		ret = write_entry(directory, is_new ? end : (const u8 *)entry.serial, entry.end,
				  &entry, allocation->visible);
	if (!ret) {
		object->id = entry.id;
		object->block = entry.head;
	}
	return ret;
}

/*
 * Resizes an object's areas, which keep their first blocks, and makes its entry if it has none.
 * Returns 0; -ENOSPC; -EUCLEAN if the directory is damaged; or another negative errno.
 */
int pr_object_allocate(struct pr_allocation *allocation)
{
	const struct pr_object *object = allocation->object;
	struct pr_device *device = object->device;
	struct pr_mirror directory = pr_directory_mirror(device);
	struct pr_space space = {};
	int ret;

	if (strlen(object->serial) > PR_OBJECT_NAME_MAX ||
	    strlen(object->name) > PR_OBJECT_NAME_MAX)
		return -ENAMETOOLONG;
	ret = object->impatient && object->id ? device->ops->try_lock(device) :
						device->ops->lock(device);
	if (ret)
		return ret;
	ret = read_and_repair(&directory) ?: find_space(&space, &directory);
	ret = ret ?: allocate(&directory, &space, allocation);
	release(&directory, !ret);
	device->ops->unlock(device);
	pr_space_exit(&space);
	return ret;
}

static int write_absent_head(struct pr_device *device, const struct entry *entry)
{
	struct pr_mirror head = head_mirror(device, entry->id, entry->head);
	int ret = pr_mirror_read(&head);

	if (ret != -ENOMEM)
		ret = pr_mirror_write(&head, mirror_alloc(HEAD_MAP + MAP_HEADER - MIRROR_HEADER),
				      true, NULL);
	pr_mirror_free(&head);
	return ret;
}

/* The log goes first, so that an interruption cannot leave it without its records. */
static int write_absent_heads(const struct pr_mirror *directory, const char *serial)
{
	int ret = 0;

	for (int logs = 1; logs >= 0; logs--) {
		for_each_entry(entry, &directory->image) {
			if (!strcmp(entry.serial, serial) && is_log(entry.name) == logs)
				ret = ret ?: write_absent_head(directory->device, &entry);
		}
	}
	return ret;
}

static int remove_entries(struct pr_mirror *directory, const char *serial)
{
	struct pr_blob image = mirror_alloc(directory->image.size - MIRROR_HEADER);
	u8 *at;

	if (!image.data)
		return -ENOMEM;
	at = image.data + MIRROR_HEADER;
	for_each_entry(entry, &directory->image) {
		if (strcmp(entry.serial, serial))
			at = put(at, entry.serial, entry.end - (const u8 *)entry.serial);
	}
	image.size = at - image.data;
	return pr_mirror_write(directory, image, true, NULL);
}

/*
 * Each head says "absent" before its blocks are freed. So a server that remembers where a head is,
 * and finds anything else in both copies, knows that the object still owns its blocks.
 */
static int forget(struct pr_mirror *directory, const char *serial)
{
	if (!has_unit(&directory->image, serial))
		return -ENOENT;
	return write_absent_heads(directory, serial) ?: remove_entries(directory, serial);
}

/**
 * pr_device_forget() - remove every object of a unit, and free its space
 * @device: one that has been probed
 * @serial: the unit's. No server may be serving it or joining it.
 *
 * If this is interrupted, each object is as it was, or absent. It can be run again.
 *
 * Return: 0; -ENOENT if there is no such unit; or another negative errno.
 */
int pr_device_forget(struct pr_device *device, const char *serial)
{
	struct pr_mirror directory = pr_directory_mirror(device);
	int ret = device->ops->lock(device);

	if (ret)
		return ret;
	ret = read_and_repair(&directory) ?: forget(&directory, serial);
	release(&directory, !ret);
	device->ops->unlock(device);
	return ret;
}
