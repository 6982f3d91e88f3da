// SPDX-License-Identifier: GPL-2.0-only
/* Allocates, formats, escapes and splits strings. */
#include <stdarg.h>

#include "base/text.h"

void *checked(void *memory)
{
	if (!memory) {
		fputs("lio-pr: out of memory\n", stderr);
		exit(EXIT_FAILURE);
	}
	return memory;
}

char *format_list(const char *format, va_list arguments)
{
	char *text;

	return checked(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *format(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	text = format_list(format, arguments);
	va_end(arguments);
	return text;
}

/* The length of the UTF-8 character at @text, or 0 if it is none or could steer a terminal. */
static size_t printable_length(const u8 *text)
{
	static const u32 least[] = { 0, 0x20, 0xa0, 0x800, 0x10000 };
	size_t length = *text < 0x80 ? 1 : *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : 4;
	u32 code = length == 1 ? *text : *text & (0x7f >> length);

	if (*text == 0x7f || (*text & 0xc0) == 0x80 || *text > 0xf4)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text[i] & 0x3f);
	}
	/* Surrogates; line separators and the controls of direction. */
	if ((code >= 0xd800 && code <= 0xdfff) || (code >= 0x2028 && code <= 0x202e) ||
	    (code >= 0x2066 && code <= 0x2069))
		return 0;
	return code >= least[length] && code <= 0x10ffff ? length : 0;
}

char *printable(const char *text)
{
	char *result = checked(malloc(4 * strlen(text) + 1)), *out = result;

	while (*text) {
		size_t length = printable_length((const u8 *)text);

		if (length)
			out = mempcpy(out, text, length);
		else
			out += sprintf(out, "\\x%02x", (u8)*text);
		text += length ?: 1;
	}
	*out = '\0';
	return result;
}

char *from_printable(const char *text)
{
	char *result = format("%s", text), *out = result;

	for (u8 byte; *text; text++) {
		bool escaped = str_has_prefix(text, "\\x") && text[2] &&
			       !hex2bin(&byte, text + 2, 1) && byte;

		*out++ = escaped ? byte : *text;
		text += escaped ? 3 : 0;
	}
	*out = '\0';
	return result;
}

char *host_of(const char *initiator)
{
	return format("%.*s", (int)pr_host_length(initiator), initiator);
}

const char *shell_word(const char *text)
{
	char *word = checked(malloc(4 * strlen(text) + 3)), *out = word;
	bool plain = true;

	*out++ = '\'';
	for (const char *c = text; *c; c++) {
		plain &= isalnum((u8)*c) || strchr("/-._:@+=", *c);
		out = *c == '\'' ? stpcpy(out, "'\\''") : mempcpy(out, c, 1);
	}
	memcpy(out, "'", 2);
	if (!plain)
		return word;
	free(word);
	return text;
}

char *field_of(const char *line, const char *name)
{
	size_t length = strlen(name);

	for (const char *word = line; *word; word += strspn(word, "\n ")) {
		size_t size = strcspn(word, "\n ");

		if (!strncmp(word, name, length) && word[length] == '=')
			return checked(strndup(word + length + 1, size - length - 1));
		word += size;
	}
	return NULL;
}
