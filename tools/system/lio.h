/* SPDX-License-Identifier: GPL-2.0-only */
/* LIO's configuration: through which target ports, and to whom, each backstore is exported. */
#ifndef TOOLS_SYSTEM_LIO_H
#define TOOLS_SYSTEM_LIO_H

#include "system/unit.h"

/**
 * struct tpg - One of LIO's target portal groups, which is a SCSI target port
 * @path: its directory in configfs
 * @fabric: the fabric's name, such as iscsi
 * @target: the target's name
 * @tag: the TPG's number
 * @protocol: its PR_PROTOCOL_* value
 * @generates_acls: whether it admits initiators that have no ACL
 * @name: the port's name in the module
 */
struct tpg {
	const char *path, *fabric, *target;
	u16 tag;
	int protocol;
	bool generates_acls;
	char name[PR_NAME_SIZE];
};

/**
 * struct acl - An initiator to which a LUN is mapped
 * @next: the next one of the same LUN
 * @name: the initiator's name in LIO
 * @host: its name in the module
 * @path: its directory, with a final slash; NULL on a fabric that has no ACLs
 * @lun: the LUN's number as this initiator sees it
 */
struct acl {
	struct acl *next;
	const char *name;
	const char *host;
	const char *path;
	unsigned long long lun;
};

/**
 * struct tpg_lun - A LUN of a target port
 * @next: the next one of the same backstore
 * @tpg: the target port
 * @number: the LUN's number in @tpg
 * @acls: the initiators to which it is mapped
 */
struct tpg_lun {
	struct tpg_lun *next;
	const struct tpg *tpg;
	unsigned long long number;
	struct acl *acls;
};

/**
 * read_exports() - Fill in the exports of each unit
 * @units: an array as from list_units()
 */
void read_exports(struct unit *units);

/**
 * find_acl() - Find the ACL that maps a LUN to an initiator
 * @lun: the LUN
 * @initiator: the name of an initiator port or a host
 *
 * Return: the ACL, or NULL.
 */
const struct acl *find_acl(const struct tpg_lun *lun, const char *initiator);

/**
 * reaches() - Check whether a registration applies to a LUN's target port
 * @entry: the registration
 * @lun: the LUN
 *
 * Return: true if it was made through that port, or applies to all ports.
 */
bool reaches(const struct pr_entry *entry, const struct tpg_lun *lun);

/**
 * lio_directory() - Find where stock LIO keeps its APTPL files
 *
 * Return: the directory's path.
 */
char *lio_directory(void);

#endif /* TOOLS_SYSTEM_LIO_H */
