/* SPDX-License-Identifier: GPL-2.0-only */
/* A state device, or an image of one, through the module's own code for its format. */
#ifndef TOOLS_SYSTEM_STORE_STATE_DEVICE_H
#define TOOLS_SYSTEM_STORE_STATE_DEVICE_H

#include <json-c/json.h>

#include "store/device/device.h"

/* A member record's name is this prefix and the server's node number. */
#define MEMBER_RECORD "server-"
#define PORTS_RECORD "ports"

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
 * format_state_device() - Make an empty state device with a random UUID, and exit on failure
 * @disk: a writable one
 * @migrating: as for pr_device_format()
 */
void format_state_device(struct state_device *disk, bool migrating);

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
