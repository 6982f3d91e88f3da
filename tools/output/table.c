// SPDX-License-Identifier: GPL-2.0-only
/* Prints the fields of a JSON document as aligned text. */
#include "base/text.h"
#include "output/json.h"
#include "output/table.h"

#define MAX_COLUMNS 9

static void print_cell(const char *text, int width, bool last)
{
	printf("%-*s%s", last ? 0 : width, text, last ? "\n" : "  ");
}

void print_table(struct json_object *rows, const char *const *fields)
{
	size_t count = json_object_array_length(rows), widths[MAX_COLUMNS];

	for (int column = 0; count && fields[column]; column++) {
		char *heading = checked(strdup(fields[column]));

		widths[column] = strlen(heading);
		for (size_t row = 0; row < count; row++) {
			const char *text = text_of(json_object_array_get_idx(rows, row), heading);

			widths[column] = max_t(size_t, widths[column], strlen(text));
		}
		for (char *c = heading; *c; c++)
			*c = *c == '_' ? ' ' : toupper(*c);
		print_cell(heading, widths[column], !fields[column + 1]);
		free(heading);
	}
	for (size_t row = 0; row < count; row++) {
		for (int column = 0; fields[column]; column++)
			print_cell(text_of(json_object_array_get_idx(rows, row), fields[column]),
				   widths[column], !fields[column + 1]);
	}
}

void print_line(const char *label, const char *text)
{
	printf("%-14s%s\n", label, text);
}
