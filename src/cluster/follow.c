// SPDX-License-Identifier: GPL-2.0-only
/* Applies what other servers have saved. */
#include "unit/private.h"

#define BY_PEER "another server"

/*
 * Reads a large table before the cluster's lock is taken, so that the others need not wait for
 * that. A writer may be at work meanwhile, so only a file that is sound and sealed will do.
 */
void pr_unit_preload(struct pr_unit *unit)
{
	struct pr_store *store = &unit->store;
	struct pr_diagnosis diagnosis;
	struct pr_change change;

	pr_store_check_position(store);
	if (store->log.id || pr_change_begin(&change, &unit->table))
		return;
	if (!pr_store_read(store, &change, &diagnosis) && store->log.id &&
	    diagnosis.condition == PR_SOUND && store->log.commit_offset == store->log.end) {
		pr_unit_publish(unit, &change, BY_PEER);
		return;
	}
	pr_change_discard(&change);
	store->log = (struct pr_log){};
}

/* Returns 1 if there was a change. */
static int follow_one(struct pr_unit *unit, struct pr_tail *tail, struct pr_diagnosis *diagnosis)
{
	struct pr_change change;
	int ret = pr_change_begin(&change, &unit->table);

	if (ret)
		return ret;
	ret = pr_store_follow(&unit->store, tail, &change, diagnosis);
	if (ret <= 0) {
		pr_change_discard(&change);
		return ret;
	}
	pr_unit_publish(unit, &change, BY_PEER);
	if (change.lun_reset)
		pr_unit_fence_all(unit, BIT(PR_WAS_RESET));
	return 1;
}

/* Publishes each change that the file has and the table lacks. -ENODATA is a lost state. */
int pr_unit_follow(struct pr_unit *unit, bool sealed, const char **why)
{
	struct pr_diagnosis diagnosis;
	struct pr_tail *tail = pr_tail_open(&unit->store, sealed, &diagnosis);
	int ret = PTR_ERR_OR_ZERO(tail);

	if (!ret) {
		do {
			diagnosis.why = "out of memory";
			ret = follow_one(unit, tail, &diagnosis);
		} while (ret > 0);
		pr_tail_close(tail);
	}
	if (ret == -ENODATA)
		unit->store.log = (struct pr_log){};
	*why = diagnosis.why;
	return ret;
}
