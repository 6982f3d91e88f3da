// SPDX-License-Identifier: GPL-2.0-only
/* From JSON that a person may have edited to the state format. It is taken whole or not at all. */
#include <stdarg.h>

#include "base/parse.h"
#include "base/text.h"
#include "formats/export.h"
#include "formats/import.h"
#include "formats/json_parser.h"

/* Only the first error is kept. After it, the getters return harmless values. */
struct import {
	struct pr_change change;
	char place[64]; /* of the object being read, with a final dot */
	char *fault;
};

static __printf(4, 5) bool expect(struct import *in, bool condition, const char *field,
				  const char *why, ...)
{
	va_list arguments;
	char cause[512];

	if (!condition && !in->fault) {
		va_start(arguments, why);
		vsnprintf(cause, sizeof(cause), why, arguments);
		va_end(arguments);
		in->fault = format("%s%s: %s", in->place, field, cause);
	}
	return !in->fault;
}

/* Rejects unknown fields, so that a misspelt one is not treated as absent. */
static bool only_fields(struct import *in, struct json_object *object, const char *const *known)
{
	json_object_object_foreach(object, field, value) {
		const char *const *name = known;

		(void)value;
		while (*name && strcmp(*name, field))
			name++;
		expect(in, *name, field, "there is no such field");
	}
	return !in->fault;
}

/* NULL if the field is absent or null. */
static struct json_object *get(struct import *in, struct json_object *object, const char *field,
			       enum json_type type, bool required)
{
	struct json_object *value = json_object_object_get(object, field);

	if (!value) {
		expect(in, !required, field, "it is missing");
		return NULL;
	}
	if (!expect(in, json_object_is_type(value, type), field, "it must be of type %s, not %s",
		    json_type_to_name(type), json_type_to_name(json_object_get_type(value))))
		return NULL;
	return value;
}

/* @text has PR_NAME_SIZE bytes. Returns it without the space around it. */
static char *get_text(struct import *in, struct json_object *object, const char *field, char *text)
{
	struct json_object *value = get(in, object, field, json_type_string, true);
	long length = strscpy(text, value ? json_object_get_string(value) : "", PR_NAME_SIZE);

	expect(in, !value || length == json_object_get_string_len(value), field,
	       "it is too long, or holds a NUL");
	return strim(text);
}

static void get_flag(struct import *in, struct json_object *object, const char *field, bool *flag)
{
	struct json_object *value = get(in, object, field, json_type_boolean, false);

	if (value)
		*flag = json_object_get_boolean(value);
}

static void get_initiator(struct import *in, struct json_object *object, const char *field,
			  char *name)
{
	char text[PR_NAME_SIZE];

	*name = '\0';
	expect(in, !pr_parse_initiator(name, get_text(in, object, field, text)), field,
	       "\"%.80s\" is no initiator; write iscsi/NAME,i,0xISID, or fc/, sas/ or srp/ and an address",
	       text);
}

static void get_application(struct import *in, struct json_object *object, char *name)
{
	u8 bytes[PR_APPLICATION_BYTES];

	expect(in, !parse_application(get_text(in, object, "application", name), bytes),
	       "application", "write 32 hex digits, or a text of up to 16 bytes");
	pr_name_application(name, bytes);
}

static void staged(struct import *in, int ret, const char *field)
{
	expect(in, !ret, field, "%s", ret == -ENOSPC ? "there are too many" : "out of memory");
}

static void get_identity(struct import *in, struct json_object *object, u8 *identity)
{
	char text[PR_NAME_SIZE];
	const char *name;

	if (!json_object_object_get(object, "identity"))
		return;
	name = get_text(in, object, "identity", text);
	while (*identity < PR_NR_IDENTITY_MODES && strcasecmp(name, pr_identity_names[*identity]))
		++*identity;
	expect(in, *identity < PR_NR_IDENTITY_MODES, "identity",
	       "write nexus, port, host or application");
}

