// SPDX-License-Identifier: GPL-2.0-only
/* Runs the administrator's requests, as jobs for the unit's writer. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "configfs/private.h"
#include "unit/trace.h"

static const struct pr_nexus administrator = { "administrator", "none" };

static struct pr_control *control_of(struct pr_job *job)
{
	return container_of(job, struct pr_control, sync.job);
}

static bool run(struct pr_unit *unit, struct pr_job *job)
{
	struct pr_control *control = control_of(job);

	if (control->changes_table && !unit->status.enforcing)
		control->ret = pr_control_refuse(control, -EOPNOTSUPP,
						 "emulate_pr or pgr_support is 0");
	else if (control->action && pr_unit_state(unit) == PR_UNIT_TAKEOVER)
		control->ret = pr_fail(&control->fault, PR_CAUSE_TAKEOVER, -EAGAIN);
	else
		control->ret = control->fn(control);
	/* A change is recorded when it is made. */
	if (job->deed.action && !job->change.next && !control->ret)
		pr_unit_record(unit, job->deed.action, job->deed.detail);
	return job->change.next && !control->ret;
}

static void settled(struct pr_unit *unit, struct pr_job *job)
{
	struct pr_control *control = control_of(job);

	if (job->error)
		pr_fail(&control->fault, PR_CAUSE_UNWRITABLE, job->error);
	if (job->error && control->undo)
		control->undo(control);
	if (control->action)
		trace_lio_pr_change(unit->path, &administrator, control->action, NULL,
				    control->ret || job->error ? "refused" : "good",
				    pr_table_view(&unit->table)->generation);
}

static void release(struct pr_sync_job *sync)
{
	struct pr_control *control = control_of(&sync->job);

	kvfree(control->input.data);
	kvfree(control->output.data);
}

static struct pr_control *create(struct pr_unit *unit, pr_control_fn *fn)
{
	static const struct pr_job_ops ops = { .run = run,
					       .settled = settled,
					       .finish = pr_sync_job_finish };
	struct pr_control *control = kzalloc(sizeof(*control), GFP_KERNEL);

	BUILD_BUG_ON(offsetof(struct pr_control, sync));
	if (!control)
		return NULL;
	control->sync.job.ops = &ops;
	control->sync.job.by = administrator.initiator;
	control->sync.job.host = PR_HOST_ADMINISTRATOR;
	control->sync.job.need = PR_NEEDS_MEMBER_LIST;
	control->sync.release = release;
	control->unit = unit;
	control->fn = fn;
	/* Let a failed load be retried at once, so that the administrator sees a current result. */
	WRITE_ONCE(unit->retry_at, jiffies);
	return control;
}

/* Runs @fn as a job and waits for it. On success, the caller frees @output->data with kvfree(). */
int pr_control_read(struct pr_unit *unit, pr_control_fn *fn, struct pr_blob *output)
{
	struct pr_control *control = create(unit, fn);
	int ret;

	if (!control)
		return -ENOMEM;
	ret = pr_sync_job_run(unit, &control->sync) ?: control->ret;
	if (!ret)
		swap(*output, control->output);
	pr_sync_job_put(&control->sync);
	return ret;
}

/* For the history. The detail is the input, which the request trims in place as it parses it. */
static struct pr_deed deed_of(const char *action, const char *input)
{
	bool binary = !strcmp(action, "state");

	return (struct pr_deed){ binary ? "import" : action, binary ? NULL : skip_spaces(input),
				 .by_administrator = true };
}

static int run_write(struct pr_unit *unit, const char *action, pr_control_fn *fn, const void *input,
		     size_t size, bool changes_table, struct pr_fault *fault)
{
	u8 *copy = pr_alloc_large(size + 1);
	struct pr_control *control = copy ? create(unit, fn) : NULL;
	int ret;

	if (!control) {
		kvfree(copy);
		return -ENOMEM;
	}
	memcpy(copy, input, size);
	copy[size] = '\0';
	control->input = (struct pr_blob){ copy, size };
	control->action = action;
	control->changes_table = changes_table;
	control->sync.job.deed = deed_of(action, copy);
	control->sync.job.goes_first = str_has_prefix(action, "evict_");
	ret = pr_sync_job_run(unit, &control->sync) ?: control->ret;
	if (ret == -EINTR)
		pr_fail_with(fault, PR_CAUSE_NONE, "its writer was killed, and it may yet be done",
			     ret);
	else if (ret == -ENODEV)
		pr_fail_with(fault, PR_CAUSE_NONE,
			     "the backstore is being deleted, and it may yet be done", ret);
	else if (ret == -ETIMEDOUT)
		pr_fail(fault, PR_CAUSE_NO_ANSWER, ret);
	else if (control->fault.cause || control->fault.detail)
		*fault = control->fault;
	pr_sync_job_put(&control->sync);
	return ret;
}

static int write_and_log(struct pr_directory *directory, const char *action, pr_control_fn *fn,
			 const void *input, size_t size, bool changes_table)
{
	struct pr_fault fault = { PR_CAUSE_NO_MEMORY };
	int ret = run_write(directory->unit, action, fn, input, size, changes_table, &fault);

	mutex_lock(&directory->lock);
	directory->last_error[0] = '\0';
	if (ret) {
		snprintf(directory->last_error, sizeof(directory->last_error),
			 "%s: " PR_FAULT_FORMAT " (%pe)", action, PR_FAULT_ARGS(&fault),
			 ERR_PTR(ret));
		pr_warn("%s: %s\n", directory->unit->name, directory->last_error);
	}
	mutex_unlock(&directory->lock);
	return ret;
}

/* Runs @fn as a job on a copy of @input, and waits. A failure is logged and put in last_error. */
int pr_control_write(struct pr_directory *directory, const char *action, pr_control_fn *fn,
		     const void *input, size_t size)
{
	return write_and_log(directory, action, fn, input, size, true);
}

/* The same for a request about the unit's servers, which needs no reservations. */
int pr_control_arrange(struct pr_directory *directory, const char *action, pr_control_fn *fn,
		       const void *input, size_t size)
{
	return write_and_log(directory, action, fn, input, size, false);
}

/* Begins a change. While the state is lost, only a change that replaces it (@ends_lost) may. */
int pr_control_begin(struct pr_control *control, bool ends_lost)
{
	struct pr_unit *unit = control->unit;

	if (pr_unit_health(unit) > PR_HEALTH_LOST)
		return pr_control_refuse(control, -EIO, "the unit's state is unavailable");
	if (pr_unit_health(unit) == PR_HEALTH_LOST && !ends_lost)
		return pr_control_refuse(control, -EIO, "the unit's state is lost");
	return pr_job_begin(unit, &control->sync.job);
}
