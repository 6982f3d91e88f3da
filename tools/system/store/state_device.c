// SPDX-License-Identifier: GPL-2.0-only
/* Gives the format of a state device its I/O, and lists what a device holds. */
#include <fcntl.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "output/json.h"
#include "output/message.h"
#include "system/child.h"
#include "system/disk/disk.h"
#include "system/store/state_device.h"

/* A module that waits for the device holds it for a moment at each attempt. */
#define BUSY_MS 2000
#define BUSY_POLL_US 50000

static struct state_device *disk_of(struct pr_device *device)
{
	return container_of(device, struct state_device, device);
}

/* Direct I/O needs an aligned buffer, which the callers in user space do not have. */
static int transfer_one(int file, const struct pr_io *io, bool write)
{
	size_t size = (size_t)io->count * PR_BLOCK_SIZE;
	off_t offset = (off_t)io->block * PR_BLOCK_SIZE;
	u8 *aligned = checked(aligned_alloc(PR_BLOCK_SIZE, size));
	ssize_t done;
	int ret;

	if (write)
		done = pwrite(file, memcpy(aligned, io->data, size), size, offset);
	else
		done = pread(file, aligned, size, offset);
	ret = done < 0 ? -errno : (size_t)done == size ? 0 : -EIO;
	if (!ret && !write)
		memcpy(io->data, aligned, size);
	free(aligned);
	return ret;
}

static void transfer(struct pr_device *device, struct pr_io *ios, unsigned int count, bool write)
{
	for (unsigned int i = 0; i < count; i++)
		ios[i].error = transfer_one(disk_of(device)->file, &ios[i], write);
}

static int flush(struct pr_device *device)
{
	return fdatasync(disk_of(device)->file) ? -errno : 0;
}

static u64 size(struct pr_device *device)
{
	off_t end = lseek(disk_of(device)->file, 0, SEEK_END);

	return end < 0 ? 0 : end;
}

/* The command has no DLM, so it writes only to a device that nobody else uses. */
static int lock(struct pr_device *device)
{
	return disk_of(device)->writable ? 0 : -EROFS;
}

static void unlock(struct pr_device *device)
{
}

static const struct pr_device_ops file_ops = { transfer, flush, size, lock, unlock };

int open_state_device(struct state_device *disk, const char *path, bool writable)
{
	int flags = O_CLOEXEC | (writable ? O_RDWR : O_RDONLY);
	long long deadline = now_ms() + BUSY_MS;
	struct stat status;

	*disk = (struct state_device){ .path = path, .file = -1, .writable = writable };
	pr_device_init(&disk->device, &file_ops);
	if (stat(path, &status))
		return -errno;
	if (S_ISBLK(status.st_mode))
		flags |= O_DIRECT | (writable ? O_EXCL : 0);
	else if (!S_ISREG(status.st_mode))
		return -ENOTBLK;
	while ((disk->file = open(path, flags)) < 0) {
		if (errno != EBUSY || now_ms() > deadline)
			return -errno;
		usleep(BUSY_POLL_US);
	}
	return 0;
}

void open_or_fail(struct state_device *disk, const char *path, bool writable)
{
	int ret = open_state_device(disk, path, writable);

	if (ret == -ENOENT)
		fail("there is no device %s%s", path,
		     strchr(path, '/') ? "" :
					 ": give a disk's whole path, which begins with /dev/");
	if (ret == -ENOTBLK)
		fail("%s is not a block device", path);
	if (ret == -EBUSY)
		fail("%s is in use: it is mounted, or the module or another program holds it",
		     path);
	if (ret)
		fail("cannot open %s: %s%s", path, strerror(-ret),
		     ret == -EACCES ? ": run lio-pr as root" : "");
}

enum pr_cause open_joined_device(struct state_device *disk, const struct parameters *parameters)
{
	int ret = open_state_device(disk, parameters->device, false);
	enum pr_cause cause;

