/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The entry point for initiators' commands. It wraps the backend of each of LIO's backstores, present and future, and
 * makes a unit for it.
 */
#ifndef PR_LIO_LIO_H
#define PR_LIO_LIO_H

#include <linux/configfs.h>

#include "unit/unit.h"

/* Called on a worker. added() returns what removed() is to get, or an error pointer. */
struct pr_lio_listener {
	void *(*added)(struct pr_unit *unit, const char *hba, const char *backstore);
	void (*removed)(void *cookie);
};

/* lio/watch.c */
int pr_lio_init(struct config_group *configfs_root, const struct pr_lio_listener *listener);
void pr_lio_exit(void);

#endif /* PR_LIO_LIO_H */
