// SPDX-License-Identifier: GPL-2.0-only
/*
 * The disks that a power cut can leave. What was flushed is there. Of the sectors that have been
 * written since, any subset is there, and some may be ruined.
 */
#include "disk.h"

/* Beyond this many changed sectors between two flushes, only some subsets are tried. */
#define EXHAUSTIVE 6

struct sector {
	u32 block;
	size_t offset;
	const u8 *data;
};

/* The writes between two flushes. */
struct epoch {
	struct sector *written, *changed;
	size_t nr_written, nr_changed;
};

static void add_write(struct epoch *epoch, const struct disk_event *write, size_t size)
{
	for (size_t offset = 0; offset < PR_BLOCK_SIZE; offset += size) {
		struct sector sector = { write->block, offset, write->after + offset };

		epoch->written[epoch->nr_written++] = sector;
		if (memcmp(write->before + offset, sector.data, size))
			epoch->changed[epoch->nr_changed++] = sector;
	}
}

static size_t nr_subsets(size_t sectors)
{
	return sectors <= EXHAUSTIVE ? BIT(sectors) : 3 * sectors + 1;
}

/* Of many sectors: each alone, all but each, and each number of first ones. */
static bool is_in_subset(size_t sectors, size_t subset, size_t sector)
{
	if (sectors <= EXHAUSTIVE)
		return subset & BIT(sector);
	if (subset < 2 * sectors)
		return (sector == subset / 2) == subset % 2;
	return sector < subset - 2 * sectors;
}

static void land(const struct power_cuts *cuts, const struct epoch *epoch, size_t subset)
{
	for (size_t i = 0; i < epoch->nr_changed; i++) {
		const struct sector *sector = &epoch->changed[i];

		if (is_in_subset(epoch->nr_changed, subset, i))
			disk_put(sector->block, sector->offset, sector->data, cuts->sector);
	}
}

static void try(struct power_cuts *cuts, const struct epoch *epoch, size_t subset,
		const struct sector *ruined, size_t nr_ruined)
{
	size_t start = disk.nr_events;

	land(cuts, epoch, subset);
	for (size_t i = 0; i < nr_ruined; i++)
		disk_damage(ruined[i].block, ruined[i].offset, cuts->sector, DAMAGE_NOISE);
	disk_flush();
	cuts->check(cuts);
	cuts->count++;
	disk_roll_back(start);
}

static void cut_epoch(struct power_cuts *cuts, const struct epoch *epoch)
{
	size_t subsets = nr_subsets(epoch->nr_changed);

	for (size_t subset = 0; subset < subsets; subset++)
		try(cuts, epoch, subset, NULL, 0);
	for (size_t i = 0; i < epoch->nr_changed; i++)
		try(cuts, epoch, (5 * i + 1) % subsets, &epoch->changed[i], 1);
	if (cuts->ruins_all && epoch->nr_written)
		try(cuts, epoch, 0, epoch->written, epoch->nr_written);
}

static u8 *copy_block(const u8 *block)
{
	u8 *copy = calloc(1, PR_BLOCK_SIZE);

	return block ? memcpy(copy, block, PR_BLOCK_SIZE) : copy;
}

static void replay(struct power_cuts *cuts, const struct disk_event *events, size_t count)
{
	size_t most = count * PR_BLOCK_SIZE / cuts->sector + 1;
	struct epoch epoch = { calloc(most, sizeof(struct sector)),
			       calloc(most, sizeof(struct sector)) };

	for (size_t first = 0, i = 0; i <= count; i++) {
		if (i < count && events[i].block != DISK_FLUSH) {
			add_write(&epoch, &events[i], cuts->sector);
			continue;
		}
		cuts->after_last_flush = i == count;
		if (epoch.nr_written || i == count)
			cut_epoch(cuts, &epoch);
		for (; first < i; first++)
			disk_put(events[first].block, 0, events[first].after, PR_BLOCK_SIZE);
		if (i < count)
			disk_flush();
		first = i + 1;
		epoch.nr_written = 0;
		epoch.nr_changed = 0;
	}
	free(epoch.written);
	free(epoch.changed);
}

/* Calls cuts->check with each such disk, and leaves the disk as it has found it. */
void cut_the_power(struct power_cuts *cuts)
{
	size_t count = disk.nr_events - cuts->since;
	struct disk_event *events = calloc(count + 1, sizeof(*events));

	for (size_t i = 0; i < count; i++) {
		const struct disk_event *event = &disk.events[cuts->since + i];

		events[i] = (struct disk_event){ event->block, copy_block(event->before),
						 copy_block(event->after) };
	}
	disk_roll_back(cuts->since);
	replay(cuts, events, count);
	for (size_t i = 0; i < count; i++) {
		free(events[i].before);
		free(events[i].after);
	}
	free(events);
}
