/* SPDX-License-Identifier: GPL-2.0-only */
/* targetcli's saved configuration, which the next boot restores. */
#ifndef TOOLS_SYSTEM_SAVED_CONFIG_H
#define TOOLS_SYSTEM_SAVED_CONFIG_H

#include <json-c/json.h>

/**
 * saved_serials() - List the saved backstores, and exit if the configuration cannot be read
 *
 * Return: an object that maps each one's serial to the path of the configuration that has it.
 */
struct json_object *saved_serials(void);

/**
 * saved_disks() - Like saved_serials(), for the disks and files that the backstores export
 *
 * Return: an object that maps each one's path to the path of the configuration that has it.
 */
struct json_object *saved_disks(void);

/**
 * saved_handlers() - Like saved_serials(), for the configurations of user backstores: qcow//disk0
 *
 * Return: an object that maps each one to the path of the configuration that has it.
 */
struct json_object *saved_handlers(void);

#endif /* TOOLS_SYSTEM_SAVED_CONFIG_H */
