// SPDX-License-Identifier: GPL-2.0-only
/* Version 1 of the state file, which must stay readable: torn writes, damage, invalid content. */
#include "check.h"

#define FILE_ROOM 2048

#define PORT "iscsi/iqn.2026-01.lio.test:target/"
#define MODES "use_application_name ignore_target_port"
#define RED "app/72656400000000000000000000000000"
#define BLUE "app/626c7565000000000000000000000000"

/* It has every operation, and seven records follow its snapshot. */
TEST(format_version_1_with_application_names_stays_readable)
{
	use_sample("state-v1");
	expect_decoded(unit.file.data, unit.file.size,
		       "nexus 1000 report_spc2 application_names " MODES " aptpl\n"
		       "iscsi/iqn.a in group/db\n"
		       "iscsi/iqn.a,i,0x800000000001 in " RED "\n"
		       "fc/2100000000000001 in " BLUE "\n"
		       "123456789abcdef " NEXUS(ID_A) " as " RED " any-port\n"
						      "c fc/2100000000000001 iscsi/iqn.t/1 as " BLUE
						      " any-port holder\n"
						      "exclusive-access-registrants-only\n");
	assert_int_equal(diagnosis.records, 8);
	assert_int_equal(diagnosis.offset, 1080);
	assert_int_equal(diagnosis.condition, PR_SOUND);
}

/* Without application names, a registrant has two strings instead of three. */
TEST(format_version_1_with_groups_stays_readable)
{
	use_sample("state-v1-groups");
	expect_decoded(unit.file.data, unit.file.size,
		       "application 131072 selective_preempt aptpl\n"
		       "iscsi/iqn.a in group/db\n"
		       "iscsi/iqn.c in group/db\n"
		       "a iscsi/iqn.a,i,0x800000000001 iscsi/iqn.t/1 as group/db any-port\n"
		       "a sas/5000000000000001 iscsi/iqn.t/1 any-port\n"
		       "a srp/fe800000000000000000000000000001 iscsi/iqn.t/1 any-port\n"
		       "b iscsi/iqn.b,i,0x800000000001 iscsi/iqn.t/2 as iscsi/iqn.b any-port\n"
		       "d other/x%20y iscsi/iqn.t/2 any-port\n"
		       "write-exclusive-all-registrants\n");
	assert_int_equal(diagnosis.records, 6);
}

/* The first release's module wrote it. */
TEST(format_version_1_of_a_fenced_cluster_stays_readable)
{
	use_sample("state-v1-module");
	expect_decoded(unit.file.data, unit.file.size,
		       "nexus 500 report_spc2 selective_preempt aptpl\n"
		       "fedcba9876543210 iscsi/iqn.2026-01.lio.test:a,i,0x800000000001 " PORT
		       "1 holder\n"
		       "a iscsi/iqn.2026-01.lio.test:a,i,0x800000000001 " PORT "2\n"
		       "b iscsi/iqn.2026-01.lio.test:b,i,0x800000000001 " PORT "2\n"
		       "b fc/2100000000000001 " PORT "2\n"
		       "b sas/5000000000000001 " PORT "2\n"
		       "write-exclusive-registrants-only\n");
}

TEST(format_checksums_are_crc32c)
{
	assert_int_equal(~crc32c(~0U, "123456789", 9), 0xe3069283);
}

/* A record was written and synced, and then the commit field. Either may be torn. */
static void tear(size_t old_size, size_t size)
{
	u8 old[FILE_ROOM] = {}, new[FILE_ROOM], file[FILE_ROOM];
	char *before, *after;
	int ret;

	commit_version_1(memcpy(old, unit.file.data, old_size), old_size);
	commit_version_1(memcpy(new, unit.file.data, size), size);
	before = decode(old, old_size, &ret);
	after = decode(new, size, &ret);
	assert_string_not_equal(before, after);

	for (size_t end = old_size; end <= size; end++) {
		memcpy(file, old, size);
		memcpy(file + old_size, new + old_size, end - old_size);
		expect_decoded(file, end, before);
		assert_int_equal(diagnosis.offset, old_size);
		assert_int_equal(diagnosis.condition, end == old_size ? PR_SOUND : PR_TORN);
		/* The size can reach the disk before the data. */
		expect_decoded(file, size, before);
	}
	for (unsigned int written = 0; written < BIT(12); written++) {
		/* Any first bytes of the field, or any last ones. */
		if (written & (written + 1) && (written | (written - 1)) != 0xfff)
			continue;
		for (int i = 16; i < 28; i++)
			file[i] = written & BIT(i - 16) ? new[i] : old[i];
		expect_decoded(file, size, memcmp(file, old, 28) ? after : before);
	}
	free(before);
	free(after);
}

