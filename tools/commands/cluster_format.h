/* SPDX-License-Identifier: GPL-2.0-only */
/* Makes a disk a state device. Each function exits on failure. */
#ifndef TOOLS_COMMANDS_CLUSTER_FORMAT_H
#define TOOLS_COMMANDS_CLUSTER_FORMAT_H

#include "system/store/state_device.h"

/**
 * claim_disk() - Open a disk for writing, unless it is unsuitable or this server uses it
 * @disk: initialized here
 * @path: a block device, or an image file
 */
void claim_disk(struct state_device *disk, const char *path);

/**
 * find_content() - Check whether formatting a disk would destroy something
 * @disk: from claim_disk()
 *
 * Return: a description of what it holds, or NULL.
 */
const char *find_content(struct state_device *disk);

/**
 * require_no_servers() - Check that no other server uses a disk
 * @disk: from claim_disk()
 * @cause: what probe_state_device() has returned for it
 */
void require_no_servers(struct state_device *disk, enum pr_cause cause);

/**
 * print_next_step() - Say how the servers come to use a new state device
 * @disk: the device
 */
void print_next_step(const struct state_device *disk);

/**
 * init_device() - The init action, for a device
 * @path: a block device, or an image file
 * @force: erase what it holds
 */
void init_device(const char *path, bool force);

#endif /* TOOLS_COMMANDS_CLUSTER_FORMAT_H */
