/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Why a unit cannot serve. The module names a cause by its code, in the attribute "cause", and the
 * command looks the code up in the same table to find the remedy.
 */
#ifndef PR_CORE_CAUSE_H
#define PR_CORE_CAUSE_H

#include "core/name.h"

/* The texts in cause.c say what each one means. */
enum pr_cause {
	PR_CAUSE_NONE,
	PR_CAUSE_TAKEOVER,
	PR_CAUSE_NO_MEMORY,
	PR_CAUSE_BAD_DEFAULTS,
	PR_CAUSE_SAME_SERIAL,
	PR_CAUSE_CLONE,

	/* The saved state */
	PR_CAUSE_UNREADABLE,
	PR_CAUSE_UNWRITABLE,
	PR_CAUSE_DAMAGED,
	PR_CAUSE_NEWER_FORMAT,
	PR_CAUSE_MOVED,
	PR_CAUSE_FSTAB_NOT_MOUNTED,
	PR_CAUSE_FSTAB_UNREADABLE,
	PR_CAUSE_NOT_MOUNTED,
	PR_CAUSE_OTHERS_NOT_MOUNTED,

	/* A cluster's set-up */
	PR_CAUSE_CLUSTER_DIRECTORY,
	PR_CAUSE_NO_CLUSTER_FILE,
	PR_CAUSE_OTHER_DIRECTORY,
	PR_CAUSE_NO_DLM_MODULE,
	PR_CAUSE_NO_DLM_CONTROLD,
	PR_CAUSE_LOCKSPACE_REFUSED,
	PR_CAUSE_PROTOCOL,
	PR_CAUSE_PRIVATE_CACHE,
	PR_CAUSE_PEER_PRIVATE_CACHE,
	PR_CAUSE_RESERVATIONS_OFF,
	PR_CAUSE_OTHER_BLOCK_SIZE,
	PR_CAUSE_OTHER_PROTECTION,
	PR_CAUSE_OTHER_IDENTIFIERS,
	PR_CAUSE_DISK_SMALLER,

	/* The state device */
	PR_CAUSE_DEVICE_NEEDS_CLUSTER,
	PR_CAUSE_DEVICE_ABSENT,
	PR_CAUSE_DEVICE_BUSY,
	PR_CAUSE_DEVICE_UNSUITABLE,
	PR_CAUSE_DEVICE_UNREADABLE,
	PR_CAUSE_DEVICE_BLANK,
	PR_CAUSE_DEVICE_FOREIGN,
	PR_CAUSE_DEVICE_NEWER,
	PR_CAUSE_DEVICE_DAMAGED,
	PR_CAUSE_DEVICE_REPLACED,
	PR_CAUSE_DEVICE_MIGRATING,
	PR_CAUSE_OTHER_DEVICE,
	PR_CAUSE_DEVICE_FULL,
	PR_CAUSE_DEVICE_SHORT,
	PR_CAUSE_MIGRATED,

	/* A cluster at work */
	PR_CAUSE_JOINING,
	PR_CAUSE_NO_ANSWER,
	PR_CAUSE_LOCK_REFUSED,
	PR_CAUSE_CANNOT_FOLLOW,
	PR_CAUSE_CANNOT_FLUSH,
	PR_CAUSE_OUTDATED,
	PR_CAUSE_MARKED_LOST,
	PR_CAUSE_RECORD_UNWRITABLE,
	PR_CAUSE_RECORDS_UNREADABLE,
	PR_NR_CAUSES,
};

/**
 * enum pr_outlook - what it takes to end a fault, which decides the unit's state
 * @PR_MAY_PASS: it may end by itself, as when storage or a daemon is late
 * @PR_NEEDS_ADMINISTRATOR: the set-up is wrong
 * @PR_STATE_IS_LOST: acknowledged state has been destroyed
 */
enum pr_outlook {
	PR_MAY_PASS,
	PR_NEEDS_ADMINISTRATOR,
	PR_STATE_IS_LOST,
};

/**
 * struct pr_cause_info - one row of pr_causes
 * @code: one word, which scripts may rely on
 * @outlook: what it takes to end it
 * @problem: what is wrong, for people
 * @remedy: what to do, or NULL. It must be safe to follow without further thought.
 */
struct pr_cause_info {
	const char *code;
	enum pr_outlook outlook;
	const char *problem;
	const char *remedy;
};

/**
 * struct pr_fault - why an operation has failed. The errno beside it is only for the log.
 * @cause: what callers decide by
 * @detail: a constant string that is more exact than the cause's problem, or NULL
 */
struct pr_fault {
	enum pr_cause cause;
	const char *detail;
};

extern const struct pr_cause_info pr_causes[PR_NR_CAUSES];

/* For printing a struct pr_fault as "problem: remedy". */
#define PR_FAULT_FORMAT "%s%s%s"
#define PR_FAULT_ARGS(fault)                                  \
	(fault)->detail ?: pr_causes[(fault)->cause].problem, \
		pr_causes[(fault)->cause].remedy ? ": " : "", \
		pr_causes[(fault)->cause].remedy ?: ""

/**
 * pr_fail_with() - note the cause of an error, if there is one
 * @fault: gets @cause and @detail, unless @error is 0 or positive
 * @cause: why
 * @detail: see struct pr_fault
 * @error: the result of the operation
 *
 * Return: @error.
 */
static inline int pr_fail_with(struct pr_fault *fault, enum pr_cause cause, const char *detail,
			       int error)
{
	if (error < 0)
		*fault = (struct pr_fault){ cause, detail };
	return error;
}

/**
 * pr_fail() - pr_fail_with(), without a detail
 * @fault: gets @cause, unless @error is 0 or positive
 * @cause: why
 * @error: the result of the operation
 *
 * Return: @error.
 */
static inline int pr_fail(struct pr_fault *fault, enum pr_cause cause, int error)
{
	return pr_fail_with(fault, cause, NULL, error);
}

#endif /* PR_CORE_CAUSE_H */
