// SPDX-License-Identifier: GPL-2.0-only
/* The why command: whether each session may read and write, and for what reason. */
#include <sys/utsname.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/server_report.h"
#include "commands/summary.h"
#include "commands/verdict.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/cluster/array.h"
#include "system/lio.h"
#include "system/module.h"
#include "system/sessions.h"

/* A unit can be unavailable on this server alone, which then cannot speak for the others. */
static bool can_judge(const struct evidence *evidence, const char *server)
{
	struct utsname system;
	char own[3 * sizeof(system.nodename)];

	if (evidence->health <= PR_HEALTH_LOST || !*server || uname(&system))
		return true;
	pr_escape(own, system.nodename, strlen(system.nodename), false);
	return !strcmp(server, own);
}

static void add_sessions(struct json_object *rows, struct evidence *evidence, const char *wanted)
{
	char *lines = checked(strdup(evidence->sessions));

	for (char *line; (line = strsep(&lines, "\n")) && *line;) {
		struct pr_nexus nexus;
		const char *server = parse_session(line, &nexus);

		if (can_judge(evidence, server) &&
		    (!wanted || pr_is_port_of(nexus.initiator, wanted)))
			add_flag(add_verdict(rows, evidence, &nexus, server), "logged_in", true);
	}
}

/* What an initiator would get if it logged in: where it is registered, or else anywhere. */
static void add_absent(struct json_object *rows, struct evidence *evidence, const char *wanted)
{
	const struct pr_entry **entries = NULL;
	struct pr_nexus nexus;
	size_t count = 0;

	if (evidence->health == PR_HEALTH_OK)
		entries = registrations_of_host(evidence, wanted, &count);
	for (size_t i = 0; i < count; i++) {
		nexus = (struct pr_nexus){ pr_entry_value(entries[i]), entries[i]->port->name };
		if (pr_is_port_of(nexus.initiator, wanted))
			add_flag(add_verdict(rows, evidence, &nexus, ""), "logged_in", false);
	}
	nexus = (struct pr_nexus){ wanted, "" };
	if (!json_object_array_length(rows))
		add_flag(add_verdict(rows, evidence, &nexus, ""), "logged_in", false);
}

/* Only this server's ACLs can be seen from here. */
static void note_admission(struct json_object *document, struct evidence *evidence,
			   const char *wanted)
{
	struct unit units[2] = { *evidence->unit };
	bool has_acl = false, open = false, unknown;
	struct json_object *row;

	read_exports(units);
	for (const struct tpg_lun *lun = units->exports; lun; lun = lun->next) {
		has_acl |= !!find_acl(lun, wanted);
		open |= lun->tpg->generates_acls;
	}
	unknown = !has_acl && evidence->health == PR_HEALTH_OK && !is_known(evidence, wanted);
	for_each_row(row, document, "sessions") {
		add_flag(row, "may_log_in", has_acl || open);
		if (!unknown)
			continue;
		add_text(
			row, "reason",
			format("This name is unknown here: it is not logged in, and is in no registration, event or ACL. %s",
			       text_of(row, "reason")));
		add_text(
			row, "next_step",
			format("Check that it is the initiator's whole name, as the host has it.%s%s",
			       has_field(row, "next_step") ? " " : "",
			       has_field(row, "next_step") ? text_of(row, "next_step") : ""));
	}
}

/* The reservation admits a write that is held, but it does not run until the stuck one has ended. */
static void note_holds(struct json_object *document, const struct unit *unit)
{
	struct json_object *row, *hold;

	add(document, "holds", read_holds(unit));
	for_each_row(hold, document, "holds") {
		for_each_row(row, document, "sessions") {
			if (has_text(hold, "kind", "held") && flag_of(row, "may_write") &&
			    has_text(row, "initiator", text_of(hold, "initiator")) &&
			    has_text(row, "target_port", text_of(hold, "port")))
				add_text(row, "held_behind", text_of(hold, "server"));
		}
	}
}

