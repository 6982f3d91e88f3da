// SPDX-License-Identifier: GPL-2.0-only
/* A unit's text attributes. See Documentation/configfs.md. */
#include <linux/module.h>

#include "pr_lio.h"

#define INPUT_SIZE (PR_NAME_SIZE + PR_GROUP_MAX + 32)

static struct pr_unit *unit_of(struct config_item *item)
{
	return pr_directory_of(item)->unit;
}

static const struct pr_view *view_of(const struct pr_control *control)
{
	return pr_table_view(&control->unit->table);
}

static ssize_t show(struct config_item *item, char *page, pr_control_fn *fn)
{
	struct pr_control control = { .unit = unit_of(item), .output = page };

	return pr_control_read(&control, fn);
}

static int too_long(struct pr_control *control)
{
	return pr_control_refuse(control, -EINVAL, "the value is too long, or is not text");
}

/* @fn gets the text without a byte order mark, or space and line ends around it. */
static ssize_t store(struct config_item *item, const char *action, const char *page, size_t size,
		     pr_control_fn *fn)
{
	struct pr_control control = { .unit = unit_of(item), .action = action };
	char *copy = kstrdup(page + str_has_prefix(page, "\xef\xbb\xbf"), GFP_KERNEL);
	int ret;

	if (!copy)
		return -ENOMEM;
	control.input = strim(copy);
	ret = pr_control_write(&control, size < INPUT_SIZE && strlen(page) == size ? fn : too_long);
	kfree(copy);
	return ret ?: size;
}

#define emit(control, ...) scnprintf((control)->output, PAGE_SIZE, __VA_ARGS__)

static int parse_switch(struct pr_control *control, bool *value)
{
	static const char *const words[] = { "0",   "1",   "n",	 "y",	  "no",
					     "yes", "off", "on", "false", "true" };

	for (int i = 0; i < ARRAY_SIZE(words); i++) {
		if (!strcasecmp(control->input, words[i])) {
			*value = i % 2;
			return 0;
		}
	}
	return pr_control_refuse(control, -EINVAL, "write 0 or 1");
}

static int parse_trigger(struct pr_control *control)
{
	bool pulled = false;

	parse_switch(control, &pulled);
	return pulled ? 0 : pr_control_refuse(control, -EINVAL, "write 1");
}

static int show_spc2(struct pr_control *control)
{
	const struct pr_nexus *holder;
	struct pr_topology topology;
	int ret = pr_topology_read(control->unit->dev, &topology, &holder);

	if (ret)
		return ret;
	if (holder)
		ret = emit(control, "type=spc2 holder=%s port=%s\n", holder->initiator,
			   holder->port);
	else
		ret = emit(control, "none\n");
	pr_topology_free(&topology);
	return ret;
}

static int show_reservation(struct pr_control *control)
{
	const struct pr_view *view = view_of(control);
	const struct pr_entry *holder = view->holder;

	if (!view->type)
		return show_spc2(control);
	if (!holder)
		return emit(control, "type=%u key=0x0 holder=all port=any\n", view->type);
	return emit(control, "type=%u key=0x%llx holder=%s port=%s\n", view->type, holder->key,
		    holder->name, holder->any_port ? "any" : holder->port->name);
}

static int show_generation(struct pr_control *control)
{
	return emit(control, "%u\n", view_of(control)->generation);
}

static int show_registrations(struct pr_control *control)
{
	return emit(control, "%u\n", view_of(control)->count[PR_REGISTRATION]);
}

static int show_aptpl(struct pr_control *control)
{
	return emit(control, "%d\n",
		    view_of(control)->aptpl || pr_unit_forces_aptpl(control->unit));
}

static int show_health(struct pr_control *control)
{
	const struct pr_unit *unit = control->unit;

	if (unit->phase == PR_HANDOVER || unit->health > PR_HEALTH_LOST)
		return emit(control, "unavailable\n");
	return emit(control, unit->health == PR_HEALTH_LOST ? "lost\n" : "ok\n");
}

static int show_diagnosis(struct pr_control *control)
{
	if (control->unit->phase == PR_HANDOVER)
		return emit(control, "LIO has not handed the unit over yet\n");
	return emit(control, "%s\n", control->unit->diagnosis ?: "none");
}

static ssize_t enforcing_show(struct config_item *item, char *page)
{
	return scnprintf(page, PAGE_SIZE, "%d\n", pr_unit_enforcing(unit_of(item)));
}

