// SPDX-License-Identifier: GPL-2.0-only
/* The medium that keeps a unit's log and its named records as objects on the state device. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/disk.h"
#include "store/private.h"

/**
 * struct pr_on_device - what a store remembers of the state device
 * @disk: the device, or NULL while the unit has none
 * @log: where its log is. This handle is never open, and is copied for each use.
 * @records: where its named records are, as &struct record
 * @serial: the unit's
 */
struct pr_on_device {
	struct pr_disk *disk;
	struct pr_object log;
	struct list_head records;
	char serial[];
};

struct record {
	struct list_head link;
	struct pr_object object;
	char name[];
};

struct open_log {
	struct pr_log_file file;
	struct pr_object object;
};

static int init_medium(struct pr_store *store, const char *serial, struct pr_fault *fault)
{
	size_t size = strlen(serial) + 1;

	if (!store->shared)
		return pr_fail(fault, PR_CAUSE_DEVICE_NEEDS_CLUSTER, -EINVAL);
	store->on_device = kzalloc(struct_size(store->on_device, serial, size), GFP_KERNEL);
	if (!store->on_device)
		return pr_fail(fault, PR_CAUSE_NO_MEMORY, -ENOMEM);
	INIT_LIST_HEAD(&store->on_device->records);
	memcpy(store->on_device->serial, serial, size);
	store->name = pr_disk_path();
	store->key = store->on_device->serial;
	return 0;
}

/**
 * pr_store_use_disk() - give a store the state device, or take it away
 * @store: one that is kept on the device, and whose server is not a member of its unit
 * @disk: the device, or NULL. The store takes this reference.
 */
void pr_store_use_disk(struct pr_store *store, struct pr_disk *disk)
{
	struct pr_on_device *on = store->on_device;
	struct record *record, *next;

	swap(on->disk, disk);
	if (on->disk != disk) {
		list_for_each_entry_safe(record, next, &on->records, link)
			kfree(record);
		INIT_LIST_HEAD(&on->records);
		pr_object_init(&on->log, on->disk ? &on->disk->device : NULL, on->serial,
			       PR_STATE_FILE);
	}
	pr_disk_put(disk);
}

static void exit_medium(struct pr_store *store)
{
	pr_store_use_disk(store, NULL);
	kfree(store->on_device);
}

/* The cluster has checked the device, and an open one cannot be swapped for another. */
static int check_shared(const struct pr_store *store, struct pr_fault *fault)
{
	return 0;
}

static int check(const struct pr_store *store)
{
	return store->on_device->disk ? 0 : -ENOMEDIUM;
}

static enum pr_cause explain(const struct pr_store *store, int error)
{
	struct pr_disk *disk = store->on_device->disk;

	if (error == -ENOSPC)
		return PR_CAUSE_DEVICE_FULL;
	if (error == -EUCLEAN)
		return PR_CAUSE_DEVICE_DAMAGED;
	if (error == -EIO && disk &&
	    READ_ONCE(disk->needed_size) > disk->device.ops->size(&disk->device))
		return PR_CAUSE_DEVICE_SHORT;
	return PR_CAUSE_NONE;
}

/* As pr_object_open(), for the log. Close @object even after a failure. */
static int open_object(const struct pr_store *store, struct pr_object *object)
{
	struct pr_object *known = &store->on_device->log;
	int ret;

	*object = *known;
	ret = check(store) ?: pr_object_open(object);
	known->id = object->id;
	known->block = object->block;
	/* One copy of the log may still be in reach, but no change could be saved. */
	return ret ?: pr_disk_check_size(store->on_device->disk, pr_object_end(object));
}

/* Whether an object can be written after pr_object_open() has returned @ret. */
static bool is_writable(int ret)
{
	return !ret || ret == -ENOENT || ret == -EBADMSG;
}

static struct pr_object *object_of(struct pr_log_file *file)
{
	return &container_of(file, struct open_log, file)->object;
}

static int read_at(struct pr_log_file *file, loff_t offset, void *data, size_t size)
{
	return pr_object_read(object_of(file), offset, data, size);
}

static void prefetch_at(struct pr_log_file *file, u32 offset)
{
	pr_object_prefetch(object_of(file), offset);
}

static int write_both(struct pr_log_file *file, u32 offset, const void *data, size_t size)
{
	return pr_object_write(object_of(file), offset, data, size);
}

static int sync_log(struct pr_log_file *file)
{
	return pr_object_settle(object_of(file), true);
}

static void close_log(struct pr_log_file *file)
{
	pr_object_close(object_of(file));
	kfree(container_of(file, struct open_log, file));
}

