/* SPDX-License-Identifier: GPL-2.0-only */
/* What the cluster does to a unit. All of it needs the writer's lock. */
#ifndef PR_UNIT_SHARED_H
#define PR_UNIT_SHARED_H

#include "unit/unit.h"

#define PR_SAME_SERIAL "another backstore has the same serial"

/* unit/load.c */
int pr_unit_claim(struct pr_unit *unit);
void pr_unit_fail(struct pr_unit *unit, const char *why, int error);
int pr_unit_load_shared(struct pr_unit *unit, bool alone, bool had_file, u64 due, const char **why);

/* unit/commit.c */
void pr_unit_set_health(struct pr_unit *unit, enum pr_health health, const char *why, int error);
void pr_unit_tidy(struct pr_unit *unit);

/* unit/follow.c */
void pr_unit_preload(struct pr_unit *unit);
int pr_unit_follow(struct pr_unit *unit, bool sealed, const char **why);

/* unit/session.c */
void pr_unit_set_ports(struct pr_unit *unit, char *ports);
void pr_unit_end_spc2(struct pr_unit *unit);
bool pr_unit_has_port(const struct pr_unit *unit, const char *port);

/* unit/fence.c */
void pr_unit_fence_all(struct pr_unit *unit, unsigned long attentions);
void pr_unit_new_fence(struct pr_unit *unit);
/* This one does without. */
bool pr_unit_is_draining(struct pr_unit *unit);

#endif /* PR_UNIT_SHARED_H */
