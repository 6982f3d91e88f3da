/* SPDX-License-Identifier: GPL-2.0-only */
/* One disk in memory, which remembers its writes and flushes, and the servers that share it. */
#ifndef DISK_H
#define DISK_H

#include "store/device/device.h"

#define MIB (1024ULL * 1024)
#define DISK_FLUSH U32_MAX
/* As Documentation/dev/state-device.md has them. */
#define DISK_ZONE 1024
#define DISK_DIRECTORY 2
#define DISK_OBJECTS 2048

/* The write of one block, or a flush. A block of zeros is NULL. */
struct disk_event {
	u32 block;
	u8 *before, *after;
};

struct disk {
	u32 nr_blocks;
	u8 **blocks;
	bool *unreadable; /* until it is written */
	bool *was_read;
	bool forgetful; /* it keeps no events */
	struct disk_event *events;
	size_t nr_events, room;
	bool locked;
	struct disk_counts {
		unsigned int reads, writes, flushes, locks;
		unsigned int zone_ios; /* of superblocks and directories */
	} counts;
};

enum failure {
	FAILS_ONCE,
	FAILS_BUT_WRITES,
	DIES,
};

/* A step is a read, the write of one block, a flush, or taking the lock. */
struct server {
	struct pr_device device;
	u64 size; /* of the disk, as this server sees it */
	bool read_only;
	unsigned int failing_step; /* counts down; 0 for none */
	enum failure failure;
	bool dead;
	/* Runs once, when it next waits for the lock, as another task of this server would. */
	void (*meanwhile)(struct server *server);
};

enum damage_kind {
	DAMAGE_ZEROS,
	DAMAGE_NOISE,
	DAMAGE_UNREADABLE,
	NR_DAMAGE_KINDS
};

extern struct disk disk;

/* disk.c */
void disk_init(u64 size);
void disk_exit(void);
const u8 *disk_block(u32 block);
void disk_put(u32 block, size_t offset, const void *data, size_t size);
void disk_damage(u32 block, size_t offset, size_t size, enum damage_kind kind);
void disk_flush(void);
void disk_roll_back(size_t nr_events);
void disk_stop_remembering(void);
void disk_pack(FILE *file);
void disk_unpack(const u8 *data, size_t size);
void server_init(struct server *server);
void server_exit(struct server *server);

/* power_cut.c */
struct power_cuts {
	size_t since; /* the number of events before the writes, the last of which is a flush */
	size_t sector;
	bool ruins_all; /* all the sectors that are being written may be ruined, and not just one */
	void (*check)(struct power_cuts *cuts);
	bool after_last_flush; /* for @check */
	unsigned int count;
};

void cut_the_power(struct power_cuts *cuts);

#endif /* DISK_H */
