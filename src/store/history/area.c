// SPDX-License-Identifier: GPL-2.0-only
/*
 * The events in a log. They begin at the end of each copy and grow towards the records, in space
 * that a reader of the state never needs. So damage to them cannot lose the state, and a release
 * that knows nothing of them can still follow the log. Each has a trailer with a checksum of its
 * own, by which a reader finds the next one after damage.
 */
#include "store/history/history.h"
#include "store/layout.h"

/* Offsets in a trailer. */
#define TRAILER_SEQUENCE 0
#define TRAILER_SIZE 8
#define TRAILER_MAGIC 10
#define TRAILER_CHECKSUM 12
#define EVENT_MAGIC 0x4576

#define MOST_SPACE (PR_HISTORY_EVENT_MAX + PR_HISTORY_TRAILER)
/* The longest gap that a reader crosses: a bad block, and the events that it has cut. */
#define REACH (PR_BLOCK_SIZE + 2 * MOST_SPACE)

/* It does not cover the log's identifier, so that events can be read when both headers are lost. */
static u32 event_checksum(const u8 *event, size_t size, u32 depth)
{
	return ~crc32c(begin_checksum(~0U, depth, size), event, size + TRAILER_CHECKSUM);
}

/**
 * pr_history_put() - encode one event as the next in a log
 * @area: its ->depth is advanced. The event counts only if the log reaches its ->sequence.
 * @to: receives pr_history_space() bytes, which belong at the new depth
 * @event: the event
 */
void pr_history_put(struct pr_history_area *area, u8 *to, const struct pr_history_event *event)
{
	u8 *trailer = to + event->size;

	memcpy(to, event->bytes, event->size);
	put_unaligned_be64(area->sequence, trailer + TRAILER_SEQUENCE);
	put_unaligned_be16(event->size, trailer + TRAILER_SIZE);
	put_unaligned_be16(EVENT_MAGIC, trailer + TRAILER_MAGIC);
	put_unaligned_be32(event_checksum(to, event->size, area->depth),
			   trailer + TRAILER_CHECKSUM);
	area->depth += pr_history_space(event);
}

/* Takes the space from the end of @room. */
static void put_if_it_fits(struct pr_history_area *area, struct pr_blob *room,
			   const struct pr_history_event *event)
{
	if (!event || pr_history_space(event) > room->size)
		return;
	room->size -= pr_history_space(event);
	pr_history_put(area, room->data + room->size, event);
}

/**
 * pr_history_pack() - encode as many events as fit, the highest rank and the newest first
 * @area: as for pr_history_put()
 * @room: is filled from its end
 * @history: the events
 * @only_unsaved: leave out those that the log has
 *
 * Return: the number of bytes that were used.
 */
u32 pr_history_pack(struct pr_history_area *area, struct pr_blob room,
		    const struct pr_history *history, bool only_unsaved)
{
	const struct pr_history_event *event;
	u32 before = area->depth;

	for (int rank = PR_FENCE; rank >= PR_ROUTINE; rank--) {
		list_for_each_entry(event, &history->events, link) {
			if ((int)pr_history_rank(event) == rank && !(only_unsaved && event->saved))
				put_if_it_fits(area, &room, event);
		}
	}
	return area->depth - before;
}

/**
 * pr_history_fill_log() - put the events into a new log
 * @log: from pr_log_create_within(). Its ->events_size is reduced to what they take.
 * @copy: from the same call
 * @history: the unit's
 * @latest: the event of the change that the snapshot includes, or NULL
 */
void pr_history_fill_log(struct pr_log *log, struct pr_blob *copy, const struct pr_history *history,
			 const struct pr_history_event *latest)
{
	struct pr_blob room = { copy->data + copy->size - log->events_size, log->events_size };
	struct pr_history_area area = { .sequence = log->sequence };

	put_if_it_fits(&area, &room, latest);
	pr_history_pack(&area, room, history, false);
	log->events_size = area.depth;
}

/* An event in a source's buffer, and its distance from where it was expected. */
struct found {
	const u8 *bytes;
	u32 size;
	u32 gap;
};