static size_t end_of_record(size_t offset)
{
	return offset + 8 + wire_get(unit.file.data + offset, 4);
}

TEST(format_append_torn_at_any_byte_gives_the_state_before_or_after)
{
	use_sample("state-v1");
	for (size_t at = end_of_record(28); at < unit.file.size; at = end_of_record(at))
		tear(at, end_of_record(at));
}

static void flip_each_bit(const char *sample, size_t unacknowledged)
{
	u8 file[FILE_ROOM] = {};
	size_t size;
	char *exact;
	int ret;

	use_sample(sample);
	size = unit.file.size + unacknowledged;
	memcpy(file, unit.file.data, unit.file.size);
	exact = decode(file, size, &ret);
	for (size_t bit = 0; bit < 8 * size; bit++) {
		bool in_commit = bit / 8 >= 16 && bit / 8 < 28;

		file[bit / 8] ^= BIT(bit % 8);
		if (bit / 8 >= unit.file.size || (in_commit && !unacknowledged))
			expect_decoded(file, size, exact);
		else
			expect_error(file, size, -EBADMSG, NULL);
		assert_false(in_commit && !unacknowledged && diagnosis.condition == PR_SOUND);
		file[bit / 8] ^= BIT(bit % 8);
	}
	free(exact);
}

TEST(format_any_flipped_bit_gives_the_exact_state_or_damage)
{
	flip_each_bit("state-v1", 0);
	flip_each_bit("state-v1-groups", 0);
	flip_each_bit("state-v1-groups", 20);
}

TEST(format_file_cut_short_is_damage_and_never_an_older_state)
{
	use_sample("state-v1");
	for (size_t size = 0; size < unit.file.size; size++)
		expect_error(unit.file.data, size, -EBADMSG, NULL);
}

TEST(format_records_that_change_places_are_damage)
{
	size_t first, second, end;
	u8 file[FILE_ROOM];

	use_sample("state-v1");
	first = end_of_record(28);
	second = end_of_record(first);
	end = end_of_record(second);
	memcpy(file, unit.file.data, unit.file.size);
	memcpy(file + first, unit.file.data + second, end - second);
	memcpy(file + first + end - second, unit.file.data + first, second - first);
	expect_error(file, unit.file.size, -EBADMSG, "a record's checksum is wrong");
	assert_int_equal(diagnosis.offset, first);
}

TEST(format_of_a_newer_version_is_told_apart_from_damage)
{
	use_sample("state-v1");
	unit.file.data[11] = 3;
	expect_error(unit.file.data, unit.file.size, -EBADMSG,
		     "it has no sound header of a state file");
	fix_file_checksums(unit.file.data, unit.file.size);
	expect_error(unit.file.data, unit.file.size, -EPROTONOSUPPORT, NULL);
	expect_error(unit.file.data, 16, -EPROTONOSUPPORT, NULL);
	unit.file.data[11] = 0;
	fix_file_checksums(unit.file.data, unit.file.size);
	expect_error(unit.file.data, unit.file.size, -EBADMSG,
		     "it has no sound header of a state file");
}

TEST(format_must_acknowledge_at_least_its_snapshot)
{
	use_sample("state-v1");
	for (int length = 0; length <= 36; length++) {
		commit_version_1(unit.file.data, length);
		expect_error(unit.file.data, unit.file.size, -EBADMSG, NULL);
	}
}

TEST(format_has_a_largest_size)
{
	struct pr_change change;

	use_sample("state-v1");
	unit_begin(&unit, &change);
	assert_int_equal(pr_format_decode(&change, unit.file.data, PR_FORMAT_MAX_SIZE + 1,
					  &diagnosis),
			 -EBADMSG);
	pr_change_discard(&change);
}

