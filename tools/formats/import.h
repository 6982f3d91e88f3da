/* SPDX-License-Identifier: GPL-2.0-only */
/* From JSON to a table. The fuzzer calls this too. */
#ifndef IMPORT_H
#define IMPORT_H

#include "store/format.h"

char *import_json(const struct pr_blob *text, struct pr_table *table);

#endif /* IMPORT_H */
