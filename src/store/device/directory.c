// SPDX-License-Identifier: GPL-2.0-only
/*
 * The directory says where each object's head is, and which blocks the object owns. It is one
 * mirrored record, which is rewritten whole under the device's lock. It changes only when an object
 * is made, resized or forgotten.
 *
 * Each server caches it. Reading it takes long and many units may want it at once, so a lookup is
 * content with any reading that began after it did, whichever task made that.
 */
#include "store/device/private.h"

struct pr_mirror pr_directory_mirror(struct pr_device *device)
{
	return (struct pr_mirror){ .device = device,
				   .uuid = device->uuid,
				   .block = { DIRECTORY_BLOCK, ZONE_BLOCKS + DIRECTORY_BLOCK },
				   .max_blocks = DIRECTORY_BLOCKS };
}

/* Returns a number that is greater than all that it has returned before. */
static u64 now(struct pr_device *device)
{
	u64 time;

	mutex_lock(&device->lock);
	time = ++device->clock;
	mutex_unlock(&device->lock);
	return time;
}

static bool is_cached_since(struct pr_device *device, u64 time)
{
	bool cached;

	mutex_lock(&device->lock);
	cached = device->cache.as_of > time;
	mutex_unlock(&device->lock);
	return cached;
}

/* Most changes only add entries, and the cached ones need not be validated and indexed again. */
static int make_index(struct pr_directory *directory)
{
	struct pr_device *device = directory->mirror.device;
	const struct pr_blob *image = &directory->mirror.image, *cached = &device->cache.image;
	int ret = 0;

	pr_index_free(&directory->index);
	mutex_lock(&device->lock);
	if (cached->data && cached->size <= image->size &&
	    !memcmp(cached->data + MIRROR_HEADER, image->data + MIRROR_HEADER,
		    cached->size - MIRROR_HEADER))
		ret = pr_index_copy(&directory->index, &device->cache.index);
	mutex_unlock(&device->lock);
	return ret ?: pr_index_extend(&directory->index, image);
}

static int read_directory(struct pr_directory *directory)
{
	int ret;

	directory->as_of = now(directory->mirror.device);
	ret = pr_mirror_read(&directory->mirror);
	return ret == -EBADMSG ? -EUCLEAN : ret ?: make_index(directory);
}

/* Frees @directory, and caches it if it is @sound and no later reading has been cached. */
static void release(struct pr_directory *directory, bool sound)
{
	struct pr_device *device = directory->mirror.device;

	mutex_lock(&device->lock);
	if (sound && directory->as_of > device->cache.as_of) {
		swap(device->cache.image, directory->mirror.image);
		swap(device->cache.index, directory->index);
		device->cache.as_of = directory->as_of;
	}
	mutex_unlock(&device->lock);
	pr_mirror_free(&directory->mirror);
	pr_index_free(&directory->index);
}

/*
 * Reads and repairs the directory, for the holder of the device's lock, who must then call
 * pr_directory_unlock(). Returns 0; -EUCLEAN if it is damaged; or another negative errno.
 */
int pr_directory_read_locked(struct pr_directory *directory, struct pr_device *device)
{
	*directory = (struct pr_directory){ pr_directory_mirror(device) };
	return read_directory(directory) ?: pr_mirror_repair(&directory->mirror);
}

/* Frees @directory and releases the device's lock. If @sound, it is what the disk has. */
void pr_directory_unlock(struct pr_directory *directory, bool sound)
{
	struct pr_device *device = directory->mirror.device;

	directory->as_of = now(device);
	release(directory, sound && !pr_index_extend(&directory->index, &directory->mirror.image));
	device->ops->unlock(device);
}

/*
 * Reads the directory without the device's lock. Returns -EAGAIN if that will not do, since its
 * copies are being rewritten or need repair.
 */
static int read_unlocked(struct pr_directory *directory)
{
	int ret = read_directory(directory);

	return ret == -ENOMEM || (!ret && mirror_is_whole(&directory->mirror)) ? ret : -EAGAIN;
}

/* A user that only reads cannot have the lock, and takes the newer sound copy. */
static int read_with_lock(struct pr_directory *directory)
{
	struct pr_device *device = directory->mirror.device;
	int ret = device->ops->lock(device);

	if (ret)
		return ret == -EROFS ? read_directory(directory) : ret;
	ret = read_directory(directory) ?: pr_mirror_repair(&directory->mirror);
	directory->as_of = now(device);
	device->ops->unlock(device);
	return ret;
}

