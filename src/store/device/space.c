// SPDX-License-Identifier: GPL-2.0-only
/*
 * Maps of extents, and the search for free blocks. The device has no record of its free space,
 * which could disagree with the directory: a block is free if no entry of the directory owns it.
 */
#include "store/device/private.h"

bool pr_extent_is_valid(struct pr_extent extent)
{
	return extent.block >= FIRST_OBJECT_BLOCK && extent.block < MAX_BLOCKS && extent.count &&
	       extent.count <= MAX_BLOCKS - extent.block;
}

/* The size of one area. With at most MAX_EXTENTS valid extents, the sum cannot overflow. */
u32 pr_map_blocks(const u8 *map, int area)
{
	u32 blocks = 0;

	for (unsigned int i = 0; i < map_extents(map, area); i++)
		blocks += map_extent(map, area, i).count;
	return blocks;
}

/* Whether the @room bytes at @map begin with a possible map. */
bool pr_map_is_valid(const u8 *map, size_t room)
{
	if (room < MAP_HEADER || map_size(map) > room)
		return false;
	for (int area = 0; area < 2; area++) {
		if (map_extents(map, area) > MAX_EXTENTS)
			return false;
		for (unsigned int i = 0; i < map_extents(map, area); i++) {
			if (!pr_extent_is_valid(map_extent(map, area, i)))
				return false;
		}
	}
	return pr_map_blocks(map, 0) == pr_map_blocks(map, 1) &&
	       pr_map_blocks(map, 0) <= blocks_for(PR_FILE_MAX_SIZE);
}

/* Begins with every block free. Returns 0 or -ENOMEM. */
int pr_space_init(struct pr_space *space, struct pr_device *device)
{
	u32 end = min_t(u64, device->ops->size(device) / PR_BLOCK_SIZE, MAX_BLOCKS);

	space->end = max_t(u32, end, FIRST_OBJECT_BLOCK);
	space->free = space->end - FIRST_OBJECT_BLOCK;
	space->used = pr_alloc_large(BITS_TO_LONGS(space->end) * sizeof(long));
	return space->used ? 0 : -ENOMEM;
}

void pr_space_exit(struct pr_space *space)
{
	kvfree(space->used);
}

/*
 * Notes that @extent has an owner. Returns -EUCLEAN if it has one already. A server that has seen
 * the device grow may have placed it beyond the end that this one knows.
 */
int pr_space_mark(struct pr_space *space, struct pr_extent extent)
{
	u32 end = min_t(u32, extent.block + extent.count, space->end);

	if (extent.block >= end)
		return 0;
	if (find_next_bit(space->used, end, extent.block) < end)
		return -EUCLEAN;
	bitmap_set(space->used, extent.block, end - extent.block);
	space->free -= end - extent.block;
	return 0;
}

/* Takes the start of the first hole that has @wanted blocks, or else all of the largest hole. */
static struct pr_extent take(struct pr_space *space, u32 wanted)
{
	struct pr_extent best = {};
	u32 start, end = FIRST_OBJECT_BLOCK;

	while (best.count < wanted && end < space->end) {
		start = find_next_zero_bit(space->used, space->end, end);
		end = find_next_bit(space->used, min_t(u32, start + wanted, space->end), start);
		if (end - start > best.count)
			best = (struct pr_extent){ start, end - start };
	}
	pr_space_mark(space, best);
	return best;
}

/* Returns 0 or -ENOSPC. */
int pr_space_take_head(struct pr_space *space, u32 *block)
{
	struct pr_extent extent = take(space, HEAD_BLOCKS);

	*block = extent.block;
	return extent.count == HEAD_BLOCKS ? 0 : -ENOSPC;
}

/* Adds @extent to the end of @area, which must be the last area that has any. */
static int add_extent(u8 *map, int area, struct pr_extent extent)
{
	unsigned int count = map_extents(map, area);
	struct pr_extent last = count ? map_extent(map, area, count - 1) : (struct pr_extent){};
	u8 *end = map + map_size(map);

	if (count && last.block + last.count == extent.block) {
		put_unaligned_be32(last.count + extent.count, end - 4);
		return 0;
	}
	if (count == MAX_EXTENTS)
		return -ENOSPC;
	put_unaligned_be32(extent.block, end);
	put_unaligned_be32(extent.count, end + 4);
	put_unaligned_be16(count + 1, map + 2 * area);
	return 0;
}

/*
 * Writes to @to, which has room for MAP_MAX_SIZE bytes, a map whose areas have @blocks each. They
 * begin with the blocks that they have in @from, so nothing moves. @space is needed only for
 * growing. Returns 0 or -ENOSPC.
 */
int pr_map_resize(u8 *to, const u8 *from, u32 blocks, struct pr_space *space)
{
	memset(to, 0, MAP_HEADER);
	for (int area = 0; area < 2; area++) {
		for (u32 i = 0, left = blocks; left; i++) {
			struct pr_extent extent = i < map_extents(from, area) ?
							  map_extent(from, area, i) :
							  take(space, left);

			extent.count = min_t(u32, extent.count, left);
			if (!extent.count || add_extent(to, area, extent))
				return -ENOSPC;
			left -= extent.count;
		}
	}
	return 0;
}
