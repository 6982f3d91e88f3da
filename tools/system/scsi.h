/* SPDX-License-Identifier: GPL-2.0-only */
/* Sends reservation commands from an initiator. Each function exits on failure. */
#ifndef TOOLS_SYSTEM_SCSI_H
#define TOOLS_SYSTEM_SCSI_H

#include "store/format.h"

/* Of the reply to REPORT CAPABILITIES. */
#define CAPABILITIES_SIZE 8

/**
 * struct device - An open SCSI device
 * @path: its name, for messages
 * @fd: its file descriptor
 */
struct device {
	const char *path;
	int fd;
};

/**
 * open_device() - Open a SCSI device
 * @path: such as /dev/sdb
 *
 * Return: the device.
 */
struct device open_device(const char *path);

/**
 * reserve_in() - Send PERSISTENT RESERVE IN, and retry after a unit attention
 * @device: the device
 * @action: the service action
 * @data: receives the reply, padded with zeros
 * @room: the size of @data
 *
 * Return: the number of bytes received.
 */
size_t reserve_in(const struct device *device, enum pr_in_action action, u8 *data, size_t room);

/**
 * reserve_out() - Send PERSISTENT RESERVE OUT, and retry after a unit attention
 * @device: the device
 * @action: byte 1 of the CDB, which holds the service action
 * @type: the reservation type
 * @list: the parameter list
 * @size: its length in bytes
 */
void reserve_out(const struct device *device, u8 action, u8 type, const u8 *list, size_t size);

#endif /* TOOLS_SYSTEM_SCSI_H */
