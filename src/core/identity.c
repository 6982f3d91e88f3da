// SPDX-License-Identifier: GPL-2.0-only
/*
 * Who holds a registration. The administrator's identity setting and the two modes of 01-100 are
 * one mapping from a nexus to an identity, made here; the rules see only its result.
 */
#include "core/private.h"

const char *const pr_identity_names[PR_NR_IDENTITY_MODES] = {
	[PR_IDENTITY_NEXUS] = "nexus",
	[PR_IDENTITY_PORT] = "port",
	[PR_IDENTITY_HOST] = "host",
	[PR_IDENTITY_APPLICATION] = "application",
};

/* The group of @initiator's host, or the association of @initiator. */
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

/*
 * Fails for a port with no association in application name mode. @application, if not NULL,
 * stands in for the association, which may have changed since a saved registration was made.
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

/* The registration that covers @nexus, or NULL. */
struct pr_entry *pr_registrant(struct pr_table *table, const struct pr_view *view,
			       const struct pr_nexus *nexus)
{
	struct pr_identity identity;

	if (!pr_identify(table, view, nexus, NULL, &identity))
		return NULL;
	return pr_lookup(table, view, &identity);
}

/* Under the RCU read lock. */
static struct pr_entry *last_registration(struct pr_table *table, const struct pr_nexus *nexus)
{
	const struct pr_view *view = rcu_dereference(table->view);
	struct pr_identity identity;

	if (!pr_identify(table, view, nexus, NULL, &identity))
		return NULL;
	return pr_lookup(table, view, &identity) ?: pr_lookup_absent(table, view, &identity);
}

/* What a new session inherits: the unit attentions that no session of its identity has had. */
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

/* Whether initiators share a registration between paths without knowing it. */
bool pr_identity_merges_paths(const struct pr_settings *settings)
{
	return settings->identity != PR_IDENTITY_NEXUS;
}

bool pr_settings_valid(const struct pr_settings *settings)
{
	if (settings->max_registrations > PR_MAX_ENTRIES ||
	    settings->identity >= PR_NR_IDENTITY_MODES)
		return false;
	if (settings->application_names)
		return settings->identity == PR_IDENTITY_NEXUS;
	return !settings->use_application_name && !settings->ignore_target_port;
}

/* Whether registrations made under @a keep their meaning under @b. */
bool pr_same_identities(const struct pr_settings *a, const struct pr_settings *b)
{
	return a->identity == b->identity && a->use_application_name == b->use_application_name &&
	       a->ignore_target_port == b->ignore_target_port;
}
