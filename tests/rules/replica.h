/* SPDX-License-Identifier: GPL-2.0-only */
/* One server's copy of a unit, which uses a state device in the way that the module does. */
#ifndef REPLICA_H
#define REPLICA_H

#include "disk.h"
#include "unit.h"

struct replica {
	struct pr_object object;
	struct pr_table table;
	struct pr_log log;
	enum pr_condition condition;
	bool replaced; /* readers may see the last rewrite */
};

/* A change, which registers or removes a range of numbered initiator ports. */
struct edit {
	unsigned int first, count;
	u64 key; /* 0 removes them */
	bool rewrites; /* even if it could be appended */
};

void replica_init(struct replica *replica, struct server *server, const char *serial);
void replica_exit(struct replica *replica);
int replica_load(struct replica *replica);
int replica_change(struct replica *replica, struct edit edit);
int replica_mark_lost(struct replica *replica);
int record_read(struct pr_object *record, struct pr_blob *text);
int record_write(struct pr_object *record, char letter, size_t size, unsigned int flags);
int record_remove(struct pr_object *record);

#define replica_edit(replica, ...) replica_change(replica, (struct edit){ __VA_ARGS__ })
#define replica_compact(replica) replica_edit(replica, .rewrites = true)

#endif /* REPLICA_H */
