// SPDX-License-Identifier: GPL-2.0-only
/* PREEMPT and PREEMPT AND ABORT: SPC-4 5.13.11.2.4 to 5.13.11.2.6, and 03-337 5.6.8.4. */
#include "rules/private.h"

struct selection {
	struct pr_change *change;
	u64 key; /* 0 selects every key */
	struct pr_entry *sender; /* the sender's registration, if it is selected */
	bool any;
	bool holder;
};

/*
 * Removes @entry if its key matches. The sender's own registration is only recorded, because it
 * survives if the preemption turns out to take the reservation.
 */
static void choose(struct selection *selection, struct pr_entry *entry)
{
	struct pr_change *change = selection->change;

	if (!entry || (selection->key && entry->key != selection->key))
		return;
	selection->any = true;
	/* SPC-4 table 72: an all registrants reservation is preempted by key 0 alone. */
	selection->holder |= entry == change->now->holder || !selection->key;
	if (entry == change->sender)
		selection->sender = entry;
	else
		pr_change_remove(change, entry);
}

static void choose_by_key(struct selection *selection)
{
	struct pr_table *table = selection->change->table;
	struct pr_entry *entry;

	if (selection->key) {
		pr_for_each_with_key(entry, table, selection->key)
			choose(selection, entry);
	} else {
		pr_for_each_entry(entry, table, PR_REGISTRATION)
			choose(selection, entry);
	}
}

/* A NULL @port means every target port that has a registration, even if no longer exported. */
static void choose_initiator(struct selection *selection, const char *initiator, const char *port)
{
	struct pr_change *change = selection->change;
	struct pr_nexus nexus = { initiator, port };
	struct pr_table *table = change->table;

	if (port) {
		choose(selection, pr_registrant(table, change->now, &nexus));
		return;
	}
	for (struct rb_node *node = rb_first(&table->ports); node; node = rb_next(node)) {
		nexus.port = rb_entry(node, struct pr_port, node)->name;
		choose(selection, pr_registrant(table, change->now, &nexus));
	}
	cond_resched();
}

/* 03-337 table _prespec_ */
static enum pr_result choose_listed(struct selection *selection, const struct pr_request *req,
				    const struct pr_context *ctx)
{
	const char *port = req->all_tg_pt ? NULL : ctx->sender.port;
	struct pr_listed listed;
	enum pr_result result = pr_listed_resolve(&listed, req, &ctx->topology, port);

	for (unsigned int i = 0; i < listed.count && !result; i++)
		choose_initiator(selection, listed.names[i], port);
	pr_listed_free(&listed);
	return result;
}

/**
 * pr_decide_preempt() - decide PREEMPT or PREEMPT AND ABORT
 * @change: the change being staged; the caller has verified the key of its ->sender
 * @req: the parsed command
 * @ctx: the sender, and the unit's state outside the table
 *
 * Context: Table writer. May sleep.
 * Return: as pr_out_decide().
 */
enum pr_result pr_decide_preempt(struct pr_change *change, const struct pr_request *req,
				 const struct pr_context *ctx)
{
	struct selection selection = { .change = change, .key = req->action_key };
	enum pr_result result = PR_GOOD;

	if (!req->action_key && !pr_type_all_registrants(change->now->type))
		return PR_INVALID_LIST;
	if (req->spec_i_pt)
		result = choose_listed(&selection, req, ctx);
	else
		choose_by_key(&selection);
	if (result || !selection.any)
		return result ?: PR_CONFLICT;

	if (selection.holder) {
		/* 5.13.11.2.4.3: the sender keeps its registration, and becomes the holder. */
		if (req->scope || !pr_type_valid(req->type))
			return PR_INVALID_CDB;
		pr_change_reserve(change, change->sender, req->type);
		if (req->type != change->now->type)
			change->tell_others = BIT(PR_RESERVATIONS_RELEASED);
	} else if (selection.sender) {
		/* 5.13.11.2.5 */
		pr_change_remove(change, selection.sender);
		pr_change_release_if_abandoned(change);
	}
	change->tell_removed = BIT(PR_REGISTRATIONS_PREEMPTED);
	change->abort = req->action == PR_OUT_PREEMPT_AND_ABORT;
	change->next->generation++;
	return PR_GOOD;
}
