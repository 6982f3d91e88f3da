// SPDX-License-Identifier: GPL-2.0-only
/* The commands for saved state that no backstore of this server uses: unused and forget. */
#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "commands/safeguards.h"
#include "output/json.h"
#include "output/message.h"
#include "output/table.h"
#include "system/module.h"
#include "system/unused_state.h"

void run_unused(const struct invocation *call)
{
	struct json_object *rows = checked(json_object_new_array());

	json_object_object_foreach(find_unused(false), name, row) {
		if (name && json_object_array_add(rows, row))
			checked(NULL);
	}
	if (call->options[OPTION_JSON])
		print_json(rows);
	else if (json_object_array_length(rows))
		print_table(rows, FIELDS("serial", "reservation", "keys", "kept_because"));
	else
		puts("There is no saved state that no backstore uses.");
}

void run_forget(const struct invocation *call)
{
	struct json_object *chosen = checked(json_object_new_object()), *unused;

	if (!call->arguments[0] == !call->options[OPTION_ALL])
		usage_error("forget takes serials, or --all");
	/* Without it the backstores have not been restored, and all state looks unused. */
	require_module();
	unused = find_unused(call->options[OPTION_FORCE]);
	for (char **serial = call->arguments; *serial; serial++) {
		const char *name = find_unused_key(unused, *serial);
		struct json_object *row = json_object_object_get(unused, name);

		if (json_object_object_get(row, "kept_because"))
			fail("%s: %s; nothing was removed", *serial, text_of(row, "kept_because"));
		add_flag(chosen, name, true);
	}
	json_object_object_foreach(unused, name, row) {
		if (call->options[OPTION_ALL] && json_object_object_get(row, "kept_because"))
			notice("%s is kept: %s", text_of(row, "serial"),
			       text_of(row, "kept_because"));
		else if (call->options[OPTION_ALL])
			add_flag(chosen, name, true);
	}
	if (json_object_object_length(chosen))
		confirm(call,
			format("Remove the saved state of %d unit(s)? One that comes back is then open to every host.",
			       json_object_object_length(chosen)));
	json_object_object_foreach(chosen, key, flag) {
		if (flag)
			remove_state(key);
	}
}
