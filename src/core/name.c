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

/**
 * pr_escape() - copy text, writing each byte that a name may not contain in percent encoding
 * @out: room for 3 * @length characters and a NUL
 * @text: the text
 * @length: bytes of @text
 * @fold_case: convert letters to lower case
 *
 * Return: the address of the terminating NUL in @out.
 */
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

/**
 * pr_unescape() - reverse pr_escape()
 * @out: receives the text and a NUL
 * @room: size of @out, at least 1
 * @name: the escaped text
 * @length: bytes of @name
 *
 * Return: the length of the text, or -EINVAL for a bad escape, a NUL byte or too little room.
 */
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

/**
 * pr_address_size() - get the size of a protocol's binary port address
 * @protocol: the protocol
 *
 * Return: the size in bytes, or 0 if the protocol names its ports by text.
 */
unsigned int pr_address_size(enum pr_protocol protocol)
{
	return form_for(protocol)->address_size;
}

/**
 * pr_protocol_of() - get an initiator port's protocol from the prefix of its name
 * @initiator: canonical name of an initiator port
 *
 * Return: the protocol; PR_PROTOCOL_OTHER for an unknown prefix.
 */
enum pr_protocol pr_protocol_of(const char *initiator)
{
	const struct form *form = form_of(initiator);

	return form ? form->protocol : PR_PROTOCOL_OTHER;
}

/**
 * pr_host_length() - measure the host part of an initiator port's name
 * @initiator: canonical name of an initiator port
 *
 * Return: the length of the name without its ISID suffix.
 */
size_t pr_host_length(const char *initiator)
{
	return strcspn(initiator, ",");
}

/**
 * pr_hash_name() - hash a text, alike on every server and in every release
 * @name: the text
 * @length: bytes of @name
 *
 * Return: its 64-bit FNV-1a hash.
 */
u64 pr_hash_name(const void *name, size_t length)
{
	u64 hash = 0xcbf29ce484222325;

	for (size_t i = 0; i < length; i++)
		hash = (hash ^ ((const u8 *)name)[i]) * 0x100000001b3;
	return hash;
}

/**
 * pr_is_port_of() - match an initiator port against a port or a host
 * @initiator: canonical name of an initiator port
 * @name: canonical name of an initiator port or of a host
 *
 * Return: true if @initiator is @name, or is a port of the host @name.
 */
bool pr_is_port_of(const char *initiator, const char *name)
{
	size_t length = strlen(name);

	return !strncmp(initiator, name, length) &&
	       (!initiator[length] || initiator[length] == ',');
}

/**
 * pr_name_address() - build the canonical name of an initiator port from its binary address
 * @name: receives the name; PR_NAME_SIZE bytes
 * @protocol: FC, SAS or SRP
 * @address: pr_address_size() bytes
 */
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

/**
 * pr_name_initiator() - build the canonical name of an initiator port from the fabric's name
 * @name: receives the name; PR_NAME_SIZE bytes
 * @protocol: a SCSI protocol identifier
 * @text: the fabric's name for the port
 * @isid: PR_ISID_DIGITS hex digits, or ""; used for iSCSI only
 *
 * An unknown protocol, or an address that cannot be parsed, gives a name under "other/".
 */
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

/**
 * pr_name_port() - build the canonical name of a target port
 * @name: receives the name; PR_NAME_SIZE bytes
 * @fabric: name of the fabric driver
 * @target: the target's name or WWN
 * @tag: the target portal group tag
 */
void pr_name_port(char *name, const char *fabric, const char *target, u16 tag)
{
	fabric = *fabric ? fabric : "-";
	name = append(pr_escape(name, fabric, strnlen(fabric, FABRIC_MAX), true), "/");
	name = pr_escape(name, target, strnlen(target, PR_TEXT_MAX), true);
	snprintf(name, sizeof("/65535"), "/%u", tag);
}

/**
 * pr_name_application() - build the canonical form of a 01-100 application name
 * @name: receives the name; PR_NAME_SIZE bytes
 * @bytes: PR_APPLICATION_BYTES bytes from the parameter list
 */
void pr_name_application(char *name, const u8 *bytes)
{
	*bin2hex(append(name, "app/"), bytes, PR_APPLICATION_BYTES) = '\0';
}

/**
 * pr_parse_initiator() - make a user's name for an initiator port or host canonical
 * @name: receives the name; PR_NAME_SIZE bytes
 * @typed: a canonical name in any letter case, a bare iSCSI name, or naa.<SAS address>
 *
 * LIO lets a host log in with an empty name. That name is accepted only with its prefix, as in
 * "iscsi/".
 *
 * Return: 0 or -EINVAL.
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

/**
 * pr_parse_group() - make a user's name for a group canonical
 * @name: receives the name; PR_NAME_SIZE bytes
 * @typed: the name, with or without "group/"
 *
 * Return: 0, or -EINVAL if it is empty, is longer than PR_GROUP_MAX or would need escaping.
 */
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

/**
 * pr_valid_initiator() - validate the name of an initiator port or host
 * @name: an untrusted string
 *
 * Return: true if @name is in canonical form.
 */
bool pr_valid_initiator(const char *name)
{
	char canonical[PR_NAME_SIZE];

	return !pr_parse_initiator(canonical, name) && !strcmp(canonical, name);
}

/**
 * pr_valid_group() - validate the name of a group
 * @name: an untrusted string
 *
 * Return: true if @name is in canonical form.
 */
bool pr_valid_group(const char *name)
{
	char canonical[PR_NAME_SIZE];

	return !pr_parse_group(canonical, name) && !strcmp(canonical, name);
}

/**
 * pr_valid_port() - validate the name of a target port
 * @name: an untrusted string
 *
 * Return: true if @name is in canonical form.
 */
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

/**
 * pr_valid_application() - validate an application name
 * @name: an untrusted string
 *
 * Return: true if @name is in canonical form.
 */
bool pr_valid_application(const char *name)
{
	const size_t digits = 2 * PR_APPLICATION_BYTES;

	return !strncmp(name, "app/", 4) && strspn(name + 4, "0123456789abcdef") == digits &&
	       !name[4 + digits];
}
