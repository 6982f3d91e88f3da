/* SPDX-License-Identifier: GPL-2.0-only */
/* The service actions that pr_out.c hands on, and what they share. */
#ifndef PR_RULES_PRIVATE_H
#define PR_RULES_PRIVATE_H

#include "rules/rules.h"

/* The initiator ports that a request's TransportIDs stand for. */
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
