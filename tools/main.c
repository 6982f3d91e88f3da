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

#include "base/moment.h"
#include "base/text.h"
#include "commands/commands.h"
#include "commands/help.h"
#include "commands/options.h"
#include "output/message.h"

#define SHORT_OPTIONS "hVy"

#define UNIT_NOTE                                                                                \
	"UNIT is a backstore as targetcli names it (fileio/disk0, or just disk0), its serial,\n" \
	"its device or file, or the WWID that a host sees."
#define SETTINGS_NOTE                                                                     \
	"The settings are identity, max_registrations, report_spc2, selective_preempt,\n" \
	"application_names, always_persist, evict_detached, ports,\n"                     \
	"group.NAME=HOST[,HOST]... and ungroup=HOST."

static void run_help(const struct invocation *call);

static const struct command {
	const char *name;
	void (*run)(const struct invocation *call);
	int least, most; /* arguments */
	unsigned long options;
	const char *synopsis;
	const char *summary;
	const char *example; /* without "lio-pr "; one to a line */
	const char *note;
	const struct actions_help *actions;
} commands[] = {
	{ "list", run_list, 0, 0, TAKES(JSON), "[--json]", "every backstore, and how it stands",
	  "list" },
	{ "show", run_show, 1, 1, TAKES(JSON), "UNIT [--json]",
	  "a unit's reservation and registrations", "show disk0" },
	{ "why", run_why, 1, 2, TAKES(JSON), "UNIT [INITIATOR] [--json]",
	  "whether each session may read and write, why, and what to do",
	  "why disk0\nwhy disk0 iqn.2026-01.org.example:node2" },
	{ "history", run_history, 0, 1, TAKES(JSON) | TAKES(SINCE),
	  "[UNIT] [--since TIME] [--json]", "who has changed the reservations, and when",
	  "history disk0\nhistory --since 2h", "Write TIME as " MOMENT_EXAMPLES "." },
	{ "check", run_check, 0, 0, TAKES(JSON), "[--json]",
	  "whether the server is safe, with remedies; needs no module", "check",
	  "The exit status is 1 for a critical finding, and 3 for warnings alone." },
	{ "metrics", run_metrics, 0, 0, 0, "",
	  "health, counters and the findings of check, in Prometheus's text format",
	  "metrics >lio-pr.new && mv lio-pr.new lio-pr.prom" },
	{ "watch", run_watch, 0, 1, TAKES(JSON), "[UNIT] [--json]",
	  "changes and conflicts, as they happen", "watch disk0" },
	{ "clear", run_clear, 1, 1, TAKES(YES), "UNIT [--yes]",
	  "drop every registration and reservation", "clear disk0",
	  "The unit is then open to every host, including those that were fenced." },
	{ "evict", run_evict, 0, 1, TAKES(YES) | TAKES(ALL) | TAKES(KEY) | TAKES(INITIATOR),
	  "{UNIT | --all} {--key KEY | --initiator NAME} [--yes]",
	  "remove registrations, and abort their commands",
	  "evict disk0 --key b\nevict --all --initiator iqn.2026-01.org.example:node2",
	  "Keys are hex. Evicting the holder ends the reservation, which opens the unit." },
	{ "set", run_set, 1, INT_MAX, TAKES(ALL),
	  "UNIT [SETTING=VALUE]... | --all SETTING=VALUE...",
	  "change settings and groups, or print them", "set disk0 identity=host", SETTINGS_NOTE },
	{ "defaults", run_defaults, 0, 1, TAKES(JSON), "[FILE] [--json]",
	  "check and print the defaults for new units, from " PR_DEFAULTS_FILE, "defaults" },
	{ "save", run_save, 1, 1, 0, "UNIT", "write the state file now", "save disk0" },
	{ "load", run_load, 1, 1, TAKES(YES), "UNIT [--yes]",
	  "replace the table with the state file's", "load disk0" },
	{ "export", run_export, 0, 2, TAKES(JSON) | TAKES(ALL), "{UNIT | --all} [FILE]",
	  "write the whole state as JSON", "export disk0 disk0.json\nexport --all server.json" },
	{ "import", run_import, 1, 2, TAKES(YES) | TAKES(ALL), "{UNIT | --all} FILE [--yes]",
	  "replace the whole state; - is standard input",
	  "import disk0 disk0.json\nimport --all server.json",
	  "Hosts that have been fenced since the export regain access." },
	{ "relocate", run_relocate, 1, 2, TAKES(ALL) | TAKES(FORCE) | TAKES(SERIAL),
	  "{UNIT | --all} MOUNTPOINT [--serial] [--force]",
	  "put saved state on storage that fails over", "relocate --all /srv/shared",
	  "Run it on both servers of the pair. Where the unit is not running, name it by its serial." },
	{ "own", run_own, 1, 1, TAKES(YES), "UNIT [--yes]",
	  "give the state of its serial to a backstore that is taken for a clone", "own disk1",
	  "Use it when a copy is to replace the original. First delete the original's backstore,\n"
	  "or give that another serial. The registrations and the reservation are kept." },
	{ "inspect", run_inspect, 1, 2, TAKES(JSON), "PATH | DEVICE [SERIAL] [--json]",
	  "read or diagnose a state file or a state device; needs no module",
	  "inspect /var/lib/lio-pr/SERIAL" },
	{ "unused", run_unused, 0, 0, TAKES(JSON), "[--json]", "saved state that no backstore uses",
	  "unused" },
	{ "forget", run_forget, 0, INT_MAX, TAKES(ALL) | TAKES(YES) | TAKES(FORCE),
	  "SERIAL... | --all [--yes] [--force]",
	  "remove unused state, unless another server may have it", "forget --all" },
	{ "handback", run_handback, 0, 1, TAKES(ALL), "UNIT | --all",
	  "write tables as stock LIO's APTPL files, for moving back to it", "handback --all" },
	{ "cluster", run_cluster, 1, 3, TAKES(JSON) | TAKES(FORCE), CLUSTER_SYNOPSIS,
	  "set up a cluster, show how it stands, or move hosts between its servers",
	  "cluster status", .actions = &cluster_help },
	{ "device", run_device, 2, 3,
	  BIT(NR_OPTIONS) - 1 - TAKES(YES) - TAKES(ALL) - TAKES(FORCE) - TAKES(SINCE),
	  "DEVICE ACTION [NAME] [OPTION]...", "on an initiator: send what sg_persist cannot",
	  "device /dev/sdb status",
	  "Keys are hex. TYPE is 1, 3, 5, 6, 7 or 8, or a name such as write-exclusive.",
	  &device_help },
	{ "help", run_help, 0, 2, 0, "[COMMAND [ACTION]]", "a command's usage, with an example",
	  "help evict\nhelp cluster join" },
};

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

