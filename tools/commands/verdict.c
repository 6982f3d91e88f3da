// SPDX-License-Identifier: GPL-2.0-only
/*
 * Judges a session with the functions that the module's gate calls, and then looks in the table
 * and the history for the reason. No next step that is printed here opens the unit, or lets a
 * fenced host in unless its cluster wants that.
 */
#include <time.h>

#include "base/text.h"
#include "commands/verdict.h"
#include "formats/history.h"
#include "output/json.h"

#define REGISTER_STEP \
	"If it should have access, have its cluster software register it, as when it starts."
#define PATH_STEP                                                                                \
	"On the host, register this path with the same key, as fence_scsi and mpathpersist do. " \
	"The setting identity=host makes that unnecessary, for every host: see lio-pr(8)."
#define HOLDER_STEP                                                                           \
	"If it should have access, have the holder release the reservation or move it here. " \
	"Hosts or paths that write together need a registrants-only type."
#define FENCED_STEP                                                                                \
	"Leave it out until it has restarted and rejoined its cluster, which registers it again. " \
	"Clearing the unit would let every host write."

/**
 * struct reason - Why a nexus has the access that it has
 * @cause: one word, for scripts
 * @text: a sentence
 * @step: what to do next, or NULL if nothing is wrong
 */
struct reason {
	const char *cause;
	const char *text;
	const char *step;
};

/**
 * struct past - The latest events that may explain why a nexus is not registered; each may be NULL
 * @removal: has removed its registration, as a victim's
 * @host_removal: has removed another registration of its host, which has made none since
 * @departure: with which it has removed its own
 * @restart: has dropped the registrations, since they were not persistent
 */
struct past {
	struct json_object *removal;
	struct json_object *host_removal;
	struct json_object *departure;
	struct json_object *restart;
};

void gather_evidence(struct evidence *evidence, const struct unit *unit, const char *health)
{
	struct pr_blob sessions, array;
	const char *line;

	*evidence = (struct evidence){ unit };
	evidence->array = try_binary(unit, "array", &array) ? "" : (char *)array.data;
	if (strcmp(health, "ok")) {
		evidence->health = strcmp(health, "lost") ? PR_HEALTH_UNREACHABLE : PR_HEALTH_LOST;
		evidence->diagnosis = read_attribute(unit, "diagnosis");
		evidence->sessions = try_binary(unit, "sessions", &sessions) ?
					     "" :
					     (char *)sessions.data;
		return;
	}
	line = read_attribute(unit, "reservation");
	if (str_has_prefix(line, "type=spc2"))
		evidence->spc2 = (struct pr_nexus){ field_of(line, "holder"),
						    field_of(line, "port") };
	read_state(&evidence->table, unit);
	evidence->sessions = read_attribute(unit, "sessions");
}

static bool same_nexus(const struct pr_nexus *a, const char *initiator, const char *port)
{
	return !strcmp(a->initiator, initiator) && !strcmp(a->port, port);
}

static enum pr_spc2 spc2_of(const struct evidence *evidence, const struct pr_nexus *nexus)
{
	if (!evidence->spc2.initiator)
		return PR_SPC2_FREE;
	return same_nexus(&evidence->spc2, nexus->initiator, nexus->port) ? PR_SPC2_OWN :
									    PR_SPC2_FOREIGN;
}

/* The checks of the module's pr_session_admit(), in its order. */
static enum pr_result judge(struct evidence *evidence, const struct pr_nexus *nexus, const u8 *cdb)
{
	struct pr_table *table = &evidence->table;
	enum pr_result result;
	u64 version;

	if (evidence->health != PR_HEALTH_OK)
		return pr_check_health(cdb, evidence->health);
	result = pr_check_spc2(cdb, spc2_of(evidence, nexus),
			       pr_table_view(table)->settings.report_spc2);
	return result ?: pr_check_access(cdb, pr_standing(table, nexus, &version));
}

