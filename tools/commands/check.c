// SPDX-License-Identifier: GPL-2.0-only
/* The check command: whether the server is safe, and what to do if not. It changes nothing. */
#include <glob.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/check.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/json.h"
#include "output/message.h"
#include "system/child.h"
#include "system/cluster/status.h"
#include "system/disk/identity.h"
#include "system/file.h"
#include "system/lio.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/unit.h"

#define MODULES "/lib/modules/"
#define EXIT_WARNINGS 3

static struct json_object *findings;

void report(enum severity severity, const char *code, const struct unit *unit, const char *problem,
	    const char *remedy)
{
	struct json_object *finding = append_object(findings);

	add_text(finding, "severity", severity == CRITICAL ? "critical" : "warning");
	add_text(finding, "code", code);
	add_text(finding, "unit", unit ? unit->name : NULL);
	add_text(finding, "path", unit ? unit->label : NULL);
	add_text(finding, "problem", problem);
	add_text(finding, "remedy", remedy);
}

unsigned int count_findings(struct json_object *found, const char *severity)
{
	unsigned int count = 0;

	for (size_t i = 0; i < json_object_array_length(found); i++)
		count += !strcmp(text_of(json_object_array_get_idx(found, i), "severity"),
				 severity);
	return count;
}

static bool has_module(const char *kernel)
{
	struct pr_blob index;

	return !read_whole(format(MODULES "%s/modules.dep", kernel), &index) &&
	       strstr((char *)index.data, "/lio_pr.ko");
}

static void check_kernels(void)
{
	glob_t found = {};

	glob(MODULES "*", 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		const char *kernel = found.gl_pathv[i] + strlen(MODULES);

		/* Skip a directory that an uninstalled kernel has left behind. */
		if (access(format("/boot/vmlinuz-%s", kernel), F_OK) &&
		    access(format("/boot/vmlinux-%s", kernel), F_OK) &&
		    access(format(MODULES "%s/vmlinuz", kernel), F_OK))
			continue;
		if (!has_module(kernel))
			report(WARNING, "kernel-without-module", NULL,
			       format("the installed kernel %s has no lio_pr", kernel),
			       format("install its headers and run dkms autoinstall -k %s, or remove it",
				      kernel));
	}
}

static void check_time_out(const struct unit *unit)
{
	const char *seconds;

	if (!str_has_prefix(unit->name, "user/"))
		return;
	seconds = read_line(format(CORE "%s/attrib/cmd_time_out", unit->path));
	if (seconds && strcmp(seconds, "0"))
		report(WARNING, "cmd-time-out", unit,
		       format("cmd_time_out is %s, so its handler can still write after a fence",
			      seconds),
		       "set the attribute cmd_time_out to 0, while the backstore is not exported");
}

static void check_units(const struct pr_defaults *defaults)
{
	struct unit *units = prefetch_units(checked_attributes);
	bool loaded = module_is_loaded();

	read_exports(units);
	for (const struct unit *unit = units; unit->name; unit++) {
		if (!loaded)
			check_stock_unit(unit, defaults);
		else if (!unit->why_not_ours)
			check_unit(unit);
		else if (!unit->has_health || check_health(unit))
			report(WARNING, "not-ours", unit,
			       format("lio_pr does not serve it: %s", unit->why_not_ours),
			       "unless that is meant, enable it with emulate_pr=1 and pgr_support=1, or create it again with the same wwn, since a new serial has no reservations");
		check_time_out(unit);
	}
	if (loaded)
		check_earlier_serials(units);
	else
		check_takeover(units, defaults);
	check_wwids(units);
	check_failover(units);
}

/* cluster status begins a problem with its unit's name, which check prints by itself. */
static void report_row(enum severity severity, struct json_object *row)
{
	struct unit unit = { .name = format("%s", text_of(row, "unit")),
			     .label = text_of(row, "path") };
	const char *problem = text_of(row, "problem");
	bool of_unit = has_field(row, "unit");

	report(severity, has_field(row, "code") ? text_of(row, "code") : "cluster",
	       of_unit ? &unit : NULL, problem + str_has_prefix(problem, format("%s: ", unit.name)),
	       text_of(row, "remedy"));
}

static void check_single_server(void)
{
	struct json_object *found = find_shared_disks(), *row;

	for (size_t i = 0; (row = json_object_array_get_idx(found, i)); i++)
		report_row(has_field(row, "unit") ? CRITICAL : WARNING, row);
}

static void check_cluster(void)
{
	struct json_object *status = cluster_status(), *row;

	if (!status)
		check_single_server();
	if (!status && module_is_loaded() && list_units()->name && dlm_is_running())
		report(WARNING, "cluster", NULL,
		       "dlm_controld is running, but the module lacks cluster=1, so no other server sees this one's reservations",
		       "if another server exports the same disks at the same time, stop the target and run lio-pr cluster join");
	for_each_row(row, status, "warnings")
		report_row(WARNING, row);
	for_each_row(row, status, "problems")
		report_row(CRITICAL, row);
}

static void print_findings(unsigned int critical, unsigned int warnings)
{
	for (size_t i = 0; i < json_object_array_length(findings); i++) {
		struct json_object *finding = json_object_array_get_idx(findings, i);
		bool of_unit = json_object_object_get(finding, "unit");

		printf("%s: %s: %s\n    remedy: %s\n", text_of(finding, "severity"),
		       of_unit ? text_of(finding, "unit") : "server", text_of(finding, "problem"),
		       text_of(finding, "remedy"));
	}
	if (critical || warnings)
		printf("%u critical, %u warning(s)\n", critical, warnings);
	else
		puts("Nothing is wrong.");
}

static void check_everything(void)
{
	struct pr_defaults defaults;
	const char *fault = read_defaults(&defaults, NULL);

	findings = checked(json_object_new_array());
	if (fault)
		report(CRITICAL, "bad-defaults", NULL, fault,
		       "mend it: units without saved state answer NOT READY until then");
	if (module_is_loaded())
		check_kernels();
	else
		report(CRITICAL, "no-module", NULL,
		       "the module is not loaded, so stock LIO serves every backstore",
		       "see to any other findings, mount the storage of any saved state, then install it and run modprobe lio_pr");
	check_units(fault ? NULL : &defaults);
	check_cluster();
	print_json(findings);
}

FILE *start_checks(void)
{
	return start_detached(check_everything);
}

struct json_object *finish_checks(FILE *checks)
{
	return json_object_from_fd(fileno(checks));
}

void run_check(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object());
	unsigned int critical, warnings;

	if (geteuid())
		fail("permission denied: run lio-pr as root");
	findings = finish_checks(start_checks());
	if (!findings)
		fail("the check was not completed");
	critical = count_findings(findings, "critical");
	warnings = count_findings(findings, "warning");

	add_text(document, "status", critical ? "critical" : warnings ? "warning" : "ok");
	add(document, "findings", findings);
	if (call->options[OPTION_JSON])
		print_json(document);
	else
		print_findings(critical, warnings);
	flush_output();
	if (critical || warnings)
		exit(critical ? EXIT_FAILURE : EXIT_WARNINGS);
}
