// SPDX-License-Identifier: GPL-2.0-only
/* Carries a LUN reset to the other servers, as a change that aborts all of their commands. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "cluster/private.h"

#define POLL_INTERVAL (HZ / 10)

struct reset {
	struct pr_sync_job sync;
	bool possible; /* the other servers could be told, or the unit is not shared */
	bool abandoned;
};

static bool stage_reset(struct pr_unit *unit, struct pr_job *job)
{
	struct reset *reset = container_of(job, struct reset, sync.job);

	reset->possible = !unit->sharing->shared && pr_unit_state(unit) != PR_UNIT_TAKEOVER;
	if (!unit->member->id || pr_unit_health(unit) != PR_HEALTH_OK || pr_job_begin(unit, job))
		return false;
	reset->possible = true;
	job->after_fences = true;
	job->deed.action = "lun-reset";
	job->change.lun_reset = true;
	job->change.abort = true;
	return !pr_change_spc2(&job->change, NULL);
}

static bool is_abandoned(struct pr_job *job)
{
	return READ_ONCE(container_of(job, struct reset, sync.job)->abandoned);
}

static int await_reset(struct reset *reset, bool (*give_up)(void *arg), void *arg)
{
	struct pr_job *job = &reset->sync.job;
	int ret;

	while ((ret = pr_sync_job_wait(&reset->sync, POLL_INTERVAL))) {
		if (ret == -ETIMEDOUT && !give_up(arg))
			continue;
		WRITE_ONCE(reset->abandoned, true);
		if (pr_job_dequeue(job))
			pr_sync_job_finish(job);
		return -ECANCELED;
	}
	return job->error ?: reset->possible ? 0 : -ENOTCONN;
}

/* Returns 0 when every other server has ended its commands. It polls @give_up meanwhile. */
int pr_reset_peers(struct pr_unit *unit, bool (*give_up)(void *arg), void *arg)
{
	static const struct pr_job_ops ops = { .run = stage_reset,
					       .abandoned = is_abandoned,
					       .finish = pr_sync_job_finish };
	struct reset *reset = kzalloc(sizeof(*reset), GFP_KERNEL);
	int ret = -ENOMEM;

	if (reset) {
		reset->sync.job = (struct pr_job){ .ops = &ops,
						   .host = PR_HOST_RESET,
						   .need = PR_NEEDS_PEERS,
						   .no_timeout = true };
		pr_sync_job_start(unit, &reset->sync);
		ret = await_reset(reset, give_up, arg);
		pr_sync_job_put(&reset->sync);
	}
	if (ret)
		pr_warn_ratelimited(
			"%s: a LUN reset is rejected, since the other servers have not confirmed it (%pe)\n",
			unit->name, ERR_PTR(ret));
	return ret;
}