/* A server lists no login on a port that another has enabled first. All of them get NOT READY. */
static void add_refused_ports(struct json_object *rows, const struct unit *unit)
{
	char server[PR_NAME_SIZE] = "", port[PR_NAME_SIZE], standing[16];
	struct pr_blob list;
	char *lines;

	if (try_binary(unit, "servers", &list))
		return;
	lines = (char *)list.data;
	for (char *line; (line = strsep(&lines, "\n"));) {
		struct json_object *row;

		if (sscanf(line, "server %*u %*s %*u %255s", server) == 1 ||
		    sscanf(line, "port %719s %*u %15s", port, standing) != 2 ||
		    strcmp(standing, "refused"))
			continue;
		row = append_object(rows);
		add_text(row, "target_port", port);
		add_text(row, "server", server);
	}
}

static const char *access_of(struct json_object *row)
{
	if (number_of(row, "may_write"))
		return "may read and write";
	return number_of(row, "may_read") ? "may read, but not write" :
					    "may neither read nor write";
}

static const char *describe_access(struct json_object *row)
{
	if (has_field(row, "held_behind"))
		return format(
			"may read, but its writes are being held, behind one that is stuck in %s",
			text_of(row, "held_behind"));
	if (flag_of(row, "logged_in"))
		return access_of(row);
	if (flag_of(row, "may_log_in"))
		return format("%s, but is not logged in", access_of(row));
	return format("cannot log in%s, for no ACL maps the unit to it; with one, it %s",
		      module_is_clustered() ? " to this server" : "", access_of(row));
}

static void print_verdict(struct json_object *row)
{
	printf("\n%s", text_of(row, "initiator"));
	if (json_object_object_get(row, "target_port"))
		printf(" through %s", text_of(row, "target_port"));
	if (json_object_object_get(row, "server"))
		printf(" on %s", text_of(row, "server"));
	putchar('\n');
	print_line("  Access", describe_access(row));
	print_line("  Reason", text_of(row, "reason"));
	if (json_object_object_get(row, "next_step"))
		print_line("  Next step", text_of(row, "next_step"));
}

/* Until the takeover has ended, the module's rules decide no READ and no WRITE. */
static void refuse_takeover(const struct unit *unit, const char *health)
{
	if (strcmp(health, "ok") && !strcmp(read_attribute(unit, "cause"), "takeover"))
		fail("%s: stock LIO still decides, until the takeover has ended: try again",
		     unit->name);
}

void run_why(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object()), *rows, *row;
	const char *typed = call->arguments[1], *health;
	char wanted[PR_NAME_SIZE];
	struct evidence evidence;
	const struct unit *unit;

	if (typed && pr_parse_initiator(wanted, typed))
		usage_error("%s is not an initiator's name", typed);
	unit = open_to_report(call->arguments[0]);
	health = read_attribute(unit, "health");
	refuse_takeover(unit, health);
	gather_evidence(&evidence, unit, health);
	add_summary(document, unit, health, evidence.diagnosis);
	rows = add_array(document, "sessions");
	add_sessions(rows, &evidence, typed ? wanted : NULL);
	if (typed && !json_object_array_length(rows)) {
		add_absent(rows, &evidence, wanted);
		note_admission(document, &evidence, wanted);
	}
	note_holds(document, unit);
	add_refused_ports(add_array(document, "refused_ports"), unit);
	add_fences(document, has_attribute(unit, "fences") ? read_attribute(unit, "fences") : NULL);
	if (call->options[OPTION_JSON]) {
		print_json(document);
		return;
	}

	print_line("Unit", text_of(document, "unit"));
	print_line("Health", text_of(document, "health"));
	if (evidence.diagnosis)
		print_line("Cause", text_of(document, "reason"));
	for_each_row(row, document, "refused_ports")
		print_line(
			"Refused",
			format("every session through %s on %s gets NOT READY, and is not listed, because another server has enabled that port first",
			       text_of(row, "target_port"), text_of(row, "server")));
	print_fences(document, "Fence");
	print_holds(document);
	for_each_row(row, document, "sessions")
		print_verdict(row);
	if (!json_object_array_length(rows))
		puts("\nNo host is logged in. Name an initiator to see what it would get.");
}
