/* SPDX-License-Identifier: GPL-2.0-only */
/* The status action of the device command. */
#ifndef TOOLS_COMMANDS_DEVICE_STATUS_H
#define TOOLS_COMMANDS_DEVICE_STATUS_H

#include "system/scsi.h"

/**
 * print_device_status() - Print a device's capabilities and registrations, and exit on failure
 * @device: the device
 * @json: print JSON instead of text
 */
void print_device_status(const struct device *device, bool json);

#endif /* TOOLS_COMMANDS_DEVICE_STATUS_H */
