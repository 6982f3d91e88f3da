// SPDX-License-Identifier: GPL-2.0-only
/* A state device: directories and heads that have a right checksum, and that no server wrote. */
#include "scene.h"

#define DIRECTORY_SIZE ((DISK_ZONE - DISK_DIRECTORY) * PR_BLOCK_SIZE)

/* Writes both copies of a mirrored record, whose body is at @image + 16. */
static void put_record(u32 first, u32 second, u64 id, u8 *image, size_t length)
{
	u8 key[PR_UUID_SIZE + 8];

	memcpy(key, THE_UUID, PR_UUID_SIZE);
	wire_put(key + PR_UUID_SIZE, 8, id);
	wire_put(image + 4, 4, length);
	wire_put(image + 8, 8, 100);
	wire_put(image, 4, ~crc32c(crc32c(~0U, key, sizeof(key)), image + 4, length + 12));
	for (size_t block = 0; block * PR_BLOCK_SIZE < length + 16; block++) {
		disk_put(first + block, 0, image + block * PR_BLOCK_SIZE, PR_BLOCK_SIZE);
		disk_put(second + block, 0, image + block * PR_BLOCK_SIZE, PR_BLOCK_SIZE);
	}
}

static int list_directory(const char *hex)
{
	u8 image[PR_BLOCK_SIZE] = {};
	struct pr_device_usage usage;
	struct node node;
	int ret;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	put_record(DISK_DIRECTORY, DISK_ZONE + DISK_DIRECTORY, 0, image,
		   wire_unhex(image + 16, hex));
	ret = pr_device_list(&node.server.device, NULL, NULL, &usage);
	node_finish(&node);
	return ret;
}

#define ENTRY "6100 6200 0000000000000001 "

TEST(device_directory_is_not_trusted_for_having_a_checksum)
{
	static const char *const impossible[] = {
		"6100 62",
		ENTRY "0000",
		ENTRY "00000800 0001 0001 00000802 00000002",
		"6100 6200 0000000000000000 00000800 0000 0000",
		ENTRY "000007ff 0000 0000",
		ENTRY "00ffffff 0000 0000",
		ENTRY "00000800 0001 0001 00000002 00000002 00000804 00000002",
		ENTRY "00000800 0001 0001 00000802 00000000 00000804 00000000",
		ENTRY "00000800 0001 0001 00000802 00000002 00000804 00000003",
		ENTRY "00000800 0001 0001 00000801 00000002 00000804 00000002",
		ENTRY "00000800 0001 0001 00000802 00000002 00000803 00000002",
	};

	ok(list_directory(ENTRY "00000800 0001 0001 00000802 00000002 00000804 00000002"));
	for (size_t i = 0; i < COUNT(impossible); i++)
		assert_int_equal(list_directory(impossible[i]), -EUCLEAN);
}

static int open_with_head(struct pr_object *object, const char *hex)
{
	u8 image[PR_BLOCK_SIZE] = {};

	put_record(object->block, object->block + 1, object->id, image,
		   wire_unhex(image + 16, hex));
	return pr_object_open(object);
}

TEST(device_head_is_not_trusted_for_having_a_checksum)
{
	static const char *const impossible[] = {
		"01 00 0000",
		"04 00 00000000 00000000 0000 0000",
		"01 02 00000001 00000000 0000 0000 78",
		"01 00 00000002 00000000 0000 0000 78",
		"00 00 00000000 00000000 0000 0000 78",
		"02 00 00001001 00000000 0001 0001 00000900 00000002 00000902 00000002",
		"02 00 00001000 00000000 0001 0001 00000000 00000002 00000902 00000002",
		"02 00 01000001 00000000 0001 0001 00001000 00004000 00005000 00004000",
	};
	const char *text = "01 00 00000001 00000000 0000 0000 78";
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	ok(open_with_head(&node.ports, text));
	assert_int_equal(open_with_head(&node.unit.object, text), -EBADMSG);
	for (size_t i = 0; i < COUNT(impossible); i++)
		assert_int_equal(open_with_head(&node.ports, impossible[i]), -EBADMSG);
	pr_object_close(&node.ports);
	node_finish(&node);
}

/* Entries with the longest names, whose heads lie beyond the end of the disk. */
static void fill_directory(void)
{
	u8 *image = calloc(1, DIRECTORY_SIZE);
	size_t length = wire_get(disk_block(DISK_DIRECTORY) + 4, 4);

	memcpy(image, disk_block(DISK_DIRECTORY), PR_BLOCK_SIZE);
	for (u32 head = disk.nr_blocks; DIRECTORY_SIZE - 16 - length >= 528; head += 2) {
		char *entry = (char *)image + 16 + length;

		sprintf(entry, "%0255u%c%0255u", head, 0, head);
		wire_put((u8 *)entry + 512, 8, 1);
		wire_put((u8 *)entry + 520, 4, head);
		length += 528;
	}
	put_record(DISK_DIRECTORY, DISK_ZONE + DISK_DIRECTORY, 0, image, length);
	free(image);
}

TEST(device_whose_directory_is_full_refuses_a_new_object_until_a_unit_is_forgotten)
{
	char name[PR_OBJECT_NAME_MAX + 1] = {};
	struct pr_object record;
	struct reading whole;
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	node_populate(&node);
	whole = node_read(&node);
	fill_directory();
	memset(name, 'x', PR_OBJECT_NAME_MAX);
	pr_object_init(&record, &node.server.device, name, name);
	assert_int_equal(record_write(&record, 'x', 1, 0), -ENOSPC);
	ok(replica_compact(&node.unit));
	expect_reading(read_afresh(true), whole);
	ok(pr_device_forget(&node.server.device, SERIAL));
	ok(pr_device_forget(&node.server.device, OTHER_SERIAL));
	ok(record_write(&record, 'x', 1, 0));
	node_finish(&node);
}

TEST(device_log_is_read_at_any_offset_and_not_beyond_its_end)
{
	struct pr_object *log;
	u8 *all, part[5000];
	struct node node;

	node_format(&node, PR_DEVICE_MIN_SIZE);
	ok(replica_edit(&node.unit, 0, 60, 0xa));
	log = &node.unit.object;
	ok(pr_object_open(log));
	all = malloc(2 * log->size);
	ok(pr_object_read(log, 0, all, 2 * log->size));
	for (size_t offset = 0; offset + sizeof(part) <= 2 * log->size; offset += 1021) {
		ok(pr_object_read(log, offset, part, sizeof(part)));
		assert_memory_equal(part, all + offset, sizeof(part));
	}
	assert_int_equal(pr_object_read(log, 2 * log->size - 1, part, 2), -EIO);
	assert_int_equal(pr_object_write(log, log->size - 1, part, 2), -EIO);
	free(all);
	node_finish(&node);
}
