// SPDX-License-Identifier: GPL-2.0-only
/* The inspect command: reads saved state in any form, without the module. */
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/inspect_device.h"
#include "commands/options.h"
#include "commands/state_report.h"
#include "formats/import.h"
#include "formats/json_parser.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/store/state_device.h"

#define WRITER_MS 1000

/* Opening a FIFO in the usual way would wait for ever if nobody writes to it. */
static int read_fifo(const char *path, struct pr_blob *file)
{
	struct pollfd fifo = { open(path, O_RDONLY | O_NONBLOCK), POLLIN };
	int ret;

	if (fifo.fd < 0 || poll(&fifo, 1, WRITER_MS) < 0 || fcntl(fifo.fd, F_SETFL, 0) ||
	    dup2(fifo.fd, STDIN_FILENO) < 0)
		return -errno;
	ret = read_saved("-", file);
	if (!ret && !file->size)
		fail("%s is a pipe, and nothing was written to it", path);
	return ret;
}

static void print_backup(struct json_object *document, const struct backup *backup, bool json)
{
	struct json_object *rows;

	add_text(document, "condition", "export");
	rows = add_array(document, "units");
	for (size_t i = 0; i < backup->count; i++) {
		struct exported *unit = &backup->units[i];
		struct json_object *row = append_object(rows);

		add_text(row, "unit", unit->name);
		add_text(row, "serial", unit->serial);
		add_text(row, "time", unit->time);
		add_text(row, "reservation", pr_type_name(pr_table_view(&unit->table)->type));
		add_number(row, "keys", pr_table_view(&unit->table)->count[PR_REGISTRATION]);
	}
	if (json)
		print_json(document);
	else
		print_table(rows, FIELDS("unit", "serial", "time", "reservation", "keys"));
}

/* Returns the table, unless the export is of a whole server: that is printed here. */
static struct pr_table *read_export(struct json_object *document, const struct pr_blob *file,
				    bool json)
{
	struct backup backup;
	const char *fault = import_json(file, &backup);

	if (!fault && backup.of_server) {
		print_backup(document, &backup, json);
		return NULL;
	}
	if (!fault) {
		add_text(document, "unit", backup.units->name);
		add_text(document, "serial", backup.units->serial);
		add_text(document, "time", backup.units->time);
		return &backup.units->table;
	}
	add_text(document, "condition", "damaged");
	add_number(document, "records", 0);
	add_text(document, "reason", fault);
	add(document, "offset", NULL);
	if (json)
		print_json(document);
	fail("%s: %s", text_of(document, "file"), fault);
}

static void inspect_file(const char *path, bool json)
{
	struct json_object *document = checked(json_object_new_object());
	struct pr_diagnosis diagnosis = { .records = 1 };
	struct pr_table decoded, *table = &decoded;
	struct pr_blob file;
	struct stat status = {};
	bool exported;
	int ret = 0;

	if (!stat(path, &status) && S_ISDIR(status.st_mode))
		path = format("%s/" PR_STATE_FILE, path);
	ret = S_ISFIFO(status.st_mode) ? read_fifo(path, &file) : read_saved(path, &file);
	if (ret == -EFBIG)
		fail("%s is not a state file, an export or a state device", path);
	if (ret)
		fail("%s: %s%s", path, strerror(-ret),
		     ret == -EACCES ? ": run lio-pr as root" : "");
	add_text(document, "file", path);
	exported = looks_like_json(&file);
	if (exported)
		table = read_export(document, &file, json);
	else
		ret = decode_state(table, &file, &diagnosis);
	if (!table)
		return;

	add_text(document, "condition", exported ? "export" : condition_name(ret, &diagnosis));
	print_inspection(document, &diagnosis, ret ? NULL : table, ret, json);
	if (uuid_in_migrated_mark(&file))
		fail("%s has been migrated to the state device with the UUID %s", path,
		     uuid_text(uuid_in_migrated_mark(&file)));
	if (ret == -EPROTONOSUPPORT)
		fail("%s: %s: upgrade lio-pr", path, diagnosis.why);
	if (ret)
		fail("%s is damaged at byte %zu, after %u sound record(s): %s", path,
		     diagnosis.offset, diagnosis.records, diagnosis.why);
}

static bool is_device_or_image(const char *path)
{
	struct state_device disk;

	return disk_number(path) ||
	       (!open_state_device(&disk, path, false) && has_device_magic(&disk));
}

void run_inspect(const struct invocation *call)
{
	const char *path = call->arguments[0], *serial = call->arguments[1];
	bool is_device = is_device_or_image(path);

	if (serial && !is_device && !access(path, R_OK))
		fail("%s is not a state device, so it takes no serial: run lio-pr inspect %s", path,
		     shell_word(path));
	if (serial || is_device)
		inspect_device(path, serial, call->options[OPTION_JSON]);
	else
		inspect_file(path, call->options[OPTION_JSON]);
}
