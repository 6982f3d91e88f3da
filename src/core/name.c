// SPDX-License-Identifier: GPL-2.0-only
/* The canonical names of ports and applications. */
#include "core/name.h"

#define FABRIC_MAX 12

static const struct form {
	const char *prefix;
	enum pr_protocol protocol;
	unsigned int address_size; /* 0 where a port is named by text */
} forms[] = {
	{ "iscsi/", PR_PROTOCOL_ISCSI, 0 }, { "fc/", PR_PROTOCOL_FC, 8 },
	{ "sas/", PR_PROTOCOL_SAS, 8 },	    { "srp/", PR_PROTOCOL_SRP, 16 },
	{ "other/", PR_PROTOCOL_OTHER, 0 },
};

static const struct form *form_for(int protocol)
{
	const struct form *form = forms;

	while ((int)form->protocol != protocol && form->protocol != PR_PROTOCOL_OTHER)
		form++;
	return form;
}

static const char *after(const char *text, const char *prefix)
{
	return strncasecmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix);
}

static const struct form *form_of(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		if (after(name, forms[i].prefix))
			return &forms[i];
	}
	return NULL;
}

static char *append(char *out, const char *text)
{
	size_t length = strlen(text);

	memcpy(out, text, length + 1);
	return out + length;
}

static bool is_plain(u8 c)
{
	return c && c < 0x80 && (isalnum(c) || strchr("-._:@+=", c));
}

/* Writes at most 3 * @length characters and a NUL, and returns the address of the NUL. */
char *pr_escape(char *out, const char *text, size_t length, bool fold_case)
{
	for (size_t i = 0; i < length; i++) {
		u8 c = text[i];

		if (is_plain(c)) {
			*out++ = fold_case ? tolower(c) : c;
		} else {
			*out++ = '%';
			out = bin2hex(out, &c, 1);
		}
	}
	*out = '\0';
	return out;
}

/* Returns the length of the text, which must fit @room together with its NUL. */
int pr_unescape(char *out, size_t room, const char *name, size_t length)
{
	size_t used = 0;

	for (size_t i = 0; i < length; i++) {
		u8 c = name[i];

		if (c == '%') {
			if (length - i < 3 || hex2bin(&c, name + i + 1, 1))
				return -EINVAL;
			i += 2;
		}
		if (!c || used + 1 >= room)
			return -EINVAL;
		out[used++] = c;
	}
	out[used] = '\0';
	return used;
}

unsigned int pr_address_size(enum pr_protocol protocol)
{
	return form_for(protocol)->address_size;
}

enum pr_protocol pr_protocol_of(const char *initiator)
{
	const struct form *form = form_of(initiator);

	return form ? form->protocol : PR_PROTOCOL_OTHER;
}

size_t pr_host_length(const char *initiator)
{
	return strcspn(initiator, ",");
}

/* Whether @initiator is @name, or one of the ports of a host of that name. */
bool pr_is_port_of(const char *initiator, const char *name)
{
	size_t length = strlen(name);

	return !strncmp(initiator, name, length) &&
	       (!initiator[length] || initiator[length] == ',');
}

void pr_name_address(char *name, enum pr_protocol protocol, const u8 *address)
{
	const struct form *form = form_for(protocol);

	*bin2hex(append(name, form->prefix), address, form->address_size) = '\0';
}

/* Fabrics write an address as naa.5001..., fc.2100..., 0xfe80... or 21:00:... */
static bool scan_address(u8 *address, unsigned int size, const char *text)
{
	unsigned int digits = 0;

	text = after(text, "naa.") ?: after(text, "fc.") ?: after(text, "0x") ?: text;
	memset(address, 0, size);
	for (; *text; text++) {
		int nibble = hex_to_bin(*text);

		if (*text == ':')
			continue;
		if (nibble < 0 || digits == 2 * size)
			return false;
		address[digits / 2] |= digits % 2 ? nibble : nibble << 4;
		digits++;
	}
	return digits == 2 * size;
}

