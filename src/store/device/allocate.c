// SPDX-License-Identifier: GPL-2.0-only
/*
 * Gives objects their space. Each change rewrites the whole directory, so new objects that are asked
 * for at the same time share one: whichever task gets the lock makes them all.
 */
#include "store/device/private.h"

/* Each new object adds a few writes to the time for which other servers wait for the lock. */
#define MAX_BATCH 64

/**
 * struct request - an allocation that is under way
 * @link: in the device's queue, and then in a batch
 * @allocation: what is wanted
 * @entry: the object's next entry
 * @ret: the result, or -EINPROGRESS
 */
struct request {
	struct list_head link;
	struct pr_allocation *allocation;
	struct pr_dirent entry;
	int ret;
};

/**
 * struct batch - one change of the directory: any number of new entries, or one that is replaced
 * @directory: as it has been read
 * @space: the free blocks, less those that the batch has taken
 * @requests: whose entries it writes
 * @count: their number
 * @replaced: the offset of the entry that it replaces, or of the image's end
 * @replaced_size: the size of that entry, or 0
 * @size: of the directory's next body
 */
struct batch {
	struct pr_directory directory;
	struct pr_space space;
	struct list_head requests;
	unsigned int count;
	size_t replaced;
	size_t replaced_size;
	size_t size;
};

/* Finds the blocks for @entry, which is as it has been in @image unless @is_new. */
static int place(const struct pr_blob *image, struct pr_space *space, struct pr_dirent *entry,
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
	return !is_log(entry->name) && pr_has_unit(image, entry->serial) ? 0 : -ENOSPC;
}

/* Places the object and writes its first head. After a failure, the batch must take no more. */
static int add(struct batch *batch, struct request *request)
{
	static const u8 no_areas[MAP_HEADER];
	const struct pr_mirror *mirror = &batch->directory.mirror;
	struct pr_allocation *allocation = request->allocation;
	const struct pr_object *object = allocation->object;
	struct pr_dirent *entry = &request->entry;
	bool is_new;
	int ret;

	*entry = (struct pr_dirent){ object->serial, object->name, .map = no_areas };
	is_new = !pr_index_find(&batch->directory.index, &mirror->image, object, entry);
	/* Someone has made or forgotten the object since it was opened. */
	if (entry->id != object->id)
		return -ESTALE;
	if (!is_new) {
		batch->replaced = (const u8 *)entry->serial - mirror->image.data;
		batch->replaced_size = pr_dirent_size(entry);
		batch->size -= batch->replaced_size;
	}
	ret = place(&mirror->image, &batch->space, entry, is_new, allocation);
	if (!ret && batch->size + pr_dirent_size(entry) > MAX_DIRECTORY)
		ret = -ENOSPC;
	if (!ret && allocation->write_first_head) {
		entry->id = mirror_generation(mirror) + 1 + batch->count;
		ret = allocation->write_first_head(allocation, entry->id, entry->head);
	}
	if (ret)
		return ret;
	batch->size += pr_dirent_size(entry);
	batch->count++;
	list_add_tail(&request->link, &batch->requests);
	return 0;
}

static int write_entries(struct batch *batch, bool *visible)
{
	struct pr_mirror *mirror = &batch->directory.mirror;
	size_t rest = batch->replaced + batch->replaced_size;
	struct pr_blob image = mirror_alloc(batch->size);
	struct request *request;
	u8 *at;

	if (!image.data)
		return -ENOMEM;
	at = put_bytes(image.data, mirror->image.data, batch->replaced);
	list_for_each_entry(request, &batch->requests, link)
		at = pr_dirent_put(at, &request->entry);
	put_bytes(at, mirror->image.data + rest, mirror->image.size - rest);
	if (batch->replaced_size)
		pr_index_free(&batch->directory.index);
	/* Each new object has taken a generation for its number. */
	mirror->skipped = batch->count - 1;
	return pr_mirror_write(mirror, image, true, visible);
}

/* With the device's lock. Call end_batch() even after a failure. */
static int begin_batch(struct batch *batch, struct pr_device *device)
{
	int ret;

	*batch = (struct batch){};
	INIT_LIST_HEAD(&batch->requests);
	ret = pr_directory_read_locked(&batch->directory, device);
	if (ret)
		return ret;
	batch->replaced = batch->directory.mirror.image.size;
	batch->size = batch->replaced - MIRROR_HEADER;
	return pr_directory_space(&batch->directory, &batch->space);
}

/* Writes the directory, gives each request of the batch its result, and releases the lock. */
static void end_batch(struct batch *batch)
{
	bool visible = false;
	int ret = batch->count ? write_entries(batch, &visible) : 0;
	struct request *request;

	list_for_each_entry(request, &batch->requests, link) {
		struct pr_allocation *allocation = request->allocation;

		if (visible && allocation->visible)
			*allocation->visible = true;
		if (!ret) {
			allocation->object->id = request->entry.id;
			allocation->object->block = request->entry.head;
		}
		request->ret = ret;
	}
	pr_directory_unlock(&batch->directory, batch->count && !ret);
	pr_space_exit(&batch->space);
}

static struct request *dequeue(struct pr_device *device)
{
	struct request *request = NULL;

	mutex_lock(&device->lock);
	if (!list_empty(&device->queue)) {
		request = container_of(device->queue.next, struct request, link);
		list_del(&request->link);
	}
	mutex_unlock(&device->lock);
	return request;
}

static void fail_queue(struct pr_device *device, int error)
{
	for (struct request *request; (request = dequeue(device));)
		request->ret = error;
}

/* Serves the first requests of the queue, including those that come meanwhile. */
static void serve_queue(struct pr_device *device)
{
	int ret = device->ops->lock(device);
	struct request *request;
	struct batch batch;

	if (ret) {
		fail_queue(device, ret);
		return;
	}
	ret = begin_batch(&batch, device);
	if (ret)
		fail_queue(device, ret);
	while (!ret && batch.count < MAX_BATCH && (request = dequeue(device))) {
		ret = add(&batch, request);
		if (ret)
			request->ret = ret;
	}
	end_batch(&batch);
}

/* A request is touched only by the holder of device->locking, so its task can leave after that. */
static int create(struct pr_device *device, struct request *request)
{
	mutex_lock(&device->lock);
	list_add_tail(&request->link, &device->queue);
	mutex_unlock(&device->lock);

	mutex_lock(&device->locking);
	while (request->ret == -EINPROGRESS)
		serve_queue(device);
	mutex_unlock(&device->locking);
	return request->ret;
}

static int resize(struct pr_device *device, struct request *request)
{
	int ret = request->allocation->object->impatient ? device->ops->try_lock(device) :
							   device->ops->lock(device);
	struct batch batch;

	if (ret)
		return ret;
	ret = begin_batch(&batch, device) ?: add(&batch, request);
	end_batch(&batch);
	return ret ?: request->ret;
}

/*
 * Resizes an object's areas, which keep their first blocks, and makes its entry if it has none.
 * Returns 0; -ENOSPC; -EUCLEAN if the directory is damaged; or another negative errno.
 */
int pr_object_allocate(struct pr_allocation *allocation)
{
	struct request request = { .allocation = allocation, .ret = -EINPROGRESS };
	const struct pr_object *object = allocation->object;

	if (strlen(object->serial) > PR_OBJECT_NAME_MAX ||
	    strlen(object->name) > PR_OBJECT_NAME_MAX)
		return -ENAMETOOLONG;
	return object->id ? resize(object->device, &request) : create(object->device, &request);
}
