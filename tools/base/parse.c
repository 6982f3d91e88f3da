// SPDX-License-Identifier: GPL-2.0-only
/* Parses the keys, types and application names that people type. */
#include "base/parse.h"

int parse_key(const char *text, u64 *key)
{
	return kstrtou64(text + strspn(text, " \t"), 16, key);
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
