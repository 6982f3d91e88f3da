/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * All that unit/ knows of clusters: one table of operations. unit/unshared.c is the trivial case,
 * for a unit that no other server has. cluster/cluster.c is the other.
 */
#ifndef PR_UNIT_SHARING_H
#define PR_UNIT_SHARING_H

#include "rules/array.h"
#include "store/store.h"
#include "unit/job.h"

struct pr_backstore_status;

/**
 * struct pr_sharing_ops - how a unit keeps in step with other servers
 * @shared: other servers may have the unit
 * @job_timeout: for how many jiffies a job may stay queued, or 0 for no limit
 *
 * @forget: optional; removes the saved state of a serial that no server uses. It waits for at most
 *	@job_timeout, in any task, and returns -EBUSY if the unit is in use. After any error
 *	but -EINPROGRESS, nothing more will be removed.
 * @init: as a unit is made. It returns 0 or a negative errno.
 * @exit: undoes @init, as the unit's memory is freed. It may be atomic.
 * @wants_job: from the periodic scan: whether the writer has something to look at
 * @reset: makes a LUN reset on the other servers. It gives up when its callback returns true.
 *
 * @enter: before the writer's jobs, without the writer mutex. Afterwards no other server changes
 *	the table, or else the unit's state says why that cannot be had.
 * @try_leave: after a job, without the writer mutex. It returns false if it stays for another.
 * @quit: without the writer mutex, when the unit has no commands and is about to close its store
 *
 * @load: before each job: reads the saved state, if that is due and @enter does not
 * @reload: the administrator's load. It may stage a change in the job.
 * @check_peers: returns when the servers that the next job needs have answered
 * @may_write: whether this server may write to the store now
 * @must_save: whether other servers must learn of a change that need not outlive a restart
 * @announce: returns 0 when every server has what has been saved
 * @server_id: by which the others know this server's SPC-2 holder, or 0
 * @holder_has_gone: whether the session of the SPC-2 holder has ended
 * @read_topology: the target ports and logins of all servers
 * @arrange: carries out the administrator's request about the unit's servers. NULL if not @shared.
 * @read_members: the text of the attribute "servers"
 *
 * @serves_port: under sessions.lock: whether commands may come through that target port
 * @is_settled: with the publish lock: whether a report with that need may be made from the table
 *	as it is, without the cluster's lock
 * @drained: whether the other servers have drained the fences up to that one. If not, it wakes
 *	sessions.drained when they have. It does not sleep.
 * @may_be_draining: false if they are known to have drained all. It does not sleep.
 * @lock_compare: finishes the job when no server runs a COMPARE AND WRITE. Unless the job has an
 *	error, its finish() calls @compare_started or leaves the command alone. NULL if not @shared.
 * @compare_started: notes the command that now has that lock
 * @compare_ended: releases the lock, if that command has it. It may be atomic.
 *
 * unit->sharing is pr_unshared until the unit's serial is known. So the functions from @forget to
 * @reset, which are needed before that, are taken from the server's table, pr_sharing.
 * Those from @load to @read_members are called with the writer mutex.
 */
struct pr_sharing_ops {
	bool shared;
	unsigned long job_timeout;

	int (*forget)(const char *serial);
	int (*init)(struct pr_unit *unit);
	void (*exit)(struct pr_unit *unit);
	bool (*wants_job)(struct pr_unit *unit, const struct pr_backstore_status *status);
	int (*reset)(struct pr_unit *unit, bool (*give_up)(void *arg), void *arg);

	void (*enter)(struct pr_unit *unit);
	bool (*try_leave)(struct pr_unit *unit);
	void (*quit)(struct pr_unit *unit);

	void (*load)(struct pr_unit *unit);
	int (*reload)(struct pr_unit *unit, struct pr_job *job, struct pr_fault *fault);
	void (*check_peers)(struct pr_unit *unit, enum pr_need need);
	bool (*may_write)(const struct pr_unit *unit);
	bool (*must_save)(const struct pr_change *change);
	int (*announce)(struct pr_unit *unit);
	u64 (*server_id)(const struct pr_unit *unit);
	bool (*holder_has_gone)(struct pr_unit *unit, const struct pr_spc2_holder *holder);
	int (*read_topology)(struct pr_unit *unit, struct pr_topology *topology);
	int (*arrange)(struct pr_unit *unit, const struct pr_array_request *request,
		       struct pr_fault *fault);
	int (*read_members)(struct pr_unit *unit, struct pr_blob *text);

	bool (*serves_port)(const struct pr_unit *unit, const char *port);
	bool (*is_settled)(const struct pr_unit *unit, enum pr_need need);
	bool (*drained)(struct pr_unit *unit, u64 fence);
	bool (*may_be_draining)(struct pr_unit *unit);
	void (*lock_compare)(struct pr_unit *unit, struct pr_job *job);
	void (*compare_started)(struct pr_unit *unit, const void *command);
	void (*compare_ended)(struct pr_unit *unit, const void *command);
};

extern const struct pr_sharing_ops pr_unshared;

/* This server's, for every unit that has a serial. A unit without one is never shared. */
extern const struct pr_sharing_ops *pr_sharing;

#endif /* PR_UNIT_SHARING_H */
