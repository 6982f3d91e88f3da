// SPDX-License-Identifier: GPL-2.0-only
/* The defaults command, which reads the file with the module's own parser. */
#include <unistd.h>

#include "cli.h"

#define DEFAULTS_MAX_SIZE (1024 * 1024)

/* Returns the fault, with its place, or NULL. @path is NULL for the server's own file. */
const char *read_defaults(struct pr_defaults *defaults, const char *path)
{
	const char *name = path ?: PR_DEFAULTS_FILE, *why;
	struct pr_blob file;
	int ret = read_limited(name, &file, DEFAULTS_MAX_SIZE);
	unsigned int line;
	char link;

	if (ret == -ENOENT && !path && readlink(name, &link, 1) < 0)
		file = (struct pr_blob){ (u8 *)"" };
	else if (ret)
		return format("%s: %s", name, strerror(-ret));
	why = pr_defaults_decode(defaults, file.data, file.size, &line);
	return why ? format("%s, line %u: %s", name, line, why) : NULL;
}

void run_defaults(const struct invocation *call)
{
	struct json_object *document = checked(json_object_new_object());
	struct pr_defaults defaults;
	const char *fault = read_defaults(&defaults, call->arguments[0]);

	if (fault)
		fail("%s", fault);
	add_text(document, "identity", pr_identity_names[defaults.settings.identity]);
	add_number(document, "max_registrations", defaults.settings.max_registrations);
	add_flag(document, "report_spc2", defaults.settings.report_spc2);
	add_flag(document, "selective_preempt", defaults.settings.selective_preempt);
	add_flag(document, "application_names", defaults.settings.application_names);
	add_flag(document, "always_persist", defaults.always_persist);
	if (call->options[OPTION_JSON]) {
		print_json(document);
		return;
	}
	json_object_object_foreach(document, name, value) {
		if (value)
			printf("%s=%s\n", name, text_of(document, name));
	}
}
