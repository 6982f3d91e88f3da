// SPDX-License-Identifier: GPL-2.0-only
/*
 * lio-pr: parses the command line and runs a subcommand.
 *
 * A folder calls only into itself and the folders listed below it:
 *
 *   commands/  the subcommands, and the options and reports that they share
 *   system/    access to configfs, LIO, files, tracefs, SCSI devices and child processes;
 *              system/cluster/ queries corosync, the DLM and the other servers;
 *              system/disk/ examines block devices; system/store/ reaches the saved state
 *   formats/   converts between a table and state files, APTPL files or JSON exports
 *   output/    messages, JSON documents and text tables
 *   base/      strings, and parsers for the values that people type
 *
 * All of them use the module's own table, rules and state format: SHARED in ../sources.mk.
 *
 * The process is short-lived, so memory that is allocated only once is not freed. Running out of
 * memory ends the process, in any function.
 */
#include <getopt.h>
#include <limits.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/message.h"

#define SHORT_OPTIONS "hVy"

static const struct command {
	const char *name;
	void (*run)(const struct invocation *call);
	int least, most; /* arguments */
	unsigned long options;
	const char *synopsis;
	const char *summary;
} commands[] = {
	{ "list", run_list, 0, 0, TAKES(JSON), "[--json]", "every backstore, and how it stands" },
	{ "show", run_show, 1, 1, TAKES(JSON), "UNIT [--json]",
	  "a unit's reservation and registrations" },
	{ "check", run_check, 0, 0, TAKES(JSON), "[--json]",
	  "whether the server is safe, with remedies; needs no module" },
	{ "metrics", run_metrics, 0, 0, 0, "", "health and counters, in Prometheus's text format" },
	{ "watch", run_watch, 0, 1, TAKES(JSON), "[UNIT] [--json]",
	  "changes and conflicts, as they happen" },
	{ "clear", run_clear, 1, 1, TAKES(YES), "UNIT [--yes]",
	  "drop every registration and reservation" },
	{ "evict", run_evict, 1, 1, TAKES(YES) | TAKES(KEY) | TAKES(INITIATOR),
	  "UNIT --key KEY | --initiator NAME [--yes]",
	  "remove registrations, and abort their commands" },
	{ "set", run_set, 1, INT_MAX, TAKES(ALL),
	  "UNIT [SETTING=VALUE]... | --all SETTING=VALUE...",
	  "change settings and groups, or print them" },
	{ "defaults", run_defaults, 0, 1, TAKES(JSON), "[FILE] [--json]",
	  "check and print the defaults for new units, from " PR_DEFAULTS_FILE },
	{ "save", run_save, 1, 1, 0, "UNIT", "write the state file now" },
	{ "load", run_load, 1, 1, TAKES(YES), "UNIT [--yes]",
	  "replace the table with the state file's" },
	{ "export", run_export, 1, 2, TAKES(JSON), "UNIT [FILE]", "write the whole state as JSON" },
	{ "import", run_import, 2, 2, TAKES(YES), "UNIT FILE [--yes]",
	  "replace the whole state; - is standard input" },
	{ "inspect", run_inspect, 1, 2, TAKES(JSON), "PATH | DEVICE [SERIAL] [--json]",
	  "read or diagnose a state file or a state device; needs no module" },
	{ "unused", run_unused, 0, 0, TAKES(JSON), "[--json]",
	  "saved state that no backstore uses" },
	{ "forget", run_forget, 0, INT_MAX, TAKES(ALL) | TAKES(YES) | TAKES(FORCE),
	  "SERIAL... | --all [--yes] [--force]",
	  "remove such state, unless another server may have it" },
	{ "handback", run_handback, 0, 1, TAKES(ALL), "UNIT | --all",
	  "write tables as stock LIO's APTPL files, for moving back to it" },
	{ "cluster", run_cluster, 1, 2, TAKES(JSON) | TAKES(FORCE), CLUSTER_SYNOPSIS,
	  "set up a cluster, or show how it stands" },
	{ "device", run_device, 2, 3, BIT(NR_OPTIONS) - 1 - TAKES(YES) - TAKES(ALL) - TAKES(FORCE),
	  "DEVICE ACTION [NAME] [OPTION]...", "on an initiator: send what sg_persist cannot" },
};

