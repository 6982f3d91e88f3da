// SPDX-License-Identifier: GPL-2.0-only
/* Version 2 of the state file: each way in which a flush can tear, and each damaged sector. */
#include "check.h"

#define MOST_STATES 4

static struct pr_blob copy_of(struct pr_blob file)
{
	return (struct pr_blob){ memcpy(malloc(file.size), file.data, file.size), file.size };
}

static void send_good(int session, struct command command)
{
	unit.attentions[session] = 0;
	expect(session, command, GOOD);
}

/* A record of about a kilobyte. */
static struct command long_registration(u64 key)
{
	char names[3][64];

	for (int i = 0; i < 3; i++)
		snprintf(names[i], sizeof(names[i]), "iqn.%024llx.%d,i,0x800000000001", key, i);
	return OUT(REGISTER, 0, key, 0, APTPL | SPEC_I_PT | ALL_TG_PT,
		   { names[0], names[1], names[2] });
}

/* Leaves a log that ends a little short of a block's end. */
static void write_history(void)
{
	send_good(A, OUT(REGISTER, 0, 0xa, 0, APTPL));
	send_good(A, OUT(RESERVE, 0xa, 0, WE_RO));
	for (u64 key = 1; unit.log.end < PR_BLOCK_SIZE - 300; key++)
		send_good(A2, OUT(REGISTER_IGNORE, 0, key, 0, APTPL));
}

/* The sample has every operation, and events of each kind. */
TEST(format_version_2_stays_readable)
{
	use_sample("state-v2");
	expect_decoded(unit.file.data, unit.file.size,
		       "nexus 1000 report_spc2 application_names aptpl\n"
		       "iscsi/iqn.a in group/db\n"
		       "iscsi/iqn.a,i,0x800000000001 in app/72656400000000000000000000000000\n"
		       "123456789abcdef iscsi/iqn.a,i,0x800000000001 iscsi/iqn.t/1\n"
		       "c fc/2100000000000001 iscsi/iqn.t/2 holder\n"
		       "exclusive-access-registrants-only\n");
	assert_int_equal(diagnosis.version, 2);
	assert_int_equal(diagnosis.records, 11);
	assert_int_equal(diagnosis.condition, PR_SOUND);
}

struct flush {
	struct pr_blob before, after;
	char *states[MOST_STATES]; /* before it, and after each of its changes */
	unsigned int nr_states;
};

/* Returns which of the flush's states the file holds. */
static unsigned int state_in(const struct flush *flush, const u8 *file)
{
	unsigned int which = 0;
	int ret;
	char *whole = decode(file, flush->after.size, &ret);

	assert_int_equal(ret, 0);
	while (which < flush->nr_states && strcmp(whole, flush->states[which]))
		which++;
	assert_in_range(which, 0, flush->nr_states - 1);
	free(whole);
	return which;
}

/* Returns how many subsets there were. */
static unsigned int tear_flush(const struct flush *flush, size_t sector)
{
	struct pr_blob file = copy_of(flush->before);
	unsigned int count = 0;
	size_t written[16];

	for (size_t at = 0; at < file.size; at += sector) {
		assert_in_range(count, 0, COUNT(written) - 1);
		if (memcmp(flush->before.data + at, flush->after.data + at, sector))
			written[count++] = at;
	}
	for (unsigned int subset = 0; subset < BIT(count); subset++) {
		unsigned int which;

		for (unsigned int i = 0; i < count; i++) {
			const u8 *from = subset & BIT(i) ? flush->after.data : flush->before.data;

			memcpy(file.data + written[i], from + written[i], sector);
		}
		which = state_in(flush, file.data);
		assert_true(subset || !which);
		assert_true(subset != BIT(count) - 1 || which == flush->nr_states - 1);
		/* The power cut may also ruin one of the sectors that it caught. */
		memset(file.data + written[subset % count], 0x5a, sector);
		state_in(flush, file.data);
	}
	free(file.data);
	return BIT(count);
}