static struct pr_log_file *open_log(const struct pr_store *store, bool for_writing)
{
	static const struct pr_log_file_ops ops = {
		.read = read_at,
		.prefetch = prefetch_at,
		.write_both = write_both,
		.sync = sync_log,
		.close = close_log,
	};
	struct open_log *log = kzalloc(sizeof(*log), GFP_KERNEL);
	int ret;

	if (!log)
		return ERR_PTR(-ENOMEM);
	ret = open_object(store, &log->object);
	if (!ret && for_writing)
		ret = pr_object_settle(&log->object, false);
	if (ret) {
		close_log(&log->file);
		return ERR_PTR(ret);
	}
	log->file.ops = &ops;
	log->file.size = log->object.kind == PR_OBJECT_LOST ? 0 : 2 * (loff_t)log->object.size;
	return &log->file;
}

static int read_log(struct pr_store *store, struct pr_read_refs *refs, struct pr_change *change,
		    struct pr_diagnosis *diagnosis, struct pr_fault *fault)
{
	struct pr_log_file *file = open_log(store, false);

	*diagnosis = (struct pr_diagnosis){};
	if (file == ERR_PTR(-EBADMSG))
		return pr_fail_with(fault, PR_CAUSE_DAMAGED, "its head is damaged in both copies",
				    -EBADMSG);
	return pr_decode_log(file, pr_format_read_shared, change, diagnosis, fault);
}

static int settle(struct pr_store *store)
{
	struct pr_object object;
	int ret = open_object(store, &object) ?: pr_object_settle(&object, false);

	pr_object_close(&object);
	return ret;
}

/* The device keeps no log under another name. One that is marked as lost can still be inspected. */
static int replace_log(struct pr_store *store, const struct pr_blob *copy, bool may_wait,
		       bool *replaced)
{
	struct pr_object object;
	int ret = open_object(store, &object);

	object.impatient = !may_wait;
	if (is_writable(ret))
		ret = copy->size ? pr_object_replace(&object, copy, PR_REPLACE_LOG, replaced) :
				   pr_object_mark(&object, PR_OBJECT_LOST, replaced);
	store->capacity = object.capacity;
	pr_object_close(&object);
	return ret;
}

/* Returns a closed handle, or an error pointer. */
static struct pr_object *find_record(const struct pr_store *store, const char *name)
{
	struct pr_on_device *on = store->on_device;
	size_t size = strlen(name) + 1;
	struct record *record;

	if (!on->disk)
		return ERR_PTR(-ENOMEDIUM);
	list_for_each_entry(record, &on->records, link) {
		if (!strcmp(record->name, name))
			return &record->object;
	}
	record = kmalloc(struct_size(record, name, size), GFP_KERNEL);
	if (!record)
		return ERR_PTR(-ENOMEM);
	memcpy(record->name, name, size);
	pr_object_init(&record->object, &on->disk->device, on->serial, record->name);
	list_add(&record->link, &on->records);
	return &record->object;
}

static int read_record(struct pr_store *store, const char *name, struct pr_blob *text)
{
	struct pr_object *object = find_record(store, name);
	int ret;

	if (IS_ERR(object))
		return PTR_ERR(object);
	ret = pr_object_open(object);
	if (!ret) {
		pr_object_settle(object, false);
		ret = object->size > PR_RECORD_MAX_SIZE ? -EFBIG :
							  pr_object_read_text(object, text);
	}
	pr_object_close(object);
	return ret;
}

static int write_record(struct pr_store *store, const char *name, const struct pr_blob *text,
			bool durable)
{
	struct pr_object *object = find_record(store, name);
	int ret;

	if (IS_ERR(object))
		return PTR_ERR(object);
	ret = pr_object_open(object);
	object->impatient = !durable;
	/* A power cut can leave both copies of a record that is not durable unreadable. */
	if (is_writable(ret) || (ret == -EIO && !durable && object->id))
		ret = pr_object_replace(object, text, durable ? PR_REPLACE_DURABLE : 0, NULL);
	pr_object_close(object);
	return ret;
}

/* It keeps its space, so that this server can return even if the device has filled meanwhile. */
static void remove_record(struct pr_store *store, const char *name)
{
	struct pr_object *object = find_record(store, name);

	if (IS_ERR(object))
		return;
	if (!pr_object_open(object))
		pr_object_mark(object, PR_OBJECT_ABSENT, NULL);
	pr_object_close(object);
}

const struct pr_medium pr_device_medium = {
	.log_room = PR_DEVICE_LOG_ROOM,
	.uncached = true,
	.init = init_medium,
	.exit = exit_medium,
	.check_shared = check_shared,
	.check = check,
	.explain = explain,
	.read_log = read_log,
	.open_log = open_log,
	.settle = settle,
	.replace_log = replace_log,
	.read_record = read_record,
	.write_record = write_record,
	.remove_record = remove_record,
};
