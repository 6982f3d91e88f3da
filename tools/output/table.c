// SPDX-License-Identifier: GPL-2.0-only
/* Each command builds one JSON document, and prints it either as it is or as tables. */
#include "cli.h"

#define MAX_COLUMNS 8

/* A NULL @value is JSON's null. */
struct json_object *add(struct json_object *object, const char *field, struct json_object *value)
{
	if (json_object_object_add(object, field, value))
		checked(NULL);
	return value;
}

void add_text(struct json_object *object, const char *field, const char *text)
{
	char *safe = text ? printable(text) : NULL;

	add(object, field, safe ? checked(json_object_new_string(safe)) : NULL);
	free(safe);
}

/* As a string, since many readers of JSON round a number of 64 bits. */
void add_key(struct json_object *object, u64 key)
{
	char text[sizeof("0x") + 16];

	snprintf(text, sizeof(text), "0x%llx", key);
	add_text(object, "key", text);
}

struct json_object *append_object(struct json_object *array)
{
	struct json_object *object = checked(json_object_new_object());

	if (json_object_array_add(array, object))
		checked(NULL);
	return object;
}

/* A field as people read it. */
const char *text_of(struct json_object *object, const char *field)
{
	struct json_object *value = json_object_object_get(object, field);

	if (json_object_is_type(value, json_type_boolean))
		return json_object_get_boolean(value) ? "yes" : "no";
	return json_object_get_string(value) ?: "-";
}

const char *json_text(struct json_object *document)
{
	int flags = JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
		    JSON_C_TO_STRING_NOSLASHESCAPE;

	return checked((void *)json_object_to_json_string_ext(document, flags));
}

void print_json(struct json_object *document)
{
	puts(json_text(document));
}

static void print_cell(const char *text, int width, bool last)
{
	printf("%-*s%s", last ? 0 : width, text, last ? "\n" : "  ");
}

/* The headings are the names of the @fields, which end with NULL. */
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
