/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The entry point for initiators' commands. This part wraps the backend of every LIO backstore,
 * existing or created later, and makes a unit for it.
 */
#ifndef PR_LIO_LIO_H
#define PR_LIO_LIO_H

#include <linux/configfs.h>

#include "unit/unit.h"

/**
 * struct pr_lio_listener - callbacks for the creation and removal of units
 * @added: a backstore has got a unit. Returns a cookie, or an error pointer to refuse the unit.
 * @removed: the unit is about to be destroyed. Gets the cookie from @added.
 *
 * Both are called on a worker, and may sleep.
 */
struct pr_lio_listener {
	void *(*added)(struct pr_unit *unit, const char *hba, const char *backstore);
	void (*removed)(void *cookie);
};

/* lio/watch.c */
int pr_lio_init(struct config_group *configfs_root, const struct pr_lio_listener *listener);
void pr_lio_exit(void);

#endif /* PR_LIO_LIO_H */
