/* SPDX-License-Identifier: GPL-2.0-only */
/* What a state device is and how full it is, as cluster status and inspect both report it. */
#ifndef TOOLS_SYSTEM_STORE_USAGE_H
#define TOOLS_SYSTEM_STORE_USAGE_H

#include "system/store/state_device.h"

/**
 * describe_device() - Make the JSON object for a device
 * @disk: one that has been probed. After a failure only its path is used.
 * @cause: why the module could not use it, or PR_CAUSE_NONE
 *
 * Return: the object, in which a figure that is not known is null.
 */
struct json_object *describe_device(struct state_device *disk, enum pr_cause cause);

/**
 * percent_used() - Work out how full a device or its directory is
 * @device: from describe_device()
 * @used: the field that has the bytes in use
 * @capacity: the field that has the bytes that there are
 *
 * Return: the percentage, rounded down; 0 if it is not known.
 */
int percent_used(struct json_object *device, const char *used, const char *capacity);

/**
 * usage_text() - Say how large and how full a device is, for people
 * @device: from describe_device()
 *
 * Return: the text, or "-" if it is not known.
 */
const char *usage_text(struct json_object *device);

#endif /* TOOLS_SYSTEM_STORE_USAGE_H */
