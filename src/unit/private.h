/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of unit/ share. */
#ifndef PR_UNIT_PRIVATE_H
#define PR_UNIT_PRIVATE_H

#include "store/host.h"
#include "unit/session.h"
#include "unit/writer.h"

/* unit/queue.c */
enum pr_need pr_queue_next_need(struct pr_queue *queue);
struct pr_job *pr_queue_pop_batching(struct pr_queue *queue);

/* unit/submit.c */
bool pr_unit_save_is_due(const struct pr_unit *unit, const struct pr_backstore_status *status);

/* unit/session.c */
int pr_sessions_init(struct pr_sessions *sessions);
void pr_sessions_exit(struct pr_sessions *sessions);

/* unit/fence.c */
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change);
void pr_job_end(struct pr_unit *unit, struct pr_job *job);
void pr_fenced_work(struct work_struct *work);

/* unit/adopt.c */
bool pr_unit_read_defaults(struct pr_unit *unit, struct pr_defaults *defaults);
int pr_unit_apply_defaults(struct pr_unit *unit, struct pr_change *change,
			   const struct pr_defaults *defaults);
int pr_unit_stage_inheritance(struct pr_unit *unit, struct pr_change *change,
			      struct pr_fault *fault);
void pr_unit_report_adoption(struct pr_unit *unit, const struct pr_change *change);
void pr_unit_report_saved(struct pr_unit *unit, const struct pr_change *change);

/* unit/load.c */
void pr_unit_close_store(struct pr_unit *unit);

/* unit/commit.c */
void pr_unit_commit(struct pr_unit *unit, struct list_head *done);

/* unit/writer.c */
void pr_writer_work(struct work_struct *work);

#endif /* PR_UNIT_PRIVATE_H */
