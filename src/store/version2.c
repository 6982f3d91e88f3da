// SPDX-License-Identifier: GPL-2.0-only
/*
 * Version 2 of the state file: two identical copies, each with a header, a snapshot and a log of
 * changes. The log's space is zero-filled when the file is created, so that an append allocates
 * nothing and needs only one flush. See Documentation/dev/state-format.md.
 */
#include "store/history/history.h"
#include "store/layout.h"

/*
 * For how many separate removals a log keeps room. Each of them may remove any number of entries.
 */
#define KEPT_REMOVALS 1024
/* A record of a removal, but for the names of its sender, the holder and the removed entries. */
#define REMOVAL_SIZE 32
/* For how many of their events it keeps room. */
#define KEPT_EVENTS 128
/* The history takes a new log's room for changes down to this much, and then makes it larger. */
#define ROOM_BESIDE_EVENTS (16 * 1024)

static u32 seed_of(const struct pr_log *log)
{
	u8 id[8];

	put_unaligned_be64(log->id, id);
	return crc32c(~0U, id, sizeof(id));
}

/**
 * pr_log_header() - encode the header of one copy
 * @header: receives PR_LOG_HEADER_SIZE bytes
 * @log: the header's other fields
 * @commit_offset: the commit offset to record, instead of the one in @log
 */
void pr_log_header(u8 *header, const struct pr_log *log, u32 commit_offset)
{
	put_prefix(header, 2);
	put_unaligned_be64(log->id, header + 16);
	put_unaligned_be64(log->history, header + 24);
	put_unaligned_be64(log->first, header + 32);
	put_unaligned_be32(log->span, header + 40);
	put_unaligned_be32(log->start, header + 44);
	put_unaligned_be32(commit_offset, header + 48);
	put_unaligned_be32(checksum(header, 52), header + 52);
}

/* Encodes a record into @buffer, or only measures it if that is NULL. Returns its size. */
static size_t put_record(u8 *buffer, const struct pr_log *log, const struct pr_change *change,
			 enum pr_content content, u64 sequence)
{
	struct pr_blob out = { buffer, RECORD_HEADER };

	pr_put_event(&out, change, sequence);
	pr_put_operations(&out, change, content);
	pr_put_spc2_holder(&out, change->next);
	if (buffer)
		close_record(seed_of(log), buffer, out.size, log->end);
	return out.size;
}

static size_t count_entries(const struct pr_view *view)
{
	return view->count[PR_REGISTRATION] + (size_t)view->count[PR_ASSOCIATION];
}

/* The room for @size and two nexuses' names, at each of up to @most removals. */
static size_t room_for_each(const struct pr_view *view, size_t most, size_t size)
{
	return min_t(size_t, count_entries(view) + 1, most) * (size + 2 * view->longest);
}

/*
 * The room that it would take to remove every entry of @view, to release its reservation, and to
 * add those events to the history. Only removals may use it, so a fence never needs a new file,
 * for which a full disk has no space.
 */
static size_t room_for_removals(const struct pr_view *view)
{
	return view->text_bytes + 4 * count_entries(view) +
	       room_for_each(view, KEPT_REMOVALS, REMOVAL_SIZE) +
	       room_for_each(view, KEPT_EVENTS, PR_HISTORY_USUAL_SIZE);
}

static size_t less(size_t size, size_t part)
{
	return size > part ? size - part : 0;
}

/* Between the records and the events. The records may have overwritten the latest events. */
static size_t free_room(const struct pr_log *log)
{
	return less(log->span - log->end, log->events_size);
}

/* A log of the largest size keeps none, since a new file would be no larger. */
static size_t kept_room(const struct pr_log *log, const struct pr_view *view)
{
	return log->span < PR_FILE_MAX_SIZE / 2 ? room_for_removals(view) : 0;
}

static bool only_removes(const struct pr_change *change)
{
	const struct pr_view *now = change->now, *next = change->next;

	return list_empty(&change->added) &&
	       (!list_empty(&change->removed) || (now->type && !next->type) ||
		(now->spc2 && !next->spc2));
}

