/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The reservation table of one logical unit: its registrations, its reservation and its settings.
 * pr_core.c stores and indexes the entries, core/change.c modifies the table, and core/identity.c
 * maps an I_T nexus to its registration. The SCSI rules are in rules/.
 *
 * The table is versioned. A view (struct pr_view) is one version, and an entry belongs to the
 * versions in [born, died). A change is staged in the next version, which readers cannot see, and
 * is published by replacing the view pointer. However large it is, a change therefore appears
 * atomically and cannot fail half-way.
 *
 * Readers need only the RCU read lock. The table has no lock of its own: "table writer" in a
 * Context: line means that the caller excludes all other writers, which the module does with the
 * unit's writer mutex.
 */
#ifndef PR_CORE_H
#define PR_CORE_H

#include "core/name.h"

#define PR_DEFAULT_ENTRIES 131072
/* Hard limit on the entries of one kind, whatever the settings or a state file say. */
#define PR_MAX_ENTRIES 1048576
/* How many removed registrations are kept so that their unit attentions can be reported later. */
#define PR_MAX_ABSENT 4096
/*
 * Two limits for when memory is short: it replaces PR_MAX_ABSENT once half of pr_memory_limit is
 * used, and it is how many entries a host may still create for itself once all is used.
 */
#define PR_ALLOWANCE 64

/**
 * enum pr_res_type - persistent reservation types (SPC-4 6.15.3.4)
 * @PR_TYPE_NONE: no reservation
 * @PR_TYPE_WE: Write Exclusive
 * @PR_TYPE_EA: Exclusive Access
 * @PR_TYPE_WE_RO: Write Exclusive, Registrants Only
 * @PR_TYPE_EA_RO: Exclusive Access, Registrants Only
 * @PR_TYPE_WE_AR: Write Exclusive, All Registrants
 * @PR_TYPE_EA_AR: Exclusive Access, All Registrants
 */
enum pr_res_type {
	PR_TYPE_NONE = 0,
	PR_TYPE_WE = 1,
	PR_TYPE_EA = 3,
	PR_TYPE_WE_RO = 5,
	PR_TYPE_EA_RO = 6,
	PR_TYPE_WE_AR = 7,
	PR_TYPE_EA_AR = 8,
};

/**
 * enum pr_attention - unit attentions, as bit numbers in a mask
 * @PR_RESERVATIONS_PREEMPTED: 06/2A/03, after CLEAR
 * @PR_RESERVATIONS_RELEASED: 06/2A/04, after a reservation is released or changes type
 * @PR_REGISTRATIONS_PREEMPTED: 06/2A/05, for a nexus whose registration was preempted
 * @PR_NR_ATTENTIONS: number of unit attentions
 *
 * The ASCQ is PR_ATTENTION_ASCQ plus the bit number.
 */
enum pr_attention {
	PR_RESERVATIONS_PREEMPTED,
	PR_RESERVATIONS_RELEASED,
	PR_REGISTRATIONS_PREEMPTED,
	PR_NR_ATTENTIONS,
};

#define PR_ATTENTION_ASC 0x2a
#define PR_ATTENTION_ASCQ 0x03

/**
 * enum pr_identity_mode - which I_T nexuses share one registration
 * @PR_IDENTITY_NEXUS: none; each has its own, as the standard says
 * @PR_IDENTITY_PORT: those of one initiator port, through any target port
 * @PR_IDENTITY_HOST: those of one initiator name, with any ISID and target port
 * @PR_IDENTITY_APPLICATION: those of all hosts that the administrator has put in one group
 * @PR_NR_IDENTITY_MODES: number of modes
 *
 * Each mode is wider than the one before it. The values are stored in state files.
 */
enum pr_identity_mode {
	PR_IDENTITY_NEXUS,
	PR_IDENTITY_PORT,
	PR_IDENTITY_HOST,
	PR_IDENTITY_APPLICATION,
	PR_NR_IDENTITY_MODES,
};

/**
 * struct pr_settings - per-unit settings, which are saved even without APTPL
 * @max_registrations: limit on the entries of each kind
 * @identity: an &enum pr_identity_mode
 * @report_spc2: PERSISTENT RESERVE IN passes, and reports, an SPC-2 reservation (08-342)
 * @selective_preempt: SPEC_I_PT and ALL_TG_PT narrow a PREEMPT (03-337)
 * @application_names: the service actions of 01-100 are enabled
 * @use_application_name: 01-100 mode in which registrations belong to application names
 * @ignore_target_port: 01-100 mode in which a registration covers all target ports
 *
 * Initiators set the last two with SET CAPABILITIES. The administrator sets the others.
 */
struct pr_settings {
	u32 max_registrations;
	u8 identity;
	bool report_spc2;
	bool selective_preempt;
	bool application_names;
	bool use_application_name;
	bool ignore_target_port;
};

