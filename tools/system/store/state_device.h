/* SPDX-License-Identifier: GPL-2.0-only */
/* A state device, or an image of one, through the module's own code for its format. */
#ifndef TOOLS_SYSTEM_STORE_STATE_DEVICE_H
#define TOOLS_SYSTEM_STORE_STATE_DEVICE_H

#include <json-c/json.h>

#include "store/device/device.h"
#include "system/modprobe.h"

/* A member record's name is this prefix and the server's node number. */
#define MEMBER_RECORD "server-"
#define PORTS_RECORD "ports"
#define ARRAY_RECORD "array"

/**
 * struct state_device - An open disk, which may or may not hold a state device
 * @device: for the functions of store/device/device.h
 * @path: as it was given
 * @file: its descriptor
 * @writable: it is open for writing, and exclusively
 */
struct state_device {
	struct pr_device device;
	const char *path;
	int file;
	bool writable;
};

/**
 * open_state_device() - Open a block device for direct I/O, or an image file
 * @disk: initialized here
 * @path: the device or file
 * @writable: open it exclusively, for writing. The caller must know that no other server uses it.
 *
 * Return: 0 or a negative errno; -ENOTBLK for another kind of file; -EBUSY if it is in use.
 */
int open_state_device(struct state_device *disk, const char *path, bool writable);

/**
 * open_or_fail() - Like open_state_device(), but exit on failure
 * @disk: initialized here
 * @path: the device or file
 * @writable: as for open_state_device()
 */
void open_or_fail(struct state_device *disk, const char *path, bool writable);

/**
 * open_joined_device() - Open the module's state device for reading, and probe it
 * @disk: initialized here
 * @parameters: the module's, which have a device
 *
 * Return: why the module could not use it, or PR_CAUSE_NONE.
 */
enum pr_cause open_joined_device(struct state_device *disk, const struct parameters *parameters);

/**
 * state_device_size() - Measure a disk
 * @disk: an open one
 *
 * Return: its size in bytes.
 */
u64 state_device_size(struct state_device *disk);

/**
 * is_readable() - Check whether a device's units can be read
 * @cause: the result of probe_state_device()
 *
 * Return: true if the device is usable, or only awaits the end of a migration.
 */
static inline bool is_readable(enum pr_cause cause)
{
	return !cause || cause == PR_CAUSE_DEVICE_MIGRATING;
}

/**
 * probe_state_device() - Read the superblock and the directory, and change nothing
 * @disk: an open one, which gets its UUID
 *
 * Return: why the module could not use it, or PR_CAUSE_NONE.
 */
enum pr_cause probe_state_device(struct state_device *disk);

/**
 * has_device_magic() - Check for either copy of a superblock, sound or not
 * @disk: an open one
 *
 * Return: true if one is there.
 */
bool has_device_magic(struct state_device *disk);

/**
 * is_blank() - Check that a disk begins with PR_DEVICE_MIN_SIZE zeros, and exit on failure
 * @disk: an open one, of at least that size
 *
 * Return: true if it does, but for what an interrupted format has written.
 */
bool is_blank(struct state_device *disk);

/**
 * choose_uuid() - Make a random UUID, and exit on failure
 * @uuid: receives PR_UUID_SIZE bytes
 */
void choose_uuid(u8 *uuid);

/**
 * check_write() - Exit with a message if a write to a device has failed
 * @disk: the device
 * @error: 0 or a negative errno
 */
void check_write(const struct state_device *disk, int error);

/**
 * uuid_text() - Write a UUID in its canonical form
 * @uuid: PR_UUID_SIZE bytes
 *
 * Return: the text.
 */
char *uuid_text(const u8 *uuid);

/**
 * list_device_units() - List the units that have objects on a device, and exit on failure
 * @disk: one that has been probed
 *
 * Return: an object that maps each serial to an object, which maps the name of each of the unit's
 * objects to the bytes that it takes. An object that is listed may be absent.
 */
struct json_object *list_device_units(struct state_device *disk);

/**
 * device_has_log() - Check for a unit's log
 * @disk: one that has been probed
 * @serial: the unit's
 *
 * Return: true if it has one, even if that is damaged or marked as lost.
 */
bool device_has_log(struct state_device *disk, const char *serial);

/**
 * find_member_record() - Find a server that has a unit, or that died while it had it
 * @disk: one that has been probed
 * @serial: the unit's
 * @objects: its value in the result of list_device_units()
 *
 * Return: the server's node number, or NULL if there is none.
 */
const char *find_member_record(struct state_device *disk, const char *serial,
			       struct json_object *objects);

#endif /* TOOLS_SYSTEM_STORE_STATE_DEVICE_H */
