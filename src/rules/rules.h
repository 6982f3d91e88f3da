/* SPDX-License-Identifier: GPL-2.0-only */
/* The rules: what each command may do, and what it changes. They know nothing of LIO. */
#ifndef PR_RULES_H
#define PR_RULES_H

#include "pr_core.h"

#define PR_MAX_LIST (256 * 1024)

/* The kernel's names for the first two differ between versions. */
#define PR_OP_RESERVE_6 0x16
#define PR_OP_RELEASE_6 0x17
#define PR_OP_RESERVE_10 0x56
#define PR_OP_RELEASE_10 0x57
#define PR_OP_IN 0x5e
#define PR_OP_OUT 0x5f

enum pr_in_action {
	PR_IN_READ_KEYS,
	PR_IN_READ_RESERVATION,
	PR_IN_REPORT_CAPABILITIES,
	PR_IN_READ_FULL_STATUS,
};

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
	/* 01-100's codes for these have since been taken. */
	PR_OUT_SET_CAPABILITIES = 0x1d,
	PR_OUT_ASSOCIATE,
	PR_OUT_UNASSOCIATE,
};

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
	PR_NEEDS_ATTENDANCE,
	PR_NR_RESULTS,
};

struct pr_answer {
	const char *name;
	u8 status;
	u8 key, asc, ascq;
};

enum pr_health {
	PR_HEALTH_OK,
	PR_HEALTH_LOST,
	PR_HEALTH_UNREACHABLE, /* the state cannot be read at present */
	PR_HEALTH_BLOCKED, /* it is in a newer format, or another unit's */
};

/* What the persistent reservation leaves to a nexus. */
enum pr_standing {
	PR_ADMITTED,
	PR_READS_ONLY,
	PR_EXCLUDED,
};

/* Who holds the SPC-2 reservation, as a command's sender sees it. */
enum pr_spc2 {
	PR_SPC2_FREE,
	PR_SPC2_OWN,
	PR_SPC2_FOREIGN,
};

/* Which way a command that reaches the medium moves its data. */
enum pr_direction {
	PR_NO_MEDIUM,
	PR_DATA_OUT,
	PR_DATA_IN,
};

struct pr_target_port {
	const char *name;
	u16 rtpi;
	bool disabled;
	bool absent; /* its server is down */
};

/* The target ports that export the unit, and who is logged in through them. */
struct pr_topology {
	struct pr_target_port *ports;
	struct pr_nexus *logins;
	unsigned int nr_ports;
	unsigned int nr_former; /* ports after those, which only registrations still name */
	unsigned int nr_logins;
	const char **servers; /* of the logins, if there are several */
};

/* What the rules need to know beyond the table. */
struct pr_context {
	struct pr_nexus sender;
	const struct pr_nexus *spc2_holder;
	struct pr_topology topology; /* may be empty unless pr_*_needs_topology() */
	bool lost;
	bool can_persist;
	bool force_aptpl;
	bool unsaved; /* the table should persist, but no save of it has succeeded */
};

/* Where a basic parameter list has its flags. */
#define PR_OUT_FLAGS 20

/* A parsed PERSISTENT RESERVE OUT. It points into the parameter list. */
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
	bool use_application_name; /* the mode that SET CAPABILITIES asks for */
	u16 rtpi;
	const u8 *application;
	const u8 *ids; /* NULL if the TransportIDs overrun the list */
	size_t ids_length;
};

static inline u8 pr_service_action(const u8 *cdb)
{
	return cdb[1] & 0x1f;
}

/* A topology is one allocation. */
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

/* rules/admin.c: each returns 0, or an errno with its cause in *why. */
void pr_admin_clear(struct pr_change *change);
void pr_admin_replaced(struct pr_change *change);
int pr_admin_evict_key(struct pr_change *change, u64 key, const char **why);
int pr_admin_evict_initiator(struct pr_change *change, const char *initiator, const char **why);
int pr_admin_configure(struct pr_change *change, const struct pr_settings *settings,
		       const char **why);
int pr_admin_group(struct pr_change *change, const char *host, const char *group, const char **why);

#endif /* PR_RULES_H */
