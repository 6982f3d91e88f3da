// SPDX-License-Identifier: GPL-2.0-only
/* A unit's text attributes. See Documentation/admin/configfs.md. */
#include "configfs/private.h"

#define INPUT_SIZE (PR_NAME_SIZE + PR_GROUP_MAX + 32)

/*
 * The snapshot that a text attribute shows. Taking it waits for the writer only to load the state.
 */
struct reading {
	const struct pr_unit *unit;
	const struct pr_view *view;
	struct pr_backstore_status status;
	bool waiting; /* the load timed out, waiting for the cluster */
	char *page;
};

static ssize_t show(struct config_item *item, char *page, int (*fn)(const struct reading *now))
{
	struct pr_unit *unit = pr_directory_of(item)->unit;
	int ret = pr_unit_refresh(unit);
	struct reading now = { .unit = unit, .status = unit->ops->get_status(unit), .page = page };

	now.waiting = ret == -ETIMEDOUT;
	if (ret && !now.waiting)
		return ret;
	rcu_read_lock();
	now.view = rcu_dereference(unit->table.view);
	ret = fn(&now);
	rcu_read_unlock();
	return ret;
}

#define emit(now, ...) scnprintf((now)->page, PAGE_SIZE, __VA_ARGS__)

static int too_long(struct pr_control *control)
{
	return pr_control_refuse(control, -EINVAL, "the value is too long, or is not text");
}

static ssize_t store(struct config_item *item, const char *action, const char *page, size_t size,
		     pr_control_fn *fn)
{
	if (size >= INPUT_SIZE || strlen(page) != size)
		fn = too_long;
	return pr_control_write(pr_directory_of(item), action, fn, page, size) ?: size;
}

static struct pr_settings settings_of(const struct pr_control *control)
{
	return pr_table_view(&control->unit->table)->settings;
}

static int parse_switch(struct pr_control *control, bool *value)
{
	if (!pr_parse_switch(pr_control_text(control), value))
		return 0;
	return pr_control_refuse(control, -EINVAL, "write 0 or 1");
}

static int parse_trigger(struct pr_control *control)
{
	bool value = false;

	parse_switch(control, &value);
	/* The value would tell the history nothing. */
	control->sync.job.deed.detail = NULL;
	return value ? 0 : pr_control_refuse(control, -EINVAL, "write 1");
}

static int show_reservation(const struct reading *now)
{
	const struct pr_view *view = now->view;
	const struct pr_nexus *spc2 = pr_spc2_holder(view, now->status.spc2_session);
	const struct pr_entry *holder = view->holder;

	if (spc2)
		return emit(now, "type=spc2 holder=%s port=%s\n", spc2->initiator, spc2->port);
	if (!view->type)
		return emit(now, "none\n");
	if (!holder)
		return emit(now, "type=%u key=0x0 holder=all port=any\n", view->type);
	return emit(now, "type=%u key=0x%llx holder=%s port=%s\n", view->type, holder->key,
		    holder->name, holder->any_port ? "any" : holder->port->name);
}

static int show_generation(const struct reading *now)
{
	return emit(now, "%u\n", now->view->generation);
}

static int show_registrations(const struct reading *now)
{
	return emit(now, "%u\n", now->view->count[PR_REGISTRATION]);
}

static int show_aptpl(const struct reading *now)
{
	bool active = now->view->aptpl || pr_unit_forces_aptpl(now->unit, &now->status);

	return emit(now, "%d\n", active && !pr_unit_owes_save(now->unit, now->view, &now->status));
}

/* Why the unit does not serve. A takeover or a mismatch with peers overrides its recorded fault. */
static struct pr_fault fault_of(const struct reading *now)
{
	const struct pr_unit *unit = now->unit;
	struct pr_fault fault = { READ_ONCE(unit->fault.cause), READ_ONCE(unit->fault.detail) };

	if (pr_unit_state(unit) == PR_UNIT_TAKEOVER)
		return (struct pr_fault){ PR_CAUSE_TAKEOVER };
	if (now->waiting)
		return fault.cause ? fault : (struct pr_fault){ PR_CAUSE_NO_ANSWER };
	if (pr_unit_health(unit) <= PR_HEALTH_LOST &&
	    pr_unit_differs_from_peers(unit, now->status.enforcing))
		return (struct pr_fault){ PR_CAUSE_RESERVATIONS_OFF };
	if (pr_unit_health(unit) <= PR_HEALTH_LOST && READ_ONCE(unit->array.mismatch))
		return (struct pr_fault){ READ_ONCE(unit->array.mismatch) };
	return fault;
}

static int show_health(const struct reading *now)
{
	enum pr_health health = pr_unit_health(now->unit);

	if (pr_unit_state(now->unit) == PR_UNIT_TAKEOVER || now->waiting ||
	    health > PR_HEALTH_LOST || READ_ONCE(now->unit->array.mismatch) ||
	    pr_unit_differs_from_peers(now->unit, now->status.enforcing))
		return emit(now, "unavailable\n");
	return emit(now, health == PR_HEALTH_LOST ? "lost\n" : "ok\n");
}

