// SPDX-License-Identifier: GPL-2.0-only
/* The history's parsers: the input as one event, as the end of a log, and as the time of --since. */
#include "base/moment.h"
#include "fuzz.h"

static void decode_all(const struct pr_history *history)
{
	const struct pr_history_event *event;
	static struct pr_account account;

	list_for_each_entry(event, &history->events, link) {
		if (pr_history_decode(&account, event))
			continue;
		assert(strlen(account.initiator) < PR_NAME_SIZE &&
		       strlen(account.port) < PR_NAME_SIZE);
		assert(strlen(account.deed.action) < PR_HISTORY_TEXT_SIZE);
		assert(account.nr_named <= account.nr_victims);
		for (u32 i = 0; i < account.nr_named; i++)
			assert(strlen(account.victims[i].initiator) < PR_NAME_SIZE);
	}
}

static void import(const u8 *data, size_t size, u32 least)
{
	struct pr_history history;

	pr_history_init(&history);
	assert(!pr_history_import(&history, &(struct pr_blob){ (u8 *)data, size }));
	assert(pr_history_size(&history) >= least && pr_history_size(&history) <= size);
	decode_all(&history);
	pr_history_clear(&history);
}

/* The input is a sound event too, which must be found behind the input as damage. */
static void as_event_behind_damage(const u8 *data, size_t size)
{
	struct pr_history_event *event = pr_history_copy(data, size);
	struct pr_history_area area = { .depth = size };
	u32 space = pr_history_space(event);
	u8 *log = malloc(space + size);

	pr_history_put(&area, log, event);
	memcpy(log + space, data, size);
	import(log, space + size, space);
	free(log);
	free(event);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	char *text = strndup((const char *)data, size);
	time_t moment;

	parse_moment(text, 1769868150, &moment);
	free(text);
	import(data, size, 0);
	if (size >= PR_HISTORY_HEADER && size <= PR_HISTORY_EVENT_MAX)
		as_event_behind_damage(data, size);
	return 0;
}