/* @kept is the room for removals, or 0 for a file that gets no records. */
static size_t span_for(size_t snapshot, size_t kept, size_t least_room, size_t events)
{
	size_t room = events;

	if (events)
		least_room = max_t(size_t, least_room, ROOM_BESIDE_EVENTS + events);
	if (kept)
		room = kept + max_t(size_t, snapshot / 4, least_room);
	return min_t(size_t, ALIGN(PR_LOG_HEADER_SIZE + snapshot + room, PR_BLOCK_SIZE),
		     PR_FILE_MAX_SIZE / 2);
}

/* How much of a new log's free room the history may take. A log at its limit has less. */
static size_t room_for_events(const struct pr_log *log, size_t kept)
{
	size_t room = less(log->span - log->end, kept);

	return kept ? room - min_t(size_t, room / 2, ROOM_BESIDE_EVENTS / 2) : room;
}

/**
 * pr_log_create_within() - encode a new file, whose snapshot is the state after a change
 * @log: the caller sets ->id, ->history and ->sequence; the rest is filled in
 * @change: a staged change, which may be empty
 * @with_table: include the whole table, not only the settings and the groups
 * @space: how large to make it
 * @copy: receives one copy, which the caller writes twice and then frees
 *
 * The last @log->events_size bytes of @copy are for pr_history_fill_log().
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EFBIG if the snapshot is too large; -ENOSPC if it exceeds the limit in @space, or if
 * @change adds something and would leave no room for removals; or -ENOMEM.
 */
int pr_log_create_within(struct pr_log *log, const struct pr_change *change, bool with_table,
			 struct pr_log_space space, struct pr_blob *copy)
{
	enum pr_content content = with_table ? PR_EVERYTHING : PR_CONFIGURATION;
	size_t size = put_record(NULL, log, change, content, log->sequence);
	size_t kept = change->next->aptpl ? room_for_removals(change->next) : 0;

	log->span = span_for(size, kept, space.room, space.events);
	if (PR_LOG_HEADER_SIZE + size > log->span)
		return -EFBIG;
	if (space.limit && log->span > space.limit) {
		log->span = space.limit;
		if (PR_LOG_HEADER_SIZE + size + (list_empty(&change->added) ? 0 : kept) > log->span)
			return -ENOSPC;
	}
	*copy = (struct pr_blob){ pr_alloc_large(log->span), log->span };
	if (!copy->data)
		return -ENOMEM;
	log->first = log->sequence;
	log->end = PR_LOG_HEADER_SIZE;
	log->end += put_record(copy->data + log->end, log, change, content, log->sequence);
	log->start = log->end;
	log->commit_offset = log->end;
	log->events_size = min_t(size_t, space.events, room_for_events(log, kept));
	pr_log_header(copy->data, log, log->commit_offset);
	return 0;
}

/**
 * pr_log_create() - pr_log_create_within(), for a file of the usual size
 * @log: the caller sets ->id, ->history and ->sequence; the rest is filled in
 * @change: a staged change, which may be empty
 * @with_table: include the whole table, not only the settings and the groups
 * @copy: receives one copy, which the caller writes twice and then frees
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EFBIG if the snapshot is too large; or -ENOMEM.
 */
int pr_log_create(struct pr_log *log, const struct pr_change *change, bool with_table,
		  struct pr_blob *copy)
{
	return pr_log_create_within(log, change, with_table, (struct pr_log_space){ PR_LOG_ROOM },
				    copy);
}

/**
 * pr_log_append() - encode a change as the next record of the log
 * @log: on success, its ->end and ->sequence are advanced past the record
 * @change: a staged change that does not alter APTPL, the settings or the groups
 * @record: receives the record, which the caller writes at the old ->end of both copies and frees
 *
 * Context: Table writer. May sleep.
 * Return: 0; -ENOSPC if a new file is needed, since the log is full but for the room that it keeps
 * for removals; or -ENOMEM.
 */
int pr_log_append(struct pr_log *log, const struct pr_change *change, struct pr_blob *record)
{
	size_t size = put_record(NULL, log, change, PR_DIFFERENCE, log->sequence + 1);
	size_t others = pr_history_space(change->event) + kept_room(log, change->next);

	/* A removal may even overwrite the history. */
	if (size > (only_removes(change) ? log->span - log->end : less(free_room(log), others)))
		return -ENOSPC;
	*record = (struct pr_blob){ pr_alloc_large(size), size };
	if (!record->data)
		return -ENOMEM;
	log->end += put_record(record->data, log, change, PR_DIFFERENCE, ++log->sequence);
	return 0;
}

