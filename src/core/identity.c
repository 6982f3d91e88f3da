// SPDX-License-Identifier: GPL-2.0-only
/*
 * Maps an I_T nexus to the identity under which it registers. The administrator's identity setting
 * and the two modes of 01-100 are all applied here, so the rules need not know of them.
 */
#include "core/private.h"

const char *const pr_identity_names[PR_NR_IDENTITY_MODES] = {
	[PR_IDENTITY_NEXUS] = "nexus",
	[PR_IDENTITY_PORT] = "port",
	[PR_IDENTITY_HOST] = "host",
	[PR_IDENTITY_APPLICATION] = "application",
};

/**
 * pr_alias() - find the group membership or the association of an initiator port
 * @table: the table
 * @view: the version of the table to look at
 * @kind: PR_GROUP_MEMBER, which is looked up by the port's host, or PR_ASSOCIATION
 * @initiator: canonical name of an initiator port
 *
 * Context: RCU read lock, or table writer.
 * Return: the entry, or NULL.
 */
struct pr_entry *pr_alias(struct pr_table *table, const struct pr_view *view, enum pr_kind kind,
			  const char *initiator)
{
	size_t length = kind == PR_GROUP_MEMBER ? pr_host_length(initiator) : strlen(initiator);
	struct pr_identity identity = { kind, initiator, length, NULL };

	return pr_lookup(table, view, &identity);
}

/* 01-100 5.5.3.x: a protocol without port names keeps the target port in either mode. */
static bool ignores_target_port(const struct pr_settings *settings, const char *initiator)
{
	return settings->identity != PR_IDENTITY_NEXUS ||
	       (settings->ignore_target_port && pr_protocol_of(initiator) != PR_PROTOCOL_OTHER);
}

/**
 * pr_identify() - compute the identity under which a nexus registers
 * @table: the table
 * @view: the version of the table to look at
 * @nexus: the I_T nexus
 * @application: normally NULL. When a saved registration is loaded, its application name, which
 *     overrides the port's association because that may have changed since.
 * @identity: receives the result, which points into @nexus, @application or an entry
 *
 * Context: RCU read lock, or table writer.
 * Return: true, or false if application name mode is on and the port has no association.
 */
bool pr_identify(struct pr_table *table, const struct pr_view *view, const struct pr_nexus *nexus,
		 const char *application, struct pr_identity *identity)
{
	const struct pr_settings *settings = &view->settings;
	const struct pr_entry *alias = NULL;

	if (settings->identity == PR_IDENTITY_APPLICATION) {
		alias = pr_alias(table, view, PR_GROUP_MEMBER, nexus->initiator);
	} else if (settings->use_application_name && !application) {
		alias = pr_alias(table, view, PR_ASSOCIATION, nexus->initiator);
		if (!alias)
			return false;
	}

	identity->kind = PR_REGISTRATION;
	identity->name = alias ? pr_entry_value(alias) : application ?: nexus->initiator;
	identity->length = settings->identity >= PR_IDENTITY_HOST ? pr_host_length(identity->name) :
								    strlen(identity->name);
	identity->port = ignores_target_port(settings, nexus->initiator) ? NULL : nexus->port;
	return true;
}

/**
 * pr_registrant() - find the registration that covers a nexus
 * @table: the table
 * @view: the version of the table to look at
 * @nexus: the I_T nexus
 *
 * Context: RCU read lock, or table writer.
 * Return: the registration, or NULL.
 */
struct pr_entry *pr_registrant(struct pr_table *table, const struct pr_view *view,
			       const struct pr_nexus *nexus)
{
	struct pr_identity identity;

	if (!pr_identify(table, view, nexus, NULL, &identity))
		return NULL;
	return pr_lookup(table, view, &identity);
}

/* The registration of @nexus, current or removed but still kept. Needs the RCU read lock. */
static struct pr_entry *last_registration(struct pr_table *table, const struct pr_nexus *nexus)
{
	const struct pr_view *view = rcu_dereference(table->view);
	struct pr_identity identity;

	if (!pr_identify(table, view, nexus, NULL, &identity))
		return NULL;
	return pr_lookup(table, view, &identity) ?: pr_lookup_absent(table, view, &identity);
}

/**
 * pr_unreported_attentions() - get the unit attentions that a new session starts with
 * @table: the table
 * @nexus: the session's nexus
 *
 * Context: Takes the RCU read lock. Does not sleep.
 * Return: a mask of those raised for its identity that no session has been sent yet.
 */
unsigned long pr_unreported_attentions(struct pr_table *table, const struct pr_nexus *nexus)
{
	const struct pr_entry *entry;
	unsigned long attentions;

	rcu_read_lock();
	entry = last_registration(table, nexus);
	attentions = entry ? READ_ONCE(entry->attentions) : 0;
	rcu_read_unlock();
	return attentions;
}

/**
 * pr_attention_reported() - record that a session has been sent a unit attention
 * @table: the table
 * @nexus: the session's nexus
 * @attention: the unit attention, which later sessions of that identity will not inherit
 *
 * Context: Takes the RCU read lock. Does not sleep.
 */
void pr_attention_reported(struct pr_table *table, const struct pr_nexus *nexus,
			   enum pr_attention attention)
{
	struct pr_entry *entry;

	rcu_read_lock();
	entry = last_registration(table, nexus);
	if (entry)
		clear_bit(attention, &entry->attentions);
	rcu_read_unlock();
}

/**
 * pr_identity_merges_paths() - test whether the administrator has widened the identity
 * @settings: the unit's settings
 *
 * Return: true if several paths share one registration without the initiator knowing it.
 */
bool pr_identity_merges_paths(const struct pr_settings *settings)
{
	return settings->identity != PR_IDENTITY_NEXUS;
}

/**
 * pr_settings_valid() - check the ranges and the combination of settings
 * @settings: the unit's settings
 *
 * Return: true if a table may have @settings.
 */
bool pr_settings_valid(const struct pr_settings *settings)
{
	if (settings->max_registrations > PR_MAX_ENTRIES ||
	    settings->identity >= PR_NR_IDENTITY_MODES)
		return false;
	if (settings->application_names)
		return settings->identity == PR_IDENTITY_NEXUS;
	return !settings->use_application_name && !settings->ignore_target_port;
}

/**
 * pr_same_identities() - test whether two sets of settings map nexuses to identities alike
 * @a: one set
 * @b: the other
 *
 * Return: true if registrations made under @a remain valid under @b.
 */
bool pr_same_identities(const struct pr_settings *a, const struct pr_settings *b)
{
	return a->identity == b->identity && a->use_application_name == b->use_application_name &&
	       a->ignore_target_port == b->ignore_target_port;
}