bool is_refused(struct evidence *evidence, const struct pr_nexus *nexus)
{
	return judge(evidence, nexus, pr_any_write);
}

static int compare_hosts(const char *a, const char *b)
{
	size_t left = pr_host_length(a), right = pr_host_length(b);

	return memcmp(a, b, min(left, right)) ?: (left > right) - (left < right);
}

static int compare_entries(const void *left, const void *right)
{
	const struct pr_entry *const *a = left, *const *b = right;

	return compare_hosts(pr_entry_value(*a), pr_entry_value(*b));
}

const struct pr_entry **registrations_of_host(struct evidence *evidence, const char *initiator,
					      size_t *count)
{
	size_t total = pr_table_view(&evidence->table)->count[PR_REGISTRATION], first = 0;
	const struct pr_entry **all = evidence->by_host, *entry;

	if (!all) {
		size_t index = 0;

		all = checked(calloc(total + 1, sizeof(*all)));
		pr_for_each_entry(entry, &evidence->table, PR_REGISTRATION)
			all[index++] = entry;
		qsort(all, total, sizeof(*all), compare_entries);
		evidence->by_host = all;
	}
	for (size_t end = total; first < end;) {
		size_t middle = (first + end) / 2;

		if (compare_hosts(pr_entry_value(all[middle]), initiator) < 0)
			first = middle + 1;
		else
			end = middle;
	}
	for (*count = 0; all[first + *count]; ++*count) {
		if (compare_hosts(pr_entry_value(all[first + *count]), initiator))
			break;
	}
	return all + first;
}

/* The verdict does not need the history, so one that cannot be read counts as empty. */
static struct json_object *events_of(struct evidence *evidence)
{
	unsigned int undecoded = 0;
	struct pr_blob blob;

	if (evidence->events)
		return evidence->events;
	if (try_binary(evidence->unit, "history", &blob))
		blob = (struct pr_blob){};
	evidence->events = decode_history(&blob, &undecoded);
	return evidence->events;
}

bool is_known(struct evidence *evidence, const char *initiator)
{
	struct json_object *events = events_of(evidence), *event, *victim;
	char *lines = checked(strdup(evidence->sessions));
	size_t count;

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (!compare_hosts(strsep(&line, " "), initiator))
			return true;
	}
	for (size_t i = 0; (event = json_object_array_get_idx(events, i)); i++) {
		if (!compare_hosts(text_of(event, "initiator"), initiator))
			return true;
		for_each_row(victim, event, "victims") {
			if (!compare_hosts(text_of(victim, "initiator"), initiator))
				return true;
		}
	}
	registrations_of_host(evidence, initiator, &count);
	return count;
}

static bool covers(struct evidence *evidence, struct json_object *victim,
		   const struct pr_nexus *nexus)
{
	const char *name = text_of(victim, "initiator");
	struct pr_table *table = &evidence->table;
	struct pr_identity identity;

	if (json_object_object_get(victim, "target_port") &&
	    strcmp(text_of(victim, "target_port"), nexus->port))
		return false;
	return pr_is_port_of(nexus->initiator, name) ||
	       (pr_identify(table, pr_table_view(table), nexus, NULL, &identity) &&
		!strcmp(identity.name, name));
}

static struct past look_back(struct evidence *evidence, const struct pr_nexus *nexus)
{
	struct json_object *events = events_of(evidence), *victim;
	bool host_is_back = false;
	struct past past = {};

	for (size_t i = json_object_array_length(events); i-- && !past.removal;) {
		struct json_object *event = json_object_array_get_idx(events, i);
		const char *sender = text_of(event, "initiator"),
			   *action = text_of(event, "action");
		bool own = same_nexus(nexus, sender, text_of(event, "target_port"));

		if (own && number_of(event, "removed") > number_of(event, "victim_count")) {
			past.departure = event;
			break;
		}
		if (own && number_of(event, "added"))
			break;
		host_is_back |= number_of(event, "added") &&
				!compare_hosts(sender, nexus->initiator);
		if (!past.restart && !strcmp(action, "restart") && !number_of(event, "aptpl"))
			past.restart = event;
		for_each_row(victim, event, "victims") {
			if (covers(evidence, victim, nexus))
				past.removal = event;
			else if (!past.host_removal && !host_is_back &&
				 !compare_hosts(text_of(victim, "initiator"), nexus->initiator))
				past.host_removal = event;
		}
	}
	return past;
}

