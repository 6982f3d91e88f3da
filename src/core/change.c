// SPDX-License-Identifier: GPL-2.0-only
/* Changes to a table: staged in a version that readers cannot see, then published atomically. */
#include "core/private.h"

static int begin(struct pr_change *change, struct pr_table *table, struct pr_view *now)
{
	*change = (struct pr_change){ .table = table, .now = now };
	change->next = kmemdup(change->now, sizeof(*change->now), GFP_KERNEL);
	if (!change->next)
		return -ENOMEM;
	change->next->version++;
	change->limit = change->now->settings.max_registrations;
	INIT_LIST_HEAD(&change->added);
	INIT_LIST_HEAD(&change->removed);
	return 0;
}

/**
 * pr_change_begin() - start a change on top of the published view
 * @change: the change to initialize
 * @table: the table
 *
 * After success, end it with pr_change_discard(), or with pr_change_prepare(), pr_change_publish()
 * and pr_change_finish() in that order.
 *
 * Context: Table writer. May sleep.
 * Return: 0 or -ENOMEM.
 */
int pr_change_begin(struct pr_change *change, struct pr_table *table)
{
	return begin(change, table, pr_table_view(table));
}

/**
 * pr_change_follow() - start a change on top of one that is staged but not yet published
 * @change: the change to initialize
 * @earlier: the staged change
 *
 * The two must be published in order, or discarded in reverse order. pr_lookup() sees the effect of
 * @earlier, but the table's lists and its index by key do not, so @change must not iterate over
 * them.
 *
 * Context: Table writer. May sleep.
 * Return: 0 or -ENOMEM.
 */
int pr_change_follow(struct pr_change *change, const struct pr_change *earlier)
{
	return begin(change, earlier->table, earlier->next);
}

static void account(struct pr_view *view, const struct pr_entry *entry, int sign)
{
	const char *value = pr_entry_value(entry);
	u8 id[PR_TRANSPORT_ID_MAX];
	size_t length;

	view->count[entry->kind] += sign;
	view->text_bytes += sign * (entry->value_offset + strlen(value));
	if (entry->kind == PR_REGISTRATION) {
		view->text_bytes += sign * strlen(entry->port->name);
		view->id_bytes += sign * pr_transport_id_encode(id, value);
		length = entry->value_offset + strlen(value) + strlen(entry->port->name);
		view->longest = view->count[PR_REGISTRATION] ?
					max_t(size_t, view->longest, length) :
					0;
	}
}

/**
 * pr_change_remove() - stage the removal of an entry
 * @change: the change being staged
 * @entry: the entry; it is freed at once if @change itself added it
 *
 * If @entry is the holder, the caller must then set a new holder or release the reservation.
 *
 * Context: Table writer. May sleep.
 */
void pr_change_remove(struct pr_change *change, struct pr_entry *entry)
{
	if (entry->died == change->next->version)
		return;
	account(change->next, entry, -1);
	if (change->next->holder == entry)
		change->next->holder = NULL;
	if (entry->born == change->next->version) {
		pr_entry_destroy(change->table, entry);
	} else {
		WRITE_ONCE(entry->died, change->next->version);
		list_add_tail(&entry->removal, &change->removed);
	}
	cond_resched();
}

/**
 * pr_change_remove_all() - stage the removal of all entries of one kind
 * @change: the change being staged
 * @kind: the kind; PR_REGISTRATION also releases the reservation
 *
 * Context: Table writer. May sleep.
 */
void pr_change_remove_all(struct pr_change *change, enum pr_kind kind)
{
	struct pr_entry *entry, *next;

	list_for_each_entry_safe(entry, next, &change->added, link) {
		if (entry->kind == kind)
			pr_change_remove(change, entry);
	}
	pr_for_each_entry(entry, change->table, kind)
		pr_change_remove(change, entry);
	if (kind == PR_REGISTRATION)
		pr_change_release(change);
}

/**
 * pr_change_reset() - stage an empty table with the default settings
 * @change: the change being staged
 *
 * Used before a whole table is loaded, so it also raises the entry limit to PR_MAX_ENTRIES.
 *
 * Context: Table writer. May sleep.
 */
void pr_change_reset(struct pr_change *change)
{
	for (int kind = 0; kind < PR_NR_KINDS; kind++)
		pr_change_remove_all(change, kind);
	change->next->settings = pr_default_settings;
	change->next->aptpl = false;
	change->limit = PR_MAX_ENTRIES;
}

