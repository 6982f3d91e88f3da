/* SPDX-License-Identifier: GPL-2.0-only */
/* Internal to the table. Other parts create and destroy entries only through struct pr_change. */
#ifndef PR_CORE_PRIVATE_H
#define PR_CORE_PRIVATE_H

#include "pr_core.h"

/* pr_core.c */
struct pr_entry *pr_lookup_absent(struct pr_table *table, const struct pr_view *view,
				  const struct pr_identity *identity);
struct pr_entry *pr_entry_create(struct pr_table *table, u64 born,
				 const struct pr_identity *identity, const struct pr_nexus *value,
				 u64 key);
void pr_entry_destroy(struct pr_table *table, struct pr_entry *entry);

#endif /* PR_CORE_PRIVATE_H */
