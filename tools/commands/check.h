/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the check command share. */
#ifndef TOOLS_COMMANDS_CHECK_H
#define TOOLS_COMMANDS_CHECK_H

#include <json-c/json.h>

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

#define CLONE_REMEDY \
	"give the copy a serial of its own, and clear neither, which would open the original. If this one is the original, see lio-pr help own"

/* The attributes that check_health() and check_unit() need prefetched. */
extern const char *const checked_attributes[];

/**
 * report() - Record a finding
 * @severity: how serious it is
 * @code: its stable name, for scripts
 * @unit: the unit, or NULL for a finding about the server
 * @problem: what is wrong
 * @remedy: what the administrator should do
 *
 * Each finding also appears in the metric lio_pr_finding, under its code.
 */
void report(enum severity severity, const char *code, const struct unit *unit, const char *problem,
	    const char *remedy);

/**
 * start_checks() - Run all checks in another process, because a disk that hangs can keep it alive
 *
 * Return: a handle for finish_checks().
 */
FILE *start_checks(void);

/**
 * finish_checks() - Wait for the checks, which have time limits of their own
 * @checks: from start_checks()
 *
 * Return: an array of findings, as check --json prints it; or NULL if the checks have failed.
 */
struct json_object *finish_checks(FILE *checks);

/**
 * count_findings() - Count the findings of one severity
 * @found: from finish_checks()
 * @severity: "critical" or "warning"
 *
 * Return: their number.
 */
unsigned int count_findings(struct json_object *found, const char *severity);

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

/**
 * check_takeover() - Report each backstore of stock LIO that the module would close
 * @units: all backstores
 * @has_defaults: the defaults file has no error
 */
void check_takeover(const struct unit *units, bool has_defaults);

/**
 * check_failover() - Report each backstore on DRBD whose state would stay behind
 * @units: all backstores
 */
void check_failover(const struct unit *units);

/**
 * check_wwids() - Report each backstore whose serial differs from another's, but not its WWID
 * @units: all backstores
 */
void check_wwids(const struct unit *units);

/**
 * check_earlier_serials() - Report each open unit whose disk is reserved under another serial
 * @units: all backstores, from prefetch_units()
 */
void check_earlier_serials(const struct unit *units);

#endif /* TOOLS_COMMANDS_CHECK_H */
