/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of a unit share. */
#ifndef PR_UNIT_PRIVATE_H
#define PR_UNIT_PRIVATE_H

#include "unit/session.h"
#include "unit/shared.h"

/* unit/queue.c */
void pr_queue_init(struct pr_queue *queue, enum pr_lane lane, work_func_t work);
void pr_queue_exit(struct pr_queue *queue);
void pr_queue_push(struct pr_queue *queue, struct pr_job *job);
enum pr_need pr_queue_next_need(struct pr_queue *queue);
struct pr_job *pr_queue_pop(struct pr_queue *queue, bool only_sharing);

/* unit/session.c */
int pr_sessions_init(struct pr_sessions *sessions);
void pr_sessions_exit(struct pr_sessions *sessions);

/* unit/fence.c */
void pr_sessions_publish(struct pr_sessions *sessions, struct pr_change *change);
void pr_job_end(struct pr_unit *unit, struct pr_job *job);
void pr_fenced_work(struct work_struct *work);

/* unit/arrival.c */
const char *pr_unit_read_defaults(struct pr_unit *unit, struct pr_defaults *defaults);
int pr_unit_apply_defaults(struct pr_unit *unit, struct pr_change *change,
			   const struct pr_defaults *defaults);
void pr_unit_report_adoption(struct pr_unit *unit, const struct pr_change *change);
void pr_unit_report_saved(struct pr_unit *unit, const struct pr_change *change);

/* unit/commit.c */
void pr_unit_publish(struct pr_unit *unit, struct pr_change *change, const char *by);
void pr_unit_commit(struct pr_unit *unit, struct list_head *done);

/* unit/load.c */
void pr_unit_adopt_serial(struct pr_unit *unit);
void pr_unit_load(struct pr_unit *unit);

/* unit/exclusive.c */
void pr_exclusive_work(struct work_struct *work);

/* unit/writer.c */
void pr_anchor_watch(struct work_struct *work);
void pr_writer_work(struct work_struct *work);

#endif /* PR_UNIT_PRIVATE_H */
