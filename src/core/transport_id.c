// SPDX-License-Identifier: GPL-2.0-only
/* TransportIDs, SPC-4 7.6.4: the wire form of an initiator port's name. */
#include "core/name.h"

#define ISCSI_WITH_ISID (0x40 | PR_PROTOCOL_ISCSI)
#define ISCSI_HEADER 4
#define ISID_SUFFIX (sizeof(PR_ISID_MARK) - 1 + PR_ISID_DIGITS)

static unsigned int address_offset(enum pr_protocol protocol)
{
	return protocol == PR_PROTOCOL_SAS ? 4 : 8;
}

/* SPC-4 7.6.4.6 */
static int decode_iscsi(char *name, const u8 *id, size_t room)
{
	size_t size = ISCSI_HEADER + get_unaligned_be16(id + 2), length;
	const char *field = (const char *)id + ISCSI_HEADER, *isid = "";
	u8 bytes[PR_ISID_DIGITS / 2];
	char text[PR_TEXT_MAX + 1];

	if (size < PR_TRANSPORT_ID_MIN || size % 4 || size > room)
		return -EINVAL;
	length = strnlen(field, size - ISCSI_HEADER);
	if (length == size - ISCSI_HEADER)
		return -EINVAL;

	if (id[0] == ISCSI_WITH_ISID) {
		if (length < ISID_SUFFIX)
			return -EINVAL;
		isid = field + length - PR_ISID_DIGITS;
		length -= ISID_SUFFIX;
		if (strncasecmp(field + length, PR_ISID_MARK, strlen(PR_ISID_MARK)) ||
		    hex2bin(bytes, isid, sizeof(bytes)))
			return -EINVAL;
	}
	if (length > PR_TEXT_MAX)
		return -EINVAL;

	memcpy(text, field, length);
	text[length] = '\0';
	pr_name_initiator(name, PR_PROTOCOL_ISCSI, text, isid);
	return size;
}

/**
 * pr_transport_id_decode() - convert a TransportID to a canonical name
 * @name: receives the name; PR_NAME_SIZE bytes
 * @id: the TransportID, which is not trusted
 * @room: bytes available at @id
 *
 * Return: the size of the TransportID, or -EINVAL if it is malformed, truncated or unsupported.
 */
int pr_transport_id_decode(char *name, const u8 *id, size_t room)
{
	if (room < PR_TRANSPORT_ID_MIN)
		return -EINVAL;

	switch (id[0]) {
	case PR_PROTOCOL_FC:
	case PR_PROTOCOL_SRP:
	case PR_PROTOCOL_SAS:
		pr_name_address(name, id[0], id + address_offset(id[0]));
		return PR_TRANSPORT_ID_MIN;
	case PR_PROTOCOL_ISCSI:
	case ISCSI_WITH_ISID:
		return decode_iscsi(name, id, room);
	default:
		return -EINVAL;
	}
}

static size_t encode_iscsi(u8 *id, const char *text)
{
	const char *suffix = text + pr_host_length(text);
	char *field = (char *)id + ISCSI_HEADER;
	int length = pr_unescape(field, PR_TEXT_MAX + 1, text, suffix - text);
	size_t size;

	if (length < 0)
		return 0;
	if (*suffix) {
		id[0] = ISCSI_WITH_ISID;
		memcpy(field + length, suffix, ISID_SUFFIX);
		length += ISID_SUFFIX;
	}
	size = max_t(size_t, ALIGN(ISCSI_HEADER + length + 1, 4), PR_TRANSPORT_ID_MIN);
	put_unaligned_be16(size - ISCSI_HEADER, id + 2);
	return size;
}

/**
 * pr_transport_id_encode() - convert a canonical name to a TransportID
 * @id: receives the TransportID; PR_TRANSPORT_ID_MAX bytes
 * @initiator: canonical name of an initiator port
 *
 * Return: the size of the TransportID, or 0 if the port's protocol has no format for one.
 */
size_t pr_transport_id_encode(u8 *id, const char *initiator)
{
	enum pr_protocol protocol = pr_protocol_of(initiator);
	const char *text = strchr(initiator, '/') + 1;

	memset(id, 0, PR_TRANSPORT_ID_MAX);
	id[0] = protocol;
	if (protocol == PR_PROTOCOL_ISCSI)
		return encode_iscsi(id, text);
	if (protocol == PR_PROTOCOL_OTHER ||
	    hex2bin(id + address_offset(protocol), text, pr_address_size(protocol)))
		return 0;
	return PR_TRANSPORT_ID_MIN;
}
