// SPDX-License-Identifier: GPL-2.0-only
/* A huge size in a file's inode, header or length fields must not make the decoder read it all. */
#include "check.h"

#define HUGE_SPAN (965 * 1024 * 1024)
#define LARGEST_READ (64 * 1024)

/* Zeros, but for @head at the start of each half. */
struct sparse {
	struct pr_source source;
	u8 head[PR_BLOCK_SIZE];
	size_t total;
};

static const u8 *read_sparse(struct pr_source *source, size_t offset, size_t size)
{
	struct sparse *file = container_of(source, struct sparse, source);
	static u8 bytes[LARGEST_READ];

	assert_in_range(size, 1, LARGEST_READ);
	assert_in_range(offset + size, 1, source->size);
	file->total += size;
	assert_in_range(file->total, 0, 8 * LARGEST_READ);
	offset %= HUGE_SPAN;
	memset(bytes, 0, size);
	if (offset < sizeof(file->head))
		memcpy(bytes, file->head + offset, min(size, sizeof(file->head) - offset));
	return bytes;
}

static int read_huge(struct sparse *file, size_t size, typeof(pr_format_read) reader)
{
	struct pr_change change;
	int ret;

	file->source = (struct pr_source){ read_sparse, size };
	file->total = 0;
	unit_begin(&unit, &change);
	ret = reader(&change, &file->source, &diagnosis);
	if (ret)
		pr_change_discard(&change);
	else
		pr_change_apply(&change);
	return ret;
}

static void give_it_a_huge_span(struct sparse *file)
{
	struct pr_log log;

	expect(A, OUT(REGISTER, 0, 0xa, 0, APTPL), GOOD);
	log = unit.log;
	log.span = HUGE_SPAN;
	memcpy(file->head, unit.file.data, sizeof(file->head));
	pr_log_header(file->head, &log, log.end);
	start_over();
}

TEST(huge_file_of_zeros_is_refused_at_once)
{
	struct sparse file = {};

	assert_int_equal(read_huge(&file, 2UL * HUGE_SPAN, pr_format_read), -EBADMSG);
	assert_int_equal(read_huge(&file, 2UL * HUGE_SPAN, pr_legacy_read), -EBADMSG);
}

TEST(huge_span_in_a_sound_header_opens_and_is_repaired)
{
	struct sparse file;

	give_it_a_huge_span(&file);
	assert_int_equal(read_huge(&file, 2UL * HUGE_SPAN, pr_format_read), 0);
	assert_int_equal(diagnosis.condition, PR_REPAIRABLE);
	expect_table("a " NEXUS(ID_A) "\n");
}

TEST(huge_length_of_a_record_is_not_believed)
{
	struct sparse file;

	give_it_a_huge_span(&file);
	wire_put(file.head + PR_LOG_HEADER_SIZE, 4, HUGE_SPAN - 100);
	assert_int_equal(read_huge(&file, 2UL * HUGE_SPAN, pr_format_read), -EBADMSG);
	assert_string_equal(diagnosis.why, "a record is damaged in both copies");
}

TEST(huge_length_of_a_record_of_version_1_is_not_believed)
{
	struct sparse file = {};

	use_sample("state-v1");
	memcpy(file.head, unit.file.data, unit.file.size);
	commit_version_1(file.head, HUGE_SPAN);
	wire_put(file.head + 28, 4, HUGE_SPAN - 100);
	assert_int_equal(read_huge(&file, HUGE_SPAN, pr_format_read), -EBADMSG);
	assert_string_equal(diagnosis.why, "a record's checksum is wrong");
}
