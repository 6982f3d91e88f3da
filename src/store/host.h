/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * This server's own files, which are no part of a unit's store: the defaults for new units, and
 * stock LIO's APTPL files. Call these on a worker, so that paths and rights are the system's.
 */
#ifndef PR_STORE_HOST_H
#define PR_STORE_HOST_H

#include "core/cause.h"
#include "store/format.h"

/* store/host.c */
void pr_host_check_root(void);
const char *pr_host_read_defaults(struct pr_defaults *defaults, unsigned int *line);
char *pr_lio_file_path(const char *lio_root, const char *serial);
int pr_lio_file_read(const char *path, struct pr_change *change, struct pr_fault *fault);
bool pr_lio_file_retire(char **path);

#endif /* PR_STORE_HOST_H */
