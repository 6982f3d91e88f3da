// SPDX-License-Identifier: GPL-2.0-only
/* The watch command: prints the module's trace events as they happen. */
#include <time.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/json.h"
#include "output/message.h"
#include "system/module.h"
#include "system/trace.h"
#include "system/unit.h"

#define EVENT_PREFIX " lio_pr_"

/* A value can have several words, such as "the state file". A word with an = begins a field. */
static char *next_field(char **line)
{
	char *field = *line, *end = field;

	if (!field)
		return NULL;
	do {
		end += 1 + strcspn(end + 1, "\n ");
	} while (*end == ' ' && end[1 + strcspn(end + 1, "=\n ")] != '=');
	*line = *end == ' ' ? end + 1 : NULL;
	*end = '\0';
	return field;
}

/*
 * The line is "<context> lio_pr_<event>: <name>=<value>...". Its first 16 characters are the name
 * of a task, which could contain the prefix, so the search skips them.
 */
static struct json_object *parse_event(char *line)
{
	char *name = strlen(line) > 16 ? strstr(line + 16, EVENT_PREFIX) : NULL, stamp[32];
	struct json_object *event;
	time_t now = time(NULL);

	if (!name)
		return NULL;
	event = checked(json_object_new_object());
	strftime(stamp, sizeof(stamp), "%FT%T%z", localtime(&now));
	add_text(event, "time", stamp);
	line = name + strlen(EVENT_PREFIX);
	add_text(event, "event", strsep(&line, ":"));
	line = line && *line == ' ' && line[1] ? line + 1 : NULL;
	for (char *value; (value = next_field(&line));) {
		name = strsep(&value, "=");
		if (value && !strcmp(name, "abort"))
			add_flag(event, name, atoi(value));
		else if (value && (!strcmp(name, "type") || !strcmp(name, "generation")))
			add_number(event, name, atoll(value));
		else if (value)
			add_text(event, name, value);
	}
	return event;
}

static void describe(struct json_object *event)
{
	const char *kind = text_of(event, "event");

	printf("%s %s: %s ", text_of(event, "time"), text_of(event, "unit"),
	       text_of(event, "initiator"));
	if (!strcmp(kind, "conflict"))
		printf("was refused opcode %s: reservation conflict\n", text_of(event, "opcode"));
	else if (!strcmp(kind, "preempted"))
		printf("(key %s) was %s by %s\n", text_of(event, "key"),
		       strcmp(text_of(event, "abort"), "yes") ? "removed" : "fenced",
		       text_of(event, "by"));
	else if (!strcmp(text_of(event, "port"), "none"))
		printf("wrote %s: %s\n", text_of(event, "action"), text_of(event, "result"));
	else
		printf("sent %s (key %s, action key %s, type %s): %s\n", text_of(event, "action"),
		       text_of(event, "key"), text_of(event, "action_key"), text_of(event, "type"),
		       text_of(event, "result"));
}

static bool concerns(struct json_object *event, const struct unit *unit)
{
	const char *escaped = text_of(event, "unit");
	char path[PR_NAME_SIZE];

	return !unit || (pr_unescape(path, sizeof(path), escaped, strlen(escaped)) > 0 &&
			 !strcmp(path, unit->path));
}

void run_watch(const struct invocation *call)
{
	const struct unit *unit = call->arguments[0] ? open_unit(call->arguments[0]) : NULL;
	char *line = NULL;
	FILE *trace;
	size_t room;

	require_module();
	trace = open_trace();
	notice("watching; stop with Ctrl-C");
	while (getline(&line, &room, trace) > 0) {
		struct json_object *event = parse_event(line);

		if (!event && strstr(line, "[LOST"))
			notice("events came too fast, and some were lost");
		else if (event && concerns(event, unit) && call->options[OPTION_JSON])
			puts(json_object_to_json_string_ext(event, JSON_C_TO_STRING_NOSLASHESCAPE));
		else if (event && concerns(event, unit))
			describe(event);
		json_object_put(event);
		flush_output();
	}
	fail("the trace has ended: %s", strerror(errno));
}
