// SPDX-License-Identifier: GPL-2.0-only
/* Builds and prints JSON documents. */
#include "base/text.h"
#include "output/json.h"

struct json_object *add(struct json_object *object, const char *field, struct json_object *value)
{
	if (json_object_object_add(object, field, value))
		checked(NULL);
	return value;
}

size_t count_of(struct json_object *object, const char *field)
{
	return has_field(object, field) ? json_object_array_length(array_of(object, field)) : 0;
}

struct json_object *row_of(struct json_object *object, const char *field, size_t index)
{
	return has_field(object, field) ?
		       json_object_array_get_idx(array_of(object, field), index) :
		       NULL;
}

void add_text(struct json_object *object, const char *field, const char *text)
{
	char *safe = text ? printable(text) : NULL;

	add(object, field, safe ? checked(json_object_new_string(safe)) : NULL);
	free(safe);
}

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

void merge(struct json_object *document, struct json_object *other)
{
	json_object_object_foreach(other, field, value)
		add(document, field, value);
}
