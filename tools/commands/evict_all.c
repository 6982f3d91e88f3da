// SPDX-License-Identifier: GPL-2.0-only
/* evict --all. The units are fenced in parallel, so that one slow disk leaves no other open. */
#include <pthread.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/evict.h"
#include "commands/safeguards.h"
#include "formats/state.h"
#include "output/message.h"
#include "system/module.h"
#include "system/prefetch.h"

/* Each has two files open. */
#define MOST_WORKERS 256

static struct {
	pthread_mutex_t lock; /* of this structure, and of the output */
	const struct victim *victim;
	const struct unit **next;
	unsigned int evicted, failed;
} work = { PTHREAD_MUTEX_INITIALIZER };

/* A unit that has not shown its table may have the victim. */
static bool may_have(const struct unit *unit, const struct victim *victim, bool list)
{
	const struct pr_blob *state = prefetched_binary(unit, "state");
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	struct pr_table table;
	bool has;

	if (!state || strcmp(prefetched_text(unit, "health") ?: "", "ok") ||
	    decode_state(&table, state, &diagnosis))
		return true;
	has = stage_eviction(&change, &table, victim);
	if (has && list)
		fprintf(stderr, "  %s%s\n", printable(unit->label),
			change.now->type && !change.next->type ? "  (its reservation ends)" : "");
	pr_change_discard(&change);
	pr_table_destroy(&table);
	return has;
}

static void *evict_some(void *unused)
{
	pthread_mutex_lock(&work.lock);
	while (*work.next) {
		const struct unit *unit = *work.next++;
		const char *cause;
		bool open;

		pthread_mutex_unlock(&work.lock);
		cause = try_eviction(unit, work.victim);
		open = !cause && !is_closed(unit);
		pthread_mutex_lock(&work.lock);
		if (cause && !strstr(cause, "no registration matches")) {
			notice("%s: %s", unit->label, cause);
			work.failed++;
		} else if (!cause) {
			printf("%s: evicted%s\n", printable(unit->label),
			       open ? "; it has no reservation now, so it is open to every host" :
				      "");
			fflush(stdout);
			work.evicted++;
		}
	}
	pthread_mutex_unlock(&work.lock);
	return NULL;
}

static void evict_each(const struct unit **chosen, size_t count, const struct victim *victim)
{
	pthread_t workers[MOST_WORKERS];
	size_t started = 0;

	work.victim = victim;
	work.next = chosen;
	while (started + 1 < min_t(size_t, count, MOST_WORKERS) &&
	       !pthread_create(&workers[started], NULL, evict_some, NULL))
		started++;
	evict_some(NULL);
	while (started--)
		pthread_join(workers[started], NULL);
}

void evict_everywhere(const struct invocation *call, const struct victim *victim)
{
	static const char *const attributes[] = { "health", "state", NULL };
	bool asks = !call->options[OPTION_YES] && isatty(STDIN_FILENO);
	const struct unit **chosen = NULL;
	size_t count = 0;

	require_module();
	for (const struct unit *unit = prefetch_units(attributes); unit->name; unit++) {
		if (unit->why_not_ours) {
			notice("%s is left out: %s", unit->label, unit->why_not_ours);
		} else if (may_have(unit, victim, asks)) {
			chosen = checked(reallocarray(chosen, count + 2, sizeof(*chosen)));
			chosen[count++] = unit;
			chosen[count] = NULL;
		}
	}
	if (count) {
		confirm(call,
			format("Evict %s from %zu unit(s) and abort its commands? Where it is the holder, the reservation ends.",
			       victim->name, count));
		evict_each(chosen, count, victim);
	}
	if (work.failed)
		fail("%s was evicted from %u unit(s), but may still be registered with %u",
		     victim->name, work.evicted, work.failed);
	if (!work.evicted)
		fail("%s: no registration matches, on any unit", victim->name);
}
