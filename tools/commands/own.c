// SPDX-License-Identifier: GPL-2.0-only
/* The own command: gives the state of a serial to a backstore that was taken for a clone. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/safeguards.h"
#include "output/message.h"

void run_own(const struct invocation *call)
{
	const struct unit *unit = open_unit(call->arguments[0]);

	if (!has_attribute(unit, "own"))
		fail("own needs the module that the next boot loads");
	confirm(call,
		format("Give the state of the serial %s to %s? The backstore that had it will answer NOT READY.",
		       unit->serial, unit->label));
	if (!strcmp(read_attribute(unit, "health"), "ok"))
		notice("%s has the state already, and will keep it", unit->label);
	write_text(unit, "own", "1");
	if (!is_healthy(unit))
		fail("%s: its state is %s: %s", unit->label, read_attribute(unit, "health"),
		     read_attribute(unit, "diagnosis"));
}
