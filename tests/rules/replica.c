// SPDX-License-Identifier: GPL-2.0-only
/* Loads, appends to and rewrites a unit's log on a state device, and reads and writes records. */
#include "replica.h"

#define TARGET_PORT "iscsi/iqn.2003-01.org.linux-iscsi.storage1.x8664:sn.5f3c9a1e7b20/1"
#define INITIATOR_PORT "iscsi/iqn.1994-05.com.redhat:%012x,i,0x00023d%06x"

/* A source that buffers the blocks of its last read. */
struct window {
	struct pr_source source;
	struct pr_object *object;
	u8 *data;
	size_t start, size;
	int error;
};

static const u8 *read_window(struct pr_source *source, size_t offset, size_t size)
{
	struct window *window = container_of(source, struct window, source);
	int ret;

	if (offset < window->start || offset + size > window->start + window->size) {
		window->start = offset - offset % PR_BLOCK_SIZE;
		window->size = ALIGN(offset + size, PR_BLOCK_SIZE) - window->start;
		free(window->data);
		window->data = malloc(window->size);
		ret = pr_object_read(window->object, window->start, window->data, window->size);
		if (ret) {
			window->error = ret;
			window->size = 0;
			return NULL;
		}
	}
	return window->data + offset - window->start;
}

/* No failure is injected here. */
static void init_table(struct pr_table *table)
{
	unsigned int failing = shim_failing_allocation;

	shim_failing_allocation = 0;
	if (pr_table_init(table))
		abort();
	shim_failing_allocation = failing;
}

void replica_init(struct replica *replica, struct server *server, const char *serial)
{
	*replica = (struct replica){};
	pr_object_init(&replica->object, &server->device, serial, PR_STATE_FILE);
	init_table(&replica->table);
}

void replica_exit(struct replica *replica)
{
	pr_object_close(&replica->object);
	pr_table_destroy(&replica->table);
}

static bool may_write(const struct pr_object *object)
{
	return !container_of(object->device, struct server, device)->read_only;
}

static int read_log(struct replica *replica)
{
	struct window window = { { read_window, 2UL * replica->object.size }, &replica->object };
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	int ret = pr_change_begin(&change, &replica->table);

	if (ret)
		return ret;
	ret = pr_format_read_shared(&change, &window.source, &diagnosis);
	free(window.data);
	if (ret) {
		pr_change_discard(&change);
		return window.error ?: ret;
	}
	pr_change_apply(&change);
	replica->log = diagnosis.log;
	replica->condition = diagnosis.condition;
	return 0;
}

/* Returns -ENOENT for a new unit, and -EBADMSG if the state is lost. Repairs what it can. */
int replica_load(struct replica *replica)
{
	struct pr_object *object = &replica->object;
	int ret = pr_object_open(object);

	pr_table_destroy(&replica->table);
	init_table(&replica->table);
	replica->log = (struct pr_log){};
	replica->condition = PR_SOUND;
	if (!ret && object->kind != PR_OBJECT_LOST)
		ret = read_log(replica);
	if (!ret && may_write(object))
		ret = pr_object_settle(object, true);
	if (!ret && object->kind == PR_OBJECT_LOST)
		ret = -EBADMSG;
	pr_object_close(object);
	return ret || !replica->condition || !may_write(object) ? ret : replica_compact(replica);
}

static int open_to_replace(struct pr_object *object)
{
	int ret = pr_object_open(object);

	return ret == -ENOENT || ret == -EBADMSG ? 0 : ret;
}

static int write_log(struct replica *replica, const struct pr_change *change, u32 limit)
{
	static u64 last_id;
	u64 id = ++last_id;
	struct pr_log log = { id, replica->log.history ?: id,
			      .sequence = replica->log.sequence + 1 };
	struct pr_log_space space = { PR_DEVICE_LOG_ROOM, limit };
	struct pr_blob copy;
	int ret = pr_log_create_within(&log, change, true, space, &copy);

	if (ret)
		return ret;
	ret = pr_object_replace(&replica->object, &copy, PR_REPLACE_LOG, &replica->replaced);
	free(copy.data);
	if (!ret)
		replica->log = log;
	return ret;
}

static int rewrite(struct replica *replica, const struct pr_change *change)
{
	int ret = open_to_replace(&replica->object) ?: write_log(replica, change, 0);

	if (ret == -ENOSPC && replica->object.capacity)
		ret = write_log(replica, change, replica->object.capacity);
	return ret;
}

static int append(struct replica *replica, const struct pr_change *change)
{
	struct pr_object *object = &replica->object;
	struct pr_log log = replica->log;
	u8 header[PR_LOG_HEADER_SIZE];
	struct pr_blob record;
	int ret = pr_log_append(&log, change, &record);

	if (ret)
		return ret;
	ret = pr_object_open(object) ?: pr_object_settle(object, false);
	replica->replaced = !ret;
	ret = ret ?: pr_object_write(object, replica->log.end, record.data, record.size);
	ret = ret ?: object->device->ops->flush(object->device);
	free(record.data);
	if (ret)
		return ret;
	replica->log = log;
	pr_log_header(header, &log, log.end);
	pr_object_write(object, 0, header, sizeof(header));
	return 0;
}

static int stage(struct pr_change *change, unsigned int port, u64 key)
{
	char initiator[PR_NAME_SIZE];
	struct pr_nexus nexus = { initiator, TARGET_PORT };
	struct pr_identity identity;

	snprintf(initiator, sizeof(initiator), INITIATOR_PORT, port / 4, port % 4);
	if (!key) {
		pr_change_remove(change, pr_registrant(change->table, change->now, &nexus));
		return 0;
	}
	pr_identify(change->table, change->now, &nexus, NULL, &identity);
	return pr_change_register(change, &identity, &nexus, key);
}

int replica_change(struct replica *replica, struct edit edit)
{
	struct pr_change change;
	int ret = pr_change_begin(&change, &replica->table);

	replica->replaced = false;
	if (ret)
		return ret;
	change.next->aptpl = true;
	change.next->settings.max_registrations = PR_MAX_ENTRIES;
	for (unsigned int i = 0; i < edit.count && !ret; i++)
		ret = stage(&change, edit.first + i, edit.key);
	if (!ret)
		ret = edit.rewrites || !replica->log.span ? -ENOSPC : append(replica, &change);
	if (ret == -ENOSPC)
		ret = rewrite(replica, &change);
	pr_object_close(&replica->object);
	if (ret)
		pr_change_discard(&change);
	else
		pr_change_apply(&change);
	return ret;
}

int replica_mark_lost(struct replica *replica)
{
	int ret = open_to_replace(&replica->object);

	ret = ret ?: pr_object_mark(&replica->object, PR_OBJECT_LOST, &replica->replaced);
	pr_object_close(&replica->object);
	return ret;
}

int record_read(struct pr_object *record, struct pr_blob *text)
{
	int ret = pr_object_open(record);

	if (!ret && may_write(record))
		ret = pr_object_settle(record, false);
	ret = ret ?: pr_object_read_text(record, text);
	pr_object_close(record);
	return ret;
}

/* The text is @size times @letter. */
int record_write(struct pr_object *record, char letter, size_t size, unsigned int flags)
{
	struct pr_blob text = { memset(malloc(size), letter, size), size };
	int ret = open_to_replace(record) ?: pr_object_replace(record, &text, flags, NULL);

	pr_object_close(record);
	free(text.data);
	return ret;
}

int record_remove(struct pr_object *record)
{
	int ret = open_to_replace(record) ?: pr_object_mark(record, PR_OBJECT_ABSENT, NULL);

	pr_object_close(record);
	return ret;
}
