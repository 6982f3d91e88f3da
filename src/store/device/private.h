/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the state device's format share. All offsets here count blocks. */
#ifndef PR_STORE_DEVICE_PRIVATE_H
#define PR_STORE_DEVICE_PRIVATE_H

#include "store/device/device.h"

/* The device begins with two zones. Each has a superblock, a challenge block and a directory. */
#define ZONE_BLOCKS 1024
#define CHALLENGE_BLOCK 1
#define DIRECTORY_BLOCK 2
#define DIRECTORY_BLOCKS (ZONE_BLOCKS - DIRECTORY_BLOCK)
#define FIRST_OBJECT_BLOCK (2 * ZONE_BLOCKS)
/* No more than the first 64 GiB are used, which bounds the bitmap of free blocks. */
#define MAX_BLOCKS (1U << 24)
/* Only the records of units that exist may take the last of the free blocks. */
#define RESERVED_BLOCKS 256
#define HEAD_BLOCKS 2
#define MAX_TEXT_SIZE (16 * 1024 * 1024)

#define MIRROR_HEADER 16
#define MAX_DIRECTORY (bytes_of(DIRECTORY_BLOCKS) - MIRROR_HEADER)
#define MAX_EXTENTS 240
#define MAP_HEADER 4
#define EXTENT_SIZE 8
#define MAP_MAX_SIZE (MAP_HEADER + 2 * MAX_EXTENTS * EXTENT_SIZE)

static inline u32 blocks_for(size_t bytes)
{
	return DIV_ROUND_UP(bytes, PR_BLOCK_SIZE);
}

static inline size_t bytes_of(u32 blocks)
{
	return (size_t)blocks * PR_BLOCK_SIZE;
}

static inline u8 *put_bytes(u8 *to, const void *from, size_t size)
{
	memcpy(to, from, size);
	return to + size;
}

static inline bool is_log(const char *name)
{
	return !strcmp(name, PR_STATE_FILE);
}

static inline int transfer(struct pr_device *device, u32 block, u32 count, u8 *data, bool write)
{
	struct pr_io io = { block, count, data };

	device->ops->transfer(device, &io, 1, write);
	return io.error;
}

/**
 * struct pr_mirror - a record in two copies. Each is a checksum, a length, a generation and a body.
 * @device: that has it
 * @uuid: the device's; the checksum covers it
 * @id: of its object, or 0 for the directory; the checksum covers it too
 * @block: where each copy begins
 * @max_blocks: of each copy
 * @image: the newest sound copy, padded to whole blocks; its size is that of the header and body
 * @current_copy: which copies are known to equal @image
 * @skipped: how many generations the next write passes over
 */
struct pr_mirror {
	struct pr_device *device;
	const u8 *uuid;
	u64 id;
	u32 block[2];
	u32 max_blocks;
	struct pr_blob image;
	bool current_copy[2];
	u32 skipped;
};

static inline u64 mirror_generation(const struct pr_mirror *mirror)
{
	return mirror->image.data ? get_unaligned_be64(mirror->image.data + 8) : 0;
}

static inline bool mirror_is_whole(const struct pr_mirror *mirror)
{
	return mirror->current_copy[0] && mirror->current_copy[1];
}

/* mirror.c */
u32 pr_device_checksum(const u8 *uuid, u64 id, const u8 *data, size_t size);
bool pr_mirror_is_first_and_empty(const u8 *header);
int pr_mirror_read_first_blocks(const struct pr_mirror *mirror, u8 *blocks, int *errors);
int pr_mirror_read(struct pr_mirror *mirror);
int pr_mirror_repair(struct pr_mirror *mirror);
int pr_mirror_write(struct pr_mirror *mirror, struct pr_blob image, bool durable, bool *visible);
void pr_mirror_free(struct pr_mirror *mirror);

/* Returns an image with room for a body of @size bytes, or one with no data. */
static inline struct pr_blob mirror_alloc(size_t size)
{
	size += MIRROR_HEADER;
	return (struct pr_blob){ pr_alloc_large(bytes_of(blocks_for(size))), size };
}

/*
 * A map lists the extents of an object's two areas, which are equally large. It is used as it is on
 * the disk: the number of extents in each area, and then each extent's first block and length.
 */
struct pr_extent {
	u32 block;
	u32 count;
};

static inline unsigned int map_extents(const u8 *map, int area)
{
	return get_unaligned_be16(map + 2 * area);
}

static inline size_t map_size(const u8 *map)
{
	return MAP_HEADER + EXTENT_SIZE * (map_extents(map, 0) + map_extents(map, 1));
}

static inline struct pr_extent map_extent(const u8 *map, int area, unsigned int index)
{
	const u8 *at = map + MAP_HEADER + EXTENT_SIZE * (index + (area ? map_extents(map, 0) : 0));

	return (struct pr_extent){ get_unaligned_be32(at), get_unaligned_be32(at + 4) };
}

/**
 * struct pr_space - which blocks are in use
 * @used: a bit for each block before @end
 * @end: the device's size, as this server sees it
 * @free: the number of blocks that are not in use
 */
struct pr_space {
	unsigned long *used;
	u32 end;
	u32 free;
};

