/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The registration table of one logical unit.
 *
 * A view is one version of the table, and an entry belongs to the versions in [born, died). The
 * one writer stages a change in the next version, where no reader looks, and publishes it by
 * replacing the view. However large it is, a change therefore appears at once and cannot fail
 * half-way. Readers hold only the RCU read lock.
 */
#ifndef PR_CORE_H
#define PR_CORE_H

#include "core/name.h"

#define PR_DEFAULT_ENTRIES 131072
/* The most entries of one kind, whatever the settings or a state file say. */
#define PR_MAX_ENTRIES 1048576
/* How many removed registrants are remembered until they log in and hear of it. */
#define PR_MAX_ABSENT 4096
/* The same when memory is short, and how many entries a host can then still make for itself. */
#define PR_ALLOWANCE 64

/* SPC-4 6.15.3.4 */
enum pr_res_type {
	PR_TYPE_NONE = 0,
	PR_TYPE_WE = 1,
	PR_TYPE_EA = 3,
	PR_TYPE_WE_RO = 5,
	PR_TYPE_EA_RO = 6,
	PR_TYPE_WE_AR = 7,
	PR_TYPE_EA_AR = 8,
};

/* Bit numbers. Each is reported as 06/2A/(PR_ATTENTION_ASCQ + bit). */
enum pr_attention {
	PR_RESERVATIONS_PREEMPTED,
	PR_RESERVATIONS_RELEASED,
	PR_REGISTRATIONS_PREEMPTED,
	PR_NR_ATTENTIONS,
};

#define PR_ATTENTION_ASC 0x2a
#define PR_ATTENTION_ASCQ 0x03

/* What one registration covers. The numbers are part of the state format. */
enum pr_identity_mode {
	PR_IDENTITY_NEXUS,
	PR_IDENTITY_PORT,
	PR_IDENTITY_HOST,
	PR_IDENTITY_APPLICATION,
	PR_NR_IDENTITY_MODES,
};

struct pr_settings {
	u32 max_registrations;
	u8 identity;
	bool report_spc2;
	bool selective_preempt;
	bool application_names;
	/* The two modes of 01-100, which initiators set. */
	bool use_application_name;
	bool ignore_target_port;
};

enum pr_kind {
	PR_GROUP_MEMBER, /* host -> group */
	PR_ASSOCIATION, /* initiator port -> application name */
	PR_REGISTRATION, /* identity -> key, and the nexus that it was made for */
	PR_NR_KINDS,
};

/* What an entry is found by. @name need not end at @length; a NULL @port is every port. */
struct pr_identity {
	enum pr_kind kind;
	const char *name;
	size_t length;
	const char *port;
};

/* A target port's name, shared by the registrations made through it. */
struct pr_port {
	struct rb_node node;
	struct rcu_head rcu;
	unsigned int users;
	char name[];
};

/* Once staged, an entry's content is constant: a new key makes a new entry. */
struct pr_entry {
	struct rhash_head hash;
	struct list_head link; /* in pr_change.added, pr_table.entries or pr_table.absent */
	union {
		struct list_head removal; /* in pr_change.removed */
		struct rcu_head rcu;
	};
	struct rb_node by_key;
	u64 born;
	u64 died;
	u64 key;
	struct pr_port *port;
	unsigned long attentions; /* not yet reported to any session */
	u16 length;
	u16 value_offset; /* 0 when the value is the name */
	u8 kind;
	bool any_port;
	bool on_credit; /* it was made past the memory budget */
	char name[];
};

/* Who has sent RESERVE(6). It is constant, and belongs to the views that point at it. */
struct pr_spc2_holder {
	struct rcu_head rcu;
	u64 server; /* that has its session, in a cluster; otherwise 0 */
	struct pr_nexus nexus;
	char names[];
};

struct pr_view {
	u64 version;
	u32 generation;
	u8 type;
	bool aptpl;
	const struct pr_entry *holder; /* NULL without a reservation, and for all registrants */
	struct pr_spc2_holder *spc2; /* never beside a registration */
	struct pr_settings settings;
	u32 count[PR_NR_KINDS];
	size_t text_bytes; /* of all names, to tell how large a snapshot is */
	size_t id_bytes; /* of all TransportIDs, for READ FULL STATUS */
	struct rcu_head rcu;
};

struct pr_table {
	struct pr_view __rcu *view;
	struct rhashtable by_identity;
	/* The rest is the writer's. */
	struct rb_root by_key;
	struct rb_root ports;
	struct list_head entries[PR_NR_KINDS]; /* oldest first */
	struct list_head absent; /* removed, with a unit attention to collect */
	unsigned int nr_absent;
};

struct pr_change {
	struct pr_table *table;
	struct pr_view *now;
	struct pr_view *next;
	struct list_head added;
	struct list_head removed;
	u32 limit; /* on the entries of each kind */
	const char *initiator; /* who asks, if the change is to keep within the memory budget */
	const struct pr_entry *sender; /* gets no unit attention */
	unsigned long tell_removed; /* unit attentions, as a mask */
	unsigned long tell_others;
	bool abort; /* the commands of the removed registrants */
	bool lun_reset; /* in a cluster: the commands of every other server */
	bool transient; /* it concerns the SPC-2 holder alone */
};