/**
 * enum pr_kind - what a table entry maps
 * @PR_GROUP_MEMBER: a host to its group
 * @PR_ASSOCIATION: an initiator port to its application name (01-100)
 * @PR_REGISTRATION: an identity to its key, and to the nexus that it was registered for
 * @PR_NR_KINDS: number of kinds
 */
enum pr_kind {
	PR_GROUP_MEMBER,
	PR_ASSOCIATION,
	PR_REGISTRATION,
	PR_NR_KINDS,
};

/**
 * struct pr_identity - the lookup key of an entry
 * @kind: kind of entry
 * @name: name of an initiator port, host, group or application; need not end at @length
 * @length: significant bytes of @name
 * @port: target port, or NULL if the entry covers all target ports
 */
struct pr_identity {
	enum pr_kind kind;
	const char *name;
	size_t length;
	const char *port;
};

/**
 * struct pr_port - a target port name, shared by the registrations made through that port
 * @node: in &pr_table.ports
 * @rcu: for kfree_rcu()
 * @users: number of entries that point here
 * @name: canonical name of the target port
 */
struct pr_port {
	struct rb_node node;
	struct rcu_head rcu;
	unsigned int users;
	char name[];
};

/**
 * struct pr_entry - a registration, an association or a group membership
 * @hash: in &pr_table.by_identity
 * @link: in &pr_change.added, &pr_table.entries or &pr_table.absent
 * @removal: in &pr_change.removed
 * @rcu: for kfree_rcu()
 * @by_key: in &pr_table.by_key; registrations only
 * @born: first table version that contains the entry
 * @died: first version that no longer contains it, or U64_MAX
 * @key: reservation key; registrations only
 * @port: target port that a registration was made through; NULL for the other kinds
 * @attentions: mask of the unit attentions that no session has been sent yet
 * @length: length of the identity's name
 * @value_offset: offset of pr_entry_value() in @name; 0 if the value equals the identity's name
 * @kind: an &enum pr_kind
 * @any_port: the identity covers all target ports
 * @on_credit: created beyond pr_memory_limit, so it counts against its host's PR_ALLOWANCE
 * @name: the identity's name, followed by the value if that differs; both end with NUL
 *
 * The names and the key never change, since readers take no lock. A new key makes a new entry.
 */
struct pr_entry {
	struct rhash_head hash;
	struct list_head link;
	union {
		struct list_head removal;
		struct rcu_head rcu;
	};
	struct rb_node by_key;
	u64 born;
	u64 died;
	u64 key;
	struct pr_port *port;
	unsigned long attentions;
	u16 length;
	u16 value_offset;
	u8 kind;
	bool any_port;
	bool on_credit;
	char name[];
};

/**
 * struct pr_spc2_holder - the holder of an SPC-2 reservation, made by RESERVE(6) or (10)
 * @rcu: for kfree_rcu()
 * @server: in a cluster, the server that has the holder's session; otherwise 0
 * @nexus: the holder; points into @names
 * @names: storage for the two names
 *
 * Constant once published. It is freed with the last view that points to it.
 */
struct pr_spc2_holder {
	struct rcu_head rcu;
	u64 server;
	struct pr_nexus nexus;
	char names[];
};

/**
 * struct pr_view - one version of the table; constant once published
 * @version: increases by one with each change
 * @generation: PRgeneration
 * @type: an &enum pr_res_type
 * @aptpl: registrations and the reservation persist through power loss
 * @holder: the holder's registration; NULL with no reservation or an all registrants type
 * @spc2: the SPC-2 holder or NULL; always NULL while there are registrations
 * @settings: the unit's settings
 * @count: number of entries of each kind
 * @text_bytes: total length of all names, for estimating the size of a snapshot
 * @longest: no registration's names together are longer than this
 * @id_bytes: total size of the registrants' TransportIDs, for READ FULL STATUS
 * @rcu: for kfree_rcu()
 */
struct pr_view {
	u64 version;
	u32 generation;
	u8 type;
	bool aptpl;
	const struct pr_entry *holder;
	struct pr_spc2_holder *spc2;
	struct pr_settings settings;
	u32 count[PR_NR_KINDS];
	size_t text_bytes;
	size_t longest;
	size_t id_bytes;
	struct rcu_head rcu;
};

/**
 * struct pr_table - the reservation table of one logical unit
 * @view: the published version
 * @by_identity: all entries, including staged and absent ones
 * @by_key: registrations, ordered by key
 * @ports: each &struct pr_port, ordered by name
 * @entries: published entries of each kind, oldest first
 * @absent: removed registrations that are kept until their unit attention is reported
 * @nr_absent: length of @absent
 *
 * RCU readers may use @view and @by_identity. The rest is for the table writer only.
 */
struct pr_table {
	struct pr_view __rcu *view;
	struct rhashtable by_identity;
	struct rb_root by_key;
	struct rb_root ports;
	struct list_head entries[PR_NR_KINDS];
	struct list_head absent;
	unsigned int nr_absent;
};

