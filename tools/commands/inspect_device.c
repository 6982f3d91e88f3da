// SPDX-License-Identifier: GPL-2.0-only
/* lio-pr inspect DEVICE [SERIAL]: reads a state device or its image, without the module. */
#include "base/text.h"
#include "commands/inspect_device.h"
#include "commands/state_report.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/store/device_log.h"
#include "system/store/usage.h"

static void add_unit(struct json_object *row, struct state_device *disk, const char *serial,
		     struct json_object *objects)
{
	u64 total = 0;

	json_object_object_foreach(objects, name, bytes)
		total += name ? json_object_get_int64(bytes) : 0;
	summarize_device_unit(row, disk, serial);
	add_number(row, "bytes", total);
}

static void print_device(struct state_device *disk, enum pr_cause cause, bool json)
{
	struct json_object *document = describe_device(disk, cause);
	struct json_object *rows = add_array(document, "units");

	if (is_readable(cause)) {
		json_object_object_foreach(list_device_units(disk), serial, objects)
			add_unit(append_object(rows), disk, serial, objects);
	}
	if (json) {
		print_json(document);
	} else if (is_readable(cause)) {
		print_line("Device", text_of(document, "path"));
		print_line("UUID", text_of(document, "uuid"));
		print_line("Size", usage_text(document));
		print_line("Units", format("%zu", json_object_array_length(rows)));
		if (json_object_array_length(rows))
			putchar('\n');
		print_table(rows, FIELDS("serial", "condition", "reservation", "keys", "bytes"));
	}
}

static void print_unit(struct state_device *disk, const char *serial, bool json)
{
	struct json_object *document = checked(json_object_new_object());
	struct device_log log;
	int ret = read_device_log(disk, serial, &log);
	bool salvaged;

	if (ret == -ENOENT)
		ret = read_device_log(disk, from_printable(serial), &log);
	salvaged = log.lost && log.diagnosis.records;
	if (ret == -ENOENT)
		fail("%s has no state for the serial %s: lio-pr inspect %s lists its units",
		     disk->path, serial, shell_word(disk->path));
	add_text(document, "file", disk->path);
	add_text(document, "serial", serial);
	add_text(document, "condition", log.lost ? "lost" : condition_name(ret, &log.diagnosis));
	print_inspection(document, &log.diagnosis, !ret || salvaged ? &log.table : NULL, ret, json);
	if (log.lost)
		fail("the state of %s is lost: %s; see RECOVERY in lio-pr(8)", serial,
		     salvaged ? "this table may be an old one, with hosts that were fenced since" :
				"nothing of it can be read");
	if (ret == -EBADMSG)
		fail("the state of %s is damaged at byte %zu, after %u sound record(s): %s", serial,
		     log.diagnosis.offset, log.diagnosis.records, log.diagnosis.why);
	if (ret)
		fail("the state of %s: %s", serial, log.diagnosis.why);
}

void inspect_device(const char *path, const char *serial, bool json)
{
	struct state_device disk;
	struct pr_fault fault = {};

	open_or_fail(&disk, path, false);
	fault.cause = probe_state_device(&disk);
	if (!serial)
		print_device(&disk, fault.cause, json);
	else if (is_readable(fault.cause))
		print_unit(&disk, serial, json);
	if (fault.cause)
		fail("%s: " PR_FAULT_FORMAT, path, PR_FAULT_ARGS(&fault));
}
