/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's parameters, as it has them and as modprobe would give them; and loading it. */
#ifndef TOOLS_SYSTEM_MODPROBE_H
#define TOOLS_SYSTEM_MODPROBE_H

#include <stdbool.h>

#define CLUSTER_OPTIONS "/etc/modprobe.d/lio-pr-cluster.conf"

/**
 * struct parameters - The parameters that say where the state is. One that is not set is NULL.
 * @cluster: cluster=1
 * @directory: state_dir
 * @device: state_device
 * @uuid: state_uuid
 */
struct parameters {
	bool cluster;
	const char *directory;
	const char *device;
	const char *uuid;
};

/**
 * configured_parameters() - Find what modprobe would load the module with
 *
 * Return: the parameters.
 */
struct parameters configured_parameters(void);

/**
 * present_parameters() - Find the parameters that count now
 *
 * Return: the loaded module's, or else the configured ones.
 */
struct parameters present_parameters(void);

/**
 * use_same_device() - Compare two sets of parameters
 * @one: a set
 * @other: another
 *
 * Return: true if both have cluster=1 and the same disk, by whatever name, and no UUIDs that differ.
 */
bool use_same_device(const struct parameters *one, const struct parameters *other);

/**
 * find_conflicting_option() - Search everything but CLUSTER_OPTIONS for a parameter that differs
 * @wanted: has cluster=1, a device and a UUID
 *
 * Return: the file and the parameter, for people; or NULL.
 */
const char *find_conflicting_option(const struct parameters *wanted);

/**
 * write_cluster_options() - Replace CLUSTER_OPTIONS atomically, and exit on failure
 * @wanted: has cluster=1, a device and a UUID. What else the file has is kept.
 */
void write_cluster_options(const struct parameters *wanted);

/**
 * kernel_has() - Check whether a module is loaded
 * @module: its name
 *
 * Return: true if it is.
 */
bool kernel_has(const char *module);

/**
 * can_modprobe() - Check whether a module is installed for the running kernel
 * @module: its name
 *
 * Return: true if it is, with all that it needs.
 */
bool can_modprobe(const char *module);

#endif /* TOOLS_SYSTEM_MODPROBE_H */
