// SPDX-License-Identifier: GPL-2.0-only
/*
 * Version 2 of the state file: two copies of a header, a snapshot, and a log of changes in space
 * that was written beforehand. See Documentation/state-format.md.
 */
#include "store/layout.h"

/* The least room for changes. It spreads the flushes of a compaction over a hundred or so. */
#define LOG_ROOM (32 * 1024)

static u32 seed_of(const struct pr_log *log)
{
	u8 id[8];

	put_unaligned_be64(log->id, id);
	return crc32c(~0U, id, sizeof(id));
}

void pr_log_header(u8 *header, const struct pr_log *log, u32 sealed)
{
	put_prefix(header, 2);
	put_unaligned_be64(log->id, header + 16);
	put_unaligned_be64(log->history, header + 24);
	put_unaligned_be64(log->first, header + 32);
	put_unaligned_be32(log->span, header + 40);
	put_unaligned_be32(log->start, header + 44);
	put_unaligned_be32(sealed, header + 48);
	put_unaligned_be32(checksum(header, 52), header + 52);
}

/* Returns the record's size. It is written only if there is a @place for it. */
static size_t put_record(u8 *place, const struct pr_log *log, const struct pr_change *change,
			 enum pr_content content, u64 sequence)
{
	struct pr_blob out = { place, RECORD_HEADER };

	pr_put_event(&out, change, sequence);
	pr_put_operations(&out, change, content);
	pr_put_spc2_holder(&out, change->next);
	if (place)
		close_record(seed_of(log), place, out.size, log->end);
	return out.size;
}

static size_t span_for(size_t snapshot, bool with_room)
{
	size_t room = with_room ? max_t(size_t, snapshot / 4, LOG_ROOM) : 0;

	return min_t(size_t, ALIGN(PR_LOG_HEADER_SIZE + snapshot + room, PR_BLOCK_SIZE),
		     PR_FILE_MAX_SIZE / 2);
}

/* Makes one copy of a file for the state after @change. @log has its id, history and sequence. */
int pr_log_create(struct pr_log *log, const struct pr_change *change, bool with_table,
		  struct pr_blob *copy)
{
	enum pr_content content = with_table ? PR_EVERYTHING : PR_CONFIGURATION;
	size_t size = put_record(NULL, log, change, content, log->sequence);

	log->span = span_for(size, change->next->aptpl);
	if (PR_LOG_HEADER_SIZE + size > log->span)
		return -EFBIG;
	*copy = (struct pr_blob){ pr_alloc_large(log->span), log->span };
	if (!copy->data)
		return -ENOMEM;
	log->first = log->sequence;
	log->end = PR_LOG_HEADER_SIZE;
	log->end += put_record(copy->data + log->end, log, change, content, log->sequence);
	log->start = log->end;
	log->commit_offset = log->end;
	pr_log_header(copy->data, log, log->commit_offset);
	return 0;
}

/*
 * Makes the record that goes at log->end in both copies, and moves that on. Fails with -ENOSPC or
 * -ENOMEM. @change must leave APTPL, the settings and the groups alone.
 */
int pr_log_append(struct pr_log *log, const struct pr_change *change, struct pr_blob *record)
{
	size_t size = put_record(NULL, log, change, PR_DIFFERENCE, log->sequence + 1);

	if (size > log->span - log->end)
		return -ENOSPC;
	*record = (struct pr_blob){ pr_alloc_large(size), size };
	if (!record->data)
		return -ENOMEM;
	log->end += put_record(record->data, log, change, PR_DIFFERENCE, ++log->sequence);
	return 0;
}

