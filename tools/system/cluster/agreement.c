// SPDX-License-Identifier: GPL-2.0-only
/* Whether the servers agree on what each unit is: its disk, its size and its LUN. */
#include <dirent.h>

#include "system/cluster/private.h"
#include "system/disk/identity.h"
#include "system/file.h"
#include "system/unit_name.h"

#define LIO_OPTIMIZED "0"
#define LIO_NON_OPTIMIZED "1"

static bool has_mismatch(struct json_object *server)
{
	return has_field(server, "mismatch") && !has_text(server, "mismatch", "none");
}

static void check_mismatch(struct json_object *status, struct json_object *unit,
			   struct json_object *server)
{
	const char *name = text_of(server, "name"), *what = "another block size";
	const char *remedy = "give its backstore the same block_size as the others";

	if (has_text(server, "mismatch", "smaller")) {
		what = "a smaller disk";
		remedy = "check that it is the same disk, and rescan it";
	} else if (has_text(server, "mismatch", "identifiers")) {
		what = "another vendor, product or company ID";
		remedy = "give its backstore the same name and IDs as the others";
	} else if (has_text(server, "mismatch", "protection")) {
		what = "another type of protection";
		remedy = "give its backstore the same pi_prot_type as the others";
	}
	add_unit_finding(status, !has_text(unit, "ports", "lio"), "mismatch", unit,
			 format("%s has %s", name, what), format("on %s, %s", name, remedy));
}

static void check_sizes(struct json_object *status, struct json_object *unit)
{
	struct json_object *server, *largest = NULL;

	for_each_server(server, unit) {
		if (has_mismatch(server))
			check_mismatch(status, unit, server);
		else if (number_of(server, "blocks") > number_of(largest, "blocks"))
			largest = server;
	}
	for_each_server(server, unit) {
		const char *name = text_of(server, "name");

		if (has_mismatch(server) || !has_field(server, "blocks") ||
		    number_of(server, "blocks") == number_of(largest, "blocks"))
			continue;
		add_unit_finding(
			status, false, "size-behind", unit,
			format("%s is behind: it has %s blocks, and %s has %s", name,
			       text_of(server, "blocks"), text_of(largest, "name"),
			       text_of(largest, "blocks")),
			format("%s %s; if the disk has not been grown, check that all export the same one",
			       has_text(server, "condition", "down") ? "start" :
								       "rescan the disk on",
			       name));
	}
}

/* The lowest LUN that any of its ports has, or -1. */
static long long lun_of(struct json_object *server)
{
	struct json_object *port;
	long long lun = -1;

	for_each_row(port, server, "ports") {
		if (has_field(port, "lun") && (lun < 0 || number_of(port, "lun") < lun))
			lun = number_of(port, "lun");
	}
	return lun;
}

static void check_luns(struct json_object *status, struct json_object *unit)
{
	struct json_object *server, *first = NULL;

	for_each_row(server, unit, "servers") {
		if (lun_of(server) < 0)
			continue;
		first = first ?: server;
		if (lun_of(server) != lun_of(first))
			add_unit_finding(
				status, false, "lun-differs", unit,
				format("it is LUN %lld on %s, but LUN %lld on %s", lun_of(first),
				       text_of(first, "name"), lun_of(server),
				       text_of(server, "name")),
				"give it one number on every server, since some hosts, such as ESXi, need that");
	}
}

static void check_activity(struct json_object *status, struct json_object *unit)
{
	const char *why = "a server that is down last ran an earlier release";
	const char *remedy =
		"upgrade and start it; if it is gone for good, run lio-pr cluster forget with its node number";
	struct json_object *server;

	if (!has_text(unit, "ports", "cluster") || flag_of(unit, "active") ||
	    !count_servers(unit, "serving"))
		return;
	for_each_server(server, unit) {
		const char *name = text_of(server, "name");

		if (!has_field(server, "blocks")) {
			why = format("%s runs an earlier release", name);
			remedy = format("upgrade %s", name);
			break;
		}
		if (has_mismatch(server)) {
			why = format("%s disagrees with the others about the disk", name);
			remedy = "mend that mismatch";
		}
	}
	add_unit_finding(status, false, "ports-waiting", unit,
			 format("ports=cluster is not in force yet, because %s", why), remedy);
}

void check_agreement(struct json_object *status, struct json_object *unit)
{
	check_sizes(status, unit);
	check_luns(status, unit);
	check_activity(status, unit);
}