/**
 * pr_log_takes_events() - test whether the log has room for more of the history
 * @log: the log
 * @view: the table, as of the log's last record
 * @size: the space that the events take
 * @of_change: it is the event of that record, which may use the room that is kept for events
 *
 * Return: true if they fit, and leave the records of all removals their room.
 */
bool pr_log_takes_events(const struct pr_log *log, const struct pr_view *view, size_t size,
			 bool of_change)
{
	size_t own = of_change ? room_for_each(view, KEPT_EVENTS, PR_HISTORY_USUAL_SIZE) : 0;

	return size + less(kept_room(log, view), own) <= free_room(log);
}

/**
 * pr_log_wants_compaction() - test whether the file should be rewritten as a new snapshot
 * @log: the file's log
 * @view: the published version of the table
 *
 * Return: true if the log is nearly full, or the file is over twice as large as a new one would be.
 */
bool pr_log_wants_compaction(const struct pr_log *log, const struct pr_view *view)
{
	size_t room = free_room(log), kept = kept_room(log, view);

	/* A new file lacks the room for removals only if an earlier release wrote it. */
	if (!view->aptpl || (log->end == log->start && room >= kept))
		return false;
	return room < kept + min_t(u32, PR_BLOCK_SIZE, log->span / 8) ||
	       log->span > 2 * span_for(pr_format_estimate(view), room_for_removals(view),
					PR_LOG_ROOM, 0);
}

/* Returns the header's version, or 0 if it is damaged. For version 2 it fills in @log. */
static u32 get_header(struct pr_log *log, struct pr_source *source, size_t offset)
{
	size_t size = min_t(size_t, source->size - offset, PR_LOG_HEADER_SIZE);
	const u8 *header = size >= PREFIX_SIZE ? source->read(source, offset, size) : NULL;
	u32 version = header ? version_of(header) : 0;

	if (version != 2)
		return version;
	if (size < PR_LOG_HEADER_SIZE || get_unaligned_be32(header + 52) != checksum(header, 52))
		return 0;
	*log = (struct pr_log){
		.id = get_unaligned_be64(header + 16),
		.history = get_unaligned_be64(header + 24),
		.first = get_unaligned_be64(header + 32),
		.span = get_unaligned_be32(header + 40),
		.start = get_unaligned_be32(header + 44),
		.commit_offset = get_unaligned_be32(header + 48),
		.end = PR_LOG_HEADER_SIZE,
	};
	return 2;
}

/*
 * Chooses between two valid headers, and leaves the result in @log. They can differ because one
 * commit offset lags, or because storage returned a stale sector from an earlier file of the same
 * history; the newer header wins. Returns false if they belong to unrelated files.
 */
static bool reconcile(struct pr_log *log, const struct pr_log *other)
{
	if (log->id == other->id) {
		log->commit_offset = max_t(u32, log->commit_offset, other->commit_offset);
		return true;
	}
	if (log->history != other->history || log->first == other->first)
		return false;
	if (log->first < other->first)
		*log = *other;
	return true;
}

/**
 * pr_log_open() - read and validate a file's headers
 * @log: for a version 2 file, receives the header, positioned before the snapshot
 * @source: the file
 * @diagnosis: receives the file's version, and the cause of a failure
 *
 * Context: Process context. May sleep.
 * Return: 0; -EBADMSG for damage; or -EPROTONOSUPPORT for a newer format.
 */
int pr_log_open(struct pr_log *log, struct pr_source *source, struct pr_diagnosis *diagnosis)
{
	struct pr_log other;
	u32 first = get_header(log, source, 0);
	u32 second = source->size % (2 * PR_BLOCK_SIZE) ?
			     0 :
			     get_header(&other, source, source->size / 2);

	diagnosis->version = max_t(u32, first, second > 1 ? second : 0);
	if (diagnosis->version > PR_FORMAT_VERSION) {
		diagnosis->why = "it is in the format of a newer release";
		return -EPROTONOSUPPORT;
	}
	if (!diagnosis->version)
		return damaged(diagnosis, "it has no sound header of a state file");
	if (diagnosis->version == 1)
		return 0;
	if (first != 2)
		*log = other;
	else if (second == 2 && !reconcile(log, &other))
		return damaged(diagnosis, "its two headers belong to different files");
	if (source->size != 2 * (size_t)log->span || log->span < PR_BLOCK_SIZE)
		return damaged(diagnosis, "its size is not the one in its header");
	if (log->start <= log->end || log->commit_offset < log->start ||
	    log->commit_offset > log->span)
		return damaged(diagnosis, "its header is impossible");
	return 0;
}

