// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reads the attributes of many units ahead of their use. A read can wait for the unit's disk, so
 * threads do it, and more of them start while those are stuck. The module's waits end with the
 * process.
 */
#include <pthread.h>
#include <time.h>

#include "cli.h"

#define TICK_MS 50
#define PATIENCE_MS 3000
/* A clustered module gives up by itself after five seconds, and knows the cause. */
#define CLUSTER_PATIENCE_MS 6000
#define STACK_SIZE (256 * 1024)

static struct {
	pthread_mutex_t lock; /* of all this, and of the units until it is over */
	pthread_cond_t finished;
	const char *const *attributes;
	struct unit *next;
	unsigned int running, done;
	bool over;
} survey = { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER };

/* Drops the lock while it reads. Returns whether to go on with the unit. */
static bool fetch(struct unit *unit, const char *attribute)
{
	struct reading *reading = checked(calloc(1, sizeof(*reading)));

	pthread_mutex_unlock(&survey.lock);
	reading->error = read_whole(format(OURS "%s/%s", unit->path, attribute), &reading->blob);
	pthread_mutex_lock(&survey.lock);
	if (survey.over)
		return false;
	reading->attribute = attribute;
	reading->next = unit->readings;
	unit->readings = reading;
	return true;
}

static void *work(void *unused)
{
	static const char *const health_only[] = { "health", "diagnosis", NULL };

	pthread_mutex_lock(&survey.lock);
	while (!survey.over && survey.next->name) {
		struct unit *unit = survey.next++;
		const char *const *name = unit->why_not_ours ? health_only : survey.attributes;

		survey.running++;
		while (unit->has_health && *name && fetch(unit, *name))
			name++;
		survey.running--;
		survey.done++;
	}
	pthread_cond_signal(&survey.finished);
	pthread_mutex_unlock(&survey.lock);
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

static void wait_a_tick(void)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_nsec += TICK_MS * 1000000;
	until.tv_sec += until.tv_nsec / 1000000000;
	until.tv_nsec %= 1000000000;
	pthread_cond_clockwait(&survey.finished, &survey.lock, CLOCK_MONOTONIC, &until);
}

/* Lists the units, with what they have answered of @attributes, in that order. Call it once. */
struct unit *survey_units(const char *const *attributes)
{
	int patience = module_is_clustered() ? CLUSTER_PATIENCE_MS : PATIENCE_MS;
	struct unit *units = list_units();

	for (struct unit *unit = units; unit->name; unit++) {
		unit->why_not_ours = why_not_ours(unit);
		unit->has_health = !unit->why_not_ours || is_shared(unit);
	}
	pthread_mutex_lock(&survey.lock);
	survey.attributes = attributes;
	survey.next = units;
	start_workers(2);
	for (int idle = 0; (survey.next->name || survey.running) && idle < patience;) {
		unsigned int before = survey.done;

		wait_a_tick();
		idle = survey.done == before ? idle + TICK_MS : 0;
		if (idle && survey.next->name)
			start_workers(survey.running ?: 1);
	}
	survey.over = true;
	pthread_mutex_unlock(&survey.lock);
	return units;
}

static const struct reading *find_reading(const struct unit *unit, const char *attribute)
{
	const struct reading *reading = unit->readings;

	while (reading && strcmp(reading->attribute, attribute))
		reading = reading->next;
	return reading;
}

/* NULL if the unit has not given it, or if the module is too old to have it. */
const struct pr_blob *surveyed_binary(const struct unit *unit, const char *attribute)
{
	const struct reading *reading = find_reading(unit, attribute);

	return reading && !reading->error ? &reading->blob : NULL;
}

/* A copy, or NULL likewise. */
char *surveyed(const struct unit *unit, const char *attribute)
{
	const struct pr_blob *blob = surveyed_binary(unit, attribute);

	return blob ? strim(format("%s", blob->data)) : NULL;
}

/* Why one of @attributes is missing, or NULL if all are there. */
const char *why_silent(const struct unit *unit, const char *const *attributes)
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
