// SPDX-License-Identifier: GPL-2.0-only
/* Errors, and text that people type or that is unsafe to print. */
#include <stdarg.h>

#include "cli.h"

void *checked(void *memory)
{
	if (!memory) {
		fputs("lio-pr: out of memory\n", stderr);
		exit(EXIT_FAILURE);
	}
	return memory;
}

static char *format_list(const char *format, va_list arguments)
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

static void print_message(const char *format, va_list arguments)
{
	fflush(stdout);
	fprintf(stderr, "lio-pr: %s\n", printable(format_list(format, arguments)));
}

void notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	va_end(arguments);
}

void fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	exit(EXIT_FAILURE);
}

void usage_error(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_message(format, arguments);
	fputs("Try lio-pr --help.\n", stderr);
	exit(EXIT_USAGE);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail("cannot write the output: %s", strerror(errno));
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

/* Hex, as sg_persist reads and prints it, with or without 0x. */
int parse_key(const char *text, u64 *key)
{
	return kstrtou64(text + strspn(text, " \t"), 16, key);
}

/* The key that an option gives, or 0 if it is absent. */
u64 key_option(const char *text)
{
	u64 key = 0;

	if (text && parse_key(text, &key))
		usage_error("%s is no key: write up to 16 hex digits", text);
	return key;
}

int parse_type(const char *text, u8 *type)
{
	for (*type = PR_TYPE_WE; *type <= PR_TYPE_EA_AR; ++*type) {
		if (pr_type_valid(*type) && (!strcasecmp(text, pr_type_name(*type)) ||
					     (text[0] == '0' + *type && !text[1])))
			return 0;
	}
	return -EINVAL;
}

/* 32 hex digits, also as a UUID or after app/ or 0x; or else a text of up to 16 bytes. */
int parse_application(const char *text, u8 *bytes)
{
	size_t length = strlen(text), count = 0;
	char digits[2 * PR_APPLICATION_BYTES];

	memset(bytes, 0, PR_APPLICATION_BYTES);
	if (length <= PR_APPLICATION_BYTES) {
		memcpy(bytes, text, length);
		return length ? 0 : -EINVAL;
	}
	text += !strncasecmp(text, "app/", 4) ? 4 : !strncasecmp(text, "0x", 2) ? 2 : 0;
	for (; *text && count < sizeof(digits); text++) {
		if (*text != '-')
			digits[count++] = *text;
	}
	return *text || count < sizeof(digits) ? -EINVAL : hex2bin(bytes, digits, count / 2);
}

char *host_of(const char *initiator)
{
	return format("%.*s", (int)pr_host_length(initiator), initiator);
}

/* For a command that someone is to paste. */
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

/* The value of name=value among words that spaces divide, or NULL. */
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