/* One flush writes the records of @commands, and the commit offset for the record before them. */
static unsigned int tear_commands(int session, const struct command *commands, size_t count)
{
	struct flush flush = { copy_of(unit.file), .states = { table_describe(&unit.table) }, 1 };
	u8 header[PR_LOG_HEADER_SIZE];
	unsigned int subsets;

	pr_log_header(header, &unit.log, unit.log.end);
	for (size_t i = 0; i < count; i++) {
		send_good(session, commands[i]);
		flush.states[flush.nr_states++] = table_describe(&unit.table);
	}
	memcpy(unit.file.data, header, sizeof(header));
	memcpy(unit.file.data + unit.log.span, header, sizeof(header));
	flush.after = unit.file;
	subsets = tear_flush(&flush, 512);
	tear_flush(&flush, 4096);
	free(flush.before.data);
	while (flush.nr_states)
		free(flush.states[--flush.nr_states]);
	return subsets;
}

#define tear(session, ...)                                        \
	tear_commands(session, (struct command[]){ __VA_ARGS__ }, \
		      COUNT(((struct command[]){ __VA_ARGS__ })))

TEST(log_any_subset_of_a_flushs_sectors_gives_the_state_before_or_after)
{
	write_history();
	assert_in_range(tear(B, long_registration(0xb)), 64, 1024);
	assert_in_range(tear(A, OUT(REGISTER, 0xa, 0xf, 0, APTPL)), 16, 64);
	tear(A, OUT(PREEMPT_ABORT, 0xf, 0xb, WE_RO));
	tear(A, OUT(MOVE, 0xf, 0xc, 0, APTPL | UNREG, { ID_C }, 1));
	tear(C, OUT(CLEAR, 0xc));
}

TEST(log_any_subset_of_a_shared_flush_gives_its_changes_in_order)
{
	write_history();
	assert_in_range(tear(B, long_registration(0xb), OUT(REGISTER, 0xb, 0xc, 0, APTPL),
			     OUT(REGISTER, 0xc, 0xd, 0, APTPL)),
			64, 1024);
}

enum damage {
	ZEROS,
	ONES,
	NOISE,
	ONE_BIT,
	EARLIER_CONTENT,
	EARLIER_FILE,
	NR_DAMAGES
};

static void damage(u8 *file, size_t at, size_t sector, enum damage kind,
		   const struct pr_blob *earlier)
{
	for (size_t i = at; i < at + sector; i++) {
		if (kind >= EARLIER_CONTENT)
			file[i] = earlier[kind - EARLIER_CONTENT].data[i];
		else if (kind == ONE_BIT)
			file[i] ^= i == at + 20;
		else
			file[i] = kind == NOISE ? (i * 2654435761U) >> 13 : kind == ONES ? 0xff : 0;
	}
}

static void damage_each_sector(size_t sector, const struct pr_blob *earlier)
{
	struct pr_blob file = copy_of(unit.file);
	char *whole = table_describe(&unit.table);

	for (size_t at = 0; at < file.size; at += sector) {
		for (int kind = 0; kind < NR_DAMAGES; kind++) {
			damage(file.data, at, sector, kind, earlier);
			expect_decoded(file.data, file.size, whole);
			/* A header that merely has the previous commit offset is not damaged. */
			assert_int_equal(diagnosis.condition != PR_SOUND,
					 !!memcmp(file.data + at + 56, unit.file.data + at + 56,
						  sector - 56) ||
						 memcmp(file.data + at, unit.file.data + at, 48));
			memcpy(file.data + at, unit.file.data + at, sector);
		}
	}
	free(whole);
	free(file.data);
}