	if (ret == -ENOENT || ret == -ENXIO || ret == -ENODEV || ret == -ENOMEDIUM)
		return PR_CAUSE_DEVICE_ABSENT;
	if (ret && ret != -ENOTBLK)
		return PR_CAUSE_DEVICE_UNREADABLE;
	if (!disk_number(disk->path) || state_device_size(disk) < PR_DEVICE_MIN_SIZE)
		return PR_CAUSE_DEVICE_UNSUITABLE;
	cause = probe_state_device(disk);
	if (is_readable(cause) && parameters->uuid &&
	    strcasecmp(parameters->uuid, uuid_text(disk->device.uuid)))
		return PR_CAUSE_DEVICE_REPLACED;
	return cause;
}

u64 state_device_size(struct state_device *disk)
{
	return size(&disk->device);
}

enum pr_cause probe_state_device(struct state_device *disk)
{
	struct pr_device_usage usage;
	struct pr_fault fault = {};
	int ret;

	if (pr_device_probe(&disk->device, false, &fault) < 0 &&
	    fault.cause != PR_CAUSE_DEVICE_MIGRATING)
		return fault.cause;
	ret = pr_device_list(&disk->device, NULL, NULL, &usage);
	if (ret)
		return ret == -EUCLEAN ? PR_CAUSE_DEVICE_DAMAGED : PR_CAUSE_DEVICE_UNREADABLE;
	return fault.cause;
}

static bool check_read(const struct state_device *disk, int result)
{
	if (result < 0)
		fail("%s cannot be read: %s", disk->path, strerror(-result));
	return result;
}

bool has_device_magic(struct state_device *disk)
{
	return check_read(disk, pr_device_has_magic(&disk->device));
}

bool is_blank(struct state_device *disk)
{
	return check_read(disk, pr_device_is_blank(&disk->device));
}

void choose_uuid(u8 *uuid)
{
	if (getrandom(uuid, PR_UUID_SIZE, 0) != PR_UUID_SIZE)
		fail("cannot choose a UUID: %s", strerror(errno));
	/* The version and the variant of a random UUID. */
	uuid[6] = (uuid[6] & 0x0f) | 0x40;
	uuid[8] = (uuid[8] & 0x3f) | 0x80;
}

void check_write(const struct state_device *disk, int error)
{
	if (error)
		fail("cannot write to %s: %s%s", disk->path, strerror(-error),
		     error == -ENOSPC ? ": enlarge it, and repeat this command" : "");
}

char *uuid_text(const u8 *uuid)
{
	char hex[2 * PR_UUID_SIZE];

	bin2hex(hex, uuid, PR_UUID_SIZE);
	return format("%.8s-%.4s-%.4s-%.4s-%.12s", hex, hex + 8, hex + 12, hex + 16, hex + 20);
}

static int add_object(void *units, const char *serial, const char *name, u64 bytes)
{
	struct json_object *objects = json_object_object_get(units, serial);

	add_number(objects ?: add(units, serial, checked(json_object_new_object())), name, bytes);
	return 0;
}

struct json_object *list_device_units(struct state_device *disk)
{
	struct json_object *units = checked(json_object_new_object());
	struct pr_device_usage usage;
	int ret = pr_device_list(&disk->device, add_object, units, &usage);

	if (ret)
		fail("%s: its directory cannot be read: %s", disk->path, strerror(-ret));
	return units;
}

/* An object that cannot be read counts as present. */
static bool is_present(struct state_device *disk, const char *serial, const char *name)
{
	struct pr_object object;
	int ret;

	pr_object_init(&object, &disk->device, serial, name);
	ret = pr_object_open(&object);
	pr_object_close(&object);
	return ret != -ENOENT;
}

bool device_has_log(struct state_device *disk, const char *serial)
{
	return is_present(disk, serial, PR_STATE_FILE);
}

const char *find_member_record(struct state_device *disk, const char *serial,
			       struct json_object *objects)
{
	json_object_object_foreach(objects, name, bytes) {
		if (bytes && str_has_prefix(name, MEMBER_RECORD) && is_present(disk, serial, name))
			return name + strlen(MEMBER_RECORD);
	}
	return NULL;
}
