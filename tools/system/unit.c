// SPDX-License-Identifier: GPL-2.0-only
/* Backstores and their attributes, through configfs. */
#include <fcntl.h>
#include <glob.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "store/owner.h"
#include "system/file.h"
#include "system/module.h"
#include "system/unit.h"
#include "system/unit_name.h"

static struct unit make_unit(const char *enable)
{
	char *path = format("%s", enable + strlen(CORE)), *serial;
	size_t length;
	const char *plugin = pr_plugin_name(path, &length);

	*strrchr(path, '/') = '\0';
	/* LIO prints the serial after a label. */
	serial = read_line(format(CORE "%s/wwn/vpd_unit_serial", path));
	serial = serial ? strchr(serial, ':') : NULL;
	return (struct unit){ format("%.*s%s", (int)length, plugin, strchr(path, '/')), path,
			      serial ? strim(serial + 1) : "" };
}

/* The HBA's index in a path changes at each restore, so a path is the last resort. */
static void label_units(struct unit *units)
{
	struct json_object *counts = checked(json_object_new_object());
	struct unit *unit;

	for (unit = units; unit->name; unit++)
		add_number(counts, printable(unit->name),
			   number_of(counts, printable(unit->name)) + 1);
	for (unit = units; unit->name; unit++)
		unit->label = number_of(counts, printable(unit->name)) > 1 ? unit->path :
									     unit->name;
	json_object_put(counts);
}

struct unit *list_units(void)
{
	glob_t found = {};
	struct unit *units;

	glob(CORE "*_*/*/enable", 0, NULL, &found);
	glob(CORE "*_*/.[!.]*/enable", GLOB_APPEND, NULL, &found);
	units = checked(calloc(found.gl_pathc + 1, sizeof(*units)));
	for (size_t i = 0; i < found.gl_pathc; i++)
		units[i] = make_unit(found.gl_pathv[i]);
	label_units(units);
	return units;
}

struct unit *find_unit(const char *name)
{
	struct unit *unit = look_up_unit(list_units(), name);

	if (!unit)
		fail("there is no unit %s: lio-pr list shows those that exist", name);
	return unit;
}

static bool lio_attribute_is_off(const struct unit *unit, const char *attribute)
{
	const char *value = read_line(format(CORE "%s/%s", unit->path, attribute));

	return value && !strcmp(value, "0");
}

const char *why_left_alone(const struct unit *unit)
{
	if (str_has_prefix(unit->name, "pscsi/"))
		return "pscsi passes reservations to the device";
	if (lio_attribute_is_off(unit, "enable"))
		return "the backstore is not enabled";
	return NULL;
}

const char *why_not_enforcing(const struct unit *unit)
{
	const char *why = why_left_alone(unit);

	if (why)
		return why;
	if (lio_attribute_is_off(unit, "attrib/emulate_pr"))
		return "emulate_pr is 0";
	if (lio_attribute_is_off(unit, "attrib/pgr_support"))
		return "pgr_support is 0";
	return NULL;
}

const char *why_not_ours(const struct unit *unit)
{
	const char *why = module_is_loaded() ? why_not_enforcing(unit) : "the module is not loaded";

	if (!why && access(format(MODULE_CONFIGFS "%s", unit->path), F_OK))
		return "the module could not attach: see the kernel's log";
	return why;
}

bool is_shared(const struct unit *unit)
{
	return *unit->serial && module_is_clustered() && !lio_attribute_is_off(unit, "enable") &&
	       has_attribute(unit, "health");
}

struct unit *open_unit(const char *name)
{
	struct unit *unit;
	const char *why;

	require_module();
	unit = find_unit(name);
	why = why_not_ours(unit);
	if (why)
		fail("lio_pr does not serve %s: %s", unit->name, why);
	return unit;
}

static NORETURN void attribute_failed(const struct unit *unit, const char *attribute, int error)
{
	if (error == EACCES || error == EPERM)
		fail("%s: permission denied: run lio-pr as root", unit->name);
	fail("%s: %s: %s", unit->name, attribute, strerror(error));
}

int try_binary(const struct unit *unit, const char *attribute, struct pr_blob *blob)
{
	return read_whole(format(MODULE_CONFIGFS "%s/%s", unit->path, attribute), blob);
}

struct pr_blob read_binary(const struct unit *unit, const char *attribute)
{
	struct pr_blob blob;
	int ret = try_binary(unit, attribute, &blob);

	if (ret)
		attribute_failed(unit, attribute, -ret);
	return blob;
}

bool has_attribute(const struct unit *unit, const char *attribute)
{
	return !access(format(MODULE_CONFIGFS "%s/%s", unit->path, attribute), F_OK);
}

char *read_attribute(const struct unit *unit, const char *attribute)
{
	return strim((char *)read_binary(unit, attribute).data);
}

bool is_healthy(const struct unit *unit)
{
	return !strcmp(read_attribute(unit, "health"), "ok");
}

/* Returns the cause of a refusal, which the module gives in last_error, or NULL. */
static const char *try_write(const struct unit *unit, const char *attribute, const void *data,
			     size_t size)
{
	/*
	 * configfs discards the result of a write to "state", so the writer must read last_error,
	 * and locks exclusively to be sure that the error is its own. Other writers share the lock,
	 * so that an eviction that waits for the backend does not delay the next one.
	 */
	int lock = strcmp(attribute, "state") ? LOCK_SH : LOCK_EX, ret;
	int directory = open(format(MODULE_CONFIGFS "%s", unit->path), O_RDONLY | O_DIRECTORY);
	const char *cause;

	if (directory < 0)
		attribute_failed(unit, attribute, errno);
	if (flock(directory, lock | LOCK_NB)) {
		notice("waiting for another lio-pr to finish with %s", unit->name);
		if (flock(directory, lock))
			attribute_failed(unit, attribute, errno);
	}
	ret = write_whole(format(MODULE_CONFIGFS "%s/%s", unit->path, attribute), data, size);
	if (ret == -EACCES && geteuid())
		attribute_failed(unit, attribute, -ret);
	cause = ret || lock == LOCK_EX ? read_attribute(unit, "last_error") : "";
	close(directory);
	if (!str_has_prefix(cause, attribute))
		cause = ret ? format("%s: %s", attribute, strerror(-ret)) : NULL;
	errno = -ret;
	return cause;
}

const char *try_text(const struct unit *unit, const char *attribute, const char *text)
{
	/* The newline makes sure that even an empty value reaches the module. */
	return try_write(unit, attribute, format("%s\n", text), strlen(text) + 1);
}

static void fail_if_refused(const struct unit *unit, const char *cause)
{
	if (cause)
		fail("%s: %s", unit->name, cause);
}

void write_text(const struct unit *unit, const char *attribute, const char *text)
{
	fail_if_refused(unit, try_text(unit, attribute, text));
}

const char *try_state(const struct unit *unit, const struct pr_blob *state)
{
	return try_write(unit, "state", state->data, state->size);
}

void read_state(struct pr_table *table, const struct unit *unit)
{
	struct pr_blob blob = read_binary(unit, "state");
	struct pr_diagnosis diagnosis;

	if (decode_state(table, &blob, &diagnosis))
		fail("%s: cannot read the module's state: %s; is lio-pr as new as the module?",
		     unit->name, diagnosis.why);
}