static void print_help(void)
{
	puts("Usage: lio-pr COMMAND [ARGUMENT]... [OPTION]...\n"
	     "Shows and repairs the SCSI reservations that lio_pr keeps for LIO.\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %s %s\n      %s\n", commands[i].name, commands[i].synopsis,
		       commands[i].summary);
	puts("\nUNIT is a backstore as targetcli names it (fileio/disk0, or just disk0), or its serial.\n"
	     "Keys are hex. The settings are identity, max_registrations, report_spc2,\n"
	     "selective_preempt, application_names, always_persist, group.NAME=HOST[,HOST]...\n"
	     "and ungroup=HOST.\n"
	     "\n"
	     "The actions of cluster:\n"
	     "  init      once: make a shared disk the state device, or mark a directory as shared\n"
	     "  join      on each server: check it, and make the module use the state device\n"
	     "  migrate   with the targets stopped: move the state directory's units to a device.\n"
	     "            A single server keeps a table without APTPL only in memory, so first run\n"
	     "            lio-pr save on each such unit.\n"
	     "  status    members, quorum, fencing, the state device, and each unit's servers\n"
	     "\n"
	     "ACTION and the options that it takes:\n"
	     "  status                      [--json]\n"
	     "  register, register-ignore   --action-key [--key] [--aptpl] [--all-ports] [--initiator]...\n"
	     "  reserve, release            --key --type\n"
	     "  clear                       --key\n"
	     "  preempt, preempt-abort      --key --action-key [--type] [--all-ports] [--initiator]...\n"
	     "  register-move               --key --action-key --initiator --rtpi [--aptpl] [--unregister]\n"
	     "  replace-lost                --action-key --type [--aptpl]\n"
	     "  set-capabilities            [--use-application-name] [--ignore-target-port]\n"
	     "  associate, unassociate      NAME\n"
	     "\n"
	     "Examples:\n"
	     "  lio-pr check\n"
	     "  lio-pr show disk0\n"
	     "  lio-pr evict disk0 --initiator iqn.2026-01.org.example:node2\n"
	     "  lio-pr set disk0 identity=host\n"
	     "  lio-pr export disk0 disk0.json\n"
	     "  lio-pr inspect /var/lib/lio-pr/SERIAL\n"
	     "  lio-pr device /dev/sdb status\n"
	     "\n"
	     "The exit status is 0 for success, 1 for failure and 2 for bad usage; check gives 1 for a\n"
	     "critical finding and 3 for warnings alone. See lio-pr(8).");
}

static void parse_options(int argc, char **argv, struct invocation *call)
{
	const char **initiator = checked(calloc(argc, sizeof(*initiator)));
	int index, found;

	call->initiators = initiator;
	while ((found = getopt_long(argc, argv, ":" SHORT_OPTIONS, long_options, &index)) != -1) {
		if (found == 'h') {
			print_help();
			exit(EXIT_SUCCESS);
		}
		if (found == 'V') {
			puts("lio-pr " PR_VERSION);
			exit(EXIT_SUCCESS);
		}
		if (found == ':')
			usage_error("%s needs a value", argv[optind - 1]);
		/* Within a word of short options, optind has not moved on. */
		if (found == '?' && optopt && !strchr(SHORT_OPTIONS, optopt))
			usage_error("there is no option -%c; long options begin with --", optopt);
		if (found == '?')
			usage_error("there is no option %s", argv[optind - 1]);
		if (found == 'y')
			index = OPTION_YES;
		if (index == OPTION_INITIATOR)
			*initiator++ = optarg;
		else if (optarg && call->options[index])
			usage_error("--%s is given twice", option_name(index));
		call->options[index] = optarg ?: "";
	}
}

static const struct command *find_command(const char *name)
{
	if (!name)
		usage_error("name a command, such as list");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (!strcasecmp(name, commands[i].name))
			return &commands[i];
	}
	usage_error("there is no command %s", name);
}

int main(int argc, char **argv)
{
	const struct command *command;
	struct invocation call = {};
	int count;

	parse_options(argc, argv, &call);
	command = find_command(argv[optind]);
	call.arguments = argv + optind + 1;
	count = argc - optind - 1;
	if (count < command->least || count > command->most)
		usage_error("usage: lio-pr %s %s", command->name, command->synopsis);
	for (int i = 0; i < NR_OPTIONS; i++) {
		if (call.options[i] && !(command->options & BIT(i)))
			usage_error("%s does not take --%s", command->name, option_name(i));
	}

	command->run(&call);
	flush_output();
	return EXIT_SUCCESS;
}
