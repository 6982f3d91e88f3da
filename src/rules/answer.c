// SPDX-License-Identifier: GPL-2.0-only
/* The status and sense data of each result, and the names of results and service actions. */
#include "rules/rules.h"

#define CHECK(name, key, asc, ascq)        \
	{                                  \
		name, 0x02, key, asc, ascq \
	}

const struct pr_answer pr_answers[PR_NR_RESULTS] = {
	[PR_GOOD] = { "good", 0x00 },
	[PR_CONFLICT] = { "conflict", 0x18 },
	[PR_ABORTED] = { "aborted", 0x40 },
	[PR_BUSY] = { "busy", 0x08 },
	[PR_INVALID_CDB] = CHECK("invalid-cdb", 0x05, 0x24, 0x00),
	[PR_WRONG_DIRECTION] = CHECK("wrong-direction", 0x05, 0x0e, 0x03),
	[PR_INVALID_LIST] = CHECK("invalid-list", 0x05, 0x26, 0x00),
	[PR_LIST_LENGTH] = CHECK("list-length", 0x05, 0x1a, 0x00),
	[PR_INVALID_RELEASE] = CHECK("invalid-release", 0x05, 0x26, 0x04),
	[PR_NO_RESOURCES] = CHECK("no-resources", 0x05, 0x55, 0x04),
	[PR_REGISTRATIONS_PRESENT] = CHECK("registrations-present", 0x05, 0x2c, 0x80),
	[PR_NO_ASSOCIATION] = CHECK("no-association", 0x05, 0x26, 0x80),
	[PR_SAVE_FAILED] = CHECK("save-failed", 0x04, 0x44, 0x00),
	[PR_STATE_LOST] = CHECK("state-lost", 0x07, 0x44, 0x01),
	[PR_BECOMING_READY] = CHECK("becoming-ready", 0x02, 0x04, 0x01),
	[PR_NEEDS_INTERVENTION] = CHECK("not-ready", 0x02, 0x04, 0x03),
	[PR_STANDBY] = CHECK("standby", 0x02, 0x04, 0x0b),
};

/**
 * pr_out_action_name() - get the name of a PERSISTENT RESERVE OUT service action
 * @action: the service action code
 *
 * Return: a static string; "unknown" for an unsupported code.
 */
const char *pr_out_action_name(u8 action)
{
	static const char *const names[] = {
		[PR_OUT_REGISTER] = "register",
		[PR_OUT_RESERVE] = "reserve",
		[PR_OUT_RELEASE] = "release",
		[PR_OUT_CLEAR] = "clear",
		[PR_OUT_PREEMPT] = "preempt",
		[PR_OUT_PREEMPT_AND_ABORT] = "preempt-abort",
		[PR_OUT_REGISTER_AND_IGNORE] = "register-ignore",
		[PR_OUT_REGISTER_AND_MOVE] = "register-move",
		[PR_OUT_REPLACE_LOST] = "replace-lost",
		[PR_OUT_SET_CAPABILITIES] = "set-capabilities",
		[PR_OUT_ASSOCIATE] = "associate",
		[PR_OUT_UNASSOCIATE] = "unassociate",
	};

	return action < ARRAY_SIZE(names) && names[action] ? names[action] : "unknown";
}