/* With the date, unless that is today's. */
static const char *time_of(struct json_object *event)
{
	time_t then = number_of(event, "unix_time"), now = time(NULL);
	struct tm date = *localtime(&then), today = *localtime(&now);
	bool is_today = date.tm_year == today.tm_year && date.tm_yday == today.tm_yday;
	char stamp[32];

	strftime(stamp, sizeof(stamp), is_today ? "%T" : "%F %T", &date);
	return format("%s", stamp);
}

static struct reason explain_removal(struct json_object *event)
{
	const char *sender = text_of(event, "initiator"), *action = text_of(event, "action");

	sender = strcmp(sender, ADMINISTRATOR) ? host_of(sender) : "the " ADMINISTRATOR;
	if (number_of(event, "abort") || str_has_prefix(action, "preempt"))
		return (struct reason){ "fenced",
					format("It was fenced by %s at %s, through server %s.",
					       sender, time_of(event), text_of(event, "server")),
					FENCED_STEP };
	return (struct reason){ "removed",
				format("Its registration was removed by %s at %s, with %s.", sender,
				       time_of(event), action),
				REGISTER_STEP };
}

/* Widening the identity is not offered as a command: it would readmit a path that was preempted. */
static struct reason explain_other_path(const struct pr_nexus *nexus,
					const struct pr_entry **others, size_t count)
{
	const struct pr_entry *other = others[0];

	for (size_t i = 0; i < count; i++) {
		if (!strcmp(others[i]->port->name, nexus->port))
			other = others[i];
	}
	if (!strcmp(pr_entry_value(other), nexus->initiator))
		return (struct reason){
			"other-port",
			format("It is registered through another target port, %s, with key 0x%llx.",
			       other->port->name, other->key),
			PATH_STEP
		};
	return (struct reason){
		"other-isid",
		format("It is registered under another ISID, as %s with key 0x%llx.",
		       pr_entry_value(other), other->key),
		PATH_STEP
	};
}

static struct reason explain_unregistered(struct evidence *evidence, const struct pr_nexus *nexus)
{
	struct pr_table *table = &evidence->table;
	struct past past = look_back(evidence, nexus);
	const struct pr_entry **others;
	struct pr_identity identity;
	size_t count;

	if (past.removal)
		return explain_removal(past.removal);
	if (past.departure)
		return (struct reason){ "unregistered",
					format("It unregistered itself at %s.",
					       time_of(past.departure)),
					REGISTER_STEP };
	if (!pr_identify(table, pr_table_view(table), nexus, NULL, &identity))
		return (struct reason){
			"no-association",
			"It has no application name, and the unit registers by those.",
			"If it should have access, have its software associate it."
		};
	others = registrations_of_host(evidence, nexus->initiator, &count);
	if (count)
		return explain_other_path(nexus, others, count);
	if (past.host_removal)
		return explain_removal(past.host_removal);
	if (past.restart)
		return (struct reason){
			"restart",
			format("It has not registered since the restart at %s, which without APTPL kept no registration.",
			       time_of(past.restart)),
			REGISTER_STEP
		};
	return (struct reason){ "not-registered", "It is not registered.", REGISTER_STEP };
}

