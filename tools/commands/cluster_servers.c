// SPDX-License-Identifier: GPL-2.0-only
/* cluster drain, resume, prefer and forget. The module does each of them for one unit at a time. */
#include <signal.h>
#include <unistd.h>

#include "commands/cluster_servers.h"
#include "output/message.h"
#include "system/child.h"
#include "system/cluster/array.h"
#include "system/cluster/status.h"
#include "system/lio.h"
#include "system/module.h"

#define POLL_US 100000
#define FIRST_NOTICE_MS 1000
#define NOTICE_MS 10000
#define OLD_MODULE \
	"the module is of an earlier release: this needs the one that the next boot loads"

/* The units that an unfinished drain has changed. */
static struct {
	const struct unit **units;
	size_t count;
} undo;

static struct unit *cluster_units(void)
{
	require_module();
	if (!module_is_clustered())
		fail("this server is not in a cluster");
	if (geteuid())
		fail("permission denied: run lio-pr as root");
	return list_units();
}

/* @array may be NULL. */
static struct json_object *own_server(struct json_object *array)
{
	struct json_object *server;

	for_each_row(server, array, "servers") {
		if (flag_of(server, "own"))
			return server;
	}
	return NULL;
}

/* The module checks again for the last server, under the cluster's lock. */
static const char *why_undrainable(const struct unit *unit, struct json_object *array)
{
	struct json_object *server;

	if (!is_shared(unit))
		return "it is not shared, so no other server has it";
	if (!has_attribute(unit, "drained"))
		return OLD_MODULE;
	if (!array)
		return "it has not joined the cluster: see lio-pr cluster status";
	if (has_text(array, "ports", "lio"))
		return format("it has ports=lio: see lio-pr set %s ports=cluster",
			      shell_word(unit->label));
	if (!flag_of(array, "active"))
		return "ports=cluster is not in force yet: see lio-pr cluster status";
	if (flag_of(own_server(array), "drained"))
		return NULL;
	for_each_row(server, array, "servers") {
		if (!flag_of(server, "own") && takes_io(server))
			return NULL;
	}
	return "no other server is serving it";
}

static void refuse_unless_drainable(const struct unit *units)
{
	bool refused = false;

	for (const struct unit *unit = units; unit->name; unit++) {
		const char *why = unit->exports ? why_undrainable(unit, read_array(unit)) : NULL;

		if (why)
			notice("%s cannot be drained: %s", unit->name, why);
		refused |= !!why;
	}
	if (refused)
		fail("nothing was changed");
}

static const char *without_attribute(const char *cause)
{
	return cause + str_has_prefix(cause, "drained: ");
}

/* It runs at exit, so that no failure can leave a drain half done. */
static void undo_drain(void)
{
	bool undone = true;

	if (!undo.count)
		return;
	while (undo.count) {
		const struct unit *unit = undo.units[--undo.count];
		const char *cause = has_attribute(unit, "drained") ?
					    try_text(unit, "drained", "0") :
					    "it is gone";

		if (cause)
			notice("%s is still drained: %s", unit->name, without_attribute(cause));
		undone &= !cause;
	}
	notice(undone ? "the drain has been undone" : "run lio-pr cluster resume to undo the rest");
}

/* Blocks the signals that would end the command, and returns them. */
static sigset_t defer_signals(void)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGPIPE);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signals;
}

/* Returns how many units are drained now. One that has no LUN at present may get it back. */
static unsigned int drain_units(const struct unit *units)
{
	sigset_t signals = defer_signals();
	unsigned int drained = 0;
	size_t count = 0;

	while (units[count].name)
		count++;
	undo.units = checked(calloc(count + 1, sizeof(*undo.units)));
	atexit(undo_drain);
	for (const struct unit *unit = units; unit->name; unit++) {
		struct json_object *array = read_array(unit), *own = own_server(array);
		const char *cause;

		if (!unit->exports && (!own || !flag_of(array, "active")))
			continue;
		drained++;
		if (flag_of(own, "drained"))
			continue;
		cause = try_text(unit, "drained", "1");
		if (cause)
			fail("%s cannot be drained: %s%s", unit->name, without_attribute(cause),
			     undo.count ? "" : "; no other unit was changed");
		undo.units[undo.count++] = unit;
		if (sigtimedwait(&signals, NULL, &(struct timespec){}) > 0)
			fail("interrupted");
	}
	undo.count = 0;
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	return drained;
}

static void say_what_runs(const struct unit *unit, const char *running)
{
	struct json_object *holds = read_holds(unit), *hold;

	notice("%s is drained, but still has %s command(s) in its disk: waiting", unit->name,
	       running);
	for (size_t i = 0; (hold = json_object_array_get_idx(holds, i)); i++)
		notice("%s: %s", unit->name, describe_hold(hold));
}

static void await_idle(const struct unit *unit)
{
	long long next_notice = now_ms() + FIRST_NOTICE_MS;

	while (has_attribute(unit, "running")) {
		char *running = read_attribute(unit, "running");

		if (!strcmp(running, "0"))
			return;
		if (now_ms() >= next_notice) {
			say_what_runs(unit, running);
			next_notice = now_ms() + NOTICE_MS;
		}
		free(running);
		usleep(POLL_US);
	}
}