/* Names the port that a fabric calls @text. @isid is empty or PR_ISID_DIGITS hex digits. */
void pr_name_initiator(char *name, int protocol, const char *text, const char *isid)
{
	const struct form *form = form_for(protocol);
	bool iscsi = protocol == PR_PROTOCOL_ISCSI;
	u8 address[16];

	if (form->address_size) {
		if (scan_address(address, form->address_size, text)) {
			pr_name_address(name, protocol, address);
			return;
		}
		form = form_for(PR_PROTOCOL_OTHER);
	}
	name = pr_escape(append(name, form->prefix), text, strnlen(text, PR_TEXT_MAX), iscsi);
	if (iscsi && *isid)
		pr_escape(append(name, PR_ISID_MARK), isid, strnlen(isid, PR_ISID_DIGITS), true);
}

void pr_name_port(char *name, const char *fabric, const char *target, u16 tag)
{
	fabric = *fabric ? fabric : "-";
	name = append(pr_escape(name, fabric, strnlen(fabric, FABRIC_MAX), true), "/");
	name = pr_escape(name, target, strnlen(target, PR_TEXT_MAX), true);
	snprintf(name, sizeof("/65535"), "/%u", tag);
}

void pr_name_application(char *name, const u8 *bytes)
{
	*bin2hex(append(name, "app/"), bytes, PR_APPLICATION_BYTES) = '\0';
}

/*
 * Takes a canonical name in any letter case, a bare iSCSI name, or naa.<SAS address>. LIO lets a
 * host log in with an empty name, which must be written with its prefix.
 */
int pr_parse_initiator(char *name, const char *typed)
{
	const struct form *form = form_of(typed);
	u8 bytes[PR_ISID_DIGITS / 2];
	char text[PR_TEXT_MAX + 1];
	const char *isid;
	bool bare = !form;
	int length;

	if (bare && strchr(typed, '/'))
		return -EINVAL;
	if (form)
		typed += strlen(form->prefix);
	else
		form = form_for(after(typed, "naa.") ? PR_PROTOCOL_SAS : PR_PROTOCOL_ISCSI);

	isid = typed + pr_host_length(typed);
	length = pr_unescape(text, sizeof(text), typed, isid - typed);
	if (length < 0 || (!length && bare))
		return -EINVAL;
	if (*isid) {
		isid = after(isid, PR_ISID_MARK);
		if (!isid || form->protocol != PR_PROTOCOL_ISCSI ||
		    strlen(isid) != PR_ISID_DIGITS || hex2bin(bytes, isid, sizeof(bytes)))
			return -EINVAL;
	}
	pr_name_initiator(name, form->protocol, text, isid);
	return pr_protocol_of(name) == form->protocol ? 0 : -EINVAL;
}

int pr_parse_group(char *name, const char *typed)
{
	size_t length;

	typed = after(typed, "group/") ?: typed;
	length = strlen(typed);
	if (!length || length > PR_GROUP_MAX)
		return -EINVAL;
	pr_escape(append(name, "group/"), typed, length, true);
	return strchr(name, '%') ? -EINVAL : 0;
}

bool pr_valid_initiator(const char *name)
{
	char canonical[PR_NAME_SIZE];

	return !pr_parse_initiator(canonical, name) && !strcmp(canonical, name);
}

bool pr_valid_group(const char *name)
{
	char canonical[PR_NAME_SIZE];

	return !pr_parse_group(canonical, name) && !strcmp(canonical, name);
}

bool pr_valid_port(const char *name)
{
	char fabric[FABRIC_MAX + 1], target[PR_TEXT_MAX + 1], canonical[PR_NAME_SIZE];
	const char *first = strchr(name, '/'), *last = strrchr(name, '/');
	u16 tag;

	if (first == last || kstrtou16(last + 1, 10, &tag) ||
	    pr_unescape(fabric, sizeof(fabric), name, first - name) <= 0 ||
	    pr_unescape(target, sizeof(target), first + 1, last - first - 1) < 0)
		return false;
	pr_name_port(canonical, fabric, target, tag);
	return !strcmp(canonical, name);
}

bool pr_valid_application(const char *name)
{
	const size_t digits = 2 * PR_APPLICATION_BYTES;

	return !strncmp(name, "app/", 4) && strspn(name + 4, "0123456789abcdef") == digits &&
	       !name[4 + digits];
}
