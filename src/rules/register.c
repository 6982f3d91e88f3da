// SPDX-License-Identifier: GPL-2.0-only
/*
 * The service actions that create registrations: REGISTER, REGISTER AND IGNORE EXISTING KEY,
 * REGISTER AND MOVE and REPLACE LOST RESERVATION.
 */
#include "rules/private.h"

/* SPC-4 6.16.3 */
static enum pr_result check_aptpl(const struct pr_request *req, const struct pr_context *ctx)
{
	return req->aptpl && !ctx->can_persist ? PR_INVALID_LIST : PR_GOOD;
}

/* Each of these actions sets APTPL and increments PRgeneration: SPC-4 5.13.5.1 and 6.15.2. */
static enum pr_result begin_registering(struct pr_change *change, const struct pr_request *req,
					const struct pr_context *ctx)
{
	change->next->aptpl = req->aptpl;
	change->next->generation++;
	return check_aptpl(req, ctx);
}

/* Gives @nexus the key, or unregisters it if that is 0. */
static enum pr_result set_key(struct pr_change *change, const struct pr_nexus *nexus, u64 key)
{
	struct pr_identity identity;
	struct pr_entry *entry;

	if (!pr_identify(change->table, change->now, nexus, NULL, &identity))
		return PR_NO_ASSOCIATION;
	if (key)
		return pr_change_register(change, &identity, nexus, key) ? PR_NO_RESOURCES :
									   PR_GOOD;

	entry = pr_lookup(change->table, change->now, &identity);
	if (entry)
		pr_change_remove(change, entry);
	return PR_GOOD;
}

/*
 * A multipath client repeats its command on every path. If the paths share one registration, the
 * repeats find the requested key already in place, and must succeed all the same.
 */
static bool already_done(const struct pr_change *change, const struct pr_entry *entry, u64 key)
{
	return pr_identity_merges_paths(&change->now->settings) && key == (entry ? entry->key : 0);
}

static enum pr_result register_nexus(struct pr_change *change, const struct pr_request *req,
				     const struct pr_nexus *nexus)
{
	const struct pr_entry *entry = pr_registrant(change->table, change->now, nexus);

	/* SPC-4 table 67, notes b and c */
	if (req->spec_i_pt && entry && !already_done(change, entry, req->action_key))
		return PR_INVALID_LIST;
	return set_key(change, nexus, req->action_key);
}

/* SPC-4 table 69 */
static enum pr_result register_initiator(struct pr_change *change, const struct pr_request *req,
					 const struct pr_context *ctx, const char *initiator)
{
	const struct pr_topology *topology = &ctx->topology;
	unsigned int ports = req->all_tg_pt ? topology->nr_ports + topology->nr_former : 0;
	struct pr_nexus nexus = { initiator, ctx->sender.port };
	enum pr_result result = register_nexus(change, req, &nexus);

	for (unsigned int i = 0; i < ports && !result; i++) {
		nexus.port = topology->ports[i].name;
		/*
		 * Also update a registration on a port that no longer exports the unit. Otherwise
		 * its old key would be valid again if the port came back.
		 */
		if (i < topology->nr_ports || pr_registrant(change->table, change->now, &nexus))
			result = register_nexus(change, req, &nexus);
	}
	return result;
}

static enum pr_result register_listed(struct pr_change *change, const struct pr_request *req,
				      const struct pr_context *ctx)
{
	const char *port = req->all_tg_pt ? NULL : ctx->sender.port;
	struct pr_listed listed;
	enum pr_result result = pr_listed_resolve(&listed, req, &ctx->topology, port);

	if (!result)
		result = register_initiator(change, req, ctx, ctx->sender.initiator);
	for (unsigned int i = 0; i < listed.count && !result; i++)
		result = register_initiator(change, req, ctx, listed.names[i]);
	pr_listed_free(&listed);
	return result;
}

/**
 * pr_decide_register() - decide REGISTER or REGISTER AND IGNORE EXISTING KEY
 * @change: the change being staged; its ->sender is NULL if the sender is not registered
 * @req: the parsed command
 * @ctx: the sender, and the unit's state outside the table
 *
 * SPC-4 tables 67 and 68.
 *
 * Context: Table writer. May sleep.
 * Return: as pr_out_decide().
 */
enum pr_result pr_decide_register(struct pr_change *change, const struct pr_request *req,
				  const struct pr_context *ctx)
{
	const struct pr_entry *sender = change->sender;
	enum pr_result result;

	if (req->action == PR_OUT_REGISTER && req->key != (sender ? sender->key : 0) &&
	    !already_done(change, sender, req->action_key))
		return PR_CONFLICT;
	/* 01-100 7.11.3 */
	if (req->ignore_target_port != change->now->settings.ignore_target_port)
		return PR_INVALID_LIST;
	/*
	 * Unregistering an unregistered nexus changes nothing, not even APTPL. A fenced host that
	 * cleans up after itself therefore cannot switch persistence off.
	 */
	if (!sender && !req->action_key)
		return check_aptpl(req, ctx);
	result = begin_registering(change, req, ctx);
	if (result)
		return result;

	/* SPEC_I_PT cannot be used to unregister other ports, so it needs a non-zero key. */
	if (req->spec_i_pt)
		return req->action_key ? register_listed(change, req, ctx) : PR_INVALID_LIST;
	result = register_initiator(change, req, ctx, ctx->sender.initiator);
	pr_change_release_if_abandoned(change);
	return result;
}

