// SPDX-License-Identifier: GPL-2.0-only
/* Lets a report read the table in force, without waiting for the writer and its disk. */
#include "unit/private.h"

/**
 * pr_report_begin() - hold the published table still, if a report may be made from it
 * @unit: the unit
 * @job: the report, which is in no queue
 * @status: gets the backstore's
 *
 * Context: it may sleep, but only while a change is being published.
 * Return: true, and pr_report_end() must follow; or false if the job must go to the writer.
 */
bool pr_report_begin(struct pr_unit *unit, struct pr_job *job, struct pr_backstore_status *status)
{
	*status = unit->ops->get_status(unit);
	if (!status->enforcing || status->new_serial)
		return false;
	mutex_lock(&unit->publish_lock);
	if (!pr_unit_needs_load(unit, false, status->exported) && pr_unit_has_table(unit) &&
	    pr_unit_sharing(unit)->is_settled(unit, job->need)) {
		job->last_fence = READ_ONCE(unit->sessions.last_fence);
		return true;
	}
	mutex_unlock(&unit->publish_lock);
	return false;
}

/**
 * pr_report_end() - let changes be published again
 * @unit: the unit
 */
void pr_report_end(struct pr_unit *unit)
{
	mutex_unlock(&unit->publish_lock);
}
