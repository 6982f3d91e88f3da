/* SPDX-License-Identifier: GPL-2.0-only */
/* Reservation commands from an initiator. */
#ifndef SCSI_H
#define SCSI_H

#include "cli.h"

#define CAPABILITIES_SIZE 8

struct device {
	const char *path;
	int fd;
};

/* scsi.c: these exit unless the command succeeds. */
struct device open_device(const char *path);
size_t reserve_in(const struct device *device, enum pr_in_action action, u8 *data, size_t room);
void reserve_out(const struct device *device, u8 action, u8 type, const u8 *list, size_t size);

/* status.c */
void print_device_status(const struct device *device, bool json);

#endif /* SCSI_H */
