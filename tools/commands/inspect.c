// SPDX-License-Identifier: GPL-2.0-only
/* The inspect command: reads a state file, an export or an APTPL file, without the module. */
#include <sys/stat.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/state_report.h"
#include "formats/export.h"
#include "formats/import.h"
#include "formats/json_parser.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/file.h"

static const char *condition_of(int ret, const struct pr_diagnosis *diagnosis)
{
	static const char *const names[] = { "sound", "torn", "repairable" };

	if (ret)
		return ret == -EPROTONOSUPPORT ? "newer" : "damaged";
	return diagnosis->version ? names[diagnosis->condition] : "lio";
}

static void read_export(struct json_object *document, const struct pr_blob *file,
			struct pr_table *table, bool json)
{
	const char *fault = import_json(file, table);

	if (!fault)
		return;
	add_text(document, "condition", "damaged");
	add_number(document, "records", 0);
	add_text(document, "reason", fault);
	add(document, "offset", NULL);
	if (json)
		print_json(document);
	fail("%s: %s", text_of(document, "file"), fault);
}

void run_inspect(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object());
	const char *path = call->arguments[0];
	struct pr_diagnosis diagnosis = { .records = 1 };
	struct pr_table table;
	struct pr_blob file;
	struct stat status;
	bool exported;
	int ret = 0;

	if (!stat(path, &status) && S_ISDIR(status.st_mode))
		path = format("%s/" PR_STATE_FILE, path);
	ret = read_saved(path, &file);
	if (ret)
		fail("%s: %s%s", path, strerror(-ret),
		     ret == -EACCES ? ": run lio-pr as root" : "");
	add_text(document, "file", path);
	exported = looks_like_json(&file);
	if (exported)
		read_export(document, &file, &table, call->options[OPTION_JSON]);
	else
		ret = decode_state(&table, &file, &diagnosis);

	add_text(document, "condition", exported ? "export" : condition_of(ret, &diagnosis));
	add(document, "version",
	    diagnosis.version ? json_object_new_int64(diagnosis.version) : NULL);
	add_number(document, "records", diagnosis.records);
	add_text(document, "reason", ret ? diagnosis.why : NULL);
	if (ret) {
		add_number(document, "offset", diagnosis.offset);
	} else {
		merge(document, export_table(&table));
		annotate_export(document, &table, NULL);
	}

	if (call->options[OPTION_JSON]) {
		print_json(document);
	} else if (!ret) {
		print_line("File", text_of(document, "file"));
		print_line("Condition", format("%s, %u record(s)", text_of(document, "condition"),
					       diagnosis.records));
		if (diagnosis.version)
			print_line("Format", text_of(document, "version"));
		print_state(document, pr_table_view(&table), false);
	}
	if (ret == -EPROTONOSUPPORT)
		fail("%s: %s: upgrade lio-pr", path, diagnosis.why);
	if (ret)
		fail("%s is damaged at byte %zu, after %u sound record(s): %s", path,
		     diagnosis.offset, diagnosis.records, diagnosis.why);
}
