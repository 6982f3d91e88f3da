/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The SCSI reservation rules: which commands are allowed, and what each one changes. They do no I/O
 * and know nothing of LIO, so they also build in user space, for the tool and the tests.
 *
 *	access.c		checks any command against the reservations, on the I/O path
 *	request.c		parses PERSISTENT RESERVE OUT into a struct pr_request
 *	pr_out.c		decides that request, with register.c and preempt.c
 *	pr_in.c			builds the data of PERSISTENT RESERVE IN
 *	spc2.c			decides RESERVE and RELEASE, (6) and (10)
 *	admin.c, widen.c	decide the administrator's changes
 *	array.c, alua.c		make several servers one array: see array.h
 *	answer.c		maps each enum pr_result to status and sense
 *
 * A decision is only staged, in a struct pr_change. The caller saves and publishes it. pr_core.h
 * defines "table writer". Numbers such as 03-337 name T10 proposals.
 */
#ifndef PR_RULES_H
#define PR_RULES_H

#include "pr_core.h"

#define PR_MAX_LIST (256 * 1024)

/* Operation codes. The kernel's own names for the first two differ between versions. */
#define PR_OP_RESERVE_6 0x16
#define PR_OP_RELEASE_6 0x17
#define PR_OP_RESERVE_10 0x56
#define PR_OP_RELEASE_10 0x57
#define PR_OP_IN 0x5e
#define PR_OP_OUT 0x5f

/**
 * enum pr_in_action - service actions of PERSISTENT RESERVE IN
 * @PR_IN_READ_KEYS: READ KEYS
 * @PR_IN_READ_RESERVATION: READ RESERVATION
 * @PR_IN_REPORT_CAPABILITIES: REPORT CAPABILITIES
 * @PR_IN_READ_FULL_STATUS: READ FULL STATUS
 */
enum pr_in_action {
	PR_IN_READ_KEYS,
	PR_IN_READ_RESERVATION,
	PR_IN_REPORT_CAPABILITIES,
	PR_IN_READ_FULL_STATUS,
};

/**
 * enum pr_out_action - service actions of PERSISTENT RESERVE OUT
 * @PR_OUT_REGISTER: REGISTER
 * @PR_OUT_RESERVE: RESERVE
 * @PR_OUT_RELEASE: RELEASE
 * @PR_OUT_CLEAR: CLEAR
 * @PR_OUT_PREEMPT: PREEMPT
 * @PR_OUT_PREEMPT_AND_ABORT: PREEMPT AND ABORT
 * @PR_OUT_REGISTER_AND_IGNORE: REGISTER AND IGNORE EXISTING KEY
 * @PR_OUT_REGISTER_AND_MOVE: REGISTER AND MOVE
 * @PR_OUT_REPLACE_LOST: REPLACE LOST RESERVATION
 * @PR_OUT_SET_CAPABILITIES: SET CAPABILITIES (01-100)
 * @PR_OUT_ASSOCIATE: ASSOCIATE (01-100)
 * @PR_OUT_UNASSOCIATE: UNASSOCIATE (01-100)
 *
 * 01-100 proposed 07h to 09h for its three actions. They are moved because the standard has since
 * used those codes.
 */
enum pr_out_action {
	PR_OUT_REGISTER,
	PR_OUT_RESERVE,
	PR_OUT_RELEASE,
	PR_OUT_CLEAR,
	PR_OUT_PREEMPT,
	PR_OUT_PREEMPT_AND_ABORT,
	PR_OUT_REGISTER_AND_IGNORE,
	PR_OUT_REGISTER_AND_MOVE,
	PR_OUT_REPLACE_LOST,
	PR_OUT_SET_CAPABILITIES = 0x1d,
	PR_OUT_ASSOCIATE,
	PR_OUT_UNASSOCIATE,
};

/**
 * enum pr_result - the outcome of a command; pr_answers[] has the status and sense of each
 * @PR_GOOD: success; from an access check, the command may proceed
 * @PR_CONFLICT: RESERVATION CONFLICT
 * @PR_ABORTED: TASK ABORTED
 * @PR_BUSY: BUSY
 * @PR_INVALID_CDB: invalid field in the CDB
 * @PR_WRONG_DIRECTION: the data transfer's direction contradicts the opcode
 * @PR_INVALID_LIST: invalid field in the parameter list
 * @PR_LIST_LENGTH: parameter list length error
 * @PR_INVALID_RELEASE: invalid release of a persistent reservation
 * @PR_NO_RESOURCES: insufficient registration resources
 * @PR_REGISTRATIONS_PRESENT: a 01-100 mode cannot change while there are registrations
 * @PR_NO_ASSOCIATION: the initiator port lacks the required application name (01-100)
 * @PR_SAVE_FAILED: the change could not be written to stable storage
 * @PR_STATE_LOST: persistent reservation information lost
 * @PR_BECOMING_READY: NOT READY, in process of becoming ready
 * @PR_NEEDS_INTERVENTION: NOT READY, manual intervention required
 * @PR_STANDBY: NOT READY, target port in standby state
 * @PR_NR_RESULTS: number of results
 */