static void get_settings(struct import *in, struct json_object *object)
{
	struct pr_settings *settings = &in->change.next->settings;
	struct json_object *max;

	strscpy(in->place, "settings.", sizeof(in->place));
	only_fields(in, object,
		    FIELDS("identity", "max_registrations", "report_spc2", "selective_preempt",
			   "application_names", "use_application_name", "ignore_target_port"));
	get_identity(in, object, &settings->identity);
	max = get(in, object, "max_registrations", json_type_int, false);
	if (max &&
	    expect(in, json_object_get_int(max) > 0 && json_object_get_int(max) <= PR_MAX_ENTRIES,
		   "max_registrations", "write a number from 1 to %d", PR_MAX_ENTRIES))
		settings->max_registrations = json_object_get_int(max);
	get_flag(in, object, "report_spc2", &settings->report_spc2);
	get_flag(in, object, "selective_preempt", &settings->selective_preempt);
	get_flag(in, object, "application_names", &settings->application_names);
	get_flag(in, object, "use_application_name", &settings->use_application_name);
	get_flag(in, object, "ignore_target_port", &settings->ignore_target_port);
	expect(in, pr_settings_valid(settings), "application_names",
	       "it needs the identity nexus, and the two modes need it");
}

static void add_alias(struct import *in, enum pr_kind kind, const char *field, const char *name,
		      const char *value)
{
	struct pr_change *change = &in->change;

	if (!in->fault && expect(in, !pr_alias(change->table, change->next, kind, name), field,
				 "it is listed twice"))
		staged(in, pr_change_alias(change, kind, name, value), field);
}

static void get_group(struct import *in, struct json_object *object)
{
	char host[PR_NAME_SIZE], group[PR_NAME_SIZE], text[PR_NAME_SIZE];

	only_fields(in, object, FIELDS("host", "group"));
	get_initiator(in, object, "host", host);
	expect(in, !host[pr_host_length(host)], "host", "a group holds hosts: leave out the ISID");
	expect(in, !pr_parse_group(group, get_text(in, object, "group", text)), "group",
	       "write up to %d letters, digits and -._:@+=", PR_GROUP_MAX);
	add_alias(in, PR_GROUP_MEMBER, "host", host, group);
}

static void get_association(struct import *in, struct json_object *object)
{
	char initiator[PR_NAME_SIZE], application[PR_NAME_SIZE];

	only_fields(in, object, FIELDS("initiator", "application"));
	get_initiator(in, object, "initiator", initiator);
	get_application(in, object, application);
	expect(in, in->change.next->settings.application_names, "application",
	       "it needs settings.application_names");
	add_alias(in, PR_ASSOCIATION, "initiator", initiator, application);
}

static const char *get_port(struct import *in, struct json_object *object, char *text)
{
	char *port = get_text(in, object, "target_port", text);

	for (char *c = port; *c; c++)
		*c = tolower((u8)*c);
	expect(in, pr_valid_port(port), "target_port",
	       "\"%.80s\" is no target port; write FABRIC/TARGET/TAG, as in iscsi/iqn.../1", port);
	return port;
}

static void set_holder(struct import *in, const struct pr_identity *identity)
{
	struct pr_change *change = &in->change;
	u8 type = change->next->type;

	expect(in, type, "holder", "there is no reservation to hold");
	expect(in, !change->next->holder, "holder", "a reservation of type %u has only one", type);
	pr_change_reserve(change, pr_lookup(change->table, change->next, identity), type);
}

static void get_registration(struct import *in, struct json_object *object)
{
	char initiator[PR_NAME_SIZE], text[PR_NAME_SIZE], application[PR_NAME_SIZE];
	struct pr_change *change = &in->change;
	bool named = change->next->settings.use_application_name, holder = false;
	struct pr_nexus nexus = { initiator };
	struct pr_identity identity;
	u64 key = 0;

	only_fields(in, object,
		    FIELDS("key", "initiator", "target_port", "holder",
			   named ? "application" : NULL));
	expect(in, !parse_key(get_text(in, object, "key", text), &key) && key, "key",
	       "write 1 to 16 hex digits, not all 0");
	get_initiator(in, object, "initiator", initiator);
	nexus.port = get_port(in, object, text);
	if (named)
		get_application(in, object, application);
	get_flag(in, object, "holder", &holder);
	if (in->fault)
		return;

	pr_identify(change->table, change->next, &nexus, named ? application : NULL, &identity);
	if (expect(in, !pr_lookup(change->table, change->next, &identity), "initiator",
		   "an earlier registration covers this nexus"))
		staged(in, pr_change_register(change, &identity, &nexus, key), "initiator");
	if (holder)
		set_holder(in, &identity);
}