/* In bytes, for the entries of all tables together. */
extern unsigned long pr_memory_limit;
extern const struct pr_settings pr_default_settings;
extern const char *const pr_identity_names[PR_NR_IDENTITY_MODES];

static inline bool pr_type_valid(u8 type)
{
	return type == PR_TYPE_WE || type == PR_TYPE_EA ||
	       (type >= PR_TYPE_WE_RO && type <= PR_TYPE_EA_AR);
}

static inline bool pr_type_all_registrants(u8 type)
{
	return type == PR_TYPE_WE_AR || type == PR_TYPE_EA_AR;
}

/* Registrants only, or all registrants. */
static inline bool pr_type_shared(u8 type)
{
	return type >= PR_TYPE_WE_RO;
}

/* SPC-4 5.13.10. @entry may be NULL. */
static inline bool pr_is_holder(const struct pr_view *view, const struct pr_entry *entry)
{
	return entry && (entry == view->holder || pr_type_all_registrants(view->type));
}

static inline bool pr_has_holder(const struct pr_view *view)
{
	return pr_type_all_registrants(view->type) ? view->count[PR_REGISTRATION] : !!view->holder;
}

/* An application's name or, for a registration, an initiator port. */
static inline const char *pr_entry_value(const struct pr_entry *entry)
{
	return entry->name + entry->value_offset;
}

static inline struct pr_identity pr_entry_identity(const struct pr_entry *entry)
{
	return (struct pr_identity){ entry->kind, entry->name, entry->length,
				     entry->any_port ? NULL : entry->port->name };
}

/* The published view, for the writer. */
static inline struct pr_view *pr_table_view(const struct pr_table *table)
{
	return rcu_dereference_protected(table->view, true);
}

#define pr_for_each_entry(entry, table, kind) \
	list_for_each_entry(entry, &(table)->entries[kind], link)
#define pr_for_each_with_key(entry, table, key) \
	for (entry = pr_first_with_key(table, key); entry; entry = pr_next_with_key(entry))

/* pr_core.c */
unsigned long pr_memory_used(void);
int pr_table_init(struct pr_table *table);
void pr_table_destroy(struct pr_table *table);
const char *pr_type_name(u8 type);
struct pr_entry *pr_lookup(struct pr_table *table, const struct pr_view *view,
			   const struct pr_identity *identity);
struct pr_entry *pr_first_with_key(const struct pr_table *table, u64 key);
struct pr_entry *pr_next_with_key(const struct pr_entry *entry);

/* core/change.c: begin, stage, then either discard or prepare, publish and finish. */
int pr_change_begin(struct pr_change *change, struct pr_table *table);
int pr_change_follow(struct pr_change *change, const struct pr_change *earlier);
int pr_change_register(struct pr_change *change, const struct pr_identity *identity,
		       const struct pr_nexus *nexus, u64 key);
int pr_change_alias(struct pr_change *change, enum pr_kind kind, const char *name,
		    const char *application);
void pr_change_remove(struct pr_change *change, struct pr_entry *entry);
void pr_change_remove_all(struct pr_change *change, enum pr_kind kind);
void pr_change_reset(struct pr_change *change);
void pr_change_reserve(struct pr_change *change, const struct pr_entry *holder, u8 type);
void pr_change_release(struct pr_change *change);
void pr_change_release_if_abandoned(struct pr_change *change);
int pr_change_spc2(struct pr_change *change, const struct pr_nexus *holder);
bool pr_change_removes(const struct pr_change *change, const struct pr_entry *entry);
bool pr_change_reconfigures(const struct pr_change *change);
bool pr_change_alters_table(const struct pr_change *change);
unsigned long pr_change_attentions(const struct pr_change *change, const struct pr_entry *entry);
void pr_change_discard(struct pr_change *change);
void pr_change_prepare(struct pr_change *change);
void pr_change_publish(struct pr_change *change);
void pr_change_finish(struct pr_change *change);

/* All three steps, for a table that has no sessions to tell. */
static inline void pr_change_apply(struct pr_change *change)
{
	pr_change_prepare(change);
	pr_change_publish(change);
	pr_change_finish(change);
}

/* core/identity.c */
bool pr_identify(struct pr_table *table, const struct pr_view *view, const struct pr_nexus *nexus,
		 const char *application, struct pr_identity *identity);
struct pr_entry *pr_alias(struct pr_table *table, const struct pr_view *view, enum pr_kind kind,
			  const char *initiator);
struct pr_entry *pr_registrant(struct pr_table *table, const struct pr_view *view,
			       const struct pr_nexus *nexus);
unsigned long pr_unreported_attentions(struct pr_table *table, const struct pr_nexus *nexus);
void pr_attention_reported(struct pr_table *table, const struct pr_nexus *nexus,
			   enum pr_attention attention);
bool pr_identity_merges_paths(const struct pr_settings *settings);
bool pr_settings_valid(const struct pr_settings *settings);
bool pr_same_identities(const struct pr_settings *a, const struct pr_settings *b);

#endif /* PR_CORE_H */
