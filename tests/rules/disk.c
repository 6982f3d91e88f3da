// SPDX-License-Identifier: GPL-2.0-only
/* The disk of disk.h, and struct pr_device_ops over it. */
#include <assert.h>

#include "disk.h"
#include "wire.h"

struct disk disk;
static const u8 zeros[PR_BLOCK_SIZE];

void disk_init(u64 size)
{
	u32 count = size / PR_BLOCK_SIZE;

	disk = (struct disk){ count, calloc(count, sizeof(u8 *)), calloc(count, 1),
			      calloc(count, 1) };
}

void disk_exit(void)
{
	disk_roll_back(0);
	for (u32 block = 0; block < disk.nr_blocks; block++)
		free(disk.blocks[block]);
	free(disk.blocks);
	free(disk.unreadable);
	free(disk.was_read);
	free(disk.events);
}

const u8 *disk_block(u32 block)
{
	return disk.blocks[block] ?: zeros;
}

static void add_event(struct disk_event event)
{
	if (disk.forgetful) {
		free(event.before);
		return;
	}
	if (disk.nr_events == disk.room) {
		disk.room = 2 * disk.room + 64;
		disk.events = realloc(disk.events, disk.room * sizeof(event));
	}
	disk.events[disk.nr_events++] = event;
}

void disk_put(u32 block, size_t offset, const void *data, size_t size)
{
	u8 *after = NULL;

	if (size < PR_BLOCK_SIZE || memcmp(data, zeros, size)) {
		after = memcpy(malloc(PR_BLOCK_SIZE), disk_block(block), PR_BLOCK_SIZE);
		memcpy(after + offset, data, size);
	}
	add_event((struct disk_event){ block, disk.blocks[block], after });
	disk.blocks[block] = after;
	disk.unreadable[block] = false;
}

/* One unreadable sector fails the read of its whole block. */
void disk_damage(u32 block, size_t offset, size_t size, enum damage_kind kind)
{
	static u8 noise[PR_BLOCK_SIZE];

	for (u32 i = noise[1] ? sizeof(noise) : 0; i < sizeof(noise); i++)
		noise[i] = (i * 2654435761U) >> 13;
	disk_put(block, offset, kind == DAMAGE_ZEROS ? zeros : noise, size);
	disk.unreadable[block] = kind == DAMAGE_UNREADABLE;
}

void disk_flush(void)
{
	add_event((struct disk_event){ DISK_FLUSH });
}

/* Undoes all but the first @nr_events. */
void disk_roll_back(size_t nr_events)
{
	while (disk.nr_events > nr_events) {
		struct disk_event *event = &disk.events[--disk.nr_events];

		if (event->block == DISK_FLUSH)
			continue;
		free(event->after);
		disk.blocks[event->block] = event->before;
		disk.unreadable[event->block] = false;
	}
}

/* For a test that writes too much to keep it all. */
void disk_stop_remembering(void)
{
	while (disk.nr_events)
		free(disk.events[--disk.nr_events].before);
	disk.forgetful = true;
}

/* Each block that is not blank: its number (4 bytes), a length (2), and that many first bytes. */
void disk_pack(FILE *file)
{
	for (u32 block = 0; block < disk.nr_blocks; block++) {
		size_t length = disk.blocks[block] ? PR_BLOCK_SIZE : 0;
		u8 header[6];

		while (length && !disk.blocks[block][length - 1])
			length--;
		if (!length)
			continue;
		wire_put(header, 4, block);
		wire_put(header + 4, 2, length);
		fwrite(header, sizeof(header), 1, file);
		fwrite(disk.blocks[block], length, 1, file);
	}
}

/* Makes the best of any input. */
void disk_unpack(const u8 *data, size_t size)
{
	for (size_t at = 6, length; at <= size; at += length + 6) {
		length = min(min(wire_get(data + at - 2, 2), size - at), PR_BLOCK_SIZE);
		disk_put(wire_get(data + at - 6, 4) % disk.nr_blocks, 0, data + at, length);
	}
}

static struct server *server_of(struct pr_device *device)
{
	return container_of(device, struct server, device);
}

static int step(struct server *server)
{
	if (!server->dead && (!server->failing_step || --server->failing_step))
		return 0;
	server->dead = server->failure == DIES;
	return -EIO;
}

static int read_blocks(struct server *server, const struct pr_io *io)
{
	int ret = step(server);

	for (u32 i = 0; i < io->count; i++) {
		memcpy(io->data + i * PR_BLOCK_SIZE, disk_block(io->block + i), PR_BLOCK_SIZE);
		disk.was_read[io->block + i] = true;
		if (disk.unreadable[io->block + i])
			ret = -EIO;
	}
	if (ret)
		memset(io->data, 0xee, io->count * PR_BLOCK_SIZE);
	return ret;
}

static int write_blocks(struct server *server, const struct pr_io *io)
{
	int ret = 0;

	assert(!server->read_only);
	assert(disk.locked || io->block >= DISK_OBJECTS || io->block % DISK_ZONE < DISK_DIRECTORY ||
	       memcmp(disk_block(0), PR_DEVICE_MAGIC, 8));
	for (u32 i = 0; i < io->count && !ret; i++) {
		ret = step(server);
		if (!ret || server->failure == FAILS_BUT_WRITES)
			disk_put(io->block + i, 0, io->data + i * PR_BLOCK_SIZE, PR_BLOCK_SIZE);
		disk.counts.writes++;
	}
	return ret;
}

/* The last goes first, since any order is allowed. */
static void transfer(struct pr_device *device, struct pr_io *ios, unsigned int count, bool write)
{
	struct server *server = server_of(device);

	assert(count <= PR_MAX_IOS);
	while (count--) {
		struct pr_io *io = &ios[count];

		assert(io->count);
		disk.counts.reads += !write;
		disk.counts.zone_ios += io->block < DISK_OBJECTS;
		if (io->block + io->count > server->size / PR_BLOCK_SIZE)
			io->error = -EIO;
		else
			io->error = write ? write_blocks(server, io) : read_blocks(server, io);
	}
}

static int flush(struct pr_device *device)
{
	int ret = step(server_of(device));

	assert(!server_of(device)->read_only);
	disk.counts.flushes++;
	if (!ret)
		disk_flush();
	return ret;
}

static u64 size(struct pr_device *device)
{
	return server_of(device)->size;
}

static int lock(struct pr_device *device)
{
	struct server *server = server_of(device);
	typeof(server->meanwhile) meanwhile = server->meanwhile;
	int ret;

	server->meanwhile = NULL;
	if (meanwhile)
		meanwhile(server);
	ret = server->read_only ? -EROFS : step(server);
	assert(!disk.locked);
	disk.locked = !ret;
	disk.counts.locks++;
	return ret;
}

static void unlock(struct pr_device *device)
{
	assert(disk.locked);
	disk.locked = false;
}

static int try_lock(struct pr_device *device)
{
	return disk.locked ? -EAGAIN : lock(device);
}

void server_init(struct server *server)
{
	static const struct pr_device_ops ops = { transfer, flush, size, lock, unlock, try_lock };

	*server = (struct server){ .size = (u64)disk.nr_blocks * PR_BLOCK_SIZE };
	pr_device_init(&server->device, &ops);
}

void server_exit(struct server *server)
{
	assert(!disk.locked);
	pr_device_exit(&server->device);
}
