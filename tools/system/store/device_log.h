/* SPDX-License-Identifier: GPL-2.0-only */
/* Reads a unit's log from a state device, which servers may be using. */
#ifndef TOOLS_SYSTEM_STORE_DEVICE_LOG_H
#define TOOLS_SYSTEM_STORE_DEVICE_LOG_H

#include "system/store/state_device.h"

/**
 * struct device_log - What has been read of a log
 * @table: its state; destroy it even after a failure
 * @diagnosis: as from decode_state()
 * @lost: a server has marked it as lost. @table then has what its first sound records give.
 */
struct device_log {
	struct pr_table table;
	struct pr_diagnosis diagnosis;
	bool lost;
};

/**
 * read_device_log() - Read and decode a unit's log
 * @disk: one that has been probed
 * @serial: the unit's
 * @log: receives the result
 *
 * Return: 0; -ENOENT if it has none; -EBADMSG if it is damaged or lost; -EPROTONOSUPPORT for a newer
 * format; or another negative errno.
 */
int read_device_log(struct state_device *disk, const char *serial, struct device_log *log);

/**
 * summarize_device_unit() - Set the fields serial, condition, reservation and keys
 * @row: a JSON object
 * @disk: one that has been probed
 * @serial: the unit's
 */
void summarize_device_unit(struct json_object *row, struct state_device *disk, const char *serial);

#endif /* TOOLS_SYSTEM_STORE_DEVICE_LOG_H */