static int show_cause(const struct reading *now)
{
	return emit(now, "%s\n", pr_causes[fault_of(now).cause].code);
}

static int show_diagnosis(const struct reading *now)
{
	struct pr_fault fault = fault_of(now);

	return emit(now, PR_FAULT_FORMAT "\n", PR_FAULT_ARGS(&fault));
}

static ssize_t enforcing_show(struct config_item *item, char *page)
{
	struct pr_unit *unit = pr_directory_of(item)->unit;

	return scnprintf(page, PAGE_SIZE, "%d\n", unit->ops->get_status(unit).enforcing);
}

static ssize_t saves_failing_show(struct config_item *item, char *page)
{
	return scnprintf(page, PAGE_SIZE, "%d\n", pr_unit_saves_fail(pr_directory_of(item)->unit));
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

static int configure(struct pr_control *control, const struct pr_settings *settings)
{
	return pr_control_begin(control, false) ?:
		       pr_admin_configure(pr_control_change(control), settings,
					  &control->fault.detail);
}

#define PR_SWITCH(name)                                                                        \
	static int show_##name(const struct reading *now)                                      \
	{                                                                                      \
		return emit(now, "%d\n", now->view->settings.name);                            \
	}                                                                                      \
	static int store_##name(struct pr_control *control)                                    \
	{                                                                                      \
		struct pr_settings settings = settings_of(control);                            \
		return parse_switch(control, &settings.name) ?: configure(control, &settings); \
	}

PR_SWITCH(report_spc2);
PR_SWITCH(selective_preempt);
PR_SWITCH(application_names);

static int show_always_persist(const struct reading *now)
{
	return emit(now, "%d\n", READ_ONCE(now->unit->always_persist));
}

static void stop_persisting(struct pr_control *control)
{
	WRITE_ONCE(control->unit->always_persist, false);
}

/* Commits an otherwise empty change, so that the current table is saved at once. */
static int store_always_persist(struct pr_control *control)
{
	struct pr_unit *unit = control->unit;
	bool value = false;
	int ret = parse_switch(control, &value) ?: pr_control_begin(control, false);

	if (ret)
		return ret;
	if (!unit->always_persist)
		control->undo = stop_persisting;
	WRITE_ONCE(unit->always_persist, value);
	return 0;
}

static int show_evict_detached(const struct reading *now)
{
	return emit(now, "%d\n", READ_ONCE(now->unit->evict_detached));
}

static int store_evict_detached(struct pr_control *control)
{
	bool value = false;
	int ret = parse_switch(control, &value);

	if (!ret)
		pr_unit_set_evict_detached(control->unit, value);
	return ret;
}

static int show_max_registrations(const struct reading *now)
{
	return emit(now, "%u\n", now->view->settings.max_registrations);
}

static int store_max_registrations(struct pr_control *control)
{
	struct pr_settings settings = settings_of(control);
	unsigned int base = strncasecmp(pr_control_text(control), "0x", 2) ? 10 : 16;

	if (kstrtou32(pr_control_text(control), base, &settings.max_registrations) ||
	    !settings.max_registrations)
		return pr_control_refuse(control, -EINVAL,
					 "write a number from 1 to " __stringify(PR_MAX_ENTRIES));
	return configure(control, &settings);
}

static int show_identity(const struct reading *now)
{
	return emit(now, "%s\n", pr_identity_names[now->view->settings.identity]);
}

static int store_identity(struct pr_control *control)
{
	struct pr_settings settings = settings_of(control);

	for (settings.identity = 0; settings.identity < PR_NR_IDENTITY_MODES; settings.identity++) {
		if (!strcasecmp(pr_control_text(control), pr_identity_names[settings.identity]))
			return configure(control, &settings);
	}
	return pr_control_refuse(control, -EINVAL, "write nexus, port, host or application");
}

static int store_clear(struct pr_control *control)
{
	int ret = parse_trigger(control) ?: pr_control_begin(control, true);

	if (ret)
		return ret;
	pr_admin_clear(pr_control_change(control));
	return pr_change_spc2(pr_control_change(control), NULL);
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
	if (!pr_unit_has_table(unit))
		return pr_control_refuse(control, -EIO, "the unit's state is lost or unavailable");
	ret = pr_unit_save(unit);
	return pr_fail(&control->fault, PR_CAUSE_UNWRITABLE, ret);
}

static int store_load(struct pr_control *control)
{
	int ret = parse_trigger(control) ?: need_file(control);

	return ret   ?:
		       control->unit->sharing->reload(control->unit, &control->sync.job,
						      &control->fault);
}

/* The table in memory may be newer than the copy that was made, so it is saved over that. */
static int store_relocate(struct pr_control *control)
{
	struct pr_unit *unit = control->unit;
	int ret = parse_trigger(control) ?: need_file(control);

	if (ret || !unit->store)
		return ret;
	if (unit->sharing->shared)
		return pr_control_refuse(control, -EINVAL, "a cluster's state cannot be relocated");
	ret = pr_store_relocate(unit->store);
	if (ret < 0)
		return pr_control_refuse(control, ret, "its path leads to no directory");
	if (!pr_unit_has_table(unit) || (!ret && pr_store_condition(unit->store) == PR_LOG_SOUND))
		return 0;
	pr_store_invalidate(unit->store, false);
	return pr_fail(&control->fault, PR_CAUSE_UNWRITABLE, pr_unit_save(unit));
}

static int store_own(struct pr_control *control)
{
	int ret = parse_trigger(control) ?: need_file(control);

	return ret   ?:
		       pr_fail(&control->fault, PR_CAUSE_SAME_SERIAL,
			       pr_unit_take_ownership(control->unit));
}

static int parse_initiator(struct pr_control *control, char *name, const char *text)
{
	if (!pr_parse_initiator(name, text))
		return 0;
	return pr_control_refuse(control, -EINVAL, "that is not an initiator's name");
}

/* Like PREEMPT AND ABORT, an eviction returns only when no fenced command is left. */
static int begin_eviction(struct pr_control *control)
{
	control->sync.job.after_fences = true;
	return pr_control_begin(control, false);
}

static int store_evict_key(struct pr_control *control)
{
	int ret = begin_eviction(control);
	u64 key;

	if (ret)
		return ret;
	if (kstrtou64(pr_control_text(control), 16, &key))
		return pr_control_refuse(control, -EINVAL, "a key is up to 16 hex digits");
	return pr_admin_evict_key(pr_control_change(control), key, &control->fault.detail);
}

static int store_evict_initiator(struct pr_control *control)
{
	char name[PR_NAME_SIZE];
	int ret = begin_eviction(control) ?:
					    parse_initiator(control, name, pr_control_text(control));

	return ret   ?:
		       pr_admin_evict_initiator(pr_control_change(control), name,
						&control->fault.detail);
}

static int store_group_add(struct pr_control *control)
{
	char host[PR_NAME_SIZE], group[PR_NAME_SIZE];
	int ret = pr_control_begin(control, false);
	const char *text = pr_control_text(control);
	size_t length = strcspn(text, " \t");

	if (ret)
		return ret;
	/* The input is "GROUP HOST". Use host[] as scratch space for the first word. */
	strscpy(host, text, min(length + 1, sizeof(host)));
	if (pr_parse_group(group, host))
		return pr_control_refuse(control, -EINVAL,
					 "a group's name is up to 64 letters, digits and -._:@+=");
	return parse_initiator(control, host, skip_spaces(text + length)) ?:
		       pr_admin_group(pr_control_change(control), host, group,
				      &control->fault.detail);
}

static int store_group_remove(struct pr_control *control)
{
	int ret = pr_control_begin(control, false);
	char host[PR_NAME_SIZE];

	ret = ret ?: parse_initiator(control, host, pr_control_text(control));
	return ret   ?:
		       pr_admin_group(pr_control_change(control), host, NULL,
				      &control->fault.detail);
}

/* These macros wrap the show_*() and store_*() functions above as configfs callbacks. */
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
PR_ATTR_RO(cause);
PR_ATTR_RO(diagnosis);
CONFIGFS_ATTR_RO(, enforcing);
CONFIGFS_ATTR_RO(, saves_failing);
CONFIGFS_ATTR_RO(, last_error);
PR_ATTR_RW(max_registrations);
PR_ATTR_RW(report_spc2);
PR_ATTR_RW(selective_preempt);
PR_ATTR_RW(application_names);
PR_ATTR_RW(identity);
PR_ATTR_RW(always_persist);
PR_ATTR_RW(evict_detached);
PR_ATTR_WO(own);
PR_ATTR_WO(relocate);
PR_ATTR_WO(clear);
PR_ATTR_WO(save);
PR_ATTR_WO(load);
PR_ATTR_WO(evict_key);
PR_ATTR_WO(evict_initiator);
PR_ATTR_WO(group_add);
PR_ATTR_WO(group_remove);

struct configfs_attribute *pr_unit_attributes[] = {
	&attr_reservation,
	&attr_generation,
	&attr_registrations,
	&attr_aptpl,
	&attr_health,
	&attr_cause,
	&attr_diagnosis,
	&attr_enforcing,
	&attr_saves_failing,
	&attr_last_error,
	&attr_max_registrations,
	&attr_report_spc2,
	&attr_selective_preempt,
	&attr_application_names,
	&attr_identity,
	&attr_always_persist,
	&attr_evict_detached,
	&attr_own,
	&attr_relocate,
	&attr_clear,
	&attr_save,
	&attr_load,
	&attr_evict_key,
	&attr_evict_initiator,
	&attr_group_add,
	&attr_group_remove,
	&pr_attr_ports,
	&pr_attr_prefer,
	&pr_attr_drained,
	&pr_attr_running,
	&pr_attr_forget_server,
	NULL,
};
