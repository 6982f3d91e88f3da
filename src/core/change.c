// SPDX-License-Identifier: GPL-2.0-only
/* Change sets: staged out of the readers' sight, then published in one step. */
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

int pr_change_begin(struct pr_change *change, struct pr_table *table)
{
	return begin(change, table, pr_table_view(table));
}

/*
 * Begins a change on top of one that is staged. They must be published in order, or discarded in
 * reverse. It can look entries up, but the table's lists and its index by key do not show @earlier.
 */
int pr_change_follow(struct pr_change *change, const struct pr_change *earlier)
{
	return begin(change, earlier->table, earlier->next);
}

static void account(struct pr_view *view, const struct pr_entry *entry, int sign)
{
	const char *value = pr_entry_value(entry);
	u8 id[PR_TRANSPORT_ID_MAX];

	view->count[entry->kind] += sign;
	view->text_bytes += sign * (entry->value_offset + strlen(value));
	if (entry->kind == PR_REGISTRATION) {
		view->text_bytes += sign * strlen(entry->port->name);
		view->id_bytes += sign * pr_transport_id_encode(id, value);
	}
}

/* Leaves the reservation to the caller: a holder that is removed must be replaced or released. */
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

/* Stages a new unit's state, on which a whole table can be built. */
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

static unsigned int count_credit(const struct list_head *list, const char *initiator)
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

/* Past the budget a port can still add itself, but a host cannot by logging in without end. */
static bool has_credit(const struct pr_change *change, enum pr_kind kind, const char *owner)
{
	return !strcmp(owner, change->initiator) &&
	       count_credit(&change->table->entries[kind], owner) +
			       count_credit(&change->added, owner) <
		       PR_ALLOWANCE;
}

static int put(struct pr_change *change, const struct pr_identity *identity,
	       const struct pr_nexus *value, u64 key)
{
	struct pr_entry *old = pr_lookup(change->table, change->next, identity), *entry;
	bool spent = change->initiator && pr_memory_used() >= READ_ONCE(pr_memory_limit);
	struct pr_view *next = change->next;
	enum pr_kind kind = identity->kind;

	if (!old && next->count[kind] >= change->limit)
		return -ENOSPC;
	if (!old && spent &&
	    !has_credit(change, kind, owner_of(kind, identity->name, value->initiator)))
		return -ENOSPC;
	entry = pr_entry_create(change->table, next->version, identity, value, key);
	if (!entry)
		return -ENOMEM;
	entry->on_credit = old ? old->on_credit : spent;
	list_add_tail(&entry->link, &change->added);
	account(next, entry, 1);
	if (old) {
		/* link_entry() does the same for an old entry that has been published. */
		if (old->born == next->version)
			list_move(&entry->link, &old->link);
		if (next->holder == old)
			next->holder = entry;
		pr_change_remove(change, old);
	}
	cond_resched();
	return 0;
}

/* Registers @identity on behalf of @nexus, or changes its key. Fails with -ENOSPC or -ENOMEM. */
int pr_change_register(struct pr_change *change, const struct pr_identity *identity,
		       const struct pr_nexus *nexus, u64 key)
{
	const struct pr_entry *old = pr_lookup(change->table, change->next, identity);

	/* Now, and not when it is published, for a change that follows this one copies the view. */
	pr_change_spc2(change, NULL);
	return old && old->key == key ? 0 : put(change, identity, nexus, key);
}

/* Makes the host or initiator port @name part of @application. */
int pr_change_alias(struct pr_change *change, enum pr_kind kind, const char *name,
		    const char *application)
{
	struct pr_identity identity = { kind, name, strlen(name), NULL };
	struct pr_nexus value = { application, NULL };

	return put(change, &identity, &value, 0);
}

void pr_change_reserve(struct pr_change *change, const struct pr_entry *holder, u8 type)
{
	change->next->type = type;
	change->next->holder = pr_type_all_registrants(type) ? NULL : holder;
}

void pr_change_release(struct pr_change *change)
{
	pr_change_reserve(change, NULL, PR_TYPE_NONE);
}

/* SPC-4 5.13.11.2.3: a reservation ends with the registration of its last holder. */
void pr_change_release_if_abandoned(struct pr_change *change)
{
	const struct pr_view *next = change->next;

	if (pr_has_holder(next))
		return;
	if (pr_type_shared(next->type))
		change->tell_others = BIT(PR_RESERVATIONS_RELEASED);
	pr_change_release(change);
}

/* Stages a new SPC-2 holder. NULL is none, which cannot fail. */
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

/* Whether @entry of the present view goes, as opposed to staying or getting a new key. */
bool pr_change_removes(const struct pr_change *change, const struct pr_entry *entry)
{
	struct pr_identity identity = pr_entry_identity(entry);

	return entry->died == change->next->version &&
	       !pr_lookup(change->table, change->next, &identity);
}

/* Whether it touches what is saved even without APTPL: the settings and the groups. */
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

bool pr_change_alters_table(const struct pr_change *change)
{
	return !list_empty(&change->added) || !list_empty(&change->removed) ||
	       change->now->type != change->next->type ||
	       change->now->holder != change->next->holder;
}

/* The unit attentions for a registrant of the present view. @entry may be NULL. */
unsigned long pr_change_attentions(const struct pr_change *change, const struct pr_entry *entry)
{
	if (!entry || entry == change->sender)
		return 0;
	return pr_change_removes(change, entry) ? change->tell_removed : change->tell_others;
}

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

static void forget(struct pr_table *table, struct pr_entry *absent)
{
	pr_entry_destroy(table, absent);
	table->nr_absent--;
}

/* A new entry takes the place, and the pending unit attentions, of its identity's last one. */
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
		forget(table, old);
}

/* The point of no return: does the part of publishing whose cost grows with the change. */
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

/* Takes constant time and does not sleep. Both views stay usable until pr_change_finish(). */
void pr_change_publish(struct pr_change *change)
{
	rcu_assign_pointer(change->table->view, change->next);
	/* Pairs with pr_standing(): a reader that misses a removed entry sees the new view. */
	smp_wmb();
}

void pr_change_finish(struct pr_change *change)
{
	/* Those who are gone must not keep the budget from those who come. */
	bool thrifty = pr_memory_used() > READ_ONCE(pr_memory_limit) / 2;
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
		if (table->nr_absent <= (thrifty ? PR_ALLOWANCE : PR_MAX_ABSENT) &&
		    READ_ONCE(entry->attentions))
			break;
		forget(table, entry);
		cond_resched();
	}
	if (change->now->spc2 && change->now->spc2 != change->next->spc2)
		kfree_rcu(change->now->spc2, rcu);
	kfree_rcu(change->now, rcu);
}
