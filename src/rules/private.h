/* SPDX-License-Identifier: GPL-2.0-only */
/* Internal to the rules: the service actions that pr_out.c dispatches to, and their helpers. */
#ifndef PR_RULES_PRIVATE_H
#define PR_RULES_PRIVATE_H

#include "rules/rules.h"

/**
 * struct pr_listed - the initiator ports that a request's TransportIDs designate
 * @names: their canonical names, each allocated separately
 * @count: number of @names
 */
struct pr_listed {
	char **names;
	unsigned int count;
};

/* rules/request.c */
enum pr_result pr_listed_resolve(struct pr_listed *listed, const struct pr_request *req,
				 const struct pr_topology *topology, const char *port);
void pr_listed_free(struct pr_listed *listed);

/* rules/register.c */
enum pr_result pr_decide_register(struct pr_change *change, const struct pr_request *req,
				  const struct pr_context *ctx);
enum pr_result pr_decide_move(struct pr_change *change, const struct pr_request *req,
			      const struct pr_context *ctx);
enum pr_result pr_decide_replace_lost(struct pr_change *change, const struct pr_request *req,
				      const struct pr_context *ctx);

/* rules/preempt.c */
enum pr_result pr_decide_preempt(struct pr_change *change, const struct pr_request *req,
				 const struct pr_context *ctx);

#endif /* PR_RULES_PRIVATE_H */
