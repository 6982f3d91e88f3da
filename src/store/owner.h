/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The owner record says which backstore last had the state of a serial, and which others have been
 * seen with that serial: the clones. It is text, with one line for each:
 *
 *	owner <name> <disk>
 *	clone <name> <disk>
 *
 * The record only ever chooses between backstores. Without it, the first one to ask gets the state.
 */
#ifndef PR_STORE_OWNER_H
#define PR_STORE_OWNER_H

#include "store/format.h"

/* Release 0.3.0 takes every file that begins like the state file for one of its own. */
#define PR_OWNER_FILE PR_STATE_FILE ".owner"
#define PR_OWNER_MAX_SIZE (64 * 1024)
#define PR_OWNER "owner "
#define PR_CLONE "clone "
#define PR_NO_DISK "-"

/**
 * struct pr_backstore_id - what outlasts a restore of a backstore. Both are escaped, but for '/'.
 * @name: as in targetcli: block/disk0
 * @disk: the path of its device or file, or PR_NO_DISK
 */
struct pr_backstore_id {
	const char *name;
	const char *disk;
};

const char *pr_plugin_name(const char *hba, size_t *length);
const char *pr_disk_in_info(const char *info, size_t *length);
char *pr_escape_path(const char *path, size_t length);
int pr_owner_likeness(const char *record, const char *role, const struct pr_backstore_id *id);
bool pr_owner_excludes(const char *record, const struct pr_backstore_id *id);

#endif /* PR_STORE_OWNER_H */
