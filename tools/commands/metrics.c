// SPDX-License-Identifier: GPL-2.0-only
/* The metrics command, in Prometheus's text format. What is not known has no sample. */
#include <time.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/check.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/json.h"
#include "system/cluster/status.h"
#include "system/file.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/unit.h"

static const struct metric {
	const char *attribute, *name, *help;
	bool microseconds;
} metrics[] = {
	/* Reading a counter never blocks, so the counters are read first. */
	{ "counters/changes", "changes_total", "Changes to the table or the settings." },
	{ "counters/conflicts", "conflicts_total", "Commands that got RESERVATION CONFLICT." },
	{ "counters/preemptions", "preemptions_total", "Preemptions and evictions." },
	{ "counters/aborted", "aborted_commands_total", "Commands that a fence ended." },
	{ "counters/saves", "saves_total", "Saves of the state." },
	{ "counters/failed_saves", "failed_saves_total", "Saves that failed." },
	{ "counters/repairs", "repairs_total", "Repairs of a damaged state file." },
	{ "counters/fence_us", "fence_seconds_total", "Time for which answers waited for fences.",
	  true },
	{ "counters/save_us", "save_seconds_total", "Time spent saving the state.", true },
	{ "saves_failing", "saves_failing", "Whether the state cannot be saved at present." },
	{ "registrations", "keys", "Registrations." },
	{ "aptpl", "persistent", "Whether APTPL is active." },
};

static bool is_counter(const char *name)
{
	return strstr(name, "_total");
}

static void describe(const char *name, const char *help)
{
	printf("# HELP lio_pr_%s %s\n# TYPE lio_pr_%s %s\n", name, help, name,
	       is_counter(name) ? "counter" : "gauge");
}

static char *quoted(const char *value)
{
	char *safe = printable(value), *text = checked(calloc(2, strlen(safe) + 2)), *out = text;

	*out++ = '"';
	for (const char *c = safe; *c; *out++ = *c++) {
		if (*c == '"' || *c == '\\')
			*out++ = '\\';
	}
	*out = '"';
	free(safe);
	return text;
}

static void print_label(const char *before, const char *name, const char *value)
{
	char *text = quoted(value);

	printf("%s%s=%s", before, name, text);
	free(text);
}

/* "path" tells apart two backstores that have one name. @label may be NULL. */
static void sample(const char *name, const struct unit *unit, const char *label, const char *text,
		   double value)
{
	printf("lio_pr_%s", name);
	print_label("{", "unit", unit->name);
	print_label(",", "path", unit->label);
	if (label)
		print_label(",", label, text);
	printf("} %.16g\n", value);
}

static void gauge(const char *name, const char *help, double value)
{
	describe(name, help);
	printf("lio_pr_%s %.16g\n", name, value);
}

static const char *health_of(const struct unit *unit)
{
	return prefetched_text(unit, "health") ?: "unresponsive";
}

/* NULL unless the unit is healthy, since its table is not valid otherwise. */
static const char *table_attribute(const struct unit *unit, const char *attribute)
{
	return strcmp(health_of(unit), "ok") ? NULL : prefetched_text(unit, attribute);
}

static void print_unit_states(const struct unit *units)
{
	const char *const *states = FIELDS("ok", "lost", "unavailable", "unresponsive");
	const struct unit *unit;

	describe("served", "Whether the module serves the backstore's reservations.");
	for (unit = units; unit->name; unit++)
		sample("served", unit, "serial", unit->serial, !unit->why_not_ours);
	describe("health", "1 for the state that the unit is in.");
	for (unit = units; unit->name; unit++) {
		for (const char *const *state = states; *state && unit->has_health; state++)
			sample("health", unit, "state", *state, !strcmp(*state, health_of(unit)));
	}
	describe("reserved", "Whether the unit has a persistent reservation.");
	for (unit = units; unit->name; unit++) {
		const char *line = table_attribute(unit, "reservation");

		if (line)
			sample("reserved", unit, NULL, NULL,
			       atoi(field_of(line, "type") ?: "0") > 0);
	}
}