static void get_each(struct import *in, struct json_object *document, const char *field,
		     bool required, void (*get_one)(struct import *in, struct json_object *object))
{
	struct json_object *array;

	in->place[0] = '\0';
	array = get(in, document, field, json_type_array, required);
	for (size_t i = 0; array && i < json_object_array_length(array) && !in->fault; i++) {
		struct json_object *object = json_object_array_get_idx(array, i);
		int length = snprintf(in->place, sizeof(in->place) - 1, "%s[%zu]", field, i);

		if (!expect(in, json_object_is_type(object, json_type_object), "",
			    "it must be an object"))
			break;
		strscpy(in->place + length, ".", 2);
		get_one(in, object);
	}
}

static void get_reservation(struct import *in, struct json_object *object)
{
	const char *type = json_object_get_string(json_object_object_get(object, "type"));

	strscpy(in->place, "reservation.", sizeof(in->place));
	only_fields(in, object, FIELDS("type"));
	expect(in, type && !parse_type(type, &in->change.next->type), "type",
	       "write 1, 3, 5, 6, 7 or 8");
}

static void check_format(struct import *in, struct json_object *document)
{
	int number = json_object_get_int(get(in, document, "format", json_type_int, true));

	expect(in, number >= 1 && number <= EXPORT_FORMAT, "format",
	       "this release reads only the formats 1 to %d", EXPORT_FORMAT);
}

static char *get_label(struct import *in, struct json_object *document, const char *field)
{
	struct json_object *value = get(in, document, field, json_type_string, false);

	return value ? format("%s", json_object_get_string(value)) : NULL;
}

static void get_document(struct import *in, struct json_object *document, struct exported *unit)
{
	struct json_object *settings, *reservation;
	struct pr_view *view = in->change.next;

	if (!expect(in, json_object_is_type(document, json_type_object), "the file",
		    "it must hold one object, as lio-pr export writes"))
		return;
	check_format(in, document);
	only_fields(in, document,
		    FIELDS("format", "aptpl", "settings", "groups", "associations", "reservation",
			   "registrations", "unit", "serial", "time"));
	unit->name = get_label(in, document, "unit");
	unit->serial = get_label(in, document, "serial");
	unit->time = get_label(in, document, "time");
	view->aptpl = json_object_get_boolean(get(in, document, "aptpl", json_type_boolean, true));
	settings = get(in, document, "settings", json_type_object, true);
	reservation = get(in, document, "reservation", json_type_object, false);
	if (in->fault)
		return;

	get_settings(in, settings);
	if (reservation)
		get_reservation(in, reservation);
	get_each(in, document, "groups", false, get_group);
	get_each(in, document, "associations", false, get_association);
	get_each(in, document, "registrations", true, get_registration);
	in->place[0] = '\0';
	expect(in, !view->type || pr_has_holder(view), "reservation",
	       "no registration has \"holder\": true");
}

/* Returns NULL or the error. The table is initialized in either case. */
static char *import_unit(struct json_object *document, struct exported *unit)
{
	struct import in = {};

	if (pr_table_init(&unit->table) || pr_change_begin(&in.change, &unit->table))
		checked(NULL);
	pr_change_reset(&in.change);
	get_document(&in, document, unit);
	if (in.fault)
		pr_change_discard(&in.change);
	else
		pr_change_apply(&in.change);
	return in.fault;
}

/* Returns the array of a whole server's units, or NULL if @document is the export of one. */
static struct json_object *get_units(struct import *in, struct json_object *document)
{
	if (!json_object_object_get_ex(document, "units", NULL))
		return NULL;
	check_format(in, document);
	only_fields(in, document, FIELDS("format", "time", "units"));
	return get(in, document, "units", json_type_array, true);
}

char *import_json(const struct pr_blob *text, struct backup *backup)
{
	struct json_object *document, *units;
	struct import in = { .fault = parse_json(text, &document) };
	size_t count;

	units = in.fault ? NULL : get_units(&in, document);
	count = units ? json_object_array_length(units) : 1;
	*backup = (struct backup){ !!units, 0, checked(calloc(count + 1, sizeof(*backup->units))) };
	for (size_t i = 0; i < count && !in.fault; i++) {
		char *fault = import_unit(units ? json_object_array_get_idx(units, i) : document,
					  &backup->units[backup->count++]);

		if (fault)
			in.fault = units ? format("units[%zu].%s", i, fault) : format("%s", fault);
		free(fault);
	}
	json_object_put(document);
	return in.fault;
}

void free_backup(struct backup *backup)
{
	for (struct exported *unit = backup->units; unit < backup->units + backup->count; unit++) {
		pr_table_destroy(&unit->table);
		free(unit->name);
		free(unit->serial);
		free(unit->time);
	}
	free(backup->units);
}