void drain_server(void)
{
	struct unit *units = cluster_units();
	unsigned int drained;

	read_exports(units);
	refuse_unless_drainable(units);
	drained = drain_units(units);
	for (const struct unit *unit = units; unit->name; unit++) {
		if (flag_of(own_server(read_array(unit)), "drained"))
			await_idle(unit);
	}
	if (drained)
		printf("%u unit(s) are drained, and their I/O here has ended. This lasts until lio-pr cluster resume. A unit that you export later is not drained.\n",
		       drained);
	else
		puts("This server exports nothing, so nothing was drained. It will serve what it exports later.");
}

static const char *another_drained_server(struct json_object *array)
{
	struct json_object *server;

	for_each_row(server, array, "servers") {
		if (flag_of(server, "drained") && !flag_of(server, "own"))
			return text_of(server, "name");
	}
	return NULL;
}

/* A unit that has not joined yet may be drained all the same, so it is asked too. */
void resume_server(void)
{
	unsigned int shared = 0, resumed = 0, refused = 0;
	const char *other = NULL;

	for (const struct unit *unit = cluster_units(); unit->name; unit++) {
		struct json_object *array = read_array(unit);
		const char *cause;

		if (!is_shared(unit))
			continue;
		shared++;
		other = other ?: another_drained_server(array);
		if (!has_attribute(unit, "drained") ||
		    (array && !flag_of(own_server(array), "drained")))
			continue;
		cause = try_text(unit, "drained", "0");
		if (cause)
			notice("%s: %s", unit->name, without_attribute(cause));
		refused += !!cause;
		resumed += !cause;
	}
	if (!shared)
		fail("this server has no shared units: start the target first, for a drain outlasts it");
	if (refused)
		fail("%u unit(s) may still be drained: see lio-pr cluster status, and try again",
		     refused);
	printf("%u unit(s) were resumed\n", resumed);
	if (other)
		notice("%s is still drained: this command resumes only the server that it runs on",
		       other);
}

void prefer_server(const char *name, const char *typed)
{
	const struct unit *unit;
	struct json_object *array, *server;
	unsigned int node;

	cluster_units();
	unit = find_unit(name);
	if (!is_shared(unit))
		fail("%s is not shared", unit->name);
	if (!has_attribute(unit, "prefer"))
		fail(OLD_MODULE);
	if (!typed || !strcasecmp(typed, "none")) {
		write_text(unit, "prefer", "none");
		printf("%s prefers no server\n", printable(unit->name));
		return;
	}
	node = find_node(typed);
	array = read_array(unit);
	server = server_with_node(array_of(array, "servers"), node);
	if (flag_of(array, "active") && !server)
		fail("%s has never exported %s", typed, unit->name);
	write_text(unit, "prefer", format("%u", node));
	printf("%s prefers %s\n", printable(unit->name), text_of(server, "name"));
	if (server && !takes_io(server))
		notice("that server is %s now, so hosts use the others until it serves again",
		       text_of(server, "state"));
}

/* A drained server whose target is stopped is in maintenance. Forgetting it would end the drain. */
static void refuse_if_in_use(unsigned int node)
{
	struct json_object *status = cluster_status(), *unit;
	bool runs = server_with_node(array_of(status, "members"), node);

	for_each_row(unit, status, "units") {
		struct json_object *server =
			server_with_node(array_of(unit, "servers"), node) ?:
				server_with_node(array_of(unit, "absent_servers"), node);

		if (runs && flag_of(server, "drained"))
			fail("%s is drained, but still running: if it is to go for good, shut it down first; nothing was changed",
			     text_of(server, "name"));
		if (server && !has_text(server, "condition", "not-exporting") &&
		    !has_text(server, "condition", "down"))
			fail("%s still exports %s: stop its target first; nothing was changed",
			     text_of(server, "name"), text_of(unit, "name"));
	}
	for_each_row(unit, status, "other_units") {
		if (server_with_node(array_of(unit, "absent_servers"), node))
			notice("this server lacks the unit %s: repeat this command on one that has it",
			       text_of(unit, "serial"));
	}
}

void forget_server(const char *typed)
{
	const struct unit *units = cluster_units();
	unsigned int node = find_node(typed), forgotten = 0, refused = 0;

	refuse_if_in_use(node);
	for (const struct unit *unit = units; unit->name; unit++) {
		const char *cause;

		if (!is_shared(unit))
			continue;
		if (!has_attribute(unit, "forget_server"))
			fail(OLD_MODULE);
		cause = try_text(unit, "forget_server", format("%u", node));
		if (cause && errno == ENOENT)
			continue;
		if (cause)
			notice("%s: %s", unit->name, cause);
		refused += !!cause;
		forgotten += !cause;
	}
	if (refused)
		fail("%u unit(s) refused, and %u forgot node %u: try again", refused, forgotten,
		     node);
	if (!forgotten)
		fail("no unit of this server remembers node %u", node);
	printf("%u unit(s) forgot node %u and its ports. Registrations through those ports stay.\n",
	       forgotten, node);
}
