// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reads the attributes of many units in advance, with a timeout. A read can block on the disk that
 * holds the unit's state, so worker threads do the reads, and more workers start while those are
 * blocked. Blocked reads end when the process exits.
 */
#include <pthread.h>
#include <time.h>

#include "base/text.h"
#include "system/file.h"
#include "system/module.h"
#include "system/prefetch.h"
#include "system/unit.h"

#define POLL_MS 50
#define TIMEOUT_MS 3000
/* Longer than the timeout of a clustered module, whose own error names the cause. */
#define CLUSTER_TIMEOUT_MS 6000
#define STACK_SIZE (256 * 1024)

/* The result of reading one attribute. */
struct reading {
	struct reading *next;
	const char *attribute;
	struct pr_blob blob;
	int error;
};

static struct {
	pthread_mutex_t lock; /* protects this structure, and the units until @ended */
	pthread_cond_t finished;
	const char *const *attributes;
	struct unit *next;
	unsigned int running, done;
	bool ended;
} prefetch = { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER };

static bool has_text(const struct unit *unit, const char *attribute, const char *text)
{
	return !strcmp(prefetched_text(unit, attribute) ?: "", text);
}

/* Only the unit's own worker adds to its readings, so it needs no lock to look at them. */
static int read_saved_file(const struct unit *unit, struct pr_blob *file)
{
	const struct pr_blob *before = prefetched_binary(unit, "state");
	struct pr_blob after = {};
	int ret;

	if (!before || !*unit->serial || module_is_clustered() || has_text(unit, "aptpl", "0") ||
	    has_text(unit, "reservation", "none"))
		return -EAGAIN;
	ret = read_saved(state_file_of(unit->serial), file);
	if (try_binary(unit, "state", &after) || after.size != before->size ||
	    memcmp(after.data, before->data, after.size))
		ret = -EAGAIN;
	free(after.data);
	return ret;
}

/* Drops the lock while it reads. Returns whether to go on with the unit. */
static bool fetch(struct unit *unit, const char *attribute)
{
	struct reading *reading = checked(calloc(1, sizeof(*reading)));

	pthread_mutex_unlock(&prefetch.lock);
	reading->error = strcmp(attribute, SAVED_FILE) ?
				 try_binary(unit, attribute, &reading->blob) :
				 read_saved_file(unit, &reading->blob);
	pthread_mutex_lock(&prefetch.lock);
	if (prefetch.ended)
		return false;
	reading->attribute = attribute;
	reading->next = unit->readings;
	unit->readings = reading;
	return true;
}

static void *work(void *unused)
{
	static const char *const health_only[] = { "health", "diagnosis", NULL };

	pthread_mutex_lock(&prefetch.lock);
	while (!prefetch.ended && prefetch.next->name) {
		struct unit *unit = prefetch.next++;
		const char *const *name = unit->why_not_ours ? health_only : prefetch.attributes;

		prefetch.running++;
		while (unit->has_health && *name && fetch(unit, *name))
			name++;
		prefetch.running--;
		prefetch.done++;
	}
	pthread_cond_signal(&prefetch.finished);
	pthread_mutex_unlock(&prefetch.lock);
	return NULL;
}

static void start_workers(unsigned int count)
{
	pthread_attr_t attributes;
	pthread_t thread;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_SIZE);
	pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
	while (count-- && !pthread_create(&thread, &attributes, work, NULL))
		;
	pthread_attr_destroy(&attributes);
}

static void wait_for_workers(void)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_nsec += POLL_MS * 1000000;
	until.tv_sec += until.tv_nsec / 1000000000;
	until.tv_nsec %= 1000000000;
	pthread_cond_clockwait(&prefetch.finished, &prefetch.lock, CLOCK_MONOTONIC, &until);
}

struct unit *prefetch_units(const char *const *attributes)
{
	int timeout = module_is_clustered() ? CLUSTER_TIMEOUT_MS : TIMEOUT_MS;
	struct unit *units = list_units();

	for (struct unit *unit = units; unit->name; unit++) {
		unit->why_not_ours = why_not_ours(unit);
		unit->has_health = !unit->why_not_ours || is_shared(unit);
	}
	pthread_mutex_lock(&prefetch.lock);
	prefetch.attributes = attributes;
	prefetch.next = units;
	start_workers(2);
	for (int idle = 0; (prefetch.next->name || prefetch.running) && idle < timeout;) {
		unsigned int before = prefetch.done;

		wait_for_workers();
		idle = prefetch.done == before ? idle + POLL_MS : 0;
		if (idle && prefetch.next->name)
			start_workers(prefetch.running ?: 1);
	}
	prefetch.ended = true;
	pthread_mutex_unlock(&prefetch.lock);
	return units;
}

static const struct reading *find_reading(const struct unit *unit, const char *attribute)
{
	const struct reading *reading = unit->readings;

	while (reading && strcmp(reading->attribute, attribute))
		reading = reading->next;
	return reading;
}

const struct pr_blob *prefetched_binary(const struct unit *unit, const char *attribute)
{
	const struct reading *reading = find_reading(unit, attribute);

	return reading && !reading->error ? &reading->blob : NULL;
}

char *prefetched_text(const struct unit *unit, const char *attribute)
{
	const struct pr_blob *blob = prefetched_binary(unit, attribute);

	return blob ? strim(format("%s", blob->data)) : NULL;
}

int prefetched_error(const struct unit *unit, const char *attribute)
{
	const struct reading *reading = find_reading(unit, attribute);

	return reading ? reading->error : -ETIMEDOUT;
}

const char *why_unanswered(const struct unit *unit, const char *const *attributes)
{
	for (; *attributes; attributes++) {
		const struct reading *reading = find_reading(unit, *attributes);

		if (!reading)
			return "it does not answer: the disk of its state may hang";
		if (reading->error)
			return format("%s: %s", *attributes, strerror(-reading->error));
	}
	return NULL;
}