/**
 * struct pr_change - a set of modifications that is published or discarded as a whole
 * @table: the table
 * @now: the version that the change is based on
 * @next: the version being staged
 * @added: entries that are new in @next
 * @removed: entries of @now that are not in @next, including those replaced by a new entry
 * @limit: most entries of each kind that @next may have
 * @initiator: the requesting initiator port; NULL exempts the change from pr_memory_limit
 * @sender: the requester's registration, which gets no unit attention; may be NULL
 * @tell_removed: mask of unit attentions for the registrants that are removed
 * @tell_others: mask of unit attentions for the registrants that remain
 * @abort: abort the commands of the removed registrants
 * @lun_reset: a LUN reset, for which the other servers of a cluster abort all commands
 * @transient: only the SPC-2 holder changes, so a single server has nothing to save
 * @event: what the unit's history will say of it, or NULL; freed with the change
 */
struct pr_change {
	struct pr_table *table;
	struct pr_view *now;
	struct pr_view *next;
	struct list_head added;
	struct list_head removed;
	u32 limit;
	const char *initiator;
	const struct pr_entry *sender;
	unsigned long tell_removed;
	unsigned long tell_others;
	bool abort;
	bool lun_reset;
	bool transient;
	struct pr_history_event *event;
};

/* The memory budget: bytes that the entries of all tables together may use. */
extern unsigned long pr_memory_limit;
extern const struct pr_settings pr_default_settings;
extern const char *const pr_identity_names[PR_NR_IDENTITY_MODES];

/**
 * pr_type_valid() - test for one of the six reservation types
 * @type: a reservation type
 *
 * Return: true if @type is one; false for PR_TYPE_NONE and for undefined codes.
 */
static inline bool pr_type_valid(u8 type)
{
	return type == PR_TYPE_WE || type == PR_TYPE_EA ||
	       (type >= PR_TYPE_WE_RO && type <= PR_TYPE_EA_AR);
}

/**
 * pr_type_all_registrants() - test for an all registrants type
 * @type: a reservation type
 *
 * Return: true if every registrant holds a reservation of @type.
 */
static inline bool pr_type_all_registrants(u8 type)
{
	return type == PR_TYPE_WE_AR || type == PR_TYPE_EA_AR;
}

/**
 * pr_type_shared() - test for a registrants only or all registrants type
 * @type: a valid reservation type, or PR_TYPE_NONE
 *
 * Return: true if @type gives every registrant full access.
 */
static inline bool pr_type_shared(u8 type)
{
	return type >= PR_TYPE_WE_RO;
}

/**
 * pr_is_holder() - test whether a registrant holds the reservation (SPC-4 5.13.10)
 * @view: the version of the table to look at
 * @entry: a registration in @view, or NULL
 *
 * Return: true if it is the holder, or if the type is all registrants; false for NULL.
 */
static inline bool pr_is_holder(const struct pr_view *view, const struct pr_entry *entry)
{
	return entry && (entry == view->holder || pr_type_all_registrants(view->type));
}

/**
 * pr_has_holder() - test whether anyone holds a persistent reservation
 * @view: the version of the table to look at
 *
 * Return: false if there is no reservation, or if its last holder has been removed.
 */
static inline bool pr_has_holder(const struct pr_view *view)
{
	return pr_type_all_registrants(view->type) ? view->count[PR_REGISTRATION] : !!view->holder;
}

/**
 * pr_entry_value() - get the name that an entry maps to
 * @entry: the entry
 *
 * Return: the initiator port that a registration was made for, the application of an association,
 * or the group of a member.
 */
static inline const char *pr_entry_value(const struct pr_entry *entry)
{
	return entry->name + entry->value_offset;
}

/**
 * pr_entry_identity() - get an entry's lookup key
 * @entry: the entry
 *
 * Return: the identity, whose strings are valid as long as @entry is.
 */
static inline struct pr_identity pr_entry_identity(const struct pr_entry *entry)
{
	return (struct pr_identity){ entry->kind, entry->name, entry->length,
				     entry->any_port ? NULL : entry->port->name };
}

/**
 * pr_table_view() - get the published view without RCU
 * @table: the table
 *
 * Context: Table writer. Does not sleep.
 * Return: the view.
 */
static inline struct pr_view *pr_table_view(const struct pr_table *table)
{
	return rcu_dereference_protected(table->view, true);
}

/* Iterators over the published entries, for the table writer only. */
#define pr_for_each_entry(entry, table, kind) \
	list_for_each_entry(entry, &(table)->entries[kind], link)
#define pr_for_each_with_key(entry, table, key) \
	for (entry = pr_first_with_key(table, key); entry; entry = pr_next_with_key(entry))

/* pr_core.c */
unsigned long pr_memory_used(void);
void pr_memory_charge(long bytes);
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

/**
 * pr_change_apply() - prepare, publish and finish a change
 * @change: a change to a table that has no sessions to notify
 *
 * Context: Table writer. May sleep.
 */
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