static ssize_t last_error_show(struct config_item *item, char *page)
{
	struct pr_directory *directory = pr_directory_of(item);
	ssize_t size;

	mutex_lock(&directory->lock);
	size = scnprintf(page, PAGE_SIZE, "%s\n",
			 directory->last_error[0] ? directory->last_error : "none");
	mutex_unlock(&directory->lock);
	return size;
}

static int stage_settings(struct pr_change *change, struct pr_control *control)
{
	return pr_admin_configure(change, control->output, &control->why);
}

static int configure(struct pr_control *control, struct pr_settings *settings)
{
	control->output = settings;
	return pr_control_change(control, stage_settings, false);
}

#define PR_SWITCH(name)                                                                        \
	static int show_##name(struct pr_control *control)                                     \
	{                                                                                      \
		return emit(control, "%d\n", view_of(control)->settings.name);                 \
	}                                                                                      \
	static int store_##name(struct pr_control *control)                                    \
	{                                                                                      \
		struct pr_settings settings = view_of(control)->settings;                      \
		return parse_switch(control, &settings.name) ?: configure(control, &settings); \
	}

PR_SWITCH(report_spc2);
PR_SWITCH(selective_preempt);
PR_SWITCH(application_names);

static int show_max_registrations(struct pr_control *control)
{
	return emit(control, "%u\n", view_of(control)->settings.max_registrations);
}

static int store_max_registrations(struct pr_control *control)
{
	struct pr_settings settings = view_of(control)->settings;
	unsigned int base = strncasecmp(control->input, "0x", 2) ? 10 : 16;

	if (kstrtou32(control->input, base, &settings.max_registrations) ||
	    !settings.max_registrations)
		return pr_control_refuse(control, -EINVAL,
					 "write a number from 1 to " __stringify(PR_MAX_ENTRIES));
	return configure(control, &settings);
}

static int show_identity(struct pr_control *control)
{
	return emit(control, "%s\n", pr_identity_names[view_of(control)->settings.identity]);
}

static int store_identity(struct pr_control *control)
{
	struct pr_settings settings = view_of(control)->settings;

	for (settings.identity = 0; settings.identity < PR_NR_IDENTITY_MODES; settings.identity++) {
		if (!strcasecmp(control->input, pr_identity_names[settings.identity]))
			return configure(control, &settings);
	}
	return pr_control_refuse(control, -EINVAL, "write nexus, port, host or application");
}

static int stage_clear(struct pr_change *change, struct pr_control *control)
{
	pr_admin_clear(change);
	return 0;
}

static int store_clear(struct pr_control *control)
{
	int ret = parse_trigger(control) ?: pr_control_change(control, stage_clear, true);

	if (!ret)
		pr_unit_release_spc2(control->unit);
	return ret;
}

static int need_file(struct pr_control *control)
{
	if (control->unit->serial[0])
		return 0;
	return pr_control_refuse(control, -ENODATA, "a unit without a serial has no state file");
}

static int store_save(struct pr_control *control)
{
	struct pr_unit *unit = control->unit;
	int ret = parse_trigger(control) ?: need_file(control);

	if (ret)
		return ret;
	if (!unit->table_known)
		return pr_control_refuse(control, -EIO, "the unit's state is lost or unavailable");
	ret = pr_unit_save(unit, true);
	if (ret)
		return pr_control_refuse(control, ret, "the state cannot be saved");
	pr_unit_set_health(unit, PR_HEALTH_OK, NULL, 0);
	return 0;
}

static int store_load(struct pr_control *control)
{
	int ret = parse_trigger(control) ?: need_file(control);

	return ret ?: pr_unit_reload(control->unit, &control->why);
}

static int parse_initiator(struct pr_control *control, char *name, const char *text)
{
	if (!pr_parse_initiator(name, text))
		return 0;
	return pr_control_refuse(control, -EINVAL, "that is not an initiator's name");
}

static int stage_evict_key(struct pr_change *change, struct pr_control *control)
{
	u64 key;

	if (kstrtou64(control->input, 16, &key))
		return pr_control_refuse(control, -EINVAL, "a key is up to 16 hex digits");
	return pr_admin_evict_key(change, key, &control->why);
}

static int stage_evict_initiator(struct pr_change *change, struct pr_control *control)
{
	char name[PR_NAME_SIZE];

	return parse_initiator(control, name, control->input) ?:
		       pr_admin_evict_initiator(change, name, &control->why);
}

