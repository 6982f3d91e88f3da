/* SPDX-License-Identifier: GPL-2.0-only */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM lio_pr

#if !defined(PR_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define PR_TRACE_H

#include <linux/tracepoint.h>

#include "rules/rules.h"

/* __assign_str() differs between kernels, and our strings cannot change under it. */
#define pr_assign_str(field, value) memcpy(__get_str(field), value, strlen(value) + 1)

/* clang-format off */

/* A reservation command of an initiator's, or a request of the administrator's, and its result. */
TRACE_EVENT(lio_pr_change,
	TP_PROTO(const char *unit, const struct pr_nexus *sender, const char *action,
		 const struct pr_request *req, const char *result, u32 generation),
	TP_ARGS(unit, sender, action, req, result, generation),
	TP_STRUCT__entry(__string(unit, unit)
			 __string(initiator, sender->initiator)
			 __string(port, sender->port)
			 __string(action, action)
			 __string(result, result)
			 __field(u64, key)
			 __field(u64, action_key)
			 __field(u32, generation)
			 __field(u8, type)),
	TP_fast_assign(pr_assign_str(unit, unit);
		       pr_assign_str(initiator, sender->initiator);
		       pr_assign_str(port, sender->port);
		       pr_assign_str(action, action);
		       pr_assign_str(result, result);
		       __entry->key = req ? req->key : 0;
		       __entry->action_key = req ? req->action_key : 0;
		       __entry->type = req ? req->type : 0;
		       __entry->generation = generation;),
	TP_printk("unit=%s initiator=%s port=%s action=%s key=0x%llx action_key=0x%llx type=%u result=%s generation=%u",
		  __get_str(unit), __get_str(initiator), __get_str(port), __get_str(action),
		  __entry->key, __entry->action_key, __entry->type, __get_str(result),
		  __entry->generation));

/* A transition of the unit's state machine. */
TRACE_EVENT(lio_pr_state,
	TP_PROTO(const char *unit, const char *from, const char *event, const char *to),
	TP_ARGS(unit, from, event, to),
	TP_STRUCT__entry(__string(unit, unit)
			 __string(from, from)
			 __string(event, event)
			 __string(to, to)),
	TP_fast_assign(pr_assign_str(unit, unit);
		       pr_assign_str(from, from);
		       pr_assign_str(event, event);
		       pr_assign_str(to, to);),
	TP_printk("unit=%s from=%s event=%s to=%s",
		  __get_str(unit), __get_str(from), __get_str(event), __get_str(to)));

TRACE_EVENT(lio_pr_conflict,
	TP_PROTO(const char *unit, const struct pr_nexus *sender, u8 opcode),
	TP_ARGS(unit, sender, opcode),
	TP_STRUCT__entry(__string(unit, unit)
			 __string(initiator, sender->initiator)
			 __string(port, sender->port)
			 __field(u8, opcode)),
	TP_fast_assign(pr_assign_str(unit, unit);
		       pr_assign_str(initiator, sender->initiator);
		       pr_assign_str(port, sender->port);
		       __entry->opcode = opcode;),
	TP_printk("unit=%s initiator=%s port=%s opcode=0x%02x",
		  __get_str(unit), __get_str(initiator), __get_str(port), __entry->opcode));

/* A registration that someone other than its owner has removed. */
TRACE_EVENT(lio_pr_preempted,
	TP_PROTO(const char *unit, const struct pr_entry *gone, const char *by, bool abort),
	TP_ARGS(unit, gone, by, abort),
	TP_STRUCT__entry(__string(unit, unit)
			 __string(initiator, gone->name)
			 __string(port, gone->any_port ? "any" : gone->port->name)
			 __string(by, by)
			 __field(u64, key)
			 __field(bool, abort)),
	TP_fast_assign(pr_assign_str(unit, unit);
		       pr_assign_str(initiator, gone->name);
		       pr_assign_str(port, gone->any_port ? "any" : gone->port->name);
		       pr_assign_str(by, by);
		       __entry->key = gone->key;
		       __entry->abort = abort;),
	TP_printk("unit=%s initiator=%s port=%s key=0x%llx by=%s abort=%d",
		  __get_str(unit), __get_str(initiator), __get_str(port), __entry->key,
		  __get_str(by), __entry->abort));

/* clang-format on */

#endif /* PR_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH unit
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
