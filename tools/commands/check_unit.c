// SPDX-License-Identifier: GPL-2.0-only
/* The checks of a unit that the module serves. */
#include <time.h>

#include "base/text.h"
#include "commands/check.h"
#include "core/cause.h"
#include "formats/state.h"
#include "output/json.h"
#include "system/lio.h"
#include "system/modprobe.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/sessions.h"
#include "system/unit.h"

/* Linux initiators give a command 30 seconds. */
#define LONG_FENCE_SECONDS 10

/* Reading the last three can block behind a change to the unit, or on the disk of its state. */
const char *const checked_attributes[] = { "health",	    "diagnosis", "cause",	"fences",
					   "saves_failing", "aptpl",	 "reservation", "state",
					   "sessions",	    SAVED_FILE,	 NULL };

static void check_fences(const struct unit *unit)
{
	char *lines = prefetched_text(unit, "fences");

	for (char *line; (line = strsep(&lines, "\n")) && *line;) {
		long long waited = time(NULL) - atoll(field_of(line, "since"));

		if (waited >= LONG_FENCE_SECONDS)
			report(CRITICAL, "long-fence", unit,
			       format("a fence has waited %lld s for %s command(s) of %s", waited,
				      field_of(line, "commands"), field_of(line, "initiator")),
			       "repair the backstore's disk: until it answers, that host's writes can land");
	}
}

static void check_persistence(const struct unit *unit, const struct pr_view *view)
{
	if (!view->type || view->aptpl)
		return;
	report(WARNING, "not-persistent", unit,
	       "its reservation would not survive a restart, and fenced hosts could then write",
	       !*unit->serial ? "give the backstore a serial, and register with APTPL" :
	       has_attribute(unit, "always_persist") ?
				format("put always_persist=yes in " PR_DEFAULTS_FILE
				       ", and run lio-pr set %s always_persist=1",
				       shell_word(unit->label)) :
				"have the hosts register with APTPL");
}

static bool may_log_in(const struct unit *unit, struct pr_table *table,
		       const struct pr_entry *entry)
{
	for (const struct tpg_lun *lun = unit->exports; lun; lun = lun->next) {
		if (!reaches(entry, lun))
			continue;
		if (lun->tpg->generates_acls || find_acl(lun, pr_entry_value(entry)))
			return true;
		for (const struct acl *acl = lun->acls; acl; acl = acl->next) {
			struct pr_nexus nexus = { acl->host, lun->tpg->name };

			if (pr_registrant(table, pr_table_view(table), &nexus) == entry)
				return true;
		}
	}
	return false;
}

static bool has_port_here(const struct unit *unit, const struct pr_entry *entry)
{
	const struct tpg_lun *lun = unit->exports;

	while (lun && !reaches(entry, lun))
		lun = lun->next;
	return lun;
}

/*
 * Whether @entry may log in through another server of the cluster. That server's ACLs are not
 * visible from here.
 */
static bool is_elsewhere(const struct unit *unit, const struct pr_entry *entry)
{
	return module_is_clustered() && (entry->any_port || !has_port_here(unit, entry));
}

static void report_renamed_target(const struct unit *unit, const struct pr_entry *holder)
{
	report(CRITICAL, "target-renamed", unit,
	       format("the holder %s registered through %s, but the unit is now exported through %s: the target has been renamed, or its TPG has changed",
		      holder->name, holder->port->name, unit->exports->tpg->name),
	       format("export it under the old name and tag again; or, unless a session of a registered host was fenced on purpose, let in all of their sessions, on any target port, with lio-pr set %s identity=host",
		      shell_word(unit->label)));
}

static void check_holder(const struct unit *unit, struct pr_table *table,
			 const struct logins *logins)
{
	const struct pr_view *view = pr_table_view(table);
	const struct pr_entry *entry, *holder = NULL;
	bool has_acl = false, has_port = false;
	const char *evict;

	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		if (!pr_is_holder(view, entry))
			continue;
		if (is_logged_in(logins, entry))
			return;
		has_acl |= may_log_in(unit, table, entry) || is_elsewhere(unit, entry);
		has_port |= has_port_here(unit, entry);
		holder = holder ?: entry;
	}
	if (!holder || !unit->exports)
		return;
	if (!has_port && !has_acl) {
		report_renamed_target(unit, holder);
		return;
	}
	evict = view->holder ? format("lio-pr evict %s --key 0x%llx", shell_word(unit->label),
				      holder->key) :
			       format("lio-pr clear %s", shell_word(unit->label));
	if (has_acl)
		report(WARNING, "holder-logged-out", unit,
		       format("the holder %s is not logged in", holder->name),
		       format("let it log in, or have another host preempt it; %s opens the unit to every host, so use that only once all fenced hosts are off",
			      evict));
	else
		report(CRITICAL, "holder-without-acl", unit,
		       format("the holder %s has no ACL for it, and still keeps others out",
			      holder->name),
		       format("have another host preempt it, or map the LUN to it again unless it was meant to be shut out; %s opens the unit to every host, so use that only once all fenced hosts are off",
			      evict));
}

