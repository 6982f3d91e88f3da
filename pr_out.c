// SPDX-License-Identifier: GPL-2.0-only
/*
 * PERSISTENT RESERVE OUT: checks the sender and dispatches the service action. The short actions
 * are here; the others are in rules/register.c and rules/preempt.c.
 */
#include "rules/private.h"

/* SPC-4 5.13.9 */
static enum pr_result decide_reserve(struct pr_change *change, const struct pr_request *req)
{
	const struct pr_view *now = change->now;

	if (req->scope || !pr_type_valid(req->type))
		return PR_INVALID_CDB;
	if (now->type && (!pr_is_holder(now, change->sender) || req->type != now->type))
		return PR_CONFLICT;

	pr_change_reserve(change, change->sender, req->type);
	return PR_GOOD;
}

/* SPC-4 5.13.11.2.2: only the holder releases, and only with the type it holds. */
static enum pr_result decide_release(struct pr_change *change, const struct pr_request *req)
{
	if (!pr_is_holder(change->now, change->sender))
		return PR_GOOD;
	if (req->scope || req->type != change->now->type)
		return PR_INVALID_RELEASE;

	if (pr_type_shared(req->type))
		change->tell_others = BIT(PR_RESERVATIONS_RELEASED);
	pr_change_release(change);
	return PR_GOOD;
}

/* 01-100 7.11.4 */
static enum pr_result decide_set_capabilities(struct pr_change *change,
					      const struct pr_request *req)
{
	struct pr_settings *settings = &change->next->settings;

	settings->use_application_name = req->use_application_name;
	settings->ignore_target_port = req->ignore_target_port;
	if (change->now->count[PR_REGISTRATION] &&
	    !pr_same_identities(&change->now->settings, settings))
		return PR_REGISTRATIONS_PRESENT;
	return PR_GOOD;
}

/* 01-100 7.11.5 */
static enum pr_result decide_association(struct pr_change *change, const struct pr_request *req,
					 const char *initiator)
{
	struct pr_entry *old = pr_alias(change->table, change->now, PR_ASSOCIATION, initiator);
	char application[PR_NAME_SIZE];
	bool associated;

	pr_name_application(application, req->application);
	associated = old && !strcmp(pr_entry_value(old), application);

	if (req->action == PR_OUT_UNASSOCIATE) {
		if (!associated)
			return PR_NO_ASSOCIATION;
		pr_change_remove(change, old);
	} else if (!associated && pr_change_alias(change, PR_ASSOCIATION, initiator, application)) {
		return PR_NO_RESOURCES;
	}
	return PR_GOOD;
}

/* SPC-4 5.13.7 and 06-196: these actions conflict unless the sender is registered with the key. */
static enum pr_result decide_for_registrant(struct pr_change *change, const struct pr_request *req,
					    const struct pr_context *ctx)
{
	if (!change->sender || req->key != change->sender->key)
		return PR_CONFLICT;

	switch (req->action) {
	case PR_OUT_RESERVE:
		return decide_reserve(change, req);
	case PR_OUT_RELEASE:
		return decide_release(change, req);
	case PR_OUT_CLEAR:
		pr_admin_clear(change);
		return PR_GOOD;
	case PR_OUT_REGISTER_AND_MOVE:
		return pr_decide_move(change, req, ctx);
	default:
		return pr_decide_preempt(change, req, ctx);
	}
}

/**
 * pr_out_decide() - apply the rules to a PERSISTENT RESERVE OUT, and stage its effect
 * @change: a newly begun change; the caller must discard it unless the result is PR_GOOD
 * @req: the parsed command
 * @ctx: the sender, and the unit's state outside the table
 *
 * Context: Table writer. May sleep.
 * Return: the command's result, provided that the caller can save and publish @change.
 */
enum pr_result pr_out_decide(struct pr_change *change, const struct pr_request *req,
			     const struct pr_context *ctx)
{
	struct pr_identity sender;

	change->initiator = ctx->sender.initiator;
	if (req->action == PR_OUT_SET_CAPABILITIES)
		return decide_set_capabilities(change, req);
	if (req->action == PR_OUT_ASSOCIATE || req->action == PR_OUT_UNASSOCIATE)
		return decide_association(change, req, ctx->sender.initiator);

	if (!pr_identify(change->table, change->now, &ctx->sender, NULL, &sender))
		return PR_NO_ASSOCIATION;
	change->sender = pr_lookup(change->table, change->now, &sender);

	if (req->action == PR_OUT_REGISTER || req->action == PR_OUT_REGISTER_AND_IGNORE)
		return pr_decide_register(change, req, ctx);
	if (req->action == PR_OUT_REPLACE_LOST)
		return pr_decide_replace_lost(change, req, ctx);
	return decide_for_registrant(change, req, ctx);
}