static void print_overview(void)
{
	puts("Usage: lio-pr COMMAND [ARGUMENT]... [OPTION]...\n"
	     "Shows and repairs the SCSI reservations that lio_pr keeps for LIO.\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %s\n      %s\n",
		       strim(format("%s %s", commands[i].name, commands[i].synopsis)),
		       commands[i].summary);
	puts("\n" UNIT_NOTE "\n"
	     "\n"
	     "Examples:\n"
	     "  lio-pr check\n"
	     "  lio-pr show disk0\n"
	     "  lio-pr help evict\n"
	     "\n"
	     "The exit status is 0 for success, 1 for failure and 2 for bad usage; check gives 1 for a\n"
	     "critical finding and 3 for warnings alone. See lio-pr(8).");
}

/* @words are a command line without its options, which may be incomplete or empty. */
static void print_help(char **words)
{
	const struct command *command;

	if (!*words) {
		print_overview();
		return;
	}
	command = find_command(*words);
	if (!command->actions || !print_action_help(command->name, command->actions, words + 1)) {
		print_usage(format("%s %s", command->name, command->synopsis), command->summary,
			    command->example);
		if (command->actions) {
			puts("\nActions:");
			print_actions(command->actions);
		}
	}
	if (command->note)
		printf("\n%s\n", command->note);
	if (strstr(command->synopsis, "UNIT") && !command->actions)
		puts("\n" UNIT_NOTE);
}

static void run_help(const struct invocation *call)
{
	print_help(call->arguments);
}

/* Returns whether --help was given. */
static bool parse_options(int argc, char **argv, struct invocation *call)
{
	const char **initiator = checked(calloc(argc, sizeof(*initiator)));
	bool help = false;
	int index, found;

	call->initiators = initiator;
	while ((found = getopt_long(argc, argv, ":" SHORT_OPTIONS, long_options, &index)) != -1) {
		if (found == 'h') {
			help = true;
			continue;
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
	return help;
}

int main(int argc, char **argv)
{
	const struct command *command;
	struct invocation call = {};
	int count;

	if (parse_options(argc, argv, &call)) {
		print_help(argv + optind);
		flush_output();
		return EXIT_SUCCESS;
	}
	command = find_command(argv[optind]);
	if (command->run != run_help)
		help_topic = command->name;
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
