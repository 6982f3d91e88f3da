/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A unit's history: who changed its reservations, and when. Nothing depends on it, so no failure
 * here is passed on to a command. This code does no I/O, and also builds in user space.
 *
 *	event.c		encodes and decodes one event
 *	retention.c	the events in memory, and which of them go when there are too many
 *	area.c		the events at the end of each copy of a log
 *
 * store/events.c reads and writes that area, and unit/history.c makes the events.
 * Documentation/dev/state-format.md specifies the bytes.
 */
#ifndef PR_HISTORY_H
#define PR_HISTORY_H

#include "store/format.h"

/* Offsets in an encoded event. The module looks at no more than this header. */
#define PR_HISTORY_ORDER 0
#define PR_HISTORY_TIME 8
#define PR_HISTORY_RANK 16
#define PR_HISTORY_SENDER 17
#define PR_HISTORY_VICTIM 21
#define PR_HISTORY_HEADER 25

#define PR_HISTORY_EVENT_MAX 4096
/* The space that a fence's event takes in a log, but for the names of two nexuses. */
#define PR_HISTORY_USUAL_SIZE 160
/* What follows each event in a log. */
#define PR_HISTORY_TRAILER 16
/* An event counts all of its victims, but names no more than this. */
#define PR_HISTORY_NAMED 64
/* The longest action, detail or server name, with its NUL. */
#define PR_HISTORY_TEXT_SIZE 256
/* In place of a reservation type, for RESERVE(6). */
#define PR_HISTORY_SPC2 0x80

/**
 * enum pr_rank - how much an event matters. It can push out only events of its own rank.
 * @PR_ROUTINE: a registration, a RESERVE(6), or a command that has changed nothing else
 * @PR_NOTABLE: a change of the persistent reservation, the return of a fenced host, the
 *	administrator's action, or something that has happened to the unit
 * @PR_FENCE: it has removed a registration of a host other than its sender
 * @PR_NR_RANKS: number of ranks
 */
enum pr_rank {
	PR_ROUTINE,
	PR_NOTABLE,
	PR_FENCE,
	PR_NR_RANKS,
};

/**
 * struct pr_history_event - one encoded event
 * @link: in &pr_history.events
 * @saved: it has been written to the present log
 * @size: of @bytes
 * @bytes: the event, which never changes
 */
struct pr_history_event {
	struct list_head link;
	bool saved;
	u16 size;
	u8 bytes[];
};

/**
 * struct pr_history - the events of one unit. The table's writer owns it.
 * @events: newest first
 * @sizes: the space that the events of each rank take in a log
 * @last_order: the highest pr_history_order() so far
 */
struct pr_history {
	struct list_head events;
	u32 sizes[PR_NR_RANKS];
	u64 last_order;
};

/**
 * struct pr_deed - what was asked for, and by whom. It does not own its strings.
 * @action: one word; NULL if there is nothing to record
 * @detail: optional; the value that the administrator wrote, or the cause of a fault
 * @sender: the nexus that sent the command; empty unless a host did
 * @key: the command's RESERVATION KEY
 * @action_key: its SERVICE ACTION RESERVATION KEY
 * @by_administrator: the administrator asked for it
 * @server: the name of the server that carried it out
 * @time: in nanoseconds since 1970
 */
struct pr_deed {
	const char *action;
	const char *detail;
	struct pr_nexus sender;
	u64 key;
	u64 action_key;
	bool by_administrator;
	const char *server;
	u64 time;
};

/**
 * struct pr_past_reservation - a reservation, as an event records it
 * @type: an &enum pr_res_type, or PR_HISTORY_SPC2
 * @key: the holder's
 * @holder: its identity; empty for an all registrants type
 */
struct pr_past_reservation {
	u8 type;
	u64 key;
	char holder[PR_NAME_SIZE];
};

/**
 * struct pr_victim - a registration that someone other than its owner has removed
 * @key: its key
 * @initiator: its identity: an initiator port, a host, a group or an application
 * @port: its target port; empty if it covered all
 */
