/* SPDX-License-Identifier: GPL-2.0-only */
/* The administrator's entry point: a directory of attributes for each unit. */
#ifndef PR_CONFIGFS_CONFIGFS_H
#define PR_CONFIGFS_CONFIGFS_H

#include <linux/configfs.h>

#include "unit/unit.h"

/* configfs/directory.c */
struct config_group *pr_directories_init(void);
void pr_directories_exit(void);
void *pr_directory_add(struct pr_unit *unit, const char *hba, const char *backstore);
void pr_directory_remove(void *directory);

#endif /* PR_CONFIGFS_CONFIGFS_H */
