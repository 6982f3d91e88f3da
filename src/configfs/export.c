// SPDX-License-Identifier: GPL-2.0-only
/* A unit's binary attributes, used for content that can be larger than a page. */
#include "configfs/private.h"

/* Generates an attribute's content. The caller frees @blob->data, even after a failure. */
typedef int make_fn(struct pr_unit *unit, struct pr_blob *blob);

/* configfs reads in two calls, for the size and then the bytes. This holds the content between. */
struct pending {
	struct list_head link;
	const struct task_struct *reader;
	struct pr_blob blob;
};

static void free_export(struct pending *pending)
{
	if (pending)
		kvfree(pending->blob.data);
	kfree(pending);
}

void pr_exports_free(struct pr_directory *directory)
{
	struct pending *pending, *next;

	list_for_each_entry_safe(pending, next, &directory->exports, link)
		free_export(pending);
}

static struct pending *take_export(struct pr_directory *directory)
{
	struct pending *pending, *found = NULL;

	mutex_lock(&directory->lock);
	list_for_each_entry(pending, &directory->exports, link) {
		if (pending->reader == current)
			found = pending;
	}
	if (found)
		list_del(&found->link);
	mutex_unlock(&directory->lock);
	return found;
}

static ssize_t make_export(struct pr_directory *directory, make_fn *make)
{
	struct pending *pending = kzalloc(sizeof(*pending), GFP_KERNEL);
	ssize_t size;

	if (!pending)
		return -ENOMEM;
	size = make(directory->unit, &pending->blob) ?: pending->blob.size;
	if (size <= 0) {
		free_export(pending);
		return size;
	}
	pending->reader = current;
	mutex_lock(&directory->lock);
	list_add(&pending->link, &directory->exports);
	mutex_unlock(&directory->lock);
	return size;
}

static ssize_t read_export(struct config_item *item, void *buffer, size_t size, make_fn *make)
{
	struct pending *pending = take_export(pr_directory_of(item));
	ssize_t ret = -EIO;

	if (buffer && pending && pending->blob.size == size) {
		memcpy(buffer, pending->blob.data, size);
		ret = size;
	}
	free_export(pending);
	return buffer ? ret : make_export(pr_directory_of(item), make);
}

/* Fails if the table is lost or not loaded, so that nobody takes it for an empty one. */
static int fill_state(struct pr_control *control)
{
	struct pr_unit *unit = control->unit;

	return pr_unit_has_table(unit) ? pr_format_table(&unit->table, &control->output) : -EIO;
}

static int open_text(struct seq_buf *text, struct pr_blob *blob, size_t room)
{
	blob->data = kvmalloc(room + 1, GFP_KERNEL);
	if (!blob->data)
		return -ENOMEM;
	seq_buf_init(text, blob->data, room + 1);
	return 0;
}

/* One line for each login: the initiator, the target port and, in a cluster, the server. */
static int fill_sessions(struct pr_control *control)
{
	struct pr_blob *blob = &control->output;
	struct pr_topology topology;
	struct seq_buf text;
	int ret = control->unit->sharing->read_topology(control->unit, &topology);

	if (ret)
		return ret;
	for (unsigned int i = 0; i < topology.nr_logins; i++)
		blob->size += strlen(topology.logins[i].initiator) +
			      strlen(topology.logins[i].port) + 2 +
			      (topology.servers ? strlen(topology.servers[i]) + 1 : 0);
	ret = open_text(&text, blob, blob->size);
	for (unsigned int i = 0; i < topology.nr_logins && !ret; i++)
		seq_buf_printf(&text, "%s %s%s%s\n", topology.logins[i].initiator,
			       topology.logins[i].port, topology.servers ? " " : "",
			       topology.servers ? topology.servers[i] : "");
	pr_topology_free(&topology);
	return ret;
}

static int fill_servers(struct pr_control *control)
{
	return control->unit->sharing->read_members(control->unit, &control->output);
}

static int fill_groups(struct pr_control *control)
{
	const struct pr_table *table = &control->unit->table;
	struct pr_blob *blob = &control->output;
	const struct pr_entry *entry;
	struct seq_buf text;

	pr_for_each_entry(entry, table, PR_GROUP_MEMBER)
		blob->size += strlen(pr_entry_value(entry)) + entry->length + 2;
	if (open_text(&text, blob, blob->size))
		return -ENOMEM;
	pr_for_each_entry(entry, table, PR_GROUP_MEMBER)
		seq_buf_printf(&text, "%s %s\n", pr_entry_value(entry), entry->name);
	return 0;
}

static int fill_history(struct pr_control *control)
{
	return pr_unit_export_history(control->unit, &control->output);
}