struct pr_victim {
	u64 key;
	char initiator[PR_NAME_SIZE];
	char port[PR_NAME_SIZE];
};

/**
 * struct pr_account - a decoded event
 * @deed: points into the event, and to @initiator and @port. An absent string is empty.
 * @abort: the victims' commands were aborted
 * @aptpl: the table was persistent afterwards
 * @generation: PRgeneration afterwards
 * @added: the number of registrations that were made or got a new key
 * @removed: the number that were removed, including the sender's own
 * @nr_victims: how many of those were victims
 * @nr_named: how many of those are in @victims
 * @before: the reservation before the event
 * @after: the reservation after it
 * @initiator: the sender's initiator port
 * @port: the sender's target port
 * @victims: the first victims
 */
struct pr_account {
	struct pr_deed deed;
	bool abort;
	bool aptpl;
	u32 generation;
	u32 added;
	u32 removed;
	u32 nr_victims;
	u32 nr_named;
	struct pr_past_reservation before;
	struct pr_past_reservation after;
	char initiator[PR_NAME_SIZE];
	char port[PR_NAME_SIZE];
	struct pr_victim victims[PR_HISTORY_NAMED];
};

/**
 * struct pr_history_area - a place in the events at the end of a log. They grow towards its start.
 * @span: the size of one copy of the log
 * @floor: the offset below which there is no event, since the records reach that far
 * @sequence: the number of the log's last record
 * @depth: how far before a copy's end the next event ends
 * @damaged: a reader has passed over something that was not an event
 */
struct pr_history_area {
	u32 span;
	u32 floor;
	u64 sequence;
	u32 depth;
	bool damaged;
};

/* Sorts the events. It is the time, unless a clock has gone backwards. */
static inline u64 pr_history_order(const struct pr_history_event *event)
{
	return get_unaligned_be64(event->bytes + PR_HISTORY_ORDER);
}

static inline enum pr_rank pr_history_rank(const struct pr_history_event *event)
{
	return min_t(u8, event->bytes[PR_HISTORY_RANK], PR_FENCE);
}

/* A hash of a host's name, or 0 for none. @field is PR_HISTORY_SENDER or PR_HISTORY_VICTIM. */
static inline u32 pr_history_host(const struct pr_history_event *event, size_t field)
{
	return get_unaligned_be32(event->bytes + field);
}

/* The space that @event, which may be NULL, takes in a log. */
static inline u32 pr_history_space(const struct pr_history_event *event)
{
	return event ? event->size + PR_HISTORY_TRAILER : 0;
}

/* store/history/event.c */
struct pr_history_event *pr_history_copy(const u8 *bytes, size_t size);
struct pr_history_event *pr_history_describe(struct pr_history *history,
					     const struct pr_change *change,
					     const struct pr_deed *deed);
int pr_history_decode(struct pr_account *account, const struct pr_history_event *event);

/* store/history/retention.c */
void pr_history_init(struct pr_history *history);
void pr_history_clear(struct pr_history *history);
void pr_history_add(struct pr_history *history, struct pr_history_event *event);
void pr_history_merge(struct pr_history *history, struct pr_history *saved, bool replace);
void pr_history_mark_saved(struct pr_history *history);
u32 pr_history_size(const struct pr_history *history);
u32 pr_history_unsaved(const struct pr_history *history, enum pr_rank least);
bool pr_history_was_fenced(const struct pr_history *history, u32 host);

/* store/history/area.c */
void pr_history_put(struct pr_history_area *area, u8 *to, const struct pr_history_event *event);
u32 pr_history_pack(struct pr_history_area *area, struct pr_blob room,
		    const struct pr_history *history, bool only_unsaved);
void pr_history_fill_log(struct pr_log *log, struct pr_blob *copy, const struct pr_history *history,
			 const struct pr_history_event *latest);
int pr_history_read(struct pr_history_area *area, struct pr_source *source,
		    struct pr_history *history);
int pr_history_export(const struct pr_history *history, struct pr_blob *blob);
int pr_history_import(struct pr_history *history, const struct pr_blob *blob);

#endif /* PR_HISTORY_H */