TEST(log_any_one_damaged_sector_loses_nothing_and_is_noticed)
{
	struct pr_blob earlier[2];

	send_good(C, OUT(REGISTER, 0, 0xc, 0, APTPL));
	earlier[1] = copy_of(unit.file);
	configure(report_spc2, false);
	write_history();
	earlier[0] = copy_of(unit.file);
	send_good(B, long_registration(0xb));
	send_good(A, OUT(PREEMPT_ABORT, 0xa, 0xc, WE_RO));
	for (int committed = 0; committed < 2; committed++) {
		damage_each_sector(512, earlier);
		damage_each_sector(4096, earlier);
		unit_write_commit_offset(&unit);
	}
	free(earlier[0].data);
	free(earlier[1].data);
}

TEST(log_any_two_damaged_sectors_give_the_whole_state_or_damage)
{
	const size_t sector = 512, each = PR_BLOCK_SIZE / sector + 1;
	unsigned int lost = 0;
	char *whole;

	write_history();
	unit_write_commit_offset(&unit);
	whole = table_describe(&unit.table);
	for (size_t pair = 0; pair < 4 * each * each * 2; pair++) {
		size_t which[] = { pair / 2 % (2 * each), pair / 2 / (2 * each) };
		struct pr_blob file = copy_of(unit.file);
		char *found;
		int ret;

		for (int i = 0; i < 2; i++)
			damage(file.data,
			       which[i] / each * unit.log.span + which[i] % each * sector, sector,
			       pair % 2 ? NOISE : ZEROS, NULL);
		found = decode(file.data, file.size, &ret);
		assert_true(ret == -EBADMSG || !strcmp(found, whole));
		lost += !found;
		free(found);
		free(file.data);
	}
	assert_int_not_equal(lost, 0);
	free(whole);
}

TEST(log_damage_in_both_copies_counts_as_torn_only_past_the_commit_offset)
{
	char *before;
	u32 last;

	write_history();
	before = table_describe(&unit.table);
	last = unit.log.end;
	send_good(B, OUT(REGISTER, 0, 0xb, 0, APTPL));
	unit.file.data[last + 20] ^= 1;
	unit.file.data[unit.log.span + last + 20] ^= 1;
	expect_decoded(unit.file.data, unit.file.size, before);
	assert_int_equal(diagnosis.condition, PR_TORN);
	unit_write_commit_offset(&unit);
	expect_error(unit.file.data, unit.file.size, -EBADMSG,
		     "a record is damaged in both copies");
	assert_int_equal(diagnosis.offset, last);
	free(before);
}

TEST(log_of_another_size_is_damage)
{
	write_history();
	for (size_t size = 0; size < unit.file.size; size += size < 64 ? 1 : 448)
		expect_error(unit.file.data, size, -EBADMSG, NULL);
	for (size_t size = 4096; size < unit.file.size; size += 4096)
		expect_error(unit.file.data, size, -EBADMSG,
			     "its size is not the one in its header");
}

TEST(log_is_not_taken_for_version_1_when_its_first_sector_is_that_of_such_a_file)
{
	struct pr_blob old;
	char *whole;

	assert_int_equal(pr_format_table(&unit.table, &old), 0);
	write_history();
	whole = table_describe(&unit.table);
	memcpy(unit.file.data, old.data, old.size);
	expect_decoded(unit.file.data, unit.file.size, whole);
	assert_int_equal(diagnosis.condition, PR_REPAIRABLE);
	free(whole);
	free(old.data);
}

TEST(log_content_is_not_trusted_for_having_a_checksum)
{
	static const struct {
		size_t offset;
		u8 value;
		const char *why;
	} rows[] = {
		{ 39, 9, "a record is out of sequence" },
		{ 41, 1, "its size is not the one in its header" },
		{ 47, 0, "its header is impossible" },
		{ 47, 60, "its header is impossible" },
		{ 48, 1, "its header is impossible" },
		{ 76, 8, "a record's event is unknown" },
		{ 78, 8, "a record's event is unknown" },
	};

	send_good(A, OUT(REGISTER, 0, 0xa, 0, APTPL));
	for (size_t i = 0; i < COUNT(rows); i++) {
		struct pr_blob file = copy_of(unit.file);

		file.data[rows[i].offset] = rows[i].value;
		fix_copy_checksums(file.data, unit.log.span);
		memcpy(file.data + unit.log.span, file.data, unit.log.span);
		expect_error(file.data, file.size, -EBADMSG, rows[i].why);
		free(file.data);
	}
}