enum pr_result {
	PR_GOOD,
	PR_CONFLICT,
	PR_ABORTED,
	PR_BUSY,
	PR_INVALID_CDB,
	PR_WRONG_DIRECTION,
	PR_INVALID_LIST,
	PR_LIST_LENGTH,
	PR_INVALID_RELEASE,
	PR_NO_RESOURCES,
	PR_REGISTRATIONS_PRESENT,
	PR_NO_ASSOCIATION,
	PR_SAVE_FAILED,
	PR_STATE_LOST,
	PR_BECOMING_READY,
	PR_NEEDS_INTERVENTION,
	PR_STANDBY,
	PR_NR_RESULTS,
};

/**
 * struct pr_answer - how an &enum pr_result is reported
 * @name: its name in traces and messages
 * @status: SCSI status
 * @key: sense key, if @status is CHECK CONDITION
 * @asc: additional sense code
 * @ascq: additional sense code qualifier
 */
struct pr_answer {
	const char *name;
	u8 status;
	u8 key, asc, ascq;
};

/**
 * enum pr_health - whether a unit's saved state is usable
 * @PR_HEALTH_OK: it is
 * @PR_HEALTH_LOST: it is damaged beyond repair
 * @PR_HEALTH_UNREACHABLE: it cannot be read at present, but a retry may succeed
 * @PR_HEALTH_BLOCKED: it needs the administrator: it is in a newer format, or another unit's
 */
enum pr_health {
	PR_HEALTH_OK,
	PR_HEALTH_LOST,
	PR_HEALTH_UNREACHABLE,
	PR_HEALTH_BLOCKED,
};

/**
 * enum pr_standing - the access rights of a nexus under the persistent reservation
 * @PR_ADMITTED: full access
 * @PR_READS_ONLY: only the commands that Write Exclusive allows from others
 * @PR_EXCLUDED: only the commands that Exclusive Access allows from others
 */
enum pr_standing {
	PR_ADMITTED,
	PR_READS_ONLY,
	PR_EXCLUDED,
};

/**
 * enum pr_spc2 - who holds the SPC-2 reservation, relative to a command's sender
 * @PR_SPC2_FREE: nobody
 * @PR_SPC2_OWN: the sender's nexus
 * @PR_SPC2_FOREIGN: another nexus
 */
enum pr_spc2 {
	PR_SPC2_FREE,
	PR_SPC2_OWN,
	PR_SPC2_FOREIGN,
};

/**
 * enum pr_direction - the data direction that an opcode implies for access to the medium
 * @PR_NO_MEDIUM: not a known read or write command
 * @PR_DATA_OUT: it writes the medium
 * @PR_DATA_IN: it reads the medium
 */
enum pr_direction {
	PR_NO_MEDIUM,
	PR_DATA_OUT,
	PR_DATA_IN,
};

/**
 * struct pr_target_port - a target port in a &struct pr_topology
 * @name: canonical name
 * @rtpi: relative target port identifier, or 0 if it has none
 * @disabled: its target portal group is disabled
 * @absent: its server is down
 * @lun: for a port of this server, the number under which its TPG has the unit
 */
struct pr_target_port {
	const char *name;
	u16 rtpi;
	bool disabled;
	bool absent;
	u64 lun;
};

/**
 * struct pr_topology - a snapshot of a unit's target ports and sessions
 * @ports: @nr_ports ports that export the unit, followed by @nr_former former ports
 * @logins: the nexus of each session
 * @nr_ports: number of ports that export the unit
 * @nr_former: number of ports that no longer export it, but that registrations may still name
 * @nr_logins: number of @logins
 * @servers: in a cluster, the name of the server that has each of @logins; otherwise NULL
 * @lacks_logins: some server could not list its sessions
 */
struct pr_topology {
	struct pr_target_port *ports;
	struct pr_nexus *logins;
	unsigned int nr_ports;
	unsigned int nr_former;
	unsigned int nr_logins;
	const char **servers;
	bool lacks_logins;
};

/**
 * struct pr_context - what the rules need to know beyond the table
 * @sender: the nexus that sent the command
 * @spc2_holder: the holder of the SPC-2 reservation, or NULL
 * @topology: may be empty unless pr_in_needs_topology() or pr_out_needs_topology() is true
 * @lost: the unit's health is PR_HEALTH_LOST
 * @can_persist: the unit has somewhere to save its state, so it supports APTPL
 * @force_aptpl: the table persists whatever APTPL bit initiators send
 * @unsaved: the table should persist, but no save of it has succeeded
 */
struct pr_context {
	struct pr_nexus sender;
	const struct pr_nexus *spc2_holder;
	struct pr_topology topology;
	bool lost;
	bool can_persist;
	bool force_aptpl;
	bool unsaved;
};

