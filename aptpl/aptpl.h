/* SPDX-License-Identifier: GPL-2.0-only */
/* A unit's files. None stays open between calls, so that their file system can be unmounted. */
#ifndef PR_APTPL_H
#define PR_APTPL_H

#include "aptpl/format.h"

#define PR_SUPERSEDED "superseded"

struct pr_store {
	char *directory; /* NULL for a unit without a serial */
	struct list_head claim;
	u64 size; /* of the file as last committed; 0 if it is not fit to append to */
	bool stale; /* the file may differ from the table */
	const char *keep_as; /* why the next rewrite must first set the file aside */
	char *lio_path; /* LIO's own file, until it is retired */
};

/* pr_aptpl.c */
void pr_store_check_root(void);
int pr_store_claim(struct pr_store *store, const char *serial, const char *lio_root);
void pr_store_release(struct pr_store *store);
int pr_store_read(struct pr_store *store, struct pr_change *change, struct pr_diagnosis *diagnosis);
int pr_store_read_lio(struct pr_store *store, struct pr_change *change,
		      struct pr_diagnosis *diagnosis);
bool pr_store_retire_lio(struct pr_store *store);
int pr_store_replace(struct pr_store *store, struct pr_blob *file);
int pr_store_rewrite(struct pr_store *store, const struct pr_change *change, bool with_table);
int pr_store_append(struct pr_store *store, const struct pr_change *change);
bool pr_store_untidy(const struct pr_store *store, const struct pr_view *view);

#endif /* PR_APTPL_H */