/* The initiator port for which an entry was made. */
static const char *owner_of(enum pr_kind kind, const char *name, const char *value)
{
	return kind == PR_REGISTRATION ? value : name;
}

static unsigned int count_over_budget(const struct list_head *list, const char *initiator)
{
	size_t length = pr_host_length(initiator);
	const struct pr_entry *entry;
	unsigned int count = 0;

	list_for_each_entry(entry, list, link) {
		const char *owner = owner_of(entry->kind, entry->name, pr_entry_value(entry));

		count += entry->on_credit && pr_host_length(owner) == length &&
			 !memcmp(owner, initiator, length);
	}
	return count;
}

/*
 * Once the memory budget is used up, an initiator port may still add entries for itself. The
 * allowance is per host, so that logging in with ever new ISIDs cannot exhaust memory.
 */
static bool within_allowance(const struct pr_change *change, enum pr_kind kind, const char *owner)
{
	return !strcmp(owner, change->initiator) &&
	       count_over_budget(&change->table->entries[kind], owner) +
			       count_over_budget(&change->added, owner) <
		       PR_ALLOWANCE;
}

static int put_entry(struct pr_change *change, const struct pr_identity *identity,
		     const struct pr_nexus *value, u64 key)
{
	struct pr_entry *old = pr_lookup(change->table, change->next, identity), *entry;
	bool over_budget = change->initiator && pr_memory_used() >= READ_ONCE(pr_memory_limit);
	struct pr_view *next = change->next;
	enum pr_kind kind = identity->kind;

	if (!old && next->count[kind] >= change->limit)
		return -ENOSPC;
	if (!old && over_budget &&
	    !within_allowance(change, kind, owner_of(kind, identity->name, value->initiator)))
		return -ENOSPC;
	entry = pr_entry_create(change->table, next->version, identity, value, key);
	if (!entry)
		return -ENOMEM;
	entry->on_credit = old ? old->on_credit : over_budget;
	list_add_tail(&entry->link, &change->added);
	account(next, entry, 1);
	if (old) {
		/* Keep the old entry's list position. link_entry() does so for published ones. */
		if (old->born == next->version)
			list_move(&entry->link, &old->link);
		if (next->holder == old)
			next->holder = entry;
		pr_change_remove(change, old);
	}
	cond_resched();
	return 0;
}

/**
 * pr_change_register() - stage a new registration, or a new key for an existing one
 * @change: the change being staged
 * @identity: the registrant, from pr_identify()
 * @nexus: the nexus to report for it in READ FULL STATUS
 * @key: the reservation key, not 0
 *
 * Also ends any SPC-2 reservation, which cannot coexist with a registration.
 *
 * Context: Table writer. May sleep.
 * Return: 0; -ENOSPC at the entry limit or the memory budget; or -ENOMEM.
 */
int pr_change_register(struct pr_change *change, const struct pr_identity *identity,
		       const struct pr_nexus *nexus, u64 key)
{
	const struct pr_entry *old = pr_lookup(change->table, change->next, identity);

	/* Clear the SPC-2 holder before publishing, because pr_change_follow() copies this view. */
	pr_change_spc2(change, NULL);
	return old && old->key == key ? 0 : put_entry(change, identity, nexus, key);
}

/**
 * pr_change_alias() - stage a group membership or an association, replacing any earlier one
 * @change: the change being staged
 * @kind: PR_GROUP_MEMBER or PR_ASSOCIATION
 * @name: the host, or the initiator port
 * @application: the group, or the application name
 *
 * Context: Table writer. May sleep.
 * Return: 0; -ENOSPC at the entry limit or the memory budget; or -ENOMEM.
 */
int pr_change_alias(struct pr_change *change, enum pr_kind kind, const char *name,
		    const char *application)
{
	struct pr_identity identity = { kind, name, strlen(name), NULL };
	struct pr_nexus value = { application, NULL };

	return put_entry(change, &identity, &value, 0);
}

/**
 * pr_change_reserve() - stage a persistent reservation, replacing any existing one
 * @change: the change being staged
 * @holder: the holder's registration; ignored for an all registrants type
 * @type: a reservation type
 */
void pr_change_reserve(struct pr_change *change, const struct pr_entry *holder, u8 type)
{
	change->next->type = type;
	change->next->holder = pr_type_all_registrants(type) ? NULL : holder;
}

/**
 * pr_change_release() - stage the release of the persistent reservation, with no unit attention
 * @change: the change being staged
 */
void pr_change_release(struct pr_change *change)
{
	pr_change_reserve(change, NULL, PR_TYPE_NONE);
}

