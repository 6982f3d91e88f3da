// SPDX-License-Identifier: GPL-2.0-only
/* Runs the administrator's requests: on a worker, as the unit's writer, with its state loaded. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "pr_lio.h"
#include "pr_trace.h"

static const struct pr_nexus administrator = { "administrator", "none" };

struct job {
	struct pr_control *control;
	pr_control_fn *fn;
	bool writes;
};

static int run_write(struct pr_control *control, pr_control_fn *fn)
{
	struct pr_unit *unit = control->unit;
	int ret;

	if (!pr_unit_enforcing(unit))
		return pr_control_refuse(control, -EOPNOTSUPP, "emulate_pr or pgr_support is 0");
	if (unit->phase == PR_HANDOVER)
		return pr_control_refuse(control, -EAGAIN, "LIO has not handed the unit over yet");
	ret = fn(control);
	trace_lio_pr_change(unit->name, &administrator, control->action, NULL,
			    ret ? "refused" : "good", pr_table_view(&unit->table)->generation);
	pr_unit_tidy(unit);
	return ret;
}

static int run_job(void *arg)
{
	struct job *job = arg;
	struct pr_unit *unit = job->control->unit;
	int ret;

	mutex_lock(&unit->writer);
	/* Someone who looks wants to know how things stand now. */
	WRITE_ONCE(unit->retry_at, jiffies);
	if (pr_unit_enforcing(unit))
		pr_unit_load(unit);
	ret = job->writes ? run_write(job->control, job->fn) : job->fn(job->control);
	mutex_unlock(&unit->writer);
	return ret;
}

int pr_control_read(struct pr_control *control, pr_control_fn *fn)
{
	struct job job = { control, fn, false };

	return pr_call(run_job, &job);
}

/* The cause of a refusal goes to the log and to last_error. */
int pr_control_write(struct pr_control *control, pr_control_fn *fn)
{
	struct pr_directory *directory = control->unit->directory;
	struct job job = { control, fn, true };
	int ret = pr_call(run_job, &job);

	mutex_lock(&directory->lock);
	directory->last_error[0] = '\0';
	if (ret) {
		snprintf(directory->last_error, sizeof(directory->last_error), "%s: %s (%pe)",
			 control->action, control->why ?: "out of memory", ERR_PTR(ret));
		pr_warn("%s: %s\n", control->unit->name, directory->last_error);
	}
	mutex_unlock(&directory->lock);
	return ret;
}

/* Stages and commits a change. Only one that @ends_lost is taken while the state is lost. */
int pr_control_change(struct pr_control *control, pr_stage_fn *stage, bool ends_lost)
{
	struct pr_unit *unit = control->unit;
	struct pr_change change;
	int ret;

	if (unit->health > PR_HEALTH_LOST)
		return pr_control_refuse(control, -EIO, "the unit's state is unavailable");
	if (unit->health == PR_HEALTH_LOST && !ends_lost)
		return pr_control_refuse(control, -EIO, "the unit's state is lost");
	ret = pr_change_begin(&change, &unit->table);
	if (ret)
		return ret;
	ret = stage(&change, control);
	if (ret) {
		pr_change_discard(&change);
		return ret;
	}
	ret = pr_unit_commit(unit, &change, administrator.initiator);
	return ret ? pr_control_refuse(control, ret, "the state cannot be saved") : 0;
}