static struct reason explain_registered(const struct pr_view *view, const struct pr_entry *entry)
{
	if (entry == view->holder)
		return (struct reason){
			"holder", format("It holds the reservation, with key 0x%llx.", entry->key)
		};
	if (pr_type_shared(view->type))
		return (struct reason){
			"registered",
			format("It is registered with key 0x%llx, and the reservation admits registrants.",
			       entry->key)
		};
	return (struct reason){
		"not-holder",
		format("It is registered with key 0x%llx, but a %s reservation admits only its holder, %s through %s.",
		       entry->key, pr_type_name(view->type), view->holder->name,
		       view->holder->any_port ? "any port" : view->holder->port->name),
		HOLDER_STEP
	};
}

/* Whoever has fenced a host expects it to be kept out. */
static struct reason explain_unreserved(struct evidence *evidence, const struct pr_nexus *nexus)
{
	struct reason reason = { "unreserved", "Nothing is reserved, so every host can write." };
	struct pr_table *table = &evidence->table;
	struct reason past;

	if (pr_registrant(table, pr_table_view(table), nexus))
		return reason;
	past = explain_unregistered(evidence, nexus);
	if (!strcmp(past.cause, "fenced")) {
		reason.text = format("%s But nothing is reserved, so it is not kept out.",
				     past.text);
		reason.step = "To keep it out, have a registered host reserve the unit.";
	}
	return reason;
}

static struct reason explain(struct evidence *evidence, const struct pr_nexus *nexus)
{
	bool lost = evidence->health == PR_HEALTH_LOST;
	const struct pr_entry *entry;
	const struct pr_view *view;

	if (evidence->health != PR_HEALTH_OK)
		return (struct reason){ lost ? "lost" : "unavailable",
					format("The unit cannot tell who is fenced: %s.",
					       evidence->diagnosis),
					format("See \"The state is %s\" in lio-pr(8).",
					       lost ? "lost" : "unavailable") };
	if (spc2_of(evidence, nexus) == PR_SPC2_OWN)
		return (struct reason){ "spc2-holder", "It holds the unit with RESERVE(6)." };
	if (spc2_of(evidence, nexus) == PR_SPC2_FOREIGN)
		return (struct reason){
			"spc2",
			format("%s holds the unit with RESERVE(6), through %s.",
			       evidence->spc2.initiator, evidence->spc2.port),
			"Have that host release it. It also ends when that session does."
		};
	view = pr_table_view(&evidence->table);
	if (!view->type)
		return explain_unreserved(evidence, nexus);
	entry = pr_registrant(&evidence->table, view, nexus);
	return entry ? explain_registered(view, entry) : explain_unregistered(evidence, nexus);
}

/* Why a server refuses all I/O through its ports. The cause is NULL if it does not. */
static struct reason explain_server(const struct evidence *evidence, const char *server)
{
	const char *line = *server ? strstr(evidence->array, format(" name=%s ", server)) : NULL;

	if (line && strcmp(field_of(line, "mismatch"), "none"))
		return (struct reason){ "unavailable",
					format("The disk of server %s does not match the unit's.",
					       server),
					"Run lio-pr check on that server." };
	if (line && !strcmp(field_of(line, "state"), "standby"))
		return (struct reason){
			"standby",
			format("Server %s is drained, so its ports are on standby.", server),
			"Use another path, or run lio-pr cluster resume on that server."
		};
	return (struct reason){};
}

struct json_object *add_verdict(struct json_object *rows, struct evidence *evidence,
				const struct pr_nexus *nexus, const char *server)
{
	struct json_object *row = append_object(rows);
	struct reason closed = explain_server(evidence, server);
	bool refused = is_refused(evidence, nexus);
	struct reason reason = closed.cause && !refused ? closed : explain(evidence, nexus);

	add_text(row, "initiator", nexus->initiator);
	add_text(row, "target_port", *nexus->port ? nexus->port : NULL);
	add_text(row, "server", *server ? server : NULL);
	add_flag(row, "may_read", !closed.cause && !judge(evidence, nexus, pr_any_read));
	add_flag(row, "may_write", !closed.cause && !refused);
	add_text(row, "cause", reason.cause);
	add_text(row, "reason", reason.text);
	add_text(row, "next_step", reason.step);
	return row;
}
