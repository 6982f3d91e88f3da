// SPDX-License-Identifier: GPL-2.0-only
/* The history command: who has changed the reservations, and when. */
#include "base/moment.h"
#include "base/text.h"
#include "commands/commands.h"
#include "commands/summary.h"
#include "formats/history.h"
#include "output/json.h"
#include "output/message.h"
#include "system/module.h"
#include "system/prefetch.h"

/* The events that nobody has asked for. */
static const struct happening {
	const char *action;
	const char *phrase;
	bool tells_reservation;
} happenings[] = {
	{ "start", "started, with no saved state" },
	{ "restart", "restarted, from its saved state", true },
	{ "takeover", "took over stock LIO's registrations", true },
	{ "join", "joined the unit's other servers", true },
	{ "recover", "became available again", true },
	{ "lost", "lost its state" },
	{ "unavailable", "became unavailable" },
	{ "repair", "began to repair its saved state" },
	{ "spc2-end", "ended RESERVE(6), because of a logout or a reset" },
	{ "lun-reset", "passed a LUN reset on to the other servers" },
};

static bool has(struct json_object *event, const char *field)
{
	return json_object_object_get(event, field);
}

static const struct happening *find_happening(struct json_object *event)
{
	for (size_t i = 0; i < ARRAY_SIZE(happenings) && !has(event, "initiator"); i++) {
		if (!strcmp(text_of(event, "action"), happenings[i].action))
			return &happenings[i];
	}
	return NULL;
}

static void print_deed(struct json_object *event, const struct happening *happening)
{
	const char *action = text_of(event, "action");

	if (has(event, "target_port")) {
		printf("%s sent %s", text_of(event, "initiator"), action);
		if (!str_has_prefix(action, "spc2-"))
			printf(" (key %s, action key %s)", text_of(event, "key"),
			       text_of(event, "action_key"));
		printf(" through %s\n", text_of(event, "target_port"));
		return;
	}
	if (!strcmp(action, "evict_detached") && number_of(event, "victim_count"))
		printf("the administrator deleted the last ACL of %s\n", text_of(event, "detail"));
	else if (has(event, "initiator") && has(event, "detail"))
		printf("the administrator wrote %s=%s\n", action, text_of(event, "detail"));
	else if (has(event, "initiator"))
		printf("the administrator ran %s\n", action);
	else if (has(event, "detail"))
		printf("%s: %s\n", happening ? happening->phrase : action,
		       text_of(event, "detail"));
	else
		puts(happening ? happening->phrase : action);
}

static void print_removals(struct json_object *event)
{
	long long victims = number_of(event, "victim_count");
	long long unnamed = victims - json_object_array_length(array_of(event, "victims"));
	const char *verb = number_of(event, "abort") ? "fenced" : "removed";
	struct json_object *row;

	for_each_row(row, event, "victims")
		printf("    %s %s (key %s) at %s\n", verb, text_of(row, "initiator"),
		       text_of(row, "key"),
		       has(row, "target_port") ? text_of(row, "target_port") : "every port");
	if (unnamed)
		printf("    %s %lld more registration(s)\n", verb, unnamed);
	if (number_of(event, "removed") > victims)
		puts("    unregistered itself");
	if (number_of(event, "added") > 1)
		printf("    made %s registrations\n", text_of(event, "added"));
}

static const char *reservation_text(struct json_object *event, const char *field)
{
	struct json_object *reservation = json_object_object_get(event, field);

	if (!reservation)
		return "none";
	if (!has(reservation, "type"))
		return format("RESERVE(6), held by %s", text_of(reservation, "holder"));
	return format("%s, key %s, held by %s", text_of(reservation, "name"),
		      text_of(reservation, "key"), text_of(reservation, "holder"));
}

static void print_event(struct json_object *event)
{
	const char *before = reservation_text(event, "reservation_before");
	const char *after = reservation_text(event, "reservation_after");
	const struct happening *happening = find_happening(event);
	time_t seconds = number_of(event, "unix_time");
	char stamp[32];

	strftime(stamp, sizeof(stamp), "%F %T", localtime(&seconds));
	printf("%s %s on %s: ", stamp, text_of(event, "unit"), text_of(event, "server"));
	print_deed(event, happening);
	print_removals(event);
	if (strcmp(before, after))
		printf("    reservation before: %s\n    reservation after:  %s%s\n", before, after,
		       has(event, "reservation_after") ? "" : ", so every host can write");
	else if (number_of(event, "victim_count") || (happening && happening->tells_reservation))
		printf("    reservation: %s\n", after);
}

static void add_events(struct json_object *all, const struct unit *unit, const struct pr_blob *blob,
		       time_t since)
{
	unsigned int undecoded = 0;
	struct json_object *events = decode_history(blob, &undecoded), *event;

	for (size_t i = 0; (event = json_object_array_get_idx(events, i)); i++) {
		struct json_object *row;

		if (number_of(event, "unix_time") < since)
			continue;
		row = append_object(all);
		add_text(row, "unit", unit->name);
		add_text(row, "serial", unit->serial);
		merge(row, event);
	}
	if (undecoded)
		notice("%s: %u event(s) cannot be decoded, and are left out", unit->name,
		       undecoded);
}

static int compare_times(const void *left, const void *right)
{
	struct json_object *const *a = left, *const *b = right;
	long long later = number_of(*a, "unix_time") - number_of(*b, "unix_time");

	later = later ?: number_of(*a, "nanoseconds") - number_of(*b, "nanoseconds");
	return (later > 0) - (later < 0);
}

static void require_history(const struct unit *unit)
{
	if (!has_attribute(unit, "history"))
		fail("the module that is loaded keeps no history: the new one runs after a reboot");
}

/* A unit that hangs does not hide the others' events. Returns whether all have answered. */
static bool add_all_units(struct json_object *all, time_t since)
{
	bool complete = true;

	require_module();
	for (const struct unit *unit = prefetch_units(FIELDS("history")); unit->name; unit++) {
		const struct pr_blob *blob = prefetched_binary(unit, "history");

		if (unit->why_not_ours)
			continue;
		if (blob) {
			add_events(all, unit, blob, since);
			continue;
		}
		if (prefetched_error(unit, "history") == -ENOENT)
			require_history(unit);
		notice("%s is left out: %s", unit->name, why_unanswered(unit, FIELDS("history")));
		complete = false;
	}
	json_object_array_sort(all, compare_times);
	return complete;
}

static void add_one_unit(struct json_object *all, const char *name, time_t since)
{
	const struct unit *unit = open_to_report(name);
	struct pr_blob blob;

	require_history(unit);
	blob = read_binary(unit, "history");
	add_events(all, unit, &blob, since);
}

void run_history(const struct invocation *call)
{
	struct json_object *all = checked(json_object_new_array()), *event;
	const char *typed = call->options[OPTION_SINCE];
	bool complete = true;
	time_t since = 0;

	if (typed && parse_moment(typed, time(NULL), &since))
		usage_error("%s is no time: write it as " MOMENT_EXAMPLES, typed);
	if (call->arguments[0])
		add_one_unit(all, call->arguments[0], since);
	else
		complete = add_all_units(all, since);

	if (call->options[OPTION_JSON]) {
		print_json(all);
	} else {
		for (size_t i = 0; (event = json_object_array_get_idx(all, i)); i++)
			print_event(event);
	}
	flush_output();
	if (!complete)
		exit(EXIT_FAILURE);
}
