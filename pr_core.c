// SPDX-License-Identifier: GPL-2.0-only
/* Allocation and indexing of a table's entries. */
#include "core/private.h"

const struct pr_settings pr_default_settings = {
	.max_registrations = PR_DEFAULT_ENTRIES,
	.report_spc2 = true,
	.selective_preempt = true,
};

unsigned long pr_memory_limit = ULONG_MAX;
static atomic_long_t memory_used;

/**
 * pr_memory_used() - get the memory that counts against pr_memory_limit
 *
 * Return: bytes used by the entries of all tables.
 */
unsigned long pr_memory_used(void)
{
	return atomic_long_read(&memory_used);
}

/**
 * pr_memory_charge() - count memory that is no table entry against the budget
 * @bytes: how much has been allocated, or if negative, freed. It is never refused.
 *
 * Context: Any.
 */
void pr_memory_charge(long bytes)
{
	atomic_long_add(bytes, &memory_used);
}

/* Bytes charged for @entry, including its share of the hash table: up to two buckets. */
static long memory_of(struct pr_entry *entry)
{
	return ksize(entry) + 2 * sizeof(void *);
}

struct search {
	const struct pr_identity *identity;
	u64 version;
	bool absent;
};

static u32 hash_identity(const struct pr_identity *identity, u32 seed)
{
	u32 hash = jhash(identity->name, identity->length, seed + identity->kind);

	return identity->port ? jhash(identity->port, strlen(identity->port), hash) : hash;
}

static u32 hash_search(const void *data, u32 unused, u32 seed)
{
	const struct search *search = data;

	return hash_identity(search->identity, seed);
}

static u32 hash_entry(const void *entry, u32 unused, u32 seed)
{
	struct pr_identity identity = pr_entry_identity(entry);

	return hash_identity(&identity, seed);
}

static int entry_differs(struct rhashtable_compare_arg *arg, const void *object)
{
	const struct search *search = arg->key;
	const struct pr_identity *wanted = search->identity;
	const struct pr_entry *entry = object;
	bool dead = READ_ONCE(entry->died) <= search->version;

	if (entry->born > search->version || dead != search->absent)
		return true;
	if (entry->kind != wanted->kind || entry->length != wanted->length ||
	    entry->any_port != !wanted->port)
		return true;
	return memcmp(entry->name, wanted->name, wanted->length) ||
	       (wanted->port && strcmp(entry->port->name, wanted->port));
}

static const struct rhashtable_params by_identity = {
	.head_offset = offsetof(struct pr_entry, hash),
	.nelem_hint = 8,
	.automatic_shrinking = true,
	.hashfn = hash_search,
	.obj_hashfn = hash_entry,
	.obj_cmpfn = entry_differs,
};

/**
 * pr_lookup() - find an entry by its identity
 * @table: the table
 * @view: the version of the table to look at
 * @identity: the lookup key
 *
 * Context: RCU read lock, or table writer.
 * Return: the entry, or NULL if @view has none.
 */
struct pr_entry *pr_lookup(struct pr_table *table, const struct pr_view *view,
			   const struct pr_identity *identity)
{
	struct search search = { identity, view->version, false };

	return rhashtable_lookup_fast(&table->by_identity, &search, by_identity);
}

/**
 * pr_lookup_absent() - find a removed registration that is kept for its unit attentions
 * @table: the table
 * @view: a version from which the registration has been removed
 * @identity: the lookup key
 *
 * Context: RCU read lock, or table writer.
 * Return: the entry, or NULL.
 */
struct pr_entry *pr_lookup_absent(struct pr_table *table, const struct pr_view *view,
				  const struct pr_identity *identity)
{
	struct search search = { identity, view->version, true };

	return rhashtable_lookup_fast(&table->by_identity, &search, by_identity);
}

static int compare_key(const void *key, const struct rb_node *node)
{
	u64 a = *(const u64 *)key, b = rb_entry(node, struct pr_entry, by_key)->key;

	return (a > b) - (a < b);
}

/**
 * pr_first_with_key() - find the first published registration that has a key
 * @table: the table
 * @key: a reservation key
 *
 * Context: Table writer. Does not sleep.
 * Return: the registration, or NULL.
 */
struct pr_entry *pr_first_with_key(const struct pr_table *table, u64 key)
{
	struct rb_node *node = rb_find_first(&key, &table->by_key, compare_key);

	return node ? rb_entry(node, struct pr_entry, by_key) : NULL;
}

/**
 * pr_next_with_key() - find the next published registration that has the same key
 * @entry: the previous one
 *
 * Context: Table writer. Does not sleep.
 * Return: the registration, or NULL.
 */
struct pr_entry *pr_next_with_key(const struct pr_entry *entry)
{
	struct rb_node *node = rb_next(&entry->by_key);

	if (!node || compare_key(&entry->key, node))
		return NULL;
	return rb_entry(node, struct pr_entry, by_key);
}

static int compare_port(const void *name, const struct rb_node *node)
{
	return strcmp(name, rb_entry(node, struct pr_port, node)->name);
}

static bool port_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_port(rb_entry(a, struct pr_port, node)->name, b) < 0;
}

