/* SPDX-License-Identifier: GPL-2.0-only */
/* The steps of a migration. Each can be repeated, and exits on failure. */
#ifndef TOOLS_SYSTEM_STORE_MIGRATION_H
#define TOOLS_SYSTEM_STORE_MIGRATION_H

#include "system/store/state_device.h"
#include "system/store/state_directory.h"

/**
 * struct migration - What a state directory records of its migration
 * @root: the directory
 * @was_shared: it was a cluster's before the first migration, which has since changed .cluster
 * @begun: the UUID of the device to which a migration has not finished, or NULL
 * @finished: the UUID of the device to which one has finished, or NULL
 */
struct migration {
	const char *root;
	bool was_shared;
	const char *begun;
	const char *finished;
};

/**
 * read_migration() - Read a directory's records
 * @root: the state directory
 *
 * Return: what they say.
 */
struct migration read_migration(const char *root);

/**
 * begin_migration() - Record that a migration has begun, which changes nothing for the module
 * @migration: from read_migration()
 * @uuid: the device's
 */
void begin_migration(struct migration *migration, const u8 *uuid);

/**
 * end_migration() - Record that the migration has finished
 * @migration: one that has begun
 */
void end_migration(const struct migration *migration);

/**
 * close_directory() - Keep the servers that have used a directory from starting any unit in it
 * @migration: one that has begun
 */
void close_directory(const struct migration *migration);

/**
 * close_saved_unit() - Set a unit's file aside, and keep every server from starting that unit
 * @unit: one that has not been moved
 * @copied: the result of copy_unit(), to be sure that the file has not changed since
 * @uuid: the device's
 */
void close_saved_unit(const struct saved_unit *unit, u32 copied, const u8 *uuid);

/**
 * measure_unit() - Check that a unit can be copied, and change nothing
 * @unit: one that has a file and a serial
 *
 * Return: the bytes that it needs on a device, at most.
 */
u64 measure_unit(const struct saved_unit *unit);

/**
 * copy_unit() - Write a unit's state and ports to a device, in place of any earlier copy
 * @unit: one that has a file and a serial
 * @disk: a writable device that is marked as migrating
 *
 * Return: a checksum of the file that was copied.
 */
u32 copy_unit(const struct saved_unit *unit, struct state_device *disk);

#endif /* TOOLS_SYSTEM_STORE_MIGRATION_H */