static void print_fences(const struct unit *units)
{
	describe("fence_waiting_seconds", "For how long the oldest unfinished fence has waited.");
	for (const struct unit *unit = units; unit->name; unit++) {
		char *lines = prefetched_text(unit, "fences");
		long long longest = 0;

		if (!lines)
			continue;
		for (char *line; (line = strsep(&lines, "\n")) && *line;)
			longest = max_t(long long, longest,
					time(NULL) - atoll(field_of(line, "since")));
		sample("fence_waiting_seconds", unit, NULL, NULL, longest);
	}
}

static void print_metric(const struct unit *units, const struct metric *metric)
{
	describe(metric->name, metric->help);
	for (const struct unit *unit = units; unit->name; unit++) {
		const char *value = is_counter(metric->name) ?
					    prefetched_text(unit, metric->attribute) :
					    table_attribute(unit, metric->attribute);

		if (value)
			sample(metric->name, unit, NULL, NULL,
			       atof(value) / (metric->microseconds ? 1e6 : 1));
	}
}

static void print_server(void)
{
	const char *used = read_line(MODULE_CONFIGFS "memory_used"),
		   *limit = read_line(MODULE_CONFIGFS "memory_limit");

	gauge("module_loaded", "Whether the module is loaded.", module_is_loaded());
	if (!used || !limit)
		return;
	gauge("memory_used_bytes", "Memory that the entries and sessions of all units take.",
	      atof(used));
	gauge("memory_limit_bytes", "Memory that they may take.", atof(limit));
}

static void print_device(struct json_object *device)
{
	static const struct metric figures[] = {
		{ "size", "state_device_size_bytes", "Size of the state device." },
		{ "capacity", "state_device_capacity_bytes", "Space that it has for units." },
		{ "used", "state_device_used_bytes", "Space that is taken or kept in reserve." },
		{ "directory_capacity", "state_device_directory_capacity_bytes",
		  "Space that its directory has." },
		{ "directory_used", "state_device_directory_used_bytes",
		  "Space that its directory's entries take." },
	};

	/* Another user may merely lack the permission to read it. */
	if (geteuid() && !strcmp(text_of(device, "cause"), "device-unreadable"))
		return;
	describe("state_device_usable",
		 "Whether the state device is there, sound and the right one.");
	printf("lio_pr_state_device_usable");
	print_label("{", "path", text_of(device, "path"));
	print_label(",", "uuid",
		    json_object_get_string(json_object_object_get(device, "uuid")) ?: "");
	printf("} %d\n", !strcmp(text_of(device, "cause"), "none"));
	for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
		if (json_object_object_get(device, figures[i].attribute))
			gauge(figures[i].name, figures[i].help,
			      number_of(device, figures[i].attribute));
	}
}

/* The labels of a unit in the cluster's status. */
static const char *labels_of(struct json_object *unit)
{
	return format("unit=%s,path=%s", quoted(text_of(unit, "name")),
		      quoted(text_of(unit, "path")));
}

/* A unit whose servers could not be read has no samples. */
static void print_servers(struct json_object *status)
{
	struct json_object *unit, *server;

	describe("cluster_unit_servers", "Servers of the unit that are in this condition.");
	for_each_row(unit, status, "units") {
		const char *const *condition = FIELDS("serving", "drained", "not-ready",
						      "not-exporting", "down");

		for (; *condition && count_of(unit, "servers"); condition++)
			printf("lio_pr_cluster_unit_servers{%s,condition=\"%s\"} %u\n",
			       labels_of(unit), *condition, count_servers(unit, *condition));
	}
	describe("cluster_server_serving", "Whether this server of the unit takes I/O.");
	for_each_row(unit, status, "units") {
		for_each_server(server, unit)
			printf("lio_pr_cluster_server_serving{%s,node=\"%s\",server=%s} %d\n",
			       labels_of(unit), text_of(server, "node"),
			       quoted(text_of(server, "name")),
			       has_text(server, "condition", "serving"));
	}
}

