/* SPDX-License-Identifier: GPL-2.0-only */
/* What the attributes share. */
#ifndef PR_CONFIGFS_PRIVATE_H
#define PR_CONFIGFS_PRIVATE_H

#include <linux/module.h>

#include "configfs/configfs.h"
#include "unit/writer.h"

/* A unit's place in configfs. */
struct pr_directory {
	struct config_group group;
	struct config_group counters;
	struct pr_unit *unit;
	struct mutex lock; /* of the two below */
	struct list_head exports;
	char last_error[128];
};

struct pr_control;

/* Runs as the writer. If it has begun a change and returns 0, that change is committed. */
typedef int pr_control_fn(struct pr_control *control);

/* One request of the administrator's. It owns its data, for the caller may be killed. */
struct pr_control {
	struct pr_sync_job sync;
	struct pr_unit *unit;
	pr_control_fn *fn;
	void (*undo)(struct pr_control *control); /* optional: called if the commit fails */
	const char *action; /* NULL for a read */
	struct pr_blob input; /* a NUL follows it */
	struct pr_blob output;
	int ret;
	struct pr_fault fault; /* why it was refused */
};

static inline struct pr_directory *pr_directory_of(struct config_item *item)
{
	return container_of(to_config_group(item), struct pr_directory, group);
}

static inline struct pr_change *pr_control_change(struct pr_control *control)
{
	return &control->sync.job.change;
}

static inline int pr_control_refuse(struct pr_control *control, int error, const char *why)
{
	return pr_fail_with(&control->fault, PR_CAUSE_NONE, why, error);
}

/* configfs/control.c */
int pr_control_read(struct pr_unit *unit, pr_control_fn *fn, struct pr_blob *output);
int pr_control_write(struct pr_directory *directory, const char *action, pr_control_fn *fn,
		     const void *input, size_t size);
int pr_control_begin(struct pr_control *control, bool ends_lost);

/* pr_configfs.c */
extern struct configfs_attribute *pr_unit_attributes[];

/* configfs/export.c */
extern struct configfs_bin_attribute *pr_unit_bin_attributes[];
void pr_limit_state_writes(void);
void pr_exports_free(struct pr_directory *directory);

#endif /* PR_CONFIGFS_PRIVATE_H */
