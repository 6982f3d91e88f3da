// SPDX-License-Identifier: GPL-2.0-only
/* From the state format to JSON. */
#include "cli.h"

/* Whether it begins like an APTPL file of stock LIO's. */
bool looks_like_aptpl_file(const struct pr_blob *blob)
{
	const char *text = (const char *)blob->data;

	return str_has_prefix(text, "PR_REG_START") || str_has_prefix(text, "No Registrations");
}

/* Makes a table of one of our files, or of LIO's. */
int decode_state(struct pr_table *table, const struct pr_blob *blob, struct pr_diagnosis *diagnosis)
{
	bool lio = looks_like_aptpl_file(blob);
	struct pr_change change;
	int ret;

	if (pr_table_init(table) || pr_change_begin(&change, table))
		checked(NULL);
	ret = (lio ? pr_legacy_decode : pr_format_decode)(&change, blob->data, blob->size,
							  diagnosis);
	if (ret) {
		pr_change_discard(&change);
		return ret;
	}
	pr_change_apply(&change);
	return 0;
}

void read_state(struct pr_table *table, const struct unit *unit)
{
	struct pr_blob blob = read_binary(unit, "state");
	struct pr_diagnosis diagnosis;

	if (decode_state(table, &blob, &diagnosis))
		fail("%s: cannot read the module's state: %s; is lio-pr as new as the module?",
		     unit->name, diagnosis.why);
}

static void export_settings(struct json_object *object, const struct pr_settings *settings)
{
	add_text(object, "identity", pr_identity_names[settings->identity]);
	add_number(object, "max_registrations", settings->max_registrations);
	add_flag(object, "report_spc2", settings->report_spc2);
	add_flag(object, "selective_preempt", settings->selective_preempt);
	add_flag(object, "application_names", settings->application_names);
	add_flag(object, "use_application_name", settings->use_application_name);
	add_flag(object, "ignore_target_port", settings->ignore_target_port);
}

static struct json_object *export_aliases(struct pr_table *table, enum pr_kind kind,
					  const char *name, const char *value)
{
	struct json_object *array = checked(json_object_new_array());
	const struct pr_entry *entry;

	pr_for_each_entry(entry, table, kind) {
		struct json_object *object = append_object(array);

		add_text(object, name, entry->name);
		add_text(object, value, pr_entry_value(entry));
	}
	return array;
}

static struct json_object *export_registrations(struct pr_table *table)
{
	struct json_object *array = checked(json_object_new_array());
	const struct pr_view *view = pr_table_view(table);
	const struct pr_entry *entry;

	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		struct json_object *object = append_object(array);

		add_key(object, entry->key);
		add_text(object, "initiator", pr_entry_value(entry));
		add_text(object, "target_port", entry->port->name);
		if (view->settings.use_application_name)
			add_text(object, "application", entry->name);
		add_flag(object, "holder", pr_is_holder(view, entry));
	}
	return array;
}

/* The registrations come in the table's order. */
struct json_object *export_table(struct pr_table *table)
{
	struct json_object *document = checked(json_object_new_object());
	const struct pr_view *view = pr_table_view(table);

	add_number(document, "format", 1);
	add_flag(document, "aptpl", view->aptpl);
	export_settings(add(document, "settings", checked(json_object_new_object())),
			&view->settings);
	add(document, "groups", export_aliases(table, PR_GROUP_MEMBER, "host", "group"));
	add(document, "associations",
	    export_aliases(table, PR_ASSOCIATION, "initiator", "application"));
	add(document, "reservation", view->type ? checked(json_object_new_object()) : NULL);
	if (view->type)
		add_number(json_object_object_get(document, "reservation"), "type", view->type);
	add(document, "registrations", export_registrations(table));
	return document;
}
