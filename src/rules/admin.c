// SPDX-License-Identifier: GPL-2.0-only
/* The administrator's changes. To initiators they look like another host's commands. */
#include "rules/rules.h"

static int refuse(const char **why, int error, const char *cause)
{
	*why = cause;
	return error;
}

/**
 * pr_admin_clear() - stage the removal of all registrations and the reservation
 * @change: the change being staged
 *
 * This is also the CLEAR service action, SPC-4 5.13.11.2.7.
 *
 * Context: Table writer. May sleep.
 */
void pr_admin_clear(struct pr_change *change)
{
	pr_change_remove_all(change, PR_REGISTRATION);
	change->tell_removed = BIT(PR_RESERVATIONS_PREEMPTED);
	change->next->generation++;
}

/**
 * pr_admin_replaced() - add unit attentions and a new PRgeneration to a table's replacement
 * @change: a change that has staged a whole new table over one that is in use
 */
void pr_admin_replaced(struct pr_change *change)
{
	change->tell_removed = BIT(PR_REGISTRATIONS_PREEMPTED);
	if (change->now->type && change->now->type != change->next->type)
		change->tell_others = BIT(PR_RESERVATIONS_RELEASED);
	change->next->generation++;
}

/* Like PREEMPT AND ABORT, but with no sender to take over an evicted holder's reservation. */
static int finish_eviction(struct pr_change *change, const char **why)
{
	if (list_empty(&change->removed))
		return refuse(why, -ENOENT, "no registration matches");
	pr_change_release_if_abandoned(change);
	change->tell_removed = BIT(PR_REGISTRATIONS_PREEMPTED);
	change->abort = true;
	change->next->generation++;
	return 0;
}

/**
 * pr_admin_evict_key() - stage the removal of all registrations with a key
 * @change: the change being staged
 * @key: the reservation key
 * @why: set to a message for the administrator on failure
 *
 * Their commands are aborted, as by PREEMPT AND ABORT. A reservation that loses its last holder is
 * released.
 *
 * Context: Table writer. May sleep.
 * Return: 0, or -ENOENT if no registration matches.
 */
int pr_admin_evict_key(struct pr_change *change, u64 key, const char **why)
{
	struct pr_entry *entry;

	pr_for_each_with_key(entry, change->table, key)
		pr_change_remove(change, entry);
	return finish_eviction(change, why);
}

static void evict_application(struct pr_change *change, const char *application)
{
	struct pr_entry *entry;

	pr_for_each_entry(entry, change->table, PR_REGISTRATION) {
		if (!strcmp(entry->name, application))
			pr_change_remove(change, entry);
	}
	cond_resched();
}

/**
 * pr_admin_evict_initiator() - stage the removal of all registrations that cover an initiator
 * @change: the change being staged
 * @initiator: canonical name of an initiator port or of a host
 * @why: set to a message for the administrator on failure
 *
 * Like pr_admin_evict_key(). It applies to all target ports, and includes the registrations that
 * @initiator shares through its group or its application name.
 *
 * Context: Table writer. May sleep.
 * Return: 0, or -ENOENT if no registration matches.
 */
int pr_admin_evict_initiator(struct pr_change *change, const char *initiator, const char **why)
{
	struct pr_table *table = change->table;
	struct pr_entry *entry;

	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		struct pr_nexus nexus = { initiator, entry->port->name };

		if (pr_is_port_of(entry->name, initiator) ||
		    pr_registrant(table, change->now, &nexus) == entry)
			pr_change_remove(change, entry);
		cond_resched();
	}
	pr_for_each_entry(entry, table, PR_ASSOCIATION) {
		if (pr_is_port_of(entry->name, initiator))
			evict_application(change, pr_entry_value(entry));
	}
	return finish_eviction(change, why);
}

static int change_identities(struct pr_change *change, const char **why)
{
	const struct pr_settings *now = &change->now->settings, *next = &change->next->settings;
	const struct pr_entry *obstacle;
	int ret;

	if (next->identity <= now->identity || now->use_application_name || now->ignore_target_port)
		return refuse(why, -EBUSY,
			      "identities can widen, but narrow only while nothing is registered");
	ret = pr_widen(change, &obstacle);
	if (ret == -EBUSY)
		return refuse(why, ret, "registrations that would merge have different keys");
	if (ret)
		return refuse(why, ret, "out of memory");
	change->next->generation++;
	return 0;
}

/**
 * pr_admin_configure() - stage new settings
 * @change: the change being staged
 * @settings: the new settings
 * @why: set to a message for the administrator on failure
 *
 * Turning application_names off also drops the associations and the two modes of 01-100. While
 * there are registrations the identity can only be widened, which merges them.
 *
 * Context: Table writer. May sleep.
 * Return: 0; -ERANGE or -EINVAL for invalid settings; -EBUSY if existing registrations prevent the
 * new identity; or -ENOMEM.
 */
int pr_admin_configure(struct pr_change *change, const struct pr_settings *settings,
		       const char **why)
{
	struct pr_settings *next = &change->next->settings;

	*next = *settings;
	if (!next->application_names) {
		next->use_application_name = false;
		next->ignore_target_port = false;
		pr_change_remove_all(change, PR_ASSOCIATION);
	}
	if (next->max_registrations > PR_MAX_ENTRIES)
		return refuse(why, -ERANGE, "the limit is " __stringify(PR_MAX_ENTRIES));
	if (!pr_settings_valid(next))
		return refuse(why, -EINVAL, "application_names needs the identity nexus");
	if (change->now->count[PR_REGISTRATION] &&
	    !pr_same_identities(&change->now->settings, next))
		return change_identities(change, why);
	return 0;
}

/**
 * pr_admin_group() - stage a change of a host's group
 * @change: the change being staged
 * @host: canonical name of the host
 * @group: canonical name of the group, or NULL to remove the host from its group
 * @why: set to a message for the administrator on failure
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EINVAL if @host has an ISID; -EBUSY if registrations depend on the groups; -ENOENT if
 * there is no membership to remove; -ENOSPC or -ENOMEM.
 */
int pr_admin_group(struct pr_change *change, const char *host, const char *group, const char **why)
{
	const struct pr_view *now = change->now;
	struct pr_entry *old = pr_alias(change->table, now, PR_GROUP_MEMBER, host);
	int ret;

	if (host[pr_host_length(host)])
		return refuse(why, -EINVAL, "a group holds hosts: leave out the ISID");
	if (old && group && !strcmp(pr_entry_value(old), group))
		return 0;
	if (now->settings.identity == PR_IDENTITY_APPLICATION && now->count[PR_REGISTRATION])
		return refuse(why, -EBUSY, "groups in use change only while nothing is registered");
	if (!group) {
		if (!old)
			return refuse(why, -ENOENT, "that host is in no group");
		pr_change_remove(change, old);
		return 0;
	}
	ret = pr_change_alias(change, PR_GROUP_MEMBER, host, group);
	return ret ? refuse(why, ret, "there is no room for another member") : 0;
}