static void check_paths(const struct unit *unit, struct pr_table *table, char *sessions)
{
	struct json_object *hosts = checked(json_object_new_object());
	const struct pr_view *view = pr_table_view(table);
	bool shuts_out = pr_type_shared(view->type);
	const struct pr_entry *entry;

	pr_for_each_entry(entry, table, PR_REGISTRATION)
		add_flag(hosts, host_of(pr_entry_value(entry)), true);
	for (char *line; (line = strsep(&sessions, "\n")) && *line;) {
		struct pr_nexus nexus;
		const char *server = parse_session(line, &nexus);
		const char *host = host_of(nexus.initiator);
		bool holds = view->holder && pr_is_port_of(pr_entry_value(view->holder), host);

		if (!json_object_object_get(hosts, host) || pr_registrant(table, view, &nexus))
			continue;
		report(shuts_out || holds ? CRITICAL : WARNING, "unregistered-path", unit,
		       format("%s has a key, but its session %s through %s%s is not registered",
			      host, nexus.initiator, nexus.port,
			      *server ? format(" on %s", server) : ""),
		       format("unless that session was fenced on purpose, register it on the host, or let in all of its sessions with lio-pr set %s identity=host",
			      shell_word(unit->label)));
	}
	json_object_put(hosts);
}

static const char *place_of_state(void)
{
	const char *device = present_parameters().device;

	return device ? format("on %s", device) : format("under %s", state_root());
}

static const char *remedy_for(const struct unit *unit, const char *health)
{
	const char *cause = prefetched_text(unit, "cause") ?: "";

	if (!strcmp(health, "lost"))
		return "read RECOVERY in lio-pr(8) first, for clearing it or importing an old export lets fenced hosts in";
	if (!strcmp(cause, pr_causes[PR_CAUSE_SAME_SERIAL].code) ||
	    !strcmp(cause, pr_causes[PR_CAUSE_CLONE].code))
		return CLONE_REMEDY;
	return "it recovers by itself once that is mended; do not delete its state, which would open it to fenced hosts";
}

bool check_health(const struct unit *unit)
{
	const char *health = prefetched_text(unit, "health");
	const char *unanswered = why_unanswered(unit, FIELDS("health", "diagnosis"));

	if (!unanswered && strcmp(health, "ok")) {
		report(CRITICAL, health, unit,
		       format("it refuses I/O, for its state is %s: %s", health,
			      prefetched_text(unit, "diagnosis")),
		       remedy_for(unit, health));
		return false;
	}
	if (!unanswered && !unit->why_not_ours)
		unanswered = why_unanswered(unit, FIELDS("state", "sessions"));
	if (unanswered)
		report(CRITICAL, "no-answer", unit, unanswered,
		       format("look at the storage %s, and at the kernel's log", place_of_state()));
	return !unanswered;
}

/* A module of release 0.2.0 lacks the attribute. */
static void check_saves(const struct unit *unit)
{
	if (strcmp(prefetched_text(unit, "saves_failing") ?: "0", "0"))
		report(CRITICAL, "saves-failing", unit,
		       "its state cannot be saved, so hosts cannot register, and unless the disk is merely full, fences fail too",
		       format("free space %s, or mend its storage, and then run lio-pr save %s; the kernel's log has any error. Do not delete any unit's state, which would open it to fenced hosts",
			      place_of_state(), shell_word(unit->label)));
}

void check_unit(const struct unit *unit)
{
	struct pr_diagnosis diagnosis;
	struct pr_table table;
	struct logins logins;

	check_fences(unit);
	check_saves(unit);
	if (!check_health(unit))
		return;
	if (decode_state(&table, prefetched_binary(unit, "state"), &diagnosis)) {
		report(CRITICAL, "no-answer", unit,
		       format("its state cannot be read: %s", diagnosis.why),
		       "install a lio-pr that is as new as the module");
		return;
	}
	logins = match_sessions(&table, prefetched_text(unit, "sessions"));
	check_persistence(unit, pr_table_view(&table));
	check_state_file(unit, &table);
	check_holder(unit, &table, &logins);
	check_paths(unit, &table, prefetched_text(unit, "sessions"));
	pr_table_destroy(&table);
}