static const u8 *read_file(struct pr_source *source, size_t offset, size_t size)
{
	assert_in_range(offset + size, 0, unit.file.size);
	return unit.file.data + offset;
}

/* Sends a command, and has a second unit follow the file alone. */
static void follow(struct unit *peer, int session, struct command command)
{
	struct pr_source source = { read_file };
	struct pr_change change;
	struct pr_log log;
	char *ours, *theirs;

	memset(unit.attentions, 0, sizeof(unit.attentions));
	memset(peer->attentions, 0, sizeof(peer->attentions));
	expect(session, command, GOOD);
	source.size = unit.file.size;
	assert_int_equal(pr_log_open(&log, &source, &diagnosis), 0);
	if (log.id != peer->log.id)
		peer->log = log;
	unit_begin(peer, &change);
	assert_int_equal(pr_log_next(&peer->log, &source, &change, &diagnosis), 1);
	assert_int_equal(unit_commit(peer, &change), 0);
	assert_int_equal(pr_log_next(&peer->log, &source, NULL, &diagnosis), 0);

	ours = table_describe(&unit.table);
	theirs = table_describe(&peer->table);
	assert_string_equal(theirs, ours);
	assert_int_equal(pr_table_view(&peer->table)->generation, published()->generation);
	assert_memory_equal(peer->attentions, unit.attentions, sizeof(unit.attentions));
	assert_int_equal(peer->reply.aborted, unit.reply.aborted);
	free(ours);
	free(theirs);
}

TEST(log_gives_a_peer_the_order_the_generation_the_attentions_and_the_abort)
{
	static struct unit peer;

	unit_init(&peer, 2);
	peer.no_serial = true;
	for (int session = A; session < NR_SESSIONS; session++)
		unit_login(&peer, unit.initiators[session], session >= A_PORT2);
	for (int rewritten = 0; rewritten < 2; rewritten++) {
		follow(&peer, A, OUT(REGISTER, 0, 0xa, 0, APTPL | ALL_TG_PT));
		follow(&peer, B, OUT(REGISTER, 0, 0xb, 0, APTPL | ALL_TG_PT));
		follow(&peer, C, OUT(REGISTER, 0, 0xc, 0, APTPL));
		follow(&peer, B, OUT(RESERVE, 0xb, 0, WE_RO));
		/* A change that finds no room travels in the snapshot of a new file. */
		unit.log.span *= !rewritten;
		follow(&peer, A, OUT(PREEMPT_ABORT, 0xa, 0xb, EA_RO));
		assert_int_equal(peer.reply.aborted, BIT(B) | BIT(B_PORT2));
		assert_int_equal(peer.attentions[A_PORT2], BIT(PR_RESERVATIONS_RELEASED));
		follow(&peer, A, OUT(RELEASE, 0xa, 0, EA_RO));
		follow(&peer, C, OUT(CLEAR, 0xc));
	}
	unit_destroy(&peer);
}

TEST(log_is_compacted_when_its_room_runs_out_or_its_table_has_shrunk)
{
	unsigned int changes = 0;
	struct pr_log large;

	write_history();
	large = unit.log;
	large.span *= 3;
	assert_true(pr_log_wants_compaction(&large, published()));
	while (!pr_log_wants_compaction(&unit.log, published()))
		send_good(A2, OUT(REGISTER_IGNORE, 0, 0x1000 + ++changes, 0, APTPL));
	assert_in_range(changes, 100, 300);
	assert_int_equal(unit.log.first, 1);
}