/**
 * pr_change_release_if_abandoned() - release the reservation if its last holder was removed
 * @change: the change being staged
 *
 * SPC-4 5.13.11.2.3. Under a registrants only or all registrants type, the remaining registrants
 * get RESERVATIONS RELEASED.
 */
void pr_change_release_if_abandoned(struct pr_change *change)
{
	const struct pr_view *next = change->next;

	if (pr_has_holder(next))
		return;
	if (pr_type_shared(next->type))
		change->tell_others = BIT(PR_RESERVATIONS_RELEASED);
	pr_change_release(change);
}

/**
 * pr_change_spc2() - stage a new SPC-2 holder, or none
 * @change: the change being staged
 * @nexus: the holder, whose names are copied; or NULL for none
 *
 * Context: Table writer. May sleep unless @nexus is NULL.
 * Return: 0 or -ENOMEM. It cannot fail if @nexus is NULL.
 */
int pr_change_spc2(struct pr_change *change, const struct pr_nexus *nexus)
{
	struct pr_spc2_holder *holder = NULL;

	if (nexus) {
		size_t first = strlen(nexus->initiator) + 1, second = strlen(nexus->port) + 1;

		holder = kzalloc(sizeof(*holder) + first + second, GFP_KERNEL);
		if (!holder)
			return -ENOMEM;
		holder->nexus.initiator = memcpy(holder->names, nexus->initiator, first);
		holder->nexus.port = memcpy(holder->names + first, nexus->port, second);
	}
	if (change->next->spc2 != change->now->spc2)
		kfree(change->next->spc2);
	change->next->spc2 = holder;
	return 0;
}

/**
 * pr_change_removes() - test whether a change removes an entry without replacing it
 * @change: the change being staged
 * @entry: an entry of @change->now
 *
 * Return: true if its identity has no entry afterwards; false if it stays or gets a new key.
 */
bool pr_change_removes(const struct pr_change *change, const struct pr_entry *entry)
{
	struct pr_identity identity = pr_entry_identity(entry);

	return entry->died == change->next->version &&
	       !pr_lookup(change->table, change->next, &identity);
}

/**
 * pr_change_reconfigures() - test whether a change alters the settings or the groups
 * @change: the change being staged
 *
 * Return: true if so. Such a change must be saved even without APTPL.
 */
bool pr_change_reconfigures(const struct pr_change *change)
{
	const struct pr_settings *a = &change->now->settings, *b = &change->next->settings;
	const struct pr_entry *entry;

	list_for_each_entry(entry, &change->added, link) {
		if (entry->kind == PR_GROUP_MEMBER)
			return true;
	}
	return change->now->count[PR_GROUP_MEMBER] != change->next->count[PR_GROUP_MEMBER] ||
	       !pr_same_identities(a, b) || a->max_registrations != b->max_registrations ||
	       a->report_spc2 != b->report_spc2 || a->selective_preempt != b->selective_preempt ||
	       a->application_names != b->application_names;
}

/**
 * pr_change_alters_table() - test whether a change alters any entry or the reservation
 * @change: the change being staged
 *
 * Return: true if so. PRgeneration, APTPL, the settings and the SPC-2 holder do not count.
 */
bool pr_change_alters_table(const struct pr_change *change)
{
	return !list_empty(&change->added) || !list_empty(&change->removed) ||
	       change->now->type != change->next->type ||
	       change->now->holder != change->next->holder;
}

/**
 * pr_change_attentions() - get the unit attentions that a change raises for one registrant
 * @change: the change being staged
 * @entry: a registration of @change->now, or NULL
 *
 * Return: a mask of &enum pr_attention bits; 0 for NULL and for the sender.
 */
unsigned long pr_change_attentions(const struct pr_change *change, const struct pr_entry *entry)
{
	if (!entry || entry == change->sender)
		return 0;
	return pr_change_removes(change, entry) ? change->tell_removed : change->tell_others;
}

/**
 * pr_change_discard() - undo and free a change
 * @change: a change that has not been passed to pr_change_prepare()
 *
 * Context: Table writer. May sleep.
 */
void pr_change_discard(struct pr_change *change)
{
	struct pr_entry *entry, *next;

	list_for_each_entry_safe(entry, next, &change->added, link) {
		pr_entry_destroy(change->table, entry);
		cond_resched();
	}
	list_for_each_entry(entry, &change->removed, removal)
		WRITE_ONCE(entry->died, U64_MAX);
	pr_change_spc2(change, NULL);
	kfree(change->next);
	kfree(change->event);
}

