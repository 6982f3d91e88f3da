// SPDX-License-Identifier: GPL-2.0-only
/* From a table to JSON. */
#include <time.h>

#include "base/text.h"
#include "formats/export.h"
#include "output/json.h"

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

static void add_table(struct json_object *document, struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table);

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
}

static struct json_object *new_document(int format)
{
	struct json_object *document = checked(json_object_new_object());

	add_number(document, "format", format);
	return document;
}

static void add_time(struct json_object *document)
{
	time_t now = time(NULL);
	char stamp[32];

	strftime(stamp, sizeof(stamp), "%FT%TZ", gmtime(&now));
	add_text(document, "time", stamp);
}

struct json_object *export_table(struct pr_table *table)
{
	struct json_object *document = new_document(1);

	add_table(document, table);
	return document;
}

struct json_object *export_unit(struct pr_table *table, const char *name, const char *serial)
{
	struct json_object *document = new_document(EXPORT_FORMAT);

	add_text(document, "unit", name);
	add_text(document, "serial", serial);
	add_time(document);
	add_table(document, table);
	return document;
}

struct json_object *new_backup(void)
{
	struct json_object *document = new_document(EXPORT_FORMAT);

	add_time(document);
	add_array(document, "units");
	return document;
}