/* Offset of the flags byte in the basic PERSISTENT RESERVE OUT parameter list. */
#define PR_OUT_FLAGS 20

/**
 * struct pr_request - a parsed PERSISTENT RESERVE OUT; it points into the parameter list
 * @action: an &enum pr_out_action
 * @scope: SCOPE, not yet validated
 * @type: TYPE, not yet validated
 * @key: RESERVATION KEY
 * @action_key: SERVICE ACTION RESERVATION KEY
 * @spec_i_pt: the SPEC_I_PT bit
 * @all_tg_pt: the ALL_TG_PT bit
 * @aptpl: the APTPL bit
 * @unreg: the UNREG bit of REGISTER AND MOVE
 * @ignore_target_port: the IGNORE TARGET PORT bit, or the mode that SET CAPABILITIES asks for
 * @use_application_name: the mode that SET CAPABILITIES asks for
 * @rtpi: relative target port identifier of the destination of REGISTER AND MOVE
 * @application: the application name of ASSOCIATE or UNASSOCIATE
 * @ids: the TransportIDs; NULL if the list has no field for them, or if they overrun it
 * @ids_length: bytes at @ids
 */
struct pr_request {
	u8 action;
	u8 scope;
	u8 type;
	u64 key;
	u64 action_key;
	bool spec_i_pt;
	bool all_tg_pt;
	bool aptpl;
	bool unreg;
	bool ignore_target_port;
	bool use_application_name;
	u16 rtpi;
	const u8 *application;
	const u8 *ids;
	size_t ids_length;
};

/**
 * pr_service_action() - extract the SERVICE ACTION field
 * @cdb: the command's CDB
 *
 * Return: bits 0 to 4 of byte 1.
 */
static inline u8 pr_service_action(const u8 *cdb)
{
	return cdb[1] & 0x1f;
}

/**
 * pr_topology_free() - free a topology's arrays and names
 * @topology: the topology; all of its data is one allocation, which starts at ->ports
 *
 * Context: Process context. May sleep.
 */
static inline void pr_topology_free(struct pr_topology *topology)
{
	kvfree(topology->ports);
}

/* rules/answer.c */
extern const struct pr_answer pr_answers[PR_NR_RESULTS];
const char *pr_out_action_name(u8 action);

/* rules/access.c */
extern const u8 pr_directions[256];
extern const u8 pr_any_read[16], pr_any_write[16];
enum pr_direction pr_direction_32(const u8 *cdb);
enum pr_standing pr_standing(struct pr_table *table, const struct pr_nexus *nexus, u64 *version);
enum pr_result pr_check_health(const u8 *cdb, enum pr_health health);
enum pr_result pr_check_access(const u8 *cdb, enum pr_standing standing);
enum pr_result pr_check_spc2(const u8 *cdb, enum pr_spc2 spc2, bool report_spc2);
bool pr_reports_attention(const u8 *cdb);

/**
 * pr_direction_of() - get the data direction that a command's opcode implies
 * @cdb: the command's CDB
 *
 * Return: the direction, or PR_NO_MEDIUM if it is not a known read or write command.
 */
static inline enum pr_direction pr_direction_of(const u8 *cdb)
{
	return cdb[0] == 0x7f ? pr_direction_32(cdb) : pr_directions[cdb[0]];
}

/* rules/spc2.c */
enum pr_result pr_spc2_decide(struct pr_table *table, const struct pr_nexus *sender, const u8 *cdb,
			      enum pr_spc2 *spc2);

/* rules/request.c */
enum pr_result pr_out_parse(struct pr_request *req, const struct pr_settings *settings,
			    const u8 *cdb, const u8 *list, size_t length);
bool pr_out_needs_topology(const struct pr_request *req);
bool pr_out_may_need_topology(const u8 *cdb, u8 flags);

/* pr_out.c */
enum pr_result pr_out_decide(struct pr_change *change, const struct pr_request *req,
			     const struct pr_context *ctx);

/* pr_in.c */
bool pr_in_needs_topology(const u8 *cdb);
enum pr_result pr_in_report(struct pr_table *table, const struct pr_context *ctx, const u8 *cdb,
			    u8 *buffer, size_t *length);

/* rules/widen.c */
int pr_widen(struct pr_change *change, const struct pr_entry **obstacle);

/* rules/admin.c */
void pr_admin_clear(struct pr_change *change);
void pr_admin_replaced(struct pr_change *change);
int pr_admin_evict_key(struct pr_change *change, u64 key, const char **why);
int pr_admin_evict_initiator(struct pr_change *change, const char *initiator, const char **why);
int pr_admin_configure(struct pr_change *change, const struct pr_settings *settings,
		       const char **why);
int pr_admin_group(struct pr_change *change, const char *host, const char *group, const char **why);

#endif /* PR_RULES_H */
