// SPDX-License-Identifier: GPL-2.0-only
/* The defaults command, which reads the file with the module's own parser. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/json.h"
#include "output/message.h"
#include "system/module.h"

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
	if (defaults.ports != PR_PORTS_UNSAID)
		add_text(document, "ports", defaults.ports == PR_PORTS_LIO ? "lio" : "cluster");
	add_flag(document, "evict_detached", defaults.evict_detached);
	if (call->options[OPTION_JSON]) {
		print_json(document);
		return;
	}
	json_object_object_foreach(document, name, value) {
		if (value)
			printf("%s=%s\n", name, text_of(document, name));
	}
}
