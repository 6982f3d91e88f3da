// SPDX-License-Identifier: GPL-2.0-only
/* Finds serials that undo a fence. Hosts know a disk by its WWID, and the module by its serial. */
#include <unistd.h>

#include "base/text.h"
#include "commands/check.h"
#include "store/owner.h"
#include "system/child.h"
#include "system/file.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/store/unused.h"
#include "system/unit_name.h"

/* Backstores with the very same serial have one table, and are reported as clones. */
void check_wwids(const struct unit *units)
{
	struct json_object *first = checked(json_object_new_object());
	char wwid[WWID_DIGITS + 1];

	for (const struct unit *unit = units; unit->name; unit++) {
		const struct unit *other;

		if (!*unit->serial || why_left_alone(unit))
			continue;
		make_wwid(wwid, unit->serial, unit->path);
		if (!has_field(first, wwid))
			add_number(first, wwid, unit - units);
		other = units + number_of(first, wwid);
		if (!strcmp(other->serial, unit->serial))
			continue;
		report(CRITICAL, "same-wwid", unit,
		       format("its serial, %s, gives the same WWID as that of %s, %s: hosts take the two for one disk, but a fence on one does not hold on the other",
			      unit->serial, other->label, other->serial),
		       "stop the hosts that use them, delete the newer backstore, and if it is another disk, create it again with a serial that differs in its first 25 hex digits. A new serial has no reservations, so keep fenced hosts off until it is reserved");
	}
	json_object_put(first);
}

static bool is_open(const struct unit *unit)
{
	return *unit->serial && !unit->why_not_ours &&
	       !strcmp(prefetched_text(unit, "health") ?: "", "ok") &&
	       !strcmp(prefetched_text(unit, "reservation") ?: "", "none");
}

/* Lists the reservations that no backstore has. It reads the state directory, which may hang. */
static int print_abandoned(const void *unused)
{
	struct json_object *rows = directory_medium.list(keys_in_use(&directory_medium), false);
	struct json_object *found = checked(json_object_new_array());

	json_object_object_foreach(rows, name, row) {
		const char *record = read_line(format("%s/%s/" PR_OWNER_FILE, state_root(), name));

		if (!record || has_text(row, "reservation", "none") || !has_field(row, "keys"))
			continue;
		add(row, "record", checked(json_object_new_string(record)));
		json_object_array_add(found, row);
	}
	dprintf(STDOUT_FILENO, "%s", json_text(found));
	return 0;
}

static void compare_with_abandoned(const struct unit *unit, struct json_object *abandoned)
{
	const char *disk = backing_path(unit);
	struct pr_backstore_id id = { "" };
	struct json_object *row;

	if (!disk)
		return;
	id.disk = checked(pr_escape_path(disk, strlen(disk)));
	for (size_t i = 0; (row = json_object_array_get_idx(abandoned, i)); i++) {
		const char *serial = text_of(row, "serial");

		if (!pr_owner_likeness(text_of(row, "record"), PR_OWNER, &id))
			continue;
		report(WARNING, "serial-changed", unit,
		       format("it is open to every host, but %s is reserved under its earlier serial, %s",
			      disk, serial),
		       format("if it has the same data, delete the backstore and create it again with wwn=%s, which brings the reservation back. Only if that volume is gone for good, run lio-pr forget %s",
			      shell_word(serial), shell_word(serial)));
	}
}

void check_earlier_serials(const struct unit *units)
{
	struct json_object *abandoned;
	char *output;

	while (units->name && !is_open(units))
		units++;
	if (!units->name || module_is_clustered() ||
	    call_with_timeout(print_abandoned, NULL, &output))
		return;
	abandoned = json_tokener_parse(output);
	if (!abandoned || !json_object_array_length(abandoned))
		return;
	for (const struct unit *unit = units; unit->name; unit++) {
		if (is_open(unit))
			compare_with_abandoned(unit, abandoned);
	}
}
