/* SPDX-License-Identifier: GPL-2.0-only */
/* What the models share. */

/*
 * A planted fault is a bug that the search must find. The environment variable of its name switches
 * it on, so one build of a model serves for all of them. spin refuses a plain call of a function.
 */
#define PLANTED(fault) c_expr { (getenv)(#fault) }

/* An assertion that is reported by the name of @rule, which is a hidden variable. */
#define CHECK(rule, condition) rule = (condition); assert(rule)

#define BIT(n) (1 << (n))
