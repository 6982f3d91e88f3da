/* SPDX-License-Identifier: GPL-2.0-only */
/* A logical unit that drives the rules as the kernel side does, with its state file in memory. */
#ifndef UNIT_H
#define UNIT_H

#include "store/history/history.h"
#include "wire.h"

#define UNIT_PORTS 4
#define UNIT_SESSIONS 16
#define UNIT_NOBODY (-1)

struct unit {
	struct pr_table table;
	enum pr_health health;
	bool no_serial;
	bool force_aptpl;
	int spc2_holder;
	struct pr_blob file; /* empty if there is none */
	struct pr_log log;
	struct pr_history history;
	u64 clock; /* the time of the last event; while it is 0, commands make none */
	unsigned int nr_ports;
	struct pr_target_port ports[UNIT_PORTS];
	unsigned int nr_sessions;
	struct pr_nexus sessions[UNIT_SESSIONS];
	char initiators[UNIT_SESSIONS][PR_NAME_SIZE];
	unsigned long attentions[UNIT_SESSIONS];
	struct reply reply; /* to the last command */
};

/* unit.c */
void unit_init(struct unit *unit, unsigned int nr_ports);
void unit_destroy(struct unit *unit);
int unit_login(struct unit *unit, const char *initiator, unsigned int port);
void unit_reuse_session(struct unit *unit, int session, const char *initiator, unsigned int port);
void unit_begin(struct unit *unit, struct pr_change *change);
int unit_commit(struct unit *unit, struct pr_change *change);
int unit_conclude(struct unit *unit, struct pr_change *change, int ret, const char *why);
int unit_configure(struct unit *unit, const struct pr_settings *settings);
int unit_group(struct unit *unit, const char *host, const char *group);
void unit_set_file(struct unit *unit, const void *data, size_t size);
void unit_write_commit_offset(struct unit *unit);
int unit_restart(struct unit *unit);
uint32_t unit_send_list(struct unit *unit, int session, const u8 *cdb, const u8 *list,
			size_t length);
uint32_t unit_send(struct unit *unit, int session, struct command command);

/* checksums.c */
void commit_version_1(u8 *file, size_t length);
void fix_file_checksums(u8 *file, size_t size);
void fix_copy_checksums(u8 *copy, size_t span);

/* table.c */
char *table_describe(struct pr_table *table);
void table_verify(struct pr_table *table);

#endif /* UNIT_H */
