/* SPDX-License-Identifier: GPL-2.0-only */
/* Declarations shared by src/configfs/ and pr_configfs.c. */
#ifndef PR_CONFIGFS_PRIVATE_H
#define PR_CONFIGFS_PRIVATE_H

#include <linux/module.h>

#include "configfs/configfs.h"
#include "unit/writer.h"

/**
 * struct pr_directory - a unit's directory in configfs
 * @group: the directory itself; must come first
 * @counters: its counters/ subdirectory
 * @unit: the unit
 * @lock: protects @exports and @last_error
 * @exports: contents of binary attributes whose reads are in progress
 * @last_error: why the last write to an attribute failed, or "" if it succeeded
 */
struct pr_directory {
	struct config_group group;
	struct config_group counters;
	struct pr_unit *unit;
	struct mutex lock; /* see above */
	struct list_head exports;
	char last_error[128];
};

struct pr_control;

/* Runs with the unit's writer mutex. If it begins a change and returns 0, that is committed. */
typedef int pr_control_fn(struct pr_control *control);

/**
 * struct pr_control - one request from the administrator, run as a synchronous job
 * @sync: the job; must come first
 * @unit: the unit
 * @fn: carries out the request
 * @undo: optional; called if the commit fails
 * @action: the name of the attribute that was written, or NULL for a read
 * @changes_table: it is a write that makes no sense while reservations are switched off
 * @input: the bytes that were written, followed by a NUL
 * @output: the result of a read
 * @ret: 0, or the negative errno with which the request was refused
 * @fault: the cause of a refusal
 *
 * The request owns its buffers, because the caller may be killed while the job still runs.
 */
struct pr_control {
	struct pr_sync_job sync;
	struct pr_unit *unit;
	pr_control_fn *fn;
	void (*undo)(struct pr_control *control);
	const char *action;
	bool changes_table;
	struct pr_blob input;
	struct pr_blob output;
	int ret;
	struct pr_fault fault;
};

static inline struct pr_directory *pr_directory_of(struct config_item *item)
{
	return container_of(to_config_group(item), struct pr_directory, group);
}

static inline struct pr_change *pr_control_change(struct pr_control *control)
{
	return &control->sync.job.change;
}

/* What was written, without a byte order mark, or space and line ends around it. */
static inline const char *pr_control_text(struct pr_control *control)
{
	char *text = control->input.data;

	return strim(text + str_has_prefix(text, "\xef\xbb\xbf"));
}

static inline int pr_control_refuse(struct pr_control *control, int error, const char *why)
{
	return pr_fail_with(&control->fault, PR_CAUSE_NONE, why, error);
}

/* configfs/control.c */
int pr_control_read(struct pr_unit *unit, pr_control_fn *fn, struct pr_blob *output);
int pr_control_write(struct pr_directory *directory, const char *action, pr_control_fn *fn,
		     const void *input, size_t size);
int pr_control_arrange(struct pr_directory *directory, const char *action, pr_control_fn *fn,
		       const void *input, size_t size);
int pr_control_begin(struct pr_control *control, bool ends_lost);

/* configfs/array.c */
extern struct configfs_attribute pr_attr_ports, pr_attr_prefer, pr_attr_drained, pr_attr_running,
	pr_attr_forget_server;
void pr_print_array(struct pr_unit *unit, struct seq_buf *text);

/* pr_configfs.c */
extern struct configfs_attribute *pr_unit_attributes[];

/* configfs/export.c */
extern struct configfs_bin_attribute *pr_unit_bin_attributes[];
void pr_limit_state_writes(void);
void pr_exports_free(struct pr_directory *directory);

#endif /* PR_CONFIGFS_PRIVATE_H */