/* Looks in the copy at @base for the nearest intact event within @reach. Returns 1, 0 or -EIO. */
static int find_in_copy(const struct pr_history_area *area, struct pr_source *source, size_t base,
			u32 reach, struct found *found)
{
	u32 top = area->span - area->depth;
	u32 window = min_t(u32, top - area->floor, reach + MOST_SPACE);
	const u8 *bytes = source->read(source, base + top - window, window);

	if (!bytes)
		return -EIO;
	for (u32 gap = 0; gap <= reach && gap + PR_HISTORY_TRAILER <= window; gap++) {
		u32 end = window - gap - PR_HISTORY_TRAILER;
		u32 size = get_unaligned_be16(bytes + end + TRAILER_SIZE);

		if (get_unaligned_be16(bytes + end + TRAILER_MAGIC) != EVENT_MAGIC ||
		    size < PR_HISTORY_HEADER || size > min_t(u32, end, PR_HISTORY_EVENT_MAX) ||
		    get_unaligned_be32(bytes + end + TRAILER_CHECKSUM) !=
			    event_checksum(bytes + end - size, size, area->depth + gap))
			continue;
		*found = (struct found){ bytes + end - size, size, gap };
		return 1;
	}
	return 0;
}

/* Takes the first copy that has an event within @reach. It fails only if none can be read. */
static int find(const struct pr_history_area *area, struct pr_source *source, u32 reach,
		struct found *found)
{
	int best = -EIO;

	for (size_t base = 0; base + area->span <= source->size && best <= 0; base += area->span)
		best = max_t(int, best, find_in_copy(area, source, base, reach, found));
	return best;
}

static bool has_room(const struct pr_history_area *area)
{
	return (u64)area->floor + area->depth + PR_HISTORY_TRAILER <= area->span;
}

static bool is_at_end(const struct pr_history_area *area, struct pr_source *source)
{
	const u8 *trailer = source->read(source, area->span - area->depth - PR_HISTORY_TRAILER,
					 PR_HISTORY_TRAILER);

	return trailer && is_blank(trailer, PR_HISTORY_TRAILER);
}

/**
 * pr_history_read() - read the events of a log, each from whichever copy has it intact
 * @area: its ->depth is advanced past the last event. Unless that begins at 0, this looks only for
 *	what has been added since, and a blank place in the first copy ends the search.
 * @source: the log, in one or two copies
 * @history: gets the events, as saved ones; or NULL to pass over them
 *
 * An event whose change is not in the log was never acknowledged, and ends the search too.
 *
 * Context: Table writer. May sleep.
 * Return: 0, -EIO or -ENOMEM. Some events may have been added before a failure.
 */
int pr_history_read(struct pr_history_area *area, struct pr_source *source,
		    struct pr_history *history)
{
	bool resumed = area->depth;

	while (has_room(area) && !(resumed && is_at_end(area, source))) {
		struct pr_history_event *event;
		struct found found;
		int ret = find(area, source, 0, &found) ?: find(area, source, REACH, &found);

		if (ret <= 0)
			return ret;
		if (get_unaligned_be64(found.bytes + found.size + TRAILER_SEQUENCE) >
		    area->sequence)
			return 0;
		if (history) {
			event = pr_history_copy(found.bytes, found.size);
			if (!event)
				return -ENOMEM;
			event->saved = true;
			pr_history_add(history, event);
		}
		area->damaged |= found.gap != 0;
		area->depth += found.gap + found.size + PR_HISTORY_TRAILER;
		cond_resched();
	}
	return 0;
}

/**
 * pr_history_export() - encode all events, as they would lie at the end of one copy of a log
 * @history: the history
 * @blob: receives the bytes, which the caller frees
 *
 * Context: Table writer. May sleep.
 * Return: 0 or -ENOMEM.
 */
int pr_history_export(const struct pr_history *history, struct pr_blob *blob)
{
	struct pr_history_area area = {};

	blob->size = pr_history_size(history);
	blob->data = pr_alloc_large(blob->size + 1);
	if (!blob->data)
		return -ENOMEM;
	pr_history_pack(&area, *blob, history, false);
	return 0;
}

/**
 * pr_history_import() - decode the result of pr_history_export()
 * @history: gets the events that are intact
 * @blob: the bytes
 *
 * Context: Process context. May sleep.
 * Return: 0 or -ENOMEM.
 */
int pr_history_import(struct pr_history *history, const struct pr_blob *blob)
{
	struct pr_memory_source file = pr_memory_source(blob->data, blob->size);
	struct pr_history_area area = { .span = blob->size, .sequence = U64_MAX };

	return pr_history_read(&area, &file.source, history);
}
