// SPDX-License-Identifier: GPL-2.0-only
/* Turns a unit's files into objects on a state device. */
#include <sys/random.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/message.h"
#include "system/file.h"
#include "system/store/migration.h"

/* An object has a head in two blocks, and two areas that each hold two copies. */
#define OBJECT_BYTES(size) (2 * PR_BLOCK_SIZE + 4 * (u64)ALIGN(size, PR_BLOCK_SIZE))

/**
 * struct parcel - What is written to the device for one unit
 * @log: one copy of its new log, or no data if its state is lost
 * @ports: its record of the servers' ports, or no data
 * @array: its record of the servers' groups, numbers and drains, or no data
 * @checksum: of its state file
 * @warning: what the administrator should know of it, or NULL
 */
struct parcel {
	struct pr_blob log;
	struct pr_blob ports;
	struct pr_blob array;
	u32 checksum;
	const char *warning;
};

/* A cluster's table always persists, and only such a log keeps room for removals. */
static int encode_log(struct pr_table *table, const struct pr_history *history,
		      struct pr_blob *copy)
{
	struct pr_log_space space = { PR_DEVICE_LOG_ROOM, 0, pr_history_size(history) };
	struct pr_log log = { .sequence = 1 };
	struct pr_change change;
	int ret;

	if (getrandom(&log.id, sizeof(log.id), 0) != sizeof(log.id))
		return -errno;
	log.id |= 1;
	log.history = log.id;
	if (pr_change_begin(&change, table))
		checked(NULL);
	change.next->aptpl = true;
	ret = pr_log_create_within(&log, &change, true, space, copy);
	if (!ret)
		pr_history_fill_log(&log, copy, history, NULL);
	pr_change_discard(&change);
	return ret;
}

static void pack_state(struct parcel *parcel, const char *path, const struct pr_blob *file)
{
	struct pr_diagnosis diagnosis;
	struct pr_table table;
	int ret = decode_state(&table, file, &diagnosis);
	const struct pr_view *view = pr_table_view(&table);

	if (ret == -EPROTONOSUPPORT)
		fail("%s: %s: upgrade lio-pr", path, diagnosis.why);
	/* To the module, a file of stock LIO in this place is damage. */
	if (ret == -EBADMSG || looks_like_aptpl_file(file)) {
		parcel->warning = "its state is lost, on the device too: see RECOVERY in lio-pr(8)";
	} else {
		struct pr_history history;

		decode_saved_history(&history, file, &diagnosis.log);
		ret = ret ?: encode_log(&table, &history, &parcel->log);
		pr_history_clear(&history);
		if (ret)
			fail("%s: %s", path, strerror(-ret));
		if (!view->aptpl && view->count[PR_REGISTRATION])
			parcel->warning =
				"it has no APTPL, so its table is that of the last lio-pr save";
	}
	pr_table_destroy(&table);
}

static void pack_record(struct pr_blob *text, const struct saved_unit *unit, const char *name)
{
	const char *path = format("%s/%s", unit->path, name);
	int ret = read_whole(path, text);

	if (ret && ret != -ENOENT)
		fail("%s: %s", path, strerror(-ret));
}

static struct parcel pack(const struct saved_unit *unit)
{
	const char *path = format("%s/" PR_STATE_FILE, unit->path);
	struct parcel parcel = {};
	struct pr_blob file;
	int ret = read_saved(path, &file);

	if (ret)
		fail("%s: %s", path, strerror(-ret));
	parcel.checksum = crc32c(0, file.data, file.size);
	pack_state(&parcel, path, &file);
	free(file.data);

	pack_record(&parcel.ports, unit, PORTS_RECORD);
	pack_record(&parcel.array, unit, ARRAY_RECORD);
	return parcel;
}

static void free_parcel(struct parcel *parcel)
{
	free(parcel->log.data);
	free(parcel->ports.data);
	free(parcel->array.data);
}

u64 measure_unit(const struct saved_unit *unit)
{
	struct parcel parcel = pack(unit);

	free_parcel(&parcel);
	return OBJECT_BYTES(parcel.log.size) + OBJECT_BYTES(parcel.ports.size) +
	       (parcel.array.size ? OBJECT_BYTES(parcel.array.size) : 0);
}

/* Without @content, it marks the object as lost. */
static void put_object(struct state_device *disk, const char *serial, const char *name,
		       const struct pr_blob *content, unsigned int flags)
{
	struct pr_object object;
	int ret;

	pr_object_init(&object, &disk->device, serial, name);
	ret = pr_object_open(&object);
	if (!ret || ret == -ENOENT || ret == -EBADMSG)
		ret = content->data ? pr_object_replace(&object, content, flags, NULL) :
				      pr_object_mark(&object, PR_OBJECT_LOST, NULL);
	pr_object_close(&object);
	check_write(disk, ret);
}

u32 copy_unit(const struct saved_unit *unit, struct state_device *disk)
{
	struct parcel parcel = pack(unit);

	put_object(disk, unit->serial, PR_STATE_FILE, &parcel.log, PR_REPLACE_LOG);
	if (parcel.ports.data)
		put_object(disk, unit->serial, PORTS_RECORD, &parcel.ports, PR_REPLACE_DURABLE);
	if (parcel.array.data)
		put_object(disk, unit->serial, ARRAY_RECORD, &parcel.array, PR_REPLACE_DURABLE);
	if (parcel.warning)
		notice("%s: %s", unit->serial, parcel.warning);
	free_parcel(&parcel);
	return parcel.checksum;
}
