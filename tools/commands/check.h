/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the check command share. */
#ifndef TOOLS_COMMANDS_CHECK_H
#define TOOLS_COMMANDS_CHECK_H

#include "system/unit.h"

/**
 * enum severity - How serious a finding is
 * @WARNING: the administrator should look at it
 * @CRITICAL: a fenced host can write, or a rightful one cannot, now or once the module is loaded
 */
enum severity {
	WARNING,
	CRITICAL,
};

/* The attributes that check_health() and check_unit() need prefetched. */
extern const char *const checked_attributes[];

/**
 * report() - Record a finding
 * @severity: how serious it is
 * @code: its stable name, for scripts
 * @unit: the unit, or NULL for a finding about the server
 * @problem: what is wrong
 * @remedy: what the administrator should do
 */
void report(enum severity severity, const char *code, const struct unit *unit, const char *problem,
	    const char *remedy);

/**
 * check_health() - Report a unit that is unhealthy or does not answer
 * @unit: a unit from prefetch_units()
 *
 * Return: true if it has answered and is healthy.
 */
bool check_health(const struct unit *unit);

/**
 * check_unit() - Run all checks on a unit that the module serves
 * @unit: a unit from prefetch_units(), after read_exports()
 */
void check_unit(const struct unit *unit);

/**
 * check_state_file() - Report a persistent reservation that the unit's state file does not have
 * @unit: a healthy unit from prefetch_units()
 * @table: its table
 */
void check_state_file(const struct unit *unit, struct pr_table *table);

/**
 * check_stock_unit() - Report what loading the module would change for a unit of stock LIO
 * @unit: the unit, after read_exports()
 * @defaults: the defaults for new units, or NULL if they are unknown
 */
void check_stock_unit(const struct unit *unit, const struct pr_defaults *defaults);

#endif /* TOOLS_COMMANDS_CHECK_H */
