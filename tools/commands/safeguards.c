// SPDX-License-Identifier: GPL-2.0-only
/* Questions and warnings for the commands that can open a unit to fenced hosts. */
#include <unistd.h>

#include "base/text.h"
#include "commands/options.h"
#include "commands/safeguards.h"
#include "output/message.h"
#include "system/unit.h"

void confirm(const struct invocation *call, const char *question)
{
	char answer[16];

	if (call->options[OPTION_YES])
		return;
	if (!isatty(STDIN_FILENO))
		usage_error("there is no terminal to ask on: give --yes");
	fprintf(stderr, "%s [y/N] ", printable(question));
	if (!fgets(answer, sizeof(answer), stdin) ||
	    (strcasecmp(strim(answer), "y") && strcasecmp(strim(answer), "yes")))
		fail("nothing was changed");
}

bool is_closed(const struct unit *unit)
{
	return !is_healthy(unit) || strcmp(read_attribute(unit, "reservation"), "none");
}

void report_if_opened(const struct unit *unit, bool was_closed)
{
	if (was_closed && !is_closed(unit))
		notice("there is no reservation now: %s is open to every host", unit->label);
}