/* The sessions of one host are one series, with the longest time. */
static void print_holds(struct json_object *status, const char *kind, const char *name,
			const char *help)
{
	struct json_object *series = checked(json_object_new_object()), *unit, *hold;

	for_each_row(unit, status, "units") {
		for_each_row(hold, unit, "holds") {
			const char *labels = format("%s,host=%s,server=%s", labels_of(unit),
						    quoted(text_of(hold, "host")),
						    quoted(text_of(hold, "server")));

			if (has_text(hold, "kind", kind))
				add_number(series, labels,
					   max_t(long long, number_of(series, labels),
						 number_of(hold, "seconds")));
		}
	}
	describe(name, help);
	json_object_object_foreach(series, labels, seconds)
		printf("lio_pr_%s{%s} %d\n", name, labels, json_object_get_int(seconds));
}

static void print_cluster(void)
{
	struct json_object *status = cluster_status();

	gauge("clustered", "Whether the server belongs to a cluster.", !!status);
	if (!status)
		return;
	gauge("cluster_quorate", "Whether the cluster has quorum.",
	      json_object_get_boolean(json_object_object_get(status, "quorate")));
	gauge("cluster_fencing", "Whether the cluster fences a lost server.",
	      json_object_get_boolean(json_object_object_get(status, "fencing")));
	gauge("cluster_members", "Servers in the cluster.",
	      json_object_array_length(json_object_object_get(status, "members")));
	gauge("cluster_problems", "Problems that lio-pr check reports of the cluster.",
	      json_object_array_length(json_object_object_get(status, "problems")));
	print_servers(status);
	print_holds(
		status, "held", "cluster_host_held_seconds",
		"For how long a host's writes have waited behind one that is stuck in a server.");
	print_holds(status, "stuck", "cluster_stuck_write_seconds",
		    "For how long a write of a host has been stuck in this server.");
	if (json_object_object_get(status, "device"))
		print_device(json_object_object_get(status, "device"));
}

/* Findings that differ only in their text are one series, so they are counted. */
static void print_findings(struct json_object *found)
{
	struct json_object *series = checked(json_object_new_object()), *finding;

	gauge("checked", "Whether the checks of lio-pr check could be run, which needs root.",
	      !!found);
	if (!found)
		return;
	describe("findings", "Findings of lio-pr check.");
	for (const char *const *severity = FIELDS("critical", "warning"); *severity; severity++)
		printf("lio_pr_findings{severity=\"%s\"} %u\n", *severity,
		       count_findings(found, *severity));
	for (size_t i = 0; (finding = json_object_array_get_idx(found, i)); i++) {
		char *labels = format("code=%s,severity=%s", quoted(text_of(finding, "code")),
				      quoted(text_of(finding, "severity")));

		if (json_object_object_get(finding, "unit"))
			labels = format("unit=%s,path=%s,%s", quoted(text_of(finding, "unit")),
					quoted(text_of(finding, "path")), labels);
		add_number(series, labels, number_of(series, labels) + 1);
	}
	describe("finding", "Findings of lio-pr check that have this code.");
	json_object_object_foreach(series, labels, count)
		printf("lio_pr_finding{%s} %d\n", labels, json_object_get_int(count));
}

void run_metrics(const struct invocation *call)
{
	static const char *attributes[ARRAY_SIZE(metrics) + 4] = { "fences" };
	FILE *checks = geteuid() ? NULL : start_checks();
	const struct unit *units;
	size_t count = 1;

	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		attributes[count++] = metrics[i].attribute;
	attributes[count++] = "reservation";
	attributes[count++] = "health";
	units = prefetch_units(attributes);

	gauge("metrics_timestamp_seconds", "When these metrics were taken.", time(NULL));
	print_server();
	print_cluster();
	print_unit_states(units);
	print_fences(units);
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		print_metric(units, &metrics[i]);
	print_findings(checks ? finish_checks(checks) : NULL);
}
