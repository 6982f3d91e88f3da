/* SPDX-License-Identifier: GPL-2.0-only */
/* The text in which a struct pr_array is saved. See Documentation/dev/state-format.md. */
#ifndef PR_STORE_ARRAY_TEXT_H
#define PR_STORE_ARRAY_TEXT_H

#include "rules/array.h"
#include "store/format.h"

/* The name of the record beside the log. */
#define PR_ARRAY_RECORD "array"

/* The line that describes a disk, in that record and in a member record. */
#define PR_DISK_LINE "disk %llu %u %u %s\n"
#define PR_DISK_ARGS(disk) \
	(disk)->blocks, (disk)->block_size, (disk)->protection, (disk)->identifiers

/* store/array_text.c */
int pr_array_encode(struct pr_array *array, struct pr_blob *text);
int pr_array_decode(const struct pr_blob *text, struct pr_array **array);
int pr_servers_decode(const struct pr_blob *text, struct pr_array **servers);

#endif /* PR_STORE_ARRAY_TEXT_H */
