// SPDX-License-Identifier: GPL-2.0-only
/* The attributes about a shared unit's servers. See Documentation/admin/configfs.md. */
#include "configfs/private.h"
#include "unit/session.h"

/* What the text attributes show of the array. */
struct summary {
	bool wanted;
	bool drained;
	char preferred[PR_SERVER_NAME_SIZE];
};

/* Fails for a shared unit that has yet to join, since its settings are not known. */
static int summarize(struct config_item *item, struct summary *summary)
{
	struct pr_unit *unit = pr_directory_of(item)->unit;
	struct pr_shown_array *shown = &unit->array;
	struct pr_array_server *server;
	int ret = pr_unit_refresh(unit);

	*summary = (struct summary){ .preferred = "none" };
	mutex_lock(&shown->lock);
	if (shown->now) {
		summary->wanted = shown->now->wanted;
		server = pr_array_server(shown->now, shown->node);
		summary->drained = server && server->drained;
		server = pr_array_server(shown->now, shown->now->preferred);
		if (server)
			strscpy(summary->preferred, server->name, sizeof(summary->preferred));
		ret = 0;
	} else if (pr_unit_sharing(unit)->shared) {
		ret = ret ?: -EIO;
	}
	mutex_unlock(&shown->lock);
	return ret;
}

static ssize_t ports_show(struct config_item *item, char *page)
{
	struct summary summary;

	return summarize(item, &summary) ?:
		       scnprintf(page, PAGE_SIZE, summary.wanted ? "cluster\n" : "lio\n");
}

static ssize_t prefer_show(struct config_item *item, char *page)
{
	struct summary summary;

	return summarize(item, &summary) ?: scnprintf(page, PAGE_SIZE, "%s\n", summary.preferred);
}

static ssize_t drained_show(struct config_item *item, char *page)
{
	struct summary summary;

	return summarize(item, &summary) ?: scnprintf(page, PAGE_SIZE, "%d\n", summary.drained);
}

static ssize_t running_show(struct config_item *item, char *page)
{
	return scnprintf(page, PAGE_SIZE, "%u\n", pr_unit_running(pr_directory_of(item)->unit));
}

static int arrange(struct pr_control *control, enum pr_array_action action, bool on,
		   const char *server)
{
	const struct pr_array_request request = { action, on, server };
	struct pr_unit *unit = control->unit;

	if (unit->sharing->shared)
		return unit->sharing->arrange(unit, &request, &control->fault);
	/* Asking for what a single server has anyway is no error. */
	if (!on && !server)
		return 0;
	return pr_control_refuse(control, -EOPNOTSUPP, "the unit is not shared with other servers");
}

static int set_ports(struct pr_control *control)
{
	const char *text = pr_control_text(control);

	if (strcasecmp(text, "cluster") && strcasecmp(text, "lio"))
		return pr_control_refuse(control, -EINVAL, "write cluster or lio");
	return arrange(control, PR_ARRAY_SET_PORTS, strcasecmp(text, "lio"), NULL);
}

static int set_prefer(struct pr_control *control)
{
	const char *text = pr_control_text(control);

	return arrange(control, PR_ARRAY_PREFER, false, strcasecmp(text, "none") ? text : NULL);
}

static int set_drained(struct pr_control *control)
{
	bool on;

	if (pr_parse_switch(pr_control_text(control), &on))
		return pr_control_refuse(control, -EINVAL, "write 0 or 1");
	return arrange(control, PR_ARRAY_DRAIN, on, NULL);
}

static int set_forget_server(struct pr_control *control)
{
	return arrange(control, PR_ARRAY_FORGET, false, pr_control_text(control));
}

#define PR_STORE(name)                                                                             \
	static ssize_t name##_store(struct config_item *item, const char *page, size_t size)       \
	{                                                                                          \
		return pr_control_arrange(pr_directory_of(item), #name, set_##name, page, size) ?: \
			       size;                                                               \
	}

#define PR_ATTR(name, mode, show_fn, store_fn)       \
	struct configfs_attribute pr_attr_##name = { \
		.ca_name = #name,                    \
		.ca_mode = mode,                     \
		.ca_owner = THIS_MODULE,             \
		.show = show_fn,                     \
		.store = store_fn,                   \
	}

PR_STORE(ports);
PR_STORE(prefer);
PR_STORE(drained);
PR_STORE(forget_server);

PR_ATTR(ports, 0644, ports_show, ports_store);
PR_ATTR(prefer, 0644, prefer_show, prefer_store);
PR_ATTR(drained, 0644, drained_show, drained_store);
PR_ATTR(running, 0444, running_show, NULL);
PR_ATTR(forget_server, 0200, NULL, forget_server_store);

static const char *name_mismatch(enum pr_cause cause)
{
	switch (cause) {
	case PR_CAUSE_OTHER_BLOCK_SIZE:
		return "block-size";
	case PR_CAUSE_OTHER_PROTECTION:
		return "protection";
	case PR_CAUSE_OTHER_IDENTIFIERS:
		return "identifiers";
	default:
		return cause ? "smaller" : "none";
	}
}

static void print_server(struct seq_buf *text, struct pr_shown_array *shown,
			 struct pr_array_server *server)
{
	static const char *const states[] = {
		[PR_ALUA_OPTIMIZED] = "optimized",
		[PR_ALUA_NON_OPTIMIZED] = "non-optimized",
		[PR_ALUA_STANDBY] = "standby",
		[PR_ALUA_UNAVAILABLE] = "unavailable",
	};
	struct pr_array *array = shown->now;
	bool own = server->node == shown->node, known = shown->current_states || own;
	struct pr_array_port *port;

	seq_buf_printf(text, "server node=%u name=%s group=%u state=%s drained=%d", server->node,
		       server->name, server->group,
		       array->active && known ? states[pr_alua_state(array, server)] : "none",
		       server->drained);
	seq_buf_printf(text, " blocks=%llu mismatch=%s own=%d\n", server->disk.blocks,
		       name_mismatch(pr_array_mismatch(array, &server->disk)), own);
	pr_for_each_port(port, server)
		seq_buf_printf(text, "port node=%u name=%s number=%u\n", server->node, port->name,
			       port->number);
}

/* The content of the attribute "array". It waits for no disk and no cluster. */
void pr_print_array(struct pr_unit *unit, struct seq_buf *text)
{
	struct pr_shown_array *shown = &unit->array;
	struct pr_array_server *server;
	struct pr_array *array;

	mutex_lock(&shown->lock);
	array = shown->now;
	if (array) {
		seq_buf_printf(text,
			       "unit ports=%s active=%d blocks=%llu block_size=%u preferred=%u\n",
			       array->wanted ? "cluster" : "lio", array->active, array->disk.blocks,
			       array->disk.block_size, array->preferred);
		pr_for_each_server(server, array)
			print_server(text, shown, server);
	}
	mutex_unlock(&shown->lock);
}
