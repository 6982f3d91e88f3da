/* SPDX-License-Identifier: GPL-2.0-only */
/* A command builds one JSON document, and prints it either as JSON or as text. */
#ifndef TOOLS_OUTPUT_JSON_H
#define TOOLS_OUTPUT_JSON_H

#include <json-c/json.h>

#include "base/text.h"

/**
 * add() - Set a field, replacing any earlier value
 * @object: a JSON object
 * @field: the field's name
 * @value: now owned by @object; NULL for JSON's null
 *
 * Return: @value.
 */
struct json_object *add(struct json_object *object, const char *field, struct json_object *value);

#define add_number(object, field, number) add(object, field, json_object_new_int64(number))
#define add_flag(object, field, flag) add(object, field, json_object_new_boolean(!!(flag)))
#define add_array(object, field) add(object, field, checked(json_object_new_array()))
#define number_of(object, field) json_object_get_int64(json_object_object_get(object, field))
#define array_of(object, field) json_object_object_get(object, field)
#define flag_of(object, field) json_object_get_boolean(json_object_object_get(object, field))
#define has_field(object, field) (!!json_object_object_get(object, field))
#define has_text(object, field, text) (!strcmp(text_of(object, field), text))
/* Sets @row to each element of the array in @object's @field, which may be absent. */
#define for_each_row(row, object, field) \
	for (size_t at = 0; (row = row_of(object, field, at)); at++)

/**
 * count_of() - Count the elements of an array
 * @object: a JSON object, or NULL
 * @field: the array's name
 *
 * Return: their number, or 0 if there is no such field.
 */
size_t count_of(struct json_object *object, const char *field);

/**
 * row_of() - Get an element of an array
 * @object: a JSON object, or NULL
 * @field: the array's name
 * @index: from 0
 *
 * Return: the element, or NULL if there is none.
 */
struct json_object *row_of(struct json_object *object, const char *field, size_t index);

/**
 * add_text() - Set a field to a printable() copy of a string
 * @object: a JSON object
 * @field: the field's name
 * @text: the string; NULL for JSON's null
 */
void add_text(struct json_object *object, const char *field, const char *text);

/**
 * add_key() - Set the field "key" to a reservation key
 * @object: a JSON object
 * @key: written as a hex string, because many JSON readers round 64-bit numbers
 */
void add_key(struct json_object *object, u64 key);

/**
 * append_object() - Append an empty object to an array
 * @array: a JSON array
 *
 * Return: the new object.
 */
struct json_object *append_object(struct json_object *array);

/**
 * merge() - Move all fields of one object into another
 * @document: receives the fields
 * @other: must not be freed afterwards, since @document now owns its values
 */
void merge(struct json_object *document, struct json_object *other);

/**
 * text_of() - Get a field as text for people
 * @object: a JSON object
 * @field: the field's name
 *
 * Return: its text, owned by @object; "yes" or "no" for a boolean; "-" if it is null or absent.
 */
const char *text_of(struct json_object *object, const char *field);

/**
 * json_text() - Serialize a document, with indentation
 * @document: any JSON value
 *
 * Return: the text, owned by @document.
 */
const char *json_text(struct json_object *document);

/**
 * print_json() - Print a document on standard output
 * @document: any JSON value
 */
void print_json(struct json_object *document);

#endif /* TOOLS_OUTPUT_JSON_H */