TEST(format_estimate_is_near_the_size_of_a_snapshot)
{
	for (int session = A; session < NR_SESSIONS; session++)
		enrol(session, 0xa);
	expect(A, OUT(REGISTER, 0xa, 0, 0, APTPL), GOOD);
	assert_in_range(pr_format_estimate(published()), unit.log.end - 100, unit.log.end);
}

/* Encoded operations, for crafting files that have valid checksums but invalid content. */
#define SETTINGS(flags, identity) "\1" flags identity "\0\0\0\x10"
#define PLAIN SETTINGS("\x01", "\0")
#define NAMES SETTINGS("\x19", "\0")
#define WHO "other/a\0f/t/1\0"
#define KEY "\0\0\0\0\0\0\0\1"
#define APP "app/00000000000000000000000000000000\0"
#define ROW(body, why)                      \
	{                                   \
		body, sizeof(body) - 1, why \
	}

static size_t forge(u8 *file, const char *body, size_t size)
{
	memcpy(file, "LIO-PR\r\n\0\0\0\1", 12);
	memset(file + 12, 0xff, 24);
	memcpy(file + 36, body, size);
	fix_file_checksums(file, 36 + size);
	return 36 + size;
}

TEST(format_content_is_not_trusted_for_having_a_checksum)
{
	static const struct {
		const char *body;
		size_t size;
		const char *why;
	} rows[] = {
		ROW("", "a record ends inside a number"),
		ROW("\7\0", "the settings do not come first"),
		ROW(SETTINGS("\x40", "\0"), "the settings are invalid"),
		ROW(SETTINGS("\x10", "\0"), "the settings are invalid"),
		ROW(SETTINGS("\x20", "\0"), "the settings are invalid"),
		ROW(SETTINGS("\x08", "\1"), "the settings are invalid"),
		ROW(SETTINGS("\x00", "\4"), "the settings are invalid"),
		ROW("\1\0\0\0\x10\0\1", "the settings are invalid"),
		ROW(PLAIN PLAIN, "an operation is unknown"),
		ROW(PLAIN "\x08", "an operation is unknown"),
		ROW(PLAIN "\5\0\0", "a record ends inside a number"),
		ROW(PLAIN "\5\0\0\0\0\0\0\0\0" WHO, "a key is zero"),
		ROW(PLAIN "\5" KEY "other/a", "a name has no end"),
		ROW(PLAIN "\5" KEY "other/\x1b\0f/t/1\0", "a name is malformed"),
		ROW(PLAIN "\5" KEY "other/a\0f/t\0", "a target port is malformed"),
		ROW(PLAIN "\5" KEY WHO "\5" KEY "other/a\0f\0", "a target port is malformed"),
		ROW(NAMES "\5" KEY WHO "app/0\0", "a name is malformed"),
		ROW(PLAIN "\6" WHO, "a record names a registration that does not exist"),
		ROW(PLAIN "\6x\0", "a name is malformed"),
		ROW(PLAIN "\7\1" WHO, "a record names a registration that does not exist"),
		ROW(PLAIN "\7\2", "the reservation's type is unknown"),
		ROW(PLAIN "\7\7", "the reservation has no holder"),
		ROW(PLAIN "\5" KEY WHO "\7\1" WHO "\6" WHO, "the reservation has no holder"),
		ROW(PLAIN "\2iscsi/" ID_A "\0group/g\0", "a group's member has an ISID"),
		ROW(PLAIN "\2other/a\0g\0", "a name is malformed"),
		ROW(PLAIN "\5" KEY WHO "\2other/a\0group/g\0", "a group follows registrations"),
		ROW(PLAIN "\3other/a\0" APP, "an association without application_names"),
		ROW(NAMES "\4other/a\0", "a record names an association that does not exist"),
	};
	static const char sound[] = PLAIN "\5" KEY WHO "\7\1" WHO;
	u8 file[FILE_ROOM];

	expect_decoded(file, forge(file, sound, sizeof(sound) - 1),
		       "nexus 16 aptpl\n1 other/a f/t/1 holder\nwrite-exclusive\n");
	for (size_t i = 0; i < COUNT(rows); i++)
		expect_error(file, forge(file, rows[i].body, rows[i].size), -EBADMSG, rows[i].why);
}
