/* SPDX-License-Identifier: GPL-2.0-only */
/* The inspect command, for a state device. */
#ifndef TOOLS_COMMANDS_INSPECT_DEVICE_H
#define TOOLS_COMMANDS_INSPECT_DEVICE_H

#include <stdbool.h>

/**
 * inspect_device() - Print a state device or one of its units, and exit on failure
 * @path: a block device, or an image file
 * @serial: the unit's, or NULL
 * @json: print JSON, and not text
 */
void inspect_device(const char *path, const char *serial, bool json);

#endif /* TOOLS_COMMANDS_INSPECT_DEVICE_H */
