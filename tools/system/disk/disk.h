/* SPDX-License-Identifier: GPL-2.0-only */
/* What the system knows of a disk: who uses it, what is on it, and what it is called. */
#ifndef TOOLS_SYSTEM_DISK_DISK_H
#define TOOLS_SYSTEM_DISK_DISK_H

#include <stdbool.h>
#include <sys/types.h>

/**
 * disk_number() - Identify a block device
 * @path: any file
 *
 * Return: its device number, or 0 if it is not a block device.
 */
dev_t disk_number(const char *path);

/**
 * is_under_dev() - Check whether a path is meant as a device
 * @path: which need not exist
 *
 * Return: true if it leads into /dev, other than into /dev/shm.
 */
bool is_under_dev(const char *path);

/**
 * directory_in_sysfs() - Find what sysfs has on a block device
 * @number: its device number
 *
 * Return: the directory's path.
 */
const char *directory_in_sysfs(dev_t number);

/**
 * nearest_existing() - Resolve as much of a path as exists
 * @path: the path
 *
 * Return: the real path of it, or of its nearest parent that exists; or NULL.
 */
char *nearest_existing(const char *path);

/**
 * is_mount_point() - Check whether something is mounted on a directory
 * @path: the directory
 *
 * Return: true if so.
 */
bool is_mount_point(const char *path);

/**
 * find_missing_mount() - Look in /etc/fstab for a file system on a path that is not mounted
 * @path: an absolute path, which need not exist
 * @with_noauto: also count the lines that are not mounted at boot
 *
 * Return: its mount point, or NULL.
 */
const char *find_missing_mount(const char *path, bool with_noauto);

/**
 * is_own_file_system() - Check whether /etc/fstab claims a file system for this machine alone
 * @number: the st_dev of its files
 *
 * Return: true if it is mounted at boot, and is of a type that two machines cannot share.
 */
bool is_own_file_system(dev_t number);

/**
 * is_on_drbd() - Check whether a block device is DRBD's, or is stacked on one
 * @number: its device number
 *
 * Return: true if so.
 */
bool is_on_drbd(dev_t number);

/**
 * find_exporter() - Find a backstore on a disk, on a partition of it, or on the whole of it
 * @path: a block device, or an image file
 *
 * Return: the backstore's name, or NULL.
 */
const char *find_exporter(const char *path);

/**
 * why_unsuitable() - Check that a disk can be the state device of this server
 * @path: a block device, or an image file
 *
 * This does not notice a mount, nor anyone else who has opened it exclusively.
 *
 * Return: NULL, or the rest of a sentence about the disk.
 */
const char *why_unsuitable(const char *path);

/**
 * stable_path() - Find a name that a disk keeps after a reboot
 * @path: a block device
 *
 * Return: the best of udev's links to it, or NULL.
 */
const char *stable_path(const char *path);

/**
 * find_signature() - Look for a file system, a volume or a partition table, and exit on failure
 * @path: a block device or a file
 *
 * Return: a description of the first that libblkid finds, or NULL.
 */
const char *find_signature(const char *path);

/**
 * wipe_signatures() - Erase all that find_signature() would find, and exit on failure
 * @path: a block device or a file
 */
void wipe_signatures(const char *path);

#endif /* TOOLS_SYSTEM_DISK_DISK_H */
