// SPDX-License-Identifier: GPL-2.0-only
/* The help for one command, and for the actions of cluster and device. */
#include "base/text.h"
#include "commands/help.h"

#define SHARED_DISK "/dev/disk/by-id/wwn-0x600a098038304437"
#define NODE2 "iqn.2026-01.org.example:node2,i,0x00023d000001"
#define REGISTER_OPTIONS \
	"--action-key KEY [--key KEY] [--aptpl] [--all-ports] [--initiator NAME]..."
#define PREEMPT_OPTIONS \
	"--key KEY --action-key KEY [--type TYPE] [--all-ports] [--initiator NAME]..."

static const struct action_help cluster_actions[] = {
	{ "init", "[DEVICE | DIR] [--force]",
	  "once: make a shared disk the state device, or mark a directory as shared",
	  "cluster init " SHARED_DISK },
	{ "join", "DEVICE [--force]",
	  "on each server: check it, and make the module use the state device",
	  "cluster join " SHARED_DISK },
	{ "migrate", "DEVICE [--force]",
	  "with the targets stopped: move the state directory's units to a device.\n"
	  "A single server keeps a table without APTPL only in memory, so first run\n"
	  "lio-pr save on each such unit",
	  "cluster migrate " SHARED_DISK },
	{ "status", "[--json]",
	  "members, quorum, fencing, the state device, and each unit's servers", "cluster status" },
	{ "drain", "",
	  "move the hosts off this server, and wait until its I/O has ended.\n"
	  "It lasts across a reboot, and refuses if this is a unit's last server",
	  "cluster drain" },
	{ "resume", "", "let this server serve again after a drain", "cluster resume" },
	{ "prefer", "UNIT [SERVER]",
	  "make one server the unit's only optimized one; without SERVER, all are.\n"
	  "SERVER is a host name, a name in corosync.conf, or a node number",
	  "cluster prefer disk0 gw2" },
	{ "forget", "SERVER", "retire a server that is gone for good, with its ports",
	  "cluster forget gw3" },
	{},
};

static const struct action_help device_actions[] = {
	{ "status", "[--json]", "the unit's capabilities, registrations and reservation",
	  "device /dev/sdb status" },
	{ "register", REGISTER_OPTIONS, "register --action-key, or with 0, unregister",
	  "device /dev/sdb register --action-key a --aptpl --all-ports" },
	{ "register-ignore", REGISTER_OPTIONS, "register, whichever key this path has now",
	  "device /dev/sdb register-ignore --action-key a --aptpl" },
	{ "reserve", "--key KEY --type TYPE", "take the reservation",
	  "device /dev/sdb reserve --key a --type 5" },
	{ "release", "--key KEY --type TYPE", "end the reservation, which opens the unit",
	  "device /dev/sdb release --key a --type 5" },
	{ "clear", "--key KEY", "drop every registration and the reservation",
	  "device /dev/sdb clear --key a" },
	{ "preempt", PREEMPT_OPTIONS, "remove the registrations that have --action-key",
	  "device /dev/sdb preempt --key a --action-key b --type 5" },
	{ "preempt-abort", PREEMPT_OPTIONS, "preempt, and abort the commands of those hosts",
	  "device /dev/sdb preempt-abort --key a --action-key b --type 5" },
	{ "register-move",
	  "--key KEY --action-key KEY --initiator NAME --rtpi NUMBER [--aptpl] [--unregister]",
	  "register another initiator port, and give it the reservation",
	  "device /dev/sdb register-move --key a --action-key b --rtpi 1 --aptpl --initiator " NODE2 },
	{ "replace-lost", "--action-key KEY --type TYPE [--aptpl]",
	  "end a lost state, and become the only registrant and the holder",
	  "device /dev/sdb replace-lost --action-key a --type 5 --aptpl" },
	{ "set-capabilities", "[--use-application-name] [--ignore-target-port]",
	  "choose the unit's modes, while nothing is registered",
	  "device /dev/sdb set-capabilities --use-application-name" },
	{ "associate", "NAME", "make this port act under an application name",
	  "device /dev/sdb associate db" },
	{ "unassociate", "NAME", "end this port's association with an application name",
	  "device /dev/sdb unassociate db" },
	{},
};

const struct actions_help cluster_help = { "", cluster_actions };
const struct actions_help device_help = { "DEVICE ", device_actions };

static void print_lines(const char *prefix, const char *text)
{
	char *lines = format("%s", text);

	for (const char *line; (line = strsep(&lines, "\n"));)
		printf("%s%s\n", prefix, line);
}

void print_usage(const char *usage, const char *summary, const char *example)
{
	printf("Usage: lio-pr %s\n%c%s.\n\nExample%s:\n", strim(format("%s", usage)),
	       toupper(*summary), summary + 1, strchr(example, '\n') ? "s" : "");
	print_lines("  lio-pr ", example);
}

void print_actions(const struct actions_help *actions)
{
	for (const struct action_help *action = actions->each; action->name; action++) {
		printf("  %s\n", strim(format("%s %s", action->name, action->synopsis)));
		print_lines("      ", action->summary);
	}
}

bool print_action_help(const char *command, const struct actions_help *actions, char **words)
{
	for (; *words; words++) {
		for (const struct action_help *action = actions->each; action->name; action++) {
			if (strcasecmp(*words, action->name))
				continue;
			print_usage(format("%s %s%s %s", command, actions->before, action->name,
					   action->synopsis),
				    action->summary, action->example);
			return true;
		}
	}
	return false;
}
