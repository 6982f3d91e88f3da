// SPDX-License-Identifier: GPL-2.0-only
/* Reads a unit's log from a state device, without any lock. */
#include <unistd.h>

#include "formats/state.h"
#include "output/json.h"
#include "system/store/device_log.h"

/* A log that a server is writing looks torn or damaged for a moment. */
#define ATTEMPTS 3
#define PAUSE_US 20000

/* As in the module, one block that cannot be read counts as damaged, and a second is an error. */
static int read_copies(struct pr_object *object, struct pr_blob *copies)
{
	unsigned int bad = 0;

	copies->size = 2 * (size_t)object->size;
	copies->data = checked(calloc(1, copies->size + 1));
	if (!copies->size || !pr_object_read(object, 0, copies->data, copies->size))
		return 0;
	for (size_t at = 0; at < copies->size && bad < 2; at += PR_BLOCK_SIZE) {
		size_t size = min_t(size_t, copies->size - at, PR_BLOCK_SIZE);

		if (pr_object_read(object, at, copies->data + at, size)) {
			memset(copies->data + at, 0xff, size);
			bad++;
		}
	}
	return bad < 2 ? 0 : -EIO;
}

static int read_once(struct state_device *disk, const char *serial, struct device_log *log)
{
	struct pr_blob copies = {};
	struct pr_object object;
	int ret;

	*log = (struct device_log){};
	pr_object_init(&object, &disk->device, serial, PR_STATE_FILE);
	ret = pr_object_open(&object) ?: read_copies(&object, &copies);
	log->lost = object.kind == PR_OBJECT_LOST;
	pr_object_close(&object);
	if (ret) {
		if (pr_table_init(&log->table))
			checked(NULL);
		log->diagnosis.why = ret == -EBADMSG ? "its head is damaged in both copies" :
						       PR_UNREADABLE;
	} else if (log->lost) {
		salvage_state(&log->table, &copies, &log->diagnosis);
		log->diagnosis.why = pr_causes[PR_CAUSE_MARKED_LOST].problem;
		ret = -EBADMSG;
	} else {
		ret = decode_state(&log->table, &copies, &log->diagnosis);
	}
	free(copies.data);
	return ret;
}

int read_device_log(struct state_device *disk, const char *serial, struct device_log *log)
{
	for (int attempt = 1;; attempt++) {
		int ret = read_once(disk, serial, log);
		bool doubtful = ret ? ret == -EBADMSG && !log->lost : log->diagnosis.condition;

		if (!doubtful || attempt == ATTEMPTS)
			return ret;
		pr_table_destroy(&log->table);
		usleep(PAUSE_US);
	}
}

void summarize_device_unit(struct json_object *row, struct state_device *disk, const char *serial)
{
	struct device_log log;
	int ret = read_device_log(disk, serial, &log);
	const struct pr_view *view = pr_table_view(&log.table);

	add_text(row, "serial", serial);
	add_text(row, "condition", log.lost ? "lost" : condition_name(ret, &log.diagnosis));
	add_text(row, "reservation",
		 !ret		? pr_type_name(view->type) :
		 ret == -ENOENT ? "none" :
				  "unknown");
	add(row, "keys", ret ? NULL : json_object_new_int64(view->count[PR_REGISTRATION]));
	pr_table_destroy(&log.table);
}
