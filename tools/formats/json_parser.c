// SPDX-License-Identifier: GPL-2.0-only
/* Parses JSON as editors save it: with comments, a byte order mark, or in UTF-16. */
#include <iconv.h>

#include "base/text.h"
#include "formats/json_parser.h"

#define SPACE " \t\r\n"

/* Returns the text as UTF-8, without a byte order mark, or NULL if it is broken UTF-16 or -32. */
static char *to_utf8(const struct pr_blob *text, size_t *size)
{
	const u8 *bytes = text->data;
	size_t left = text->size, room = 2 * left;
	char *result = checked(calloc(1, room + 1)), *in = (char *)bytes, *out = result;
	const char *encoding = NULL;
	iconv_t converter;

	/* JSON begins with ASCII, so zero bytes reveal UTF-16 even without a byte order mark. */
	if (left >= 4 && (!memcmp(in, "\xff\xfe\0", 4) || !memcmp(in, "\0\0\xfe\xff", 4)))
		encoding = "UTF-32";
	else if (left >= 2 && (!memcmp(in, "\xff\xfe", 2) || !memcmp(in, "\xfe\xff", 2)))
		encoding = "UTF-16";
	else if (left >= 2 && !bytes[0] != !bytes[1])
		encoding = bytes[0] ? "UTF-16LE" : "UTF-16BE";
	if (!encoding) {
		size_t bom_size = left >= 3 && !memcmp(in, "\xef\xbb\xbf", 3) ? 3 : 0;

		*size = left - bom_size;
		return memcpy(result, in + bom_size, *size);
	}

	converter = iconv_open("UTF-8", encoding);
	if (converter != (iconv_t)-1) {
		iconv(converter, &in, &left, &out, &room);
		iconv_close(converter);
	}
	*size = out - result;
	if (!left)
		return result;
	free(result);
	return NULL;
}

static char *syntax_fault(const char *text, size_t offset, const char *why)
{
	size_t line = 1, column = 1;

	for (size_t i = 0; i < offset; i++) {
		line += text[i] == '\n';
		column = text[i] == '\n' ? 1 : column + 1;
	}
	return format("line %zu, column %zu: %s", line, column, why);
}

/* The end of the string or the comment at @text, or else of its first character. */
static const char *token_end(const char *text)
{
	const char *end = text + 1;

	if (str_has_prefix(text, "//"))
		return strchrnul(text, '\n');
	if (str_has_prefix(text, "/*")) {
		end = strstr(text + 2, "*/");
		return end ? end + 2 : text + strlen(text);
	}
	if (*text != '"' && *text != '\'')
		return end;
	while (*end && *end != *text)
		end += *end == '\\' && end[1] ? 2 : 1;
	return end + !!*end;
}

/* Replaces comments with spaces: json-c misses the end of one that closes with two stars. */
static void blank_comments(char *text)
{
	while (*text) {
		const char *end = token_end(text);
		bool comment = *text == '/' && end > text + 1;

		for (; text < end; text++) {
			if (comment && *text != '\n')
				*text = ' ';
		}
	}
}

/* Adds the name that is spelt at @text to @seen. Returns whether it was there already. */
static bool seen_before(struct json_tokener *tokener, struct json_object *seen, const char *text)
{
	struct json_object *name;
	bool repeated;

	json_tokener_reset(tokener);
	name = json_tokener_parse_ex(tokener, text, token_end(text) - text);
	repeated = name && json_object_object_get_ex(seen, json_object_get_string(name), NULL);
	if (name && json_object_object_add(seen, json_object_get_string(name), NULL))
		checked(NULL);
	json_object_put(name);
	return repeated;
}

/* json-c keeps only the last of two fields of one name, so a lost "}, {" would drop a host. */
static char *find_repeated_field(struct json_tokener *tokener, const char *text)
{
	struct json_object *seen[JSON_TOKENER_DEFAULT_DEPTH];
	const char *name = NULL;
	char *fault = NULL;
	size_t depth = 0;

	for (const char *at = text; *at && !fault; at = token_end(at)) {
		if (*at == '"' || *at == '\'')
			name = at;
		else if (*at == '{' && depth < ARRAY_SIZE(seen))
			seen[depth++] = checked(json_object_new_object());
		else if (*at == '}' && depth)
			json_object_put(seen[--depth]);
		else if (*at == ':' && depth && name && seen_before(tokener, seen[depth - 1], name))
			fault = syntax_fault(text, name - text, "this field is given twice");
	}
	while (depth)
		json_object_put(seen[--depth]);
	return fault;
}

bool looks_like_json(const struct pr_blob *file)
{
	/* What a byte order mark, space, or the rest of a wide character can be made of */
	static const char padding[] = "\xef\xbb\xbf\xfe\xff" SPACE;
	size_t at = 0;

	while (at < file->size && memchr(padding, file->data[at], sizeof(padding)))
		at++;
	return at < file->size && (file->data[at] == '{' || file->data[at] == '/');
}

char *parse_json(const struct pr_blob *file, struct json_object **document)
{
	struct json_tokener *tokener = checked(json_tokener_new());
	size_t size, end;
	char *text = to_utf8(file, &size), *fault = NULL;
	enum json_tokener_error error;

	if (text)
		blank_comments(text);
	*document = text ? json_tokener_parse_ex(tokener, text, size + 1) : NULL;
	error = json_tokener_get_error(tokener);
	end = text ? min(json_tokener_get_parse_end(tokener), size) : 0;
	if (!text)
		fault = format("the file is neither UTF-8 nor sound UTF-16");
	else if (error != json_tokener_success)
		fault = syntax_fault(text, end, json_tokener_error_desc(error));
	else if (end + strspn(text + end, SPACE) < size)
		fault = syntax_fault(text, end, "more follows the end of the document");
	else
		fault = find_repeated_field(tokener, text);
	json_tokener_free(tokener);
	free(text);
	return fault;
}
