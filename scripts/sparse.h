/* SPDX-License-Identifier: GPL-2.0-only */
/* What the newest kernel expects of sparse, and Debian 13's lacks. Only sparse reads this. */
#define __typeof_unqual__ __typeof__
/* MODULE_INFO() needs it to be a constant. */
#define __builtin_strlen(string) (sizeof(string) - 1)
/* The fortified strlen() would pass that a flexible array. */
#define __NO_FORTIFY