/*
 * Returns the target port with identifier @rtpi, or NULL if there is none or more than one. The
 * servers of a cluster assign identifiers independently, so two ports may have the same. Ports of
 * absent servers come last, and yield to a present one, which may be their replacement.
 */
static const char *port_with_rtpi(const struct pr_topology *topology, u16 rtpi)
{
	const struct pr_target_port *found = NULL;

	for (unsigned int i = 0; rtpi && i < topology->nr_ports; i++) {
		const struct pr_target_port *port = &topology->ports[i];

		if (port->rtpi != rtpi || (found && port->absent && !found->absent))
			continue;
		if (found && strcmp(found->name, port->name))
			return NULL;
		found = port;
	}
	return found ? found->name : NULL;
}

static enum pr_result move_to(struct pr_change *change, const struct pr_request *req,
			      const struct pr_context *ctx, const struct pr_nexus *destination)
{
	struct pr_table *table = change->table;
	enum pr_result result = PR_GOOD;

	if (!strcmp(destination->initiator, ctx->sender.initiator) ||
	    pr_registrant(table, change->now, destination) == change->sender)
		return PR_INVALID_LIST;

	/* Unregister the sender first, so that the move succeeds even if the table is full. */
	if (req->unreg)
		result = set_key(change, &ctx->sender, 0);
	result = result ?: set_key(change, destination, req->action_key);
	if (!result)
		pr_change_reserve(change, pr_registrant(table, change->next, destination),
				  change->now->type);
	return result;
}

/**
 * pr_decide_move() - decide REGISTER AND MOVE
 * @change: the change being staged; the caller has verified the key of its ->sender
 * @req: the parsed command
 * @ctx: the sender, and the unit's state outside the table
 *
 * SPC-4 5.13.8, and 03-337 5.6.rm for the parameter list with SPEC_I_PT.
 *
 * Context: Table writer. May sleep.
 * Return: as pr_out_decide().
 */
enum pr_result pr_decide_move(struct pr_change *change, const struct pr_request *req,
			      const struct pr_context *ctx)
{
	struct pr_nexus destination;
	struct pr_listed listed;
	enum pr_result result;

	if (change->now->type == PR_TYPE_NONE)
		return PR_INVALID_CDB;
	if (change->sender != change->now->holder)
		return PR_CONFLICT;
	if (req->all_tg_pt && ctx->topology.nr_ports > 1)
		return PR_INVALID_CDB;
	destination.port = req->spec_i_pt ? ctx->sender.port :
					    port_with_rtpi(&ctx->topology, req->rtpi);
	if (!req->action_key || !destination.port)
		return PR_INVALID_LIST;
	result = begin_registering(change, req, ctx);
	if (result)
		return result;

	result = pr_listed_resolve(&listed, req, &ctx->topology, destination.port);
	if (!result && listed.count != 1)
		result = PR_INVALID_LIST;
	if (!result) {
		destination.initiator = listed.names[0];
		result = move_to(change, req, ctx, &destination);
	}
	pr_listed_free(&listed);
	return result;
}

/**
 * pr_decide_replace_lost() - decide REPLACE LOST RESERVATION (SPC-4 5.13.11.3)
 * @change: the change being staged
 * @req: the parsed command
 * @ctx: the sender, and the unit's state outside the table
 *
 * Context: Table writer. May sleep.
 * Return: as pr_out_decide().
 */
enum pr_result pr_decide_replace_lost(struct pr_change *change, const struct pr_request *req,
				      const struct pr_context *ctx)
{
	enum pr_result result;

	if (!ctx->lost)
		return PR_INVALID_RELEASE;
	if (req->scope || !pr_type_valid(req->type))
		return PR_INVALID_CDB;
	/* 5.13.5.3.2: this action never conflicts, so a non-zero key is an invalid field. */
	if (req->key || !req->action_key || req->all_tg_pt)
		return PR_INVALID_LIST;

	pr_change_remove_all(change, PR_REGISTRATION);
	result = begin_registering(change, req, ctx);
	result = result ?: set_key(change, &ctx->sender, req->action_key);
	if (result)
		return result;
	pr_change_reserve(change, pr_registrant(change->table, change->next, &ctx->sender),
			  req->type);
	change->next->generation = 0;
	return PR_GOOD;
}
