/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Canonical names of ports, hosts and applications. name.c builds, parses and validates them, and
 * transport_id.c converts them to and from SCSI TransportIDs. No function here sleeps or locks.
 *
 * Each port has exactly one canonical name, so strcmp() tells whether two ports are the same. A
 * name is printable ASCII without spaces: other bytes in the fabric's own name for the port are
 * escaped as %xx, which makes it safe in logs, attributes and JSON.
 *
 *	initiator port	iscsi/<name>,i,0x<ISID>  fc/<hex>  sas/<hex>  srp/<hex>  other/<name>
 *	host		an initiator port without its ISID
 *	target port	<fabric>/<target name>/<TPG tag>
 *	application	app/<hex>, chosen by an initiator; group/<name>, by the administrator
 */
#ifndef PR_NAME_H
#define PR_NAME_H

#include "compat/compat.h"

/* Every buffer that receives a name has this size. */
#define PR_NAME_SIZE 720
/* Maximum length of a fabric's own name for a port, before escaping. */
#define PR_TEXT_MAX 223
#define PR_GROUP_MAX 64
#define PR_APPLICATION_BYTES 16
#define PR_ISID_DIGITS 12
#define PR_ISID_MARK ",i,0x"
#define PR_TRANSPORT_ID_MIN 24
#define PR_TRANSPORT_ID_MAX 248

/**
 * enum pr_protocol - SCSI protocol identifiers (SPC-4 7.6.1)
 * @PR_PROTOCOL_FC: Fibre Channel
 * @PR_PROTOCOL_SRP: SCSI RDMA Protocol
 * @PR_PROTOCOL_ISCSI: iSCSI
 * @PR_PROTOCOL_SAS: SAS, which tcm_loop and vhost also use
 * @PR_PROTOCOL_OTHER: any fabric without a supported TransportID format
 */
enum pr_protocol {
	PR_PROTOCOL_FC = 0x0,
	PR_PROTOCOL_SRP = 0x4,
	PR_PROTOCOL_ISCSI = 0x5,
	PR_PROTOCOL_SAS = 0x6,
	PR_PROTOCOL_OTHER = 0xf,
};

/**
 * struct pr_nexus - an I_T nexus; it does not own its strings
 * @initiator: canonical name of the initiator port
 * @port: canonical name of the target port
 */
struct pr_nexus {
	const char *initiator;
	const char *port;
};

/* core/name.c */
char *pr_escape(char *out, const char *text, size_t length, bool fold_case);
int pr_unescape(char *out, size_t room, const char *name, size_t length);
unsigned int pr_address_size(enum pr_protocol protocol);
enum pr_protocol pr_protocol_of(const char *initiator);
size_t pr_host_length(const char *initiator);
u64 pr_hash_name(const void *name, size_t length);
bool pr_is_port_of(const char *initiator, const char *name);

void pr_name_address(char *name, enum pr_protocol protocol, const u8 *address);
void pr_name_initiator(char *name, int protocol, const char *text, const char *isid);
void pr_name_port(char *name, const char *fabric, const char *target, u16 tag);
void pr_name_application(char *name, const u8 *bytes);

int pr_parse_initiator(char *name, const char *typed);
int pr_parse_group(char *name, const char *typed);

bool pr_valid_initiator(const char *name);
bool pr_valid_port(const char *name);
bool pr_valid_application(const char *name);
bool pr_valid_group(const char *name);

/* core/transport_id.c */
int pr_transport_id_decode(char *name, const u8 *id, size_t room);
size_t pr_transport_id_encode(u8 *id, const char *initiator);

#endif /* PR_NAME_H */