/* Returns the record at log->end in one copy if it is intact. Counts I/O errors in *@failures. */
static const u8 *find_record(const struct pr_log *log, struct pr_source *source, size_t copy,
			     int *failures)
{
	const u8 *record;
	int ret = pr_fetch_record(source, copy * log->span, log->end, log->span, seed_of(log),
				  &record);

	*failures += ret == -EIO;
	return ret || !get_unaligned_be32(record) ? NULL : record;
}

/**
 * pr_log_next() - stage the next record and its event, from whichever copy has it intact
 * @log: the position, which is advanced past the record
 * @source: the file
 * @change: the change being staged; the caller must discard it after a failure
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: 1 if a record was staged; 0 at the end of the log; -EBADMSG, -EIO or -ENOMEM.
 */
int pr_log_next(struct pr_log *log, struct pr_source *source, struct pr_change *change,
		struct pr_diagnosis *diagnosis)
{
	bool snapshot = log->end == PR_LOG_HEADER_SIZE;
	u64 sequence = snapshot ? log->first : log->sequence + 1;
	int ret, failures = 0;
	const u8 *record;

	diagnosis->offset = log->end;
	record = find_record(log, source, 0, &failures) ?: find_record(log, source, 1, &failures);
	if (!record && (failures == 2 || (failures && log->end < log->commit_offset)))
		return unreadable(diagnosis);
	if (!record && log->end < log->commit_offset)
		return damaged(diagnosis, "a record is damaged in both copies");
	if (!record)
		return 0;
	ret = pr_get_record(change, record, snapshot, &sequence, diagnosis);
	if (ret)
		return ret;
	log->sequence = sequence;
	log->end += RECORD_HEADER + get_unaligned_be32(record);
	return snapshot && log->end != log->start ? damaged(diagnosis, "its header is impossible") :
						    1;
}

/**
 * pr_log_is_blank_at_end() - test cheaply whether anything has been appended to the log
 * @log: the position
 * @source: the file
 *
 * Context: Process context. May sleep.
 * Return: true if the first copy has a zeroed record header at @log->end. False if it has anything
 * else, even a torn record, if it cannot be read, or if the log is full.
 */
bool pr_log_is_blank_at_end(const struct pr_log *log, struct pr_source *source)
{
	size_t size = min_t(size_t, log->span - log->end, RECORD_HEADER);
	const u8 *bytes = size ? source->read(source, log->end, size) : NULL;

	return bytes && is_blank(bytes, size);
}

/* Compares the two copies by piecewise checksums, since a source buffers only its last read. */
static bool copies_agree(const struct pr_log *log, struct pr_source *source, size_t at, size_t end)
{
	for (; at < end; at += CHECKSUM_STEP) {
		size_t size = min_t(size_t, end - at, CHECKSUM_STEP);
		u32 sums[2];

		for (size_t copy = 0; copy < ARRAY_SIZE(sums); copy++) {
			const u8 *bytes = source->read(source, copy * log->span + at, size);

			if (!bytes)
				return false;
			sums[copy] = checksum(bytes, size);
		}
		if (sums[0] != sums[1])
			return false;
		cond_resched();
	}
	return true;
}

static bool has_header(const struct pr_log *log, struct pr_source *source, size_t base)
{
	const u8 *found = source->read(source, base, PR_LOG_HEADER_SIZE);
	u8 header[PR_LOG_HEADER_SIZE];

	if (!found)
		return false;
	/* Ignore the commit offset: the two copies' headers reach the disk at different times. */
	pr_log_header(header, log, get_unaligned_be32(found + 48));
	return !memcmp(header, found, sizeof(header));
}

static bool has_zeros(struct pr_source *source, size_t at, size_t end)
{
	for (; at < end; at += CHECKSUM_STEP) {
		size_t size = min_t(size_t, end - at, CHECKSUM_STEP);
		const u8 *bytes = source->read(source, at, size);

		if (!bytes || !is_blank(bytes, size))
			return false;
		cond_resched();
	}
	return true;
}

