/* SPDX-License-Identifier: GPL-2.0-only */
/* What a job, or the cluster, may do to a unit. All of it needs the writer mutex, and may sleep. */
#ifndef PR_UNIT_WRITER_H
#define PR_UNIT_WRITER_H

#include "unit/unit.h"

/* Who made a change that is read from the store, for the log. */
#define PR_BY_FILE "the state file"

/* For the administrator's load, when there is nothing to load. */
static inline int pr_fail_absent(struct pr_fault *fault)
{
	return pr_fail_with(fault, PR_CAUSE_UNREADABLE, "there is no state file", -ENOENT);
}

/* unit/event.c */
void pr_unit_event(struct pr_unit *unit, enum pr_event event);
void pr_unit_fail(struct pr_unit *unit, const struct pr_fault *fault, int error,
		  enum pr_event if_lost);

/* unit/writer.c */
int pr_job_begin(struct pr_unit *unit, struct pr_job *job);

/* unit/commit.c */
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by);
int pr_unit_save(struct pr_unit *unit);
void pr_unit_compact_if_due(struct pr_unit *unit);

/* unit/history.c */
void pr_unit_record(struct pr_unit *unit, const char *action, const char *detail);
int pr_unit_export_history(struct pr_unit *unit, struct pr_blob *blob);

/* unit/load.c */
int pr_unit_open_store(struct pr_unit *unit, struct pr_fault *fault);
int pr_unit_stage_first_table(struct pr_unit *unit, struct pr_change *change,
			      struct pr_fault *fault);
void pr_unit_report_damage(struct pr_unit *unit);
bool pr_unit_retire_lio_file(struct pr_unit *unit);

/* unit/owner.c */
int pr_unit_take_ownership(struct pr_unit *unit);

/* unit/session.c */
void pr_unit_check_ports(struct pr_unit *unit);
void pr_unit_end_spc2(struct pr_unit *unit);

/* unit/fence.c */
void pr_unit_fence_all(struct pr_unit *unit, unsigned long attentions);
void pr_unit_new_fence(struct pr_unit *unit);

#endif /* PR_UNIT_WRITER_H */
