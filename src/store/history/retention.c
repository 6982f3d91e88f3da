// SPDX-License-Identifier: GPL-2.0-only
/*
 * The events in memory. Each rank has a space of its own, so no number of registrations pushes out
 * a fence. Within a rank the oldest event goes first, unless one host has sent over half of them.
 * Then that host's oldest goes, so a flood leaves the other hosts half of the space.
 */
#include "store/history/history.h"

static const u32 limits[PR_NR_RANKS] = {
	[PR_ROUTINE] = 8 * 1024,
	[PR_NOTABLE] = 8 * 1024,
	[PR_FENCE] = 24 * 1024,
};

/**
 * pr_history_init() - make an empty history
 * @history: the history
 */
void pr_history_init(struct pr_history *history)
{
	*history = (struct pr_history){};
	INIT_LIST_HEAD(&history->events);
}

static struct pr_history_event *take(struct pr_history *history, struct pr_history_event *event)
{
	history->sizes[pr_history_rank(event)] -= pr_history_space(event);
	list_del(&event->link);
	return event;
}

/**
 * pr_history_clear() - free all events
 * @history: the history, which can be used again
 */
void pr_history_clear(struct pr_history *history)
{
	struct pr_history_event *event, *next;

	list_for_each_entry_safe(event, next, &history->events, link)
		kfree(event);
	pr_history_init(history);
}

/* Boyer and Moore's vote: if any sender has over half of the space of @rank, this finds it. */
static u32 likely_majority(const struct pr_history *history, enum pr_rank rank)
{
	const struct pr_history_event *event;
	u32 leader = 0;
	long lead = 0;

	list_for_each_entry(event, &history->events, link) {
		u32 sender = pr_history_host(event, PR_HISTORY_SENDER);
		long space = pr_history_space(event);

		if (pr_history_rank(event) != rank)
			continue;
		lead += sender == leader ? space : -space;
		if (lead < 0) {
			leader = sender;
			lead = -lead;
		}
	}
	return leader;
}

static struct pr_history_event *least_wanted(struct pr_history *history, enum pr_rank rank)
{
	struct pr_history_event *event, *oldest = NULL, *leaders_oldest = NULL;
	u32 leader = likely_majority(history, rank), leaders_space = 0;

	list_for_each_entry(event, &history->events, link) {
		if (pr_history_rank(event) != rank)
			continue;
		oldest = event;
		if (pr_history_host(event, PR_HISTORY_SENDER) == leader) {
			leaders_oldest = event;
			leaders_space += pr_history_space(event);
		}
	}
	/* A host that has only one event, however large, is not flooding. */
	if (2 * leaders_space > history->sizes[rank] &&
	    leaders_space > pr_history_space(leaders_oldest))
		return leaders_oldest;
	return oldest;
}

/**
 * pr_history_add() - add an event at its place in the order, and drop those that no longer fit
 * @history: the history
 * @event: is taken over. Nothing is added if it is NULL, or is there already.
 *
 * Context: Table writer.
 */
void pr_history_add(struct pr_history *history, struct pr_history_event *event)
{
	struct list_head *after = &history->events;
	struct pr_history_event *other;
	enum pr_rank rank;

	if (!event)
		return;
	list_for_each_entry(other, &history->events, link) {
		/* Headers begin with the order, in big-endian. */
		int newer = memcmp(other->bytes, event->bytes, PR_HISTORY_HEADER);

		if (!newer) {
			other->saved |= event->saved;
			kfree(event);
			return;
		}
		if (newer < 0)
			break;
		after = &other->link;
	}
	list_add(&event->link, after);
	rank = pr_history_rank(event);
	history->sizes[rank] += pr_history_space(event);
	history->last_order = max_t(u64, history->last_order, pr_history_order(event));
	while (history->sizes[rank] > limits[rank])
		kfree(take(history, least_wanted(history, rank)));
}

/**
 * pr_history_merge() - take over all the events of a log
 * @history: the unit's
 * @saved: the log's, which is left empty
 * @replace: drop the events that were saved once and are not in @saved, because another server
 *	has dropped them. Otherwise they are kept, as unsaved.
 *
 * Context: Table writer.
 */
void pr_history_merge(struct pr_history *history, struct pr_history *saved, bool replace)
{
	struct pr_history_event *event, *next;

	list_for_each_entry_safe(event, next, &history->events, link) {
		if (replace && event->saved)
			kfree(take(history, event));
		else
			event->saved = false;
	}
	list_for_each_entry_safe(event, next, &saved->events, link)
		pr_history_add(history, take(saved, event));
}

/**
 * pr_history_mark_saved() - note that the log has all the events
 * @history: the history
 */
void pr_history_mark_saved(struct pr_history *history)
{
	struct pr_history_event *event;

	list_for_each_entry(event, &history->events, link)
		event->saved = true;
}

/**
 * pr_history_size() - measure all the events
 * @history: the history
 *
 * Return: the space that they take in a log.
 */
u32 pr_history_size(const struct pr_history *history)
{
	return history->sizes[PR_ROUTINE] + history->sizes[PR_NOTABLE] + history->sizes[PR_FENCE];
}

/**
 * pr_history_unsaved() - measure the events that the log lacks
 * @history: the history
 * @least: the lowest rank that counts
 *
 * Return: the space that they would take in it.
 */
u32 pr_history_unsaved(const struct pr_history *history, enum pr_rank least)
{
	const struct pr_history_event *event;
	u32 size = 0;

	list_for_each_entry(event, &history->events, link) {
		if (!event->saved && pr_history_rank(event) >= least)
			size += pr_history_space(event);
	}
	return size;
}

/**
 * pr_history_was_fenced() - test whether a host has been fenced, and has not come back since
 * @history: the history
 * @host: as from pr_history_host()
 *
 * Return: true if so. Of a fence with several victims, it knows only the first.
 */
bool pr_history_was_fenced(const struct pr_history *history, u32 host)
{
	const struct pr_history_event *event;

	list_for_each_entry(event, &history->events, link) {
		if (pr_history_host(event, PR_HISTORY_VICTIM) == host)
			return true;
		if (pr_history_host(event, PR_HISTORY_SENDER) == host &&
		    pr_history_rank(event) != PR_ROUTINE)
			return false;
	}
	return false;
}