/**
 * pr_log_audit() - check both copies for faults that decoding has tolerated
 * @log: a log that has been read to its end from @source
 * @source: the file
 *
 * Context: Process context. May sleep.
 * Return: the file's condition. Unless it is PR_SOUND, the file should be rewritten.
 */
enum pr_condition pr_log_audit(const struct pr_log *log, struct pr_source *source)
{
	size_t most_kept = log->start + KEPT_REMOVALS * (REMOVAL_SIZE + 4 * PR_NAME_SIZE);
	struct pr_history_area area = { log->span, log->end, log->sequence };
	size_t events;

	/* No release writes this much free space. A rewrite is quicker than scanning it. */
	if (log->span > 2 * span_for(log->start, most_kept, PR_LOG_ROOM, 0))
		return PR_REPAIRABLE;
	if (!copies_agree(log, source, PR_LOG_HEADER_SIZE, log->end) ||
	    !has_header(log, source, 0) || !has_header(log, source, log->span))
		return PR_REPAIRABLE;
	pr_history_read(&area, source, NULL);
	events = log->span - area.depth;
	if (area.damaged || !copies_agree(log, source, events, log->span))
		return PR_REPAIRABLE;
	if (!has_zeros(source, log->end, events) ||
	    !has_zeros(source, log->span + log->end, log->span + events))
		return PR_TORN;
	return PR_SOUND;
}

/**
 * pr_format_read_shared() - pr_format_read() for a cluster
 * @change: the change being staged; the caller must discard it after a failure
 * @source: the file
 * @diagnosis: receives details, and the cause of a failure
 *
 * It also stages the file's PRgeneration and SPC-2 holder, which the servers share.
 *
 * Context: Table writer. May sleep.
 * Return: as pr_format_read().
 */
int pr_format_read_shared(struct pr_change *change, struct pr_source *source,
			  struct pr_diagnosis *diagnosis)
{
	struct pr_log log;
	int ret;

	*diagnosis = (struct pr_diagnosis){};
	ret = pr_log_open(&log, source, diagnosis);
	if (ret || diagnosis->version == 1)
		return ret ?: pr_version1_read(change, source, diagnosis);
	do {
		ret = pr_log_next(&log, source, change, diagnosis);
	} while (ret > 0);
	/*
	 * The records' unit attentions and aborts happened when they were written: do not repeat.
	 */
	change->tell_removed = 0;
	change->tell_others = 0;
	change->abort = false;
	change->lun_reset = false;
	change->sender = NULL;
	if (!ret) {
		source->dispensable = true;
		diagnosis->condition = pr_log_audit(&log, source);
		diagnosis->log = log;
	}
	return ret;
}

/**
 * pr_format_read() - stage the content of a file of either version, replacing the whole table
 * @change: the change being staged; the caller must discard it after a failure
 * @source: the file, of which one record at a time is in memory
 * @diagnosis: receives details, and the cause of a failure
 *
 * The table keeps its own PRgeneration and SPC-2 holder.
 *
 * Context: Table writer. May sleep.
 * Return: 0; -EBADMSG for damage; -EPROTONOSUPPORT for a newer format; -EIO or -ENOMEM.
 */
int pr_format_read(struct pr_change *change, struct pr_source *source,
		   struct pr_diagnosis *diagnosis)
{
	int ret = pr_format_read_shared(change, source, diagnosis);

	pr_change_spc2(change, NULL);
	change->next->spc2 = change->now->spc2;
	change->next->generation = change->now->generation;
	return ret;
}

/**
 * pr_format_decode() - pr_format_read() for a file that is in memory
 * @change: the change being staged
 * @data: the file's bytes
 * @size: their number
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: as pr_format_read().
 */
int pr_format_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(data, size);

	return pr_format_read(change, &file.source, diagnosis);
}

/**
 * pr_format_decode_shared() - pr_format_read_shared() for a file that is in memory
 * @change: the change being staged
 * @data: the file's bytes
 * @size: their number
 * @diagnosis: receives details, and the cause of a failure
 *
 * Context: Table writer. May sleep.
 * Return: as pr_format_read().
 */
int pr_format_decode_shared(struct pr_change *change, const u8 *data, size_t size,
			    struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(data, size);

	return pr_format_read_shared(change, &file.source, diagnosis);
}
