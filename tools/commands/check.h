/* SPDX-License-Identifier: GPL-2.0-only */
/* What the parts of the check command share. */
#ifndef CHECK_H
#define CHECK_H

#include "cli.h"

enum severity {
	WARNING,
	CRITICAL, /* a fenced host can write, or a rightful one cannot, now or at the takeover */
};

/* check.c. @unit is NULL for a finding about the server. */
void report(enum severity severity, const char *code, const struct unit *unit, const char *problem,
	    const char *remedy);

/* check_unit.c */
extern const char *const checked_attributes[];
bool check_health(const struct unit *unit);
void check_unit(const struct unit *unit);

/* check_stock.c */
void check_stock_unit(const struct unit *unit, const struct pr_defaults *defaults);

#endif /* CHECK_H */