/* LIO checks its own group's state before the module sees a command. */
void check_lio_groups(struct json_object *status, struct json_object *row, const struct unit *unit)
{
	const char *path = format(CORE "%s/alua", unit->path);
	DIR *groups = flag_of(row, "active") ? opendir(path) : NULL;

	if (!groups)
		return;
	for (const struct dirent *group; (group = readdir(groups));) {
		const char *state =
			read_line(format("%s/%s/alua_access_state", path, group->d_name));

		if (!state || !strcmp(state, LIO_OPTIMIZED) ||
		    !*(read_line(format("%s/%s/members", path, group->d_name)) ?: ""))
			continue;
		add_unit_finding(
			status, strcmp(state, LIO_NON_OPTIMIZED), "lio-alua", row,
			format("LIO's own ALUA group %s has the state %s on this server, so LIO %s I/O, and hosts are not told",
			       group->d_name, state,
			       strcmp(state, LIO_NON_OPTIMIZED) ? "refuses" : "delays"),
			"set that group's alua_access_state to 0, and use lio-pr cluster drain or prefer instead");
	}
	closedir(groups);
}

static void check_one_disk(struct json_object *status, struct json_object *unit)
{
	struct json_object *kinds = checked(json_object_new_object()), *server;

	for_each_row(server, unit, "servers") {
		struct disk_identity disk = parse_identity(text_of(server, "beneath"));
		struct json_object *first = json_object_object_get(kinds, disk.kind);

		if (!has_field(server, "beneath"))
			continue;
		if (!first)
			add(kinds, disk.kind, json_object_get(server));
		else if (!is_same_disk(disk, parse_identity(text_of(first, "beneath"))))
			add_unit_finding(
				status, true, "different-disks", unit,
				format("one serial is on two disks, %s on %s and %s on %s, so hosts mix their data",
				       text_of(first, "beneath"), text_of(first, "name"),
				       text_of(server, "beneath"), text_of(server, "name")),
				"stop the hosts, delete the backstore that has the wrong disk, and check the data");
	}
	json_object_put(kinds);
}

static void check_one_serial(struct json_object *status, struct json_object *unit,
			     struct json_object *claims)
{
	struct json_object *server;
	bool reported = false;

	for_each_row(server, unit, "servers") {
		struct json_object *claim, *other;

		if (!has_field(server, "beneath"))
			continue;
		claim = checked(json_object_new_object());
		add_text(claim, "owner", text_of(unit, "serial"));
		add_text(claim, "server", text_of(server, "name"));
		other = record_claim(claims, parse_identity(text_of(server, "beneath")), claim);
		if (!other || reported)
			continue;
		reported = true;
		add_unit_finding(
			status, true, "different-serials", unit,
			format("its disk %s has the serial %s on %s, but %s on %s, so a host that is fenced from one can write through the other",
			       text_of(server, "beneath"), text_of(unit, "serial"),
			       text_of(server, "name"), text_of(other, "owner"),
			       text_of(other, "server")),
			"keep the serial that has the hosts' reservations; delete the other backstore, and create it again with that wwn");
	}
}

/* Two units of this server are left to lio-pr check, which knows their company IDs. */
static void check_one_wwid(struct json_object *status, struct json_object *unit,
			   struct json_object *wwids)
{
	const char *serial = text_of(unit, "serial");
	char wwid[WWID_DIGITS + 1];

	if (!*serial)
		return;
	make_wwid(wwid, serial, NULL);
	if (!has_field(wwids, wwid))
		add(wwids, wwid, json_object_get(unit));
	else if (!has_field(unit, "name"))
		add_unit_finding(
			status, true, "same-wwid", unit,
			format("its serial gives the same WWID as the serial %s: hosts take the two for one disk, but a fence on one does not hold on the other",
			       text_of(json_object_object_get(wwids, wwid), "serial")),
			"keep the serial that has the hosts' reservations; delete the other backstore, and create it again with exactly that wwn if it is the same disk, or else with other hex digits");
}

void check_disks(struct json_object *status)
{
	struct json_object *claims = checked(json_object_new_object()), *unit;
	struct json_object *wwids = checked(json_object_new_object());

	for (const char *const *list = FIELDS("units", "other_units"); *list; list++) {
		for_each_row(unit, status, *list) {
			check_one_disk(status, unit);
			check_one_serial(status, unit, claims);
			check_one_wwid(status, unit, wwids);
		}
	}
}