/* space.c */
bool pr_extent_is_valid(struct pr_extent extent);
bool pr_map_is_valid(const u8 *map, size_t room);
u32 pr_map_blocks(const u8 *map, int area);
int pr_space_init(struct pr_space *space, struct pr_device *device);
void pr_space_exit(struct pr_space *space);
int pr_space_mark(struct pr_space *space, struct pr_extent extent);
int pr_space_take_head(struct pr_space *space, u32 *block);
int pr_map_resize(u8 *to, const u8 *from, u32 blocks, struct pr_space *space);

/**
 * struct pr_dirent - one entry of the directory
 * @serial: the unit's
 * @name: the object's
 * @id: its number
 * @head: the block of its head
 * @map: its areas
 * @end: where the entry ends, if it is within an image
 */
struct pr_dirent {
	const char *serial;
	const char *name;
	u64 id;
	u32 head;
	const u8 *map;
	const u8 *end;
};

/* entries.c */
bool pr_dirent_next(const struct pr_blob *image, struct pr_dirent *entry);
size_t pr_dirent_size(const struct pr_dirent *entry);
u8 *pr_dirent_put(u8 *to, const struct pr_dirent *entry);
bool pr_has_unit(const struct pr_blob *image, const char *serial);
int pr_index_extend(struct pr_index *index, const struct pr_blob *image);
int pr_index_copy(struct pr_index *to, const struct pr_index *from);
void pr_index_free(struct pr_index *index);
bool pr_index_find(const struct pr_index *index, const struct pr_blob *image,
		   const struct pr_object *object, struct pr_dirent *found);

#define for_each_entry(entry, image) \
	for (struct pr_dirent entry = {}; pr_dirent_next(image, &entry);)

/**
 * struct pr_directory - the directory, as one task has read it
 * @mirror: its image
 * @index: of that image's first entries. Whoever changes or removes one of those frees it.
 * @as_of: the device's clock at a moment when the image was current
 */
struct pr_directory {
	struct pr_mirror mirror;
	struct pr_index index;
	u64 as_of;
};

/* directory.c */
struct pr_mirror pr_directory_mirror(struct pr_device *device);
int pr_directory_read_locked(struct pr_directory *directory, struct pr_device *device);
void pr_directory_unlock(struct pr_directory *directory, bool sound);
int pr_directory_space(const struct pr_directory *directory, struct pr_space *space);
bool pr_object_recall(struct pr_object *object);
int pr_object_find(struct pr_object *object);

/**
 * struct pr_allocation - a request for an object's space
 * @object: whose. Its number must be that of its entry, or 0 if it has none.
 * @blocks: for each area
 * @map: has room for MAP_MAX_SIZE bytes, and gets the areas
 * @write_first_head: only for an object with no sound head, which then gets a new number. It writes
 *	the content and the head at @id and @block, without a flush, before the entry leads there.
 *	Another task may call it, while this one waits.
 * @visible: optional; is set once readers may find the new entry
 */
struct pr_allocation {
	struct pr_object *object;
	u32 blocks;
	u8 *map;
	int (*write_first_head)(struct pr_allocation *allocation, u64 id, u32 block);
	bool *visible;
};

/* allocate.c */
int pr_object_allocate(struct pr_allocation *allocation);

/* The body of a head: its kind, its area, its size and checksum, its map, and any inline text. */
#define HEAD_KIND MIRROR_HEADER
#define HEAD_AREA (HEAD_KIND + 1)
#define HEAD_SIZE (HEAD_AREA + 1)
#define HEAD_CHECKSUM (HEAD_SIZE + 4)
#define HEAD_MAP (HEAD_CHECKSUM + 4)

static inline struct pr_mirror head_mirror(struct pr_device *device, u64 id, u32 block)
{
	return (struct pr_mirror){ device, device->uuid, id, { block, block + 1 }, 1 };
}

/**
 * struct pr_head - what an open object needs
 * @mirror: its head, which has no image if that is damaged or does not exist
 * @is_known: the head was read, or looked for in its right place, so it may be replaced
 * @patched: one block of each copy, as they were last read or written for a patch; or NULL
 * @patched_index: that block's index within a copy, or U32_MAX
 * @earlier: what @patched was before. A log grows at two places: its records and its events.
 * @earlier_index: likewise
 */
struct pr_head {
	struct pr_mirror mirror;
	bool is_known;
	u8 *patched;
	u32 patched_index;
	u8 *earlier;
	u32 earlier_index;
};

/* NULL unless the object has a sound head. */
static inline const u8 *image_of(const struct pr_object *object)
{
	return object->head ? object->head->mirror.image.data : NULL;
}

static inline const u8 *map_of(const struct pr_object *object)
{
	static const u8 no_areas[MAP_HEADER];

	return image_of(object) ? image_of(object) + HEAD_MAP : no_areas;
}

static inline int area_of(const struct pr_object *object)
{
	return image_of(object) && image_of(object)[HEAD_AREA];
}

/* object.c */
bool pr_head_decode(struct pr_object *object);
void pr_head_drop(struct pr_object *object);
u32 pr_content_checksum(const struct pr_object *object, const u8 *content, size_t size);
int pr_write_copies(struct pr_device *device, const u8 *map, int area, u32 span,
		    struct pr_io range);

#endif /* PR_STORE_DEVICE_PRIVATE_H */
