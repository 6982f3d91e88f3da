// SPDX-License-Identifier: GPL-2.0-only
/*
 * A state device, whose blocks the input lists as disk_pack() does: as it is, and with its
 * checksums put right. Everything on it is read, and then changed.
 */
#include "fuzz.h"
#include "replica.h"

#define MOST_OBJECTS 8

struct names {
	unsigned int count;
	char serial[MOST_OBJECTS][PR_OBJECT_NAME_MAX + 1];
	char name[MOST_OBJECTS][PR_OBJECT_NAME_MAX + 1];
};

static u32 checksum(const u8 *uuid, u64 id, const u8 *data, size_t size)
{
	u8 prefix[PR_UUID_SIZE + 8];

	memcpy(prefix, uuid, PR_UUID_SIZE);
	wire_put(prefix + PR_UUID_SIZE, 8, id);
	return ~crc32c(crc32c(~0U, prefix, sizeof(prefix)), data, size);
}

static void put_checksum(u32 block, size_t offset, u32 value)
{
	u8 bytes[4];

	wire_put(bytes, sizeof(bytes), value);
	disk_put(block, offset, bytes, sizeof(bytes));
}

/* One copy of a head or of the directory. Returns its size, or 0 if that exceeds a block. */
static size_t fix_copy(const u8 *uuid, u64 id, u32 block)
{
	size_t size = 16 + wire_get(disk_block(block) + 4, 4);

	if (size > PR_BLOCK_SIZE)
		return 0;
	put_checksum(block, 0, checksum(uuid, id, disk_block(block) + 4, size - 4));
	return size;
}

static void fix_heads(const u8 *uuid, const u8 *directory, size_t size)
{
	for (size_t at = 16; at < size;) {
		for (int names = 0; names < 2 && at < size; names++)
			at += strnlen((const char *)directory + at, size - at) + 1;
		if (at + 16 > size)
			return;
		for (int copy = 0; copy < 2; copy++)
			fix_copy(uuid, wire_get(directory + at, 8),
				 (wire_get(directory + at + 8, 4) + copy) % disk.nr_blocks);
		at += 16 +
		      8 * (wire_get(directory + at + 12, 2) + wire_get(directory + at + 14, 2));
	}
}

/* The disk keeps each earlier version of a block, so pointers to them stay valid. */
static void fix_checksums(void)
{
	const u8 *uuid = disk_block(0) + 16;

	for (u32 zone = 0; zone <= DISK_ZONE; zone += DISK_ZONE) {
		size_t size = fix_copy(uuid, 0, zone + DISK_DIRECTORY);

		fix_heads(uuid, disk_block(zone + DISK_DIRECTORY), size);
		put_checksum(zone, 32, ~crc32c(~0U, disk_block(zone), 32));
	}
}

static int add_name(void *arg, const char *serial, const char *name, u64 bytes)
{
	struct names *names = arg;

	assert(strlen(serial) <= PR_OBJECT_NAME_MAX && strlen(name) <= PR_OBJECT_NAME_MAX);
	if (names->count < MOST_OBJECTS) {
		strscpy(names->serial[names->count], serial, sizeof(*names->serial));
		strscpy(names->name[names->count++], name, sizeof(*names->name));
	}
	return 0;
}

static void use_log(struct server *server, const char *serial)
{
	struct replica replica;

	replica_init(&replica, server, serial);
	if (replica_load(&replica) == -EBADMSG)
		replica_mark_lost(&replica);
	table_verify(&replica.table);
	replica_edit(&replica, 0, 1, 0xa);
	replica_exit(&replica);
}

static void use_record(struct server *server, const char *serial, const char *name, size_t size)
{
	struct pr_object record;
	struct pr_blob text;

	pr_object_init(&record, &server->device, serial, name);
	if (!record_read(&record, &text)) {
		assert(!text.data[text.size]);
		free(text.data);
	}
	/* A text in the head is read back whatever areas the head claims. */
	if (!record_write(&record, 'x', size, PR_REPLACE_DURABLE) && size < 100) {
		assert(!record_read(&record, &text) && text.size == size);
		free(text.data);
	}
}

/* A directory that was accepted is still valid after any change, and gives no block two owners. */
static void use_objects(struct server *server, const struct names *names)
{
	struct pr_device_usage usage;
	struct server peer;

	for (unsigned int i = 0; i < names->count; i++) {
		if (strcmp(names->name[i], PR_STATE_FILE))
			use_record(server, names->serial[i], names->name[i], i % 2 ? 10 : 5000);
		else
			use_log(server, names->serial[i]);
	}
	use_record(server, "new", "ports", 10);
	if (names->count)
		pr_device_forget(&server->device, names->serial[0]);
	server_init(&peer);
	memcpy(peer.device.uuid, server->device.uuid, PR_UUID_SIZE);
	assert(!pr_device_list(&peer.device, NULL, NULL, &usage) && usage.free <= usage.size);
	server_exit(&peer);
}

/* Nothing is written to a disk that is refused. */
static void use_device(void)
{
	size_t start = disk.nr_events;
	struct pr_device_usage usage;
	static struct names names;
	struct pr_fault fault = {};
	struct server server;

	server_init(&server);
	names.count = 0;
	if (pr_device_probe(&server.device, true, &fault) < 0)
		assert(fault.cause && disk.nr_events == start);
	else if (!pr_device_list(&server.device, add_name, &names, &usage))
		use_objects(&server, &names);
	server_exit(&server);
	disk_roll_back(start);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	if (!disk.blocks)
		disk_init(PR_DEVICE_MIN_SIZE);
	disk_unpack(data, size);
	use_device();
	fix_checksums();
	use_device();
	disk_roll_back(0);
	return 0;
}
