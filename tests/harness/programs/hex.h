/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef HEX_H
#define HEX_H

#include <stdlib.h>
#include <string.h>

/* Returns the number of bytes. @hex may be NULL. */
static inline size_t decode_in_place(char *hex)
{
	size_t size = hex ? strlen(hex) / 2 : 0;

	for (size_t i = 0; i < size; i++)
		hex[i] = strtol((char[]){ hex[2 * i], hex[2 * i + 1], '\0' }, NULL, 16);
	return size;
}

#endif /* HEX_H */
