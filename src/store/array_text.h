/* SPDX-License-Identifier: GPL-2.0-only */
/* The text in which a struct pr_array is saved. See Documentation/dev/state-format.md. */
#ifndef PR_STORE_ARRAY_TEXT_H
#define PR_STORE_ARRAY_TEXT_H

#include "rules/array.h"
#include "store/format.h"

/* The name of the record beside the log. */
#define PR_ARRAY_RECORD "array"

#define PR_DISK_LINE_SIZE (PR_IDENTIFIERS_SIZE + 64)

/* store/array_text.c */
char *pr_disk_line(char *line, const struct pr_disk_format *disk);
int pr_array_encode(struct pr_array *array, struct pr_blob *text);
int pr_array_decode(const struct pr_blob *text, struct pr_array **array);
int pr_servers_decode(const struct pr_blob *text, struct pr_array **servers);

#endif /* PR_STORE_ARRAY_TEXT_H */