/* Returns 0 if both copies have the cached header; -ESTALE if they have another; or -EAGAIN. */
static int check_headers(const struct pr_mirror *mirror)
{
	struct pr_device *device = mirror->device;
	u8 *first = pr_alloc_large(2 * PR_BLOCK_SIZE);
	int errors[2], ret = first ? -EAGAIN : -ENOMEM;
	u64 time = now(device);

	if (first && !pr_mirror_read_first_blocks(mirror, first, errors) &&
	    !memcmp(first, first + PR_BLOCK_SIZE, MIRROR_HEADER)) {
		struct pr_directory_cache *cache = &device->cache;

		mutex_lock(&device->lock);
		ret = cache->as_of && !memcmp(cache->image.data, first, MIRROR_HEADER) ? 0 :
											 -ESTALE;
		if (!ret)
			cache->as_of = max_t(u64, cache->as_of, time);
		mutex_unlock(&device->lock);
	}
	kvfree(first);
	return ret;
}

static int refresh_unlocked(struct pr_device *device)
{
	struct pr_directory directory = { pr_directory_mirror(device) };
	int ret = check_headers(&directory.mirror);

	if (ret != -ESTALE)
		return ret;
	ret = read_unlocked(&directory);
	release(&directory, !ret);
	return ret;
}

static int refresh_with_lock(struct pr_device *device)
{
	struct pr_directory directory = { pr_directory_mirror(device) };
	int ret = read_with_lock(&directory);

	release(&directory, !ret);
	return ret;
}

/* Makes the cache as new as this call. Only a task that needs the device's lock waits for it. */
static int refresh(struct pr_device *device)
{
	u64 began = now(device);
	int ret;

	mutex_lock(&device->reading);
	ret = is_cached_since(device, began) ? 0 : refresh_unlocked(device);
	mutex_unlock(&device->reading);
	if (ret != -EAGAIN)
		return ret;
	mutex_lock(&device->locking);
	ret = is_cached_since(device, began) ? 0 : refresh_with_lock(device);
	mutex_unlock(&device->locking);
	return ret;
}

/*
 * Sets the object's number and the block of its head as the cache has them, without any I/O. The
 * cache may be out of date. Returns whether it has the object.
 */
bool pr_object_recall(struct pr_object *object)
{
	struct pr_device *device = object->device;
	struct pr_dirent entry = {};

	mutex_lock(&device->lock);
	if (device->cache.as_of)
		pr_index_find(&device->cache.index, &device->cache.image, object, &entry);
	mutex_unlock(&device->lock);
	object->id = entry.id;
	object->block = entry.head;
	return entry.id;
}

/*
 * Sets the object's number and the block of its head. Returns 0; -ENOENT if it has no entry;
 * -EUCLEAN if the directory is damaged; or another negative errno.
 */
int pr_object_find(struct pr_object *object)
{
	return refresh(object->device) ?: pr_object_recall(object) ? 0 : -ENOENT;
}

/* Finds the blocks that no entry owns. Free @space even after a failure. */
int pr_directory_space(const struct pr_directory *directory, struct pr_space *space)
{
	int ret = pr_space_init(space, directory->mirror.device);

	for_each_entry(entry, &directory->mirror.image) {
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
	struct pr_directory directory = { pr_directory_mirror(device) };
	const struct pr_blob *image = &directory.mirror.image;
	struct pr_space space = {};
	int ret = read_unlocked(&directory);

	if (ret == -EAGAIN)
		ret = read_with_lock(&directory);
	ret = ret ?: pr_directory_space(&directory, &space);
	if (!ret) {
		*usage = (struct pr_device_usage){
			.size = (u64)(space.end - FIRST_OBJECT_BLOCK) * PR_BLOCK_SIZE,
			.free = (u64)(space.free - min_t(u32, space.free, RESERVED_BLOCKS)) *
				PR_BLOCK_SIZE,
			.directory_size = MAX_DIRECTORY,
			.directory_used = image->size - MIRROR_HEADER,
		};
	}
	for (struct pr_dirent entry = {}; fn && !ret && pr_dirent_next(image, &entry);)
		ret = fn(arg, entry.serial, entry.name,
			 (HEAD_BLOCKS + 2ULL * pr_map_blocks(entry.map, 0)) * PR_BLOCK_SIZE);
	pr_space_exit(&space);
	release(&directory, !ret);
	return ret;
}

static int write_absent_head(struct pr_device *device, const struct pr_dirent *entry)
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
			at = put_bytes(at, entry.serial, entry.end - (const u8 *)entry.serial);
	}
	image.size = at - image.data;
	return pr_mirror_write(directory, image, true, NULL);
}

/*
 * Each head says "absent" before its blocks are freed. So a server that remembers where a head is,
 * and finds anything else in both copies, knows that the object still owns its blocks.
 */
static int forget(struct pr_directory *directory, const char *serial)
{
	struct pr_mirror *mirror = &directory->mirror;

	if (!pr_has_unit(&mirror->image, serial))
		return -ENOENT;
	pr_index_free(&directory->index);
	return write_absent_heads(mirror, serial) ?: remove_entries(mirror, serial);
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
	struct pr_directory directory;
	int ret = device->ops->lock(device);

	if (ret)
		return ret;
	ret = pr_directory_read_locked(&directory, device) ?: forget(&directory, serial);
	pr_directory_unlock(&directory, !ret);
	return ret;
}