static int store_evict_key(struct pr_control *control)
{
	return pr_control_change(control, stage_evict_key, false);
}

static int store_evict_initiator(struct pr_control *control)
{
	return pr_control_change(control, stage_evict_initiator, false);
}

/* Like PREEMPT AND ABORT, an eviction returns only when no fenced command is left. */
static ssize_t evict(struct config_item *item, const char *action, const char *page, size_t size,
		     pr_control_fn *fn)
{
	ssize_t ret = store(item, action, page, size, fn);

	return pr_sessions_drain(&unit_of(item)->sessions) ?: ret;
}

static ssize_t evict_key_store(struct config_item *item, const char *page, size_t size)
{
	return evict(item, "evict_key", page, size, store_evict_key);
}

static ssize_t evict_initiator_store(struct config_item *item, const char *page, size_t size)
{
	return evict(item, "evict_initiator", page, size, store_evict_initiator);
}

static int stage_group_add(struct pr_change *change, struct pr_control *control)
{
	size_t length = strcspn(control->input, " \t");
	char host[PR_NAME_SIZE], group[PR_NAME_SIZE];

	/* The host's buffer first holds the group's word. */
	strscpy(host, control->input, min(length + 1, sizeof(host)));
	if (pr_parse_group(group, host))
		return pr_control_refuse(control, -EINVAL,
					 "a group's name is up to 64 letters, digits and -._:@+=");
	return parse_initiator(control, host, skip_spaces(control->input + length)) ?:
		       pr_admin_group(change, host, group, &control->why);
}

static int stage_group_remove(struct pr_change *change, struct pr_control *control)
{
	char host[PR_NAME_SIZE];

	return parse_initiator(control, host, control->input) ?:
		       pr_admin_group(change, host, NULL, &control->why);
}

static int store_group_add(struct pr_control *control)
{
	return pr_control_change(control, stage_group_add, false);
}

static int store_group_remove(struct pr_control *control)
{
	return pr_control_change(control, stage_group_remove, false);
}

/* Each of these makes configfs's callback of one of the functions above. */
#define PR_SHOW(name)                                                    \
	static ssize_t name##_show(struct config_item *item, char *page) \
	{                                                                \
		return show(item, page, show_##name);                    \
	}

#define PR_STORE(name)                                                                       \
	static ssize_t name##_store(struct config_item *item, const char *page, size_t size) \
	{                                                                                    \
		return store(item, #name, page, size, store_##name);                         \
	}

#define PR_ATTR_RO(name) PR_SHOW(name) CONFIGFS_ATTR_RO(, name)
#define PR_ATTR_WO(name) PR_STORE(name) CONFIGFS_ATTR_WO(, name)
#define PR_ATTR_RW(name) PR_SHOW(name) PR_STORE(name) CONFIGFS_ATTR(, name)

PR_ATTR_RO(reservation);
PR_ATTR_RO(generation);
PR_ATTR_RO(registrations);
PR_ATTR_RO(aptpl);
PR_ATTR_RO(health);
PR_ATTR_RO(diagnosis);
CONFIGFS_ATTR_RO(, enforcing);
CONFIGFS_ATTR_RO(, last_error);
PR_ATTR_RW(max_registrations);
PR_ATTR_RW(report_spc2);
PR_ATTR_RW(selective_preempt);
PR_ATTR_RW(application_names);
PR_ATTR_RW(identity);
PR_ATTR_WO(clear);
PR_ATTR_WO(save);
PR_ATTR_WO(load);
CONFIGFS_ATTR_WO(, evict_key);
CONFIGFS_ATTR_WO(, evict_initiator);
PR_ATTR_WO(group_add);
PR_ATTR_WO(group_remove);

struct configfs_attribute *pr_unit_attributes[] = {
	&attr_reservation,
	&attr_generation,
	&attr_registrations,
	&attr_aptpl,
	&attr_health,
	&attr_diagnosis,
	&attr_enforcing,
	&attr_last_error,
	&attr_max_registrations,
	&attr_report_spc2,
	&attr_selective_preempt,
	&attr_application_names,
	&attr_identity,
	&attr_clear,
	&attr_save,
	&attr_load,
	&attr_evict_key,
	&attr_evict_initiator,
	&attr_group_add,
	&attr_group_remove,
	NULL,
};
