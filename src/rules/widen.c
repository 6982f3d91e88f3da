// SPDX-License-Identifier: GPL-2.0-only
/*
 * Converts a table's registrations to a wider identity mode, such as from nexus to host. It is a
 * single change, so the reservation is enforced throughout.
 */
#include "rules/rules.h"

typedef int step_fn(struct pr_change *change, struct pr_entry *entry);

static struct pr_entry *find_wide(struct pr_change *change, const struct pr_entry *entry,
				  struct pr_nexus *nexus, struct pr_identity *identity)
{
	*nexus = (struct pr_nexus){ pr_entry_value(entry), entry->port->name };
	pr_identify(change->table, change->next, nexus, NULL, identity);
	return pr_lookup(change->table, change->next, identity);
}

static int add_wide(struct pr_change *change, struct pr_entry *entry)
{
	struct pr_identity identity;
	struct pr_nexus nexus;
	const struct pr_entry *wide = find_wide(change, entry, &nexus, &identity);

	if (wide)
		return wide->key == entry->key ? 0 : -EBUSY;
	return pr_change_register(change, &identity, &nexus, entry->key);
}

/* The wide registration takes over the reservation, and the unit attentions not yet reported. */
static int drop_narrow(struct pr_change *change, struct pr_entry *entry)
{
	struct pr_identity identity;
	struct pr_nexus nexus;
	struct pr_entry *wide = find_wide(change, entry, &nexus, &identity);

	if (wide == entry)
		return 0;
	for (int bit = 0; bit < PR_NR_ATTENTIONS; bit++) {
		if (READ_ONCE(entry->attentions) & BIT(bit))
			set_bit(bit, &wide->attentions);
	}
	if (change->next->holder == entry)
		change->next->holder = wide;
	pr_change_remove(change, entry);
	return 0;
}

/*
 * Calls @step for each registration in the next view. On an error, *@last is the one that failed.
 */
static int walk_registrations(struct pr_change *change, step_fn *step, const struct pr_entry **last)
{
	struct list_head *lists[] = { &change->table->entries[PR_REGISTRATION], &change->added };
	struct pr_entry *entry, *next;

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		list_for_each_entry_safe(entry, next, lists[i], link) {
			int ret;

			if (entry->kind != PR_REGISTRATION || entry->died == change->next->version)
				continue;
			ret = step(change, entry);
			if (ret) {
				*last = entry;
				return ret;
			}
			cond_resched();
		}
	}
	return 0;
}

/**
 * pr_widen() - merge the registrations into those of a wider identity mode
 * @change: a change whose next view already has the wider mode in its settings
 * @obstacle: on failure, set to the registration that could not be merged
 *
 * After a failure, some wide registrations may be staged, but no narrow one has been removed.
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBUSY if registrations that would merge have different keys; or -ENOMEM.
 */
int pr_widen(struct pr_change *change, const struct pr_entry **obstacle)
{
	change->limit = UINT_MAX;
	return walk_registrations(change, add_wide, obstacle) ?:
		       walk_registrations(change, drop_narrow, obstacle);
}