static struct pr_port *get_port(struct pr_table *table, const char *name)
{
	struct rb_node *node = rb_find_first(name, &table->ports, compare_port);
	size_t size = strlen(name) + 1;
	struct pr_port *port;

	if (node) {
		port = rb_entry(node, struct pr_port, node);
	} else {
		port = kzalloc(sizeof(*port) + size, GFP_KERNEL);
		if (!port)
			return NULL;
		memcpy(port->name, name, size);
		rb_add(&port->node, &table->ports, port_less);
	}
	port->users++;
	return port;
}

static void put_port(struct pr_table *table, struct pr_port *port)
{
	if (!port || --port->users)
		return;
	rb_erase(&port->node, &table->ports);
	kfree_rcu(port, rcu);
}

/**
 * pr_entry_create() - allocate an entry and add it to the index by identity
 * @table: the table
 * @born: first version in which lookups find the entry
 * @identity: its lookup key
 * @value: the nexus of a registration; for the other kinds, the group or application in ->initiator
 *     and a NULL ->port
 * @key: reservation key, or 0 for the other kinds
 *
 * Context: Table writer. May sleep.
 * Return: the entry, which the caller must put on a list, or NULL if out of memory.
 */
struct pr_entry *pr_entry_create(struct pr_table *table, u64 born,
				 const struct pr_identity *identity, const struct pr_nexus *value,
				 u64 key)
{
	size_t length = strlen(value->initiator);
	bool same = length == identity->length && !memcmp(value->initiator, identity->name, length);
	size_t offset = same ? 0 : identity->length + 1;
	struct pr_entry *entry = kzalloc(sizeof(*entry) + offset + length + 1, GFP_KERNEL);

	if (!entry)
		return NULL;
	entry->born = born;
	entry->died = U64_MAX;
	entry->key = key;
	entry->kind = identity->kind;
	entry->any_port = !identity->port;
	entry->length = identity->length;
	entry->value_offset = offset;
	memcpy(entry->name, identity->name, identity->length);
	memcpy(entry->name + offset, value->initiator, length);

	if (value->port) {
		entry->port = get_port(table, value->port);
		if (!entry->port)
			goto free;
	}
	if (!rhashtable_insert_fast(&table->by_identity, &entry->hash, by_identity)) {
		atomic_long_add(memory_of(entry), &memory_used);
		return entry;
	}
	put_port(table, entry->port);
free:
	kfree(entry);
	return NULL;
}

/**
 * pr_entry_destroy() - unlink an entry, and free it after an RCU grace period
 * @table: the table
 * @entry: must be on a list, and must not be in the index by key
 *
 * Context: Table writer. Does not sleep.
 */
void pr_entry_destroy(struct pr_table *table, struct pr_entry *entry)
{
	list_del(&entry->link);
	rhashtable_remove_fast(&table->by_identity, &entry->hash, by_identity);
	put_port(table, entry->port);
	atomic_long_add(-memory_of(entry), &memory_used);
	kfree_rcu(entry, rcu);
}

/**
 * pr_table_init() - initialize an empty table with the default settings
 * @table: the table
 *
 * Context: Process context. May sleep.
 * Return: 0 or -ENOMEM.
 */
int pr_table_init(struct pr_table *table)
{
	struct pr_view *view = kzalloc(sizeof(*view), GFP_KERNEL);

	if (!view)
		return -ENOMEM;
	memset(table, 0, sizeof(*table));
	if (rhashtable_init(&table->by_identity, &by_identity)) {
		kfree(view);
		return -ENOMEM;
	}
	for (int kind = 0; kind < PR_NR_KINDS; kind++)
		INIT_LIST_HEAD(&table->entries[kind]);
	INIT_LIST_HEAD(&table->absent);
	view->version = 1;
	view->settings = pr_default_settings;
	RCU_INIT_POINTER(table->view, view);
	return 0;
}

static void destroy_list(struct pr_table *table, struct list_head *list)
{
	struct pr_entry *entry, *next;

	list_for_each_entry_safe(entry, next, list, link) {
		pr_entry_destroy(table, entry);
		cond_resched();
	}
}

/**
 * pr_table_destroy() - free all that a table holds
 * @table: must have no readers and no staged change
 *
 * Context: Process context. May sleep.
 */
void pr_table_destroy(struct pr_table *table)
{
	for (int kind = 0; kind < PR_NR_KINDS; kind++)
		destroy_list(table, &table->entries[kind]);
	destroy_list(table, &table->absent);
	rhashtable_destroy(&table->by_identity);
	kfree(pr_table_view(table)->spc2);
	kfree(pr_table_view(table));
}

/**
 * pr_type_name() - get the name of a reservation type, as users see it
 * @type: a reservation type
 *
 * Return: a static string; "none" if @type is not valid.
 */
const char *pr_type_name(u8 type)
{
	static const char *const names[] = {
		[PR_TYPE_WE] = "write-exclusive",
		[PR_TYPE_EA] = "exclusive-access",
		[PR_TYPE_WE_RO] = "write-exclusive-registrants-only",
		[PR_TYPE_EA_RO] = "exclusive-access-registrants-only",
		[PR_TYPE_WE_AR] = "write-exclusive-all-registrants",
		[PR_TYPE_EA_AR] = "exclusive-access-all-registrants",
	};

	return pr_type_valid(type) ? names[type] : "none";
}
