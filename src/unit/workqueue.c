// SPDX-License-Identifier: GPL-2.0-only
/*
 * The workqueues. One runs only so many items at once, fewer than a server can have units, and a
 * unit's work can wait for its disk or its cluster without end. So each workqueue serves only a few
 * units: even if all of their work is stuck, it has room for more.
 */
#include "unit/private.h"

/* A unit has at most ten items that can wait. A workqueue runs 512, shared among NUMA nodes. */
#define UNITS_PER_GROUP 8

struct pr_unit_group {
	struct list_head link;
	struct workqueue_struct *workqueue;
	atomic_t units;
};

struct workqueue_struct *pr_wq;

static DEFINE_MUTEX(groups_lock);
static LIST_HEAD(groups);

static struct pr_unit_group *find_group(void)
{
	struct pr_unit_group *group;

	list_for_each_entry(group, &groups, link) {
		if (atomic_read(&group->units) < UNITS_PER_GROUP)
			return group;
	}
	group = kzalloc(sizeof(*group), GFP_KERNEL);
	if (!group)
		return NULL;
	group->workqueue = alloc_workqueue("lio_pr_units", WQ_UNBOUND, WQ_MAX_ACTIVE);
	if (!group->workqueue) {
		kfree(group);
		return NULL;
	}
	list_add(&group->link, &groups);
	return group;
}

/* Sets unit->wq. Returns 0 or -ENOMEM. */
int pr_unit_get_workqueue(struct pr_unit *unit)
{
	mutex_lock(&groups_lock);
	unit->group = find_group();
	if (unit->group) {
		atomic_inc(&unit->group->units);
		unit->wq = unit->group->workqueue;
	}
	mutex_unlock(&groups_lock);
	return unit->group ? 0 : -ENOMEM;
}

/* The workqueue stays for the next unit, so this may be called from one of its items. */
void pr_unit_put_workqueue(struct pr_unit *unit)
{
	atomic_dec(&unit->group->units);
}

int pr_workqueues_init(void)
{
	pr_wq = alloc_workqueue("lio_pr", WQ_UNBOUND, WQ_MAX_ACTIVE);
	return pr_wq ? 0 : -ENOMEM;
}

void pr_workqueues_exit(void)
{
	struct pr_unit_group *group, *next;

	list_for_each_entry_safe(group, next, &groups, link) {
		destroy_workqueue(group->workqueue);
		kfree(group);
	}
	destroy_workqueue(pr_wq);
}
