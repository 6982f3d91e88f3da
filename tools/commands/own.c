// SPDX-License-Identifier: GPL-2.0-only
/* The own command: gives the state of a serial to a backstore that was taken for a clone. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/safeguards.h"
#include "core/cause.h"
#include "output/message.h"

void run_own(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);
	const char *cause;

	if (!has_attribute(unit, "own"))
		fail("own needs the module that the next boot loads");
	confirm(call,
		format("Give the state of the serial %s to %s? The backstore that had it will answer NOT READY.",
		       unit->serial, unit->label));
	if (!strcmp(read_attribute(unit, "health"), "ok"))
		notice("%s has the state already, and will keep it", unit->label);
	cause = try_text(unit, "own", "1");
	if (cause && strstr(cause, pr_causes[PR_CAUSE_SAME_SERIAL].problem))
		fail("%s: %s, and has the state. If this one is to replace it, delete that backstore first: lio-pr list --json shows the serials. Otherwise give this one a serial of its own",
		     unit->label, pr_causes[PR_CAUSE_SAME_SERIAL].problem);
	if (cause)
		fail("%s: %s", unit->name, cause);
	if (!is_healthy(unit))
		fail("%s: its state is %s: %s", unit->label, read_attribute(unit, "health"),
		     read_attribute(unit, "diagnosis"));
}
