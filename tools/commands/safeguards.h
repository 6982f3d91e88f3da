/* SPDX-License-Identifier: GPL-2.0-only */
/* Questions and warnings for the commands that can open a unit to fenced hosts. */
#ifndef TOOLS_COMMANDS_SAFEGUARDS_H
#define TOOLS_COMMANDS_SAFEGUARDS_H

#include "commands/options.h"
#include "system/unit.h"

/**
 * confirm() - Ask on the terminal, and exit unless the answer is yes
 * @call: the command line; with --yes nothing is asked
 * @question: the question
 */
void confirm(const struct invocation *call, const char *question);

/**
 * is_closed() - Check whether a unit keeps any host out
 * @unit: the unit
 *
 * Return: true if it has a reservation, or refuses I/O because it is unhealthy.
 */
bool is_closed(const struct unit *unit);

/**
 * report_if_opened() - Warn if a change has opened a unit to every host
 * @unit: the unit
 * @was_closed: the result of is_closed() before the change
 */
void report_if_opened(const struct unit *unit, bool was_closed);

#endif /* TOOLS_COMMANDS_SAFEGUARDS_H */