static void raise_attentions(struct pr_entry *entry, unsigned long attentions)
{
	for (int bit = 0; bit < PR_NR_ATTENTIONS; bit++) {
		if (attentions & BIT(bit))
			set_bit(bit, &entry->attentions);
	}
	cond_resched();
}

static bool key_less(struct rb_node *a, const struct rb_node *b)
{
	return rb_entry(a, struct pr_entry, by_key)->key <
	       rb_entry(b, struct pr_entry, by_key)->key;
}

static void drop_absent(struct pr_table *table, struct pr_entry *absent)
{
	pr_entry_destroy(table, absent);
	table->nr_absent--;
}

/*
 * Adds a staged entry to the table's list and key index. It inherits the list position of the entry
 * that it replaces, and any unit attentions still pending for its identity.
 */
static void link_entry(struct pr_change *change, struct pr_entry *entry)
{
	struct pr_identity identity = pr_entry_identity(entry);
	struct pr_table *table = change->table;
	struct pr_entry *old = pr_lookup(table, change->now, &identity);

	if (entry->kind == PR_REGISTRATION)
		rb_add(&entry->by_key, &table->by_key, key_less);
	if (old) {
		list_move(&entry->link, &old->link);
		raise_attentions(entry, READ_ONCE(old->attentions));
		return;
	}
	list_move_tail(&entry->link, &table->entries[entry->kind]);
	old = table->nr_absent ? pr_lookup_absent(table, change->now, &identity) : NULL;
	raise_attentions(entry, old ? READ_ONCE(old->attentions) : 0);
	if (old)
		drop_absent(table, old);
}

/**
 * pr_change_prepare() - index a change's new entries, and raise its unit attentions
 * @change: the change, which can no longer be discarded afterwards
 *
 * This is the slow part of publishing. It is separate so that pr_change_publish() can run under a
 * spinlock.
 *
 * Context: Table writer. May sleep.
 */
void pr_change_prepare(struct pr_change *change)
{
	struct pr_entry *entry, *next;

	if (change->tell_others) {
		pr_for_each_entry(entry, change->table, PR_REGISTRATION)
			raise_attentions(entry, pr_change_attentions(change, entry));
	} else if (change->tell_removed) {
		list_for_each_entry(entry, &change->removed, removal) {
			if (entry->kind == PR_REGISTRATION)
				raise_attentions(entry, pr_change_attentions(change, entry));
		}
	}
	list_for_each_entry_safe(entry, next, &change->added, link)
		link_entry(change, entry);
}

/**
 * pr_change_publish() - make a prepared change visible to readers, in constant time
 * @change: the change; both of its views stay valid until pr_change_finish()
 *
 * Context: Table writer. Does not sleep.
 */
void pr_change_publish(struct pr_change *change)
{
	rcu_assign_pointer(change->table->view, change->next);
	/* Pairs with pr_standing(): a reader that misses a removed entry sees the new view. */
	smp_wmb();
}

/**
 * pr_change_finish() - free the old view and the removed entries of a published change
 * @change: the change
 *
 * A removed registration with a pending unit attention moves to &pr_table.absent instead, so that
 * its initiator gets the unit attention when it next logs in.
 *
 * Context: Table writer. May sleep.
 */
void pr_change_finish(struct pr_change *change)
{
	/* Under memory pressure keep fewer absent entries, to leave room for new registrations. */
	bool memory_tight = pr_memory_used() > READ_ONCE(pr_memory_limit) / 2;
	struct pr_table *table = change->table;
	struct pr_entry *entry, *next;

	list_for_each_entry_safe(entry, next, &change->removed, removal) {
		if (entry->kind == PR_REGISTRATION)
			rb_erase(&entry->by_key, &table->by_key);
		if (READ_ONCE(entry->attentions) && pr_change_removes(change, entry)) {
			list_move_tail(&entry->link, &table->absent);
			table->nr_absent++;
		} else {
			pr_entry_destroy(table, entry);
		}
		cond_resched();
	}
	list_for_each_entry_safe(entry, next, &table->absent, link) {
		if (table->nr_absent <= (memory_tight ? PR_ALLOWANCE : PR_MAX_ABSENT) &&
		    READ_ONCE(entry->attentions))
			break;
		drop_absent(table, entry);
		cond_resched();
	}
	if (change->now->spc2 && change->now->spc2 != change->next->spc2)
		kfree_rcu(change->now->spc2, rcu);
	kfree_rcu(change->now, rcu);
	kfree(change->event);
}