/* Calls @print with more and more room, until its text fits. */
static int print_text(struct pr_unit *unit, struct pr_blob *blob,
		      void (*print)(struct pr_unit *unit, struct seq_buf *text))
{
	struct seq_buf text;

	for (size_t room = PAGE_SIZE; !open_text(&text, blob, room); room *= 4) {
		print(unit, &text);
		blob->size = seq_buf_used(&text);
		if (!seq_buf_has_overflowed(&text))
			return 0;
		kvfree(blob->data);
	}
	return -ENOMEM;
}

static void print_own_fences(struct pr_unit *unit, struct seq_buf *text)
{
	pr_unit_print_fences(unit, text, NULL);
}

static void keep_fences(struct pr_blob *list)
{
	char *text = list->data, *end = text;

	for (char *line; (line = strsep(&text, "\n"));) {
		size_t skip = str_has_prefix(line, PR_FENCE_LINE), length = strlen(line) - skip;

		if (!skip)
			continue;
		memmove(end, line + skip, length);
		end += length;
		*end++ = '\n';
	}
	list->size = end - (char *)list->data;
}

/* Lists the pending fences of all servers, or only this server's if the others do not answer. */
static int make_fences(struct pr_unit *unit, struct pr_blob *blob)
{
	if (!pr_unit_sharing(unit)->may_be_draining(unit) ||
	    pr_control_read(unit, fill_servers, blob) || !blob->data)
		return print_text(unit, blob, print_own_fences);
	keep_fences(blob);
	return 0;
}

static int import(struct pr_control *control)
{
	struct pr_change *change = pr_control_change(control);
	const struct pr_blob *file = &control->input;
	int ret = pr_control_begin(control, true);
	struct pr_diagnosis diagnosis;

	if (ret)
		return ret;
	ret = pr_format_decode(change, file->data, file->size, &diagnosis);
	if (ret)
		return pr_control_refuse(control, ret, diagnosis.why);
	/* A file may end in a torn record, but an import is taken whole or not at all. */
	if (diagnosis.version == 1 && diagnosis.offset != file->size)
		return pr_control_refuse(control, -EBADMSG, "bytes follow the last record");
	if (change->next->aptpl && !control->unit->store)
		return pr_control_refuse(control, -ENODATA, "APTPL needs a unit serial");
	pr_admin_replaced(change);
	return 0;
}

static int make_state(struct pr_unit *unit, struct pr_blob *blob)
{
	return pr_control_read(unit, fill_state, blob);
}

static int make_sessions(struct pr_unit *unit, struct pr_blob *blob)
{
	return pr_control_read(unit, fill_sessions, blob);
}

static int make_servers(struct pr_unit *unit, struct pr_blob *blob)
{
	return pr_control_read(unit, fill_servers, blob);
}

static int make_groups(struct pr_unit *unit, struct pr_blob *blob)
{
	return pr_control_read(unit, fill_groups, blob);
}

static int make_array(struct pr_unit *unit, struct pr_blob *blob)
{
	return print_text(unit, blob, pr_print_array);
}

static int make_holds(struct pr_unit *unit, struct pr_blob *blob)
{
	return print_text(unit, blob, pr_holds_print);
}

static int make_history(struct pr_unit *unit, struct pr_blob *blob)
{
	return pr_control_read(unit, fill_history, blob);
}

#define PR_READ(name)                                                                   \
	static ssize_t name##_read(struct config_item *item, void *buffer, size_t size) \
	{                                                                               \
		return read_export(item, buffer, size, make_##name);                    \
	}

PR_READ(state);
PR_READ(sessions);
PR_READ(servers);
PR_READ(groups);
PR_READ(fences);
PR_READ(array);
PR_READ(holds);
PR_READ(history);

/* configfs calls this on close() and ignores the result, so user space must read last_error. */
static ssize_t state_write(struct config_item *item, const void *buffer, size_t size)
{
	return pr_control_write(pr_directory_of(item), "state", import, buffer, size) ?: size;
}

/* Only root may read it, because making a snapshot delays reservation commands. */
static struct configfs_bin_attribute attr_state = {
	.cb_attr = { .ca_name = "state", .ca_mode = 0600, .ca_owner = THIS_MODULE },
	.read = state_read,
	.write = state_write,
};

/* Caps writes to "state": configfs buffers up to twice the written size before we see any of it. */
void pr_limit_state_writes(void)
{
	attr_state.cb_max_size = min(totalram_pages() / 8, PR_FORMAT_MAX_SIZE / PAGE_SIZE) *
				 PAGE_SIZE;
}

CONFIGFS_BIN_ATTR_RO(, sessions, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, servers, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, groups, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, fences, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, history, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, array, NULL, 0);
CONFIGFS_BIN_ATTR_RO(, holds, NULL, 0);

struct configfs_bin_attribute *pr_unit_bin_attributes[] = {
	&attr_state, &attr_sessions, &attr_servers, &attr_groups, &attr_fences,
	&attr_array, &attr_holds,    &attr_history, NULL,
};
