/* SPDX-License-Identifier: GPL-2.0-only */
/* Tells whether two names are of one disk, on one server or on two. */
#ifndef TOOLS_SYSTEM_DISK_IDENTITY_H
#define TOOLS_SYSTEM_DISK_IDENTITY_H

#include "output/json.h"

/**
 * struct disk_identity - A disk's identifier, in the same form however the disk is reached
 * @kind: the scheme of @name. Identifiers of unlike kinds say nothing about each other.
 * @name: of the whole disk
 * @partition: its number, or 0 for the whole disk
 */
struct disk_identity {
	const char *kind;
	const char *name;
	unsigned int partition;
};

/**
 * parse_identity() - Normalize an identifier
 * @text: as in a member record: dm:UUID or wwid:WWID, and then :partN for a partition
 *
 * Return: the identity. A multipath map has that of its paths.
 */
struct disk_identity parse_identity(const char *text);

/**
 * is_same_disk() - Compare two identities
 * @one: an identity
 * @other: another
 *
 * Return: true if they name the same disk or the same partition.
 */
bool is_same_disk(struct disk_identity one, struct disk_identity other);

/**
 * record_claim() - Record who uses a disk, and look for someone else who does
 * @claims: an object that collects the claims; empty at first
 * @disk: the disk
 * @claim: an object with the field "owner"; now owned by @claims
 *
 * Return: an earlier claim of another owner that overlaps @disk, or NULL.
 */
struct json_object *record_claim(struct json_object *claims, struct disk_identity disk,
				 struct json_object *claim);

/**
 * find_shared_disks() - Find this server's backstores that are on the disk or file of another
 *
 * Return: an array of findings, each with a code, a problem and a remedy. One that is about a
 * backstore is critical, and also has its unit and path.
 */
struct json_object *find_shared_disks(void);

#endif /* TOOLS_SYSTEM_DISK_IDENTITY_H */