/* Whether the room is running out, or the table has shrunk to a fraction of the file. */
bool pr_log_wants_compaction(const struct pr_log *log, const struct pr_view *view)
{
	if (!view->aptpl || log->end == log->start)
		return false;
	return log->span - log->end < min_t(u32, PR_BLOCK_SIZE, log->span / 8) ||
	       log->span > 2 * span_for(pr_format_estimate(view), true);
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

/* Leaves in @log the header to go by. A sector of an earlier file can come back, whole. */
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

/*
 * Reads the headers, and sets diagnosis->version. If that is 2, @log stands before the snapshot.
 * Fails with -EBADMSG for damage, or -EPROTONOSUPPORT for a newer format.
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

/* Returns the record at log->end in one copy, if it is whole. Counts a failure to read. */
static const u8 *find_record(const struct pr_log *log, struct pr_source *source, size_t copy,
			     int *failures)
{
	const u8 *record;
	int ret = pr_fetch_record(source, copy * log->span, log->end, log->span, seed_of(log),
				  &record);

	*failures += ret == -EIO;
	return ret || !get_unaligned_be32(record) ? NULL : record;
}

/*
 * Stages the next record, from either copy, with its event. Returns 1 if there was one, and 0 at
 * the end. Fails with -EBADMSG, -EIO or -ENOMEM.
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

/* Whether the first copy has nothing at log->end, not even a record that is torn or damaged. */
bool pr_log_is_blank_at_end(const struct pr_log *log, struct pr_source *source)
{
	size_t size = min_t(size_t, log->span - log->end, RECORD_HEADER);
	const u8 *bytes = size ? source->read(source, log->end, size) : NULL;

	return bytes && is_blank(bytes, size);
}

/* A source keeps only its last read, so they are compared by their checksums, step by step. */
static bool copies_agree(const struct pr_log *log, struct pr_source *source)
{
	for (size_t at = PR_LOG_HEADER_SIZE; at < log->end; at += CHECKSUM_STEP) {
		size_t size = min_t(size_t, log->end - at, CHECKSUM_STEP);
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
	/* The two seals reach the disk in their own time. */
	pr_log_header(header, log, get_unaligned_be32(found + 48));
	return !memcmp(header, found, sizeof(header));
}

static bool has_blank_room(const struct pr_log *log, struct pr_source *source, size_t base)
{
	for (size_t at = log->end; at < log->span; at += CHECKSUM_STEP) {
		size_t size = min_t(size_t, log->span - at, CHECKSUM_STEP);
		const u8 *bytes = source->read(source, base + at, size);

		if (!bytes || !is_blank(bytes, size))
			return false;
		cond_resched();
	}
	return true;
}

/* Looks for what reading has passed over. @log has been read to its end from @source. */
enum pr_condition pr_log_audit(const struct pr_log *log, struct pr_source *source)
{
	/* No release leaves so much room. It is quicker to write a new file than to read it all. */
	if (log->span > 2 * span_for(log->start, true))
		return PR_REPAIRABLE;
	if (!copies_agree(log, source) || !has_header(log, source, 0) ||
	    !has_header(log, source, log->span))
		return PR_REPAIRABLE;
	return has_blank_room(log, source, 0) && has_blank_room(log, source, log->span) ? PR_SOUND :
											  PR_TORN;
}

/**
 * pr_format_read_shared() - pr_format_read(), with the PRgeneration and SPC-2 holder of a cluster
 * @change: gets the state
 * @source: the file
 * @diagnosis: gets what was found
 *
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
	/* Its events are in the past. */
	change->tell_removed = 0;
	change->tell_others = 0;
	change->abort = false;
	change->lun_reset = false;
	change->sender = NULL;
	if (!ret) {
		diagnosis->condition = pr_log_audit(&log, source);
		diagnosis->log = log;
	}
	return ret;
}

/**
 * pr_format_read() - stage the state in a file of either version in place of the table's
 * @change: gets the state; the caller discards it after a failure
 * @source: the file, of which one record at a time is in memory
 * @diagnosis: gets what was found
 *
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

/* pr_format_read() for a file that is in memory. */
int pr_format_decode(struct pr_change *change, const u8 *data, size_t size,
		     struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(data, size);

	return pr_format_read(change, &file.source, diagnosis);
}

/* pr_format_read_shared() for a file that is in memory. */
int pr_format_decode_shared(struct pr_change *change, const u8 *data, size_t size,
			    struct pr_diagnosis *diagnosis)
{
	struct pr_memory_source file = pr_memory_source(data, size);

	return pr_format_read_shared(change, &file.source, diagnosis);
}
