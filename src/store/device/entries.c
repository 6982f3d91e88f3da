// SPDX-License-Identifier: GPL-2.0-only
/*
 * The entries in an image of the directory, and an index of them by name. Nothing here does I/O.
 *
 * An entry is a serial and a name, each with its NUL, the object's number, the block of its head,
 * and its map.
 */
#include "store/device/private.h"

#define ENTRY_FIELDS 12
#define MIN_SLOTS 16

static struct pr_dirent entry_at(const u8 *at)
{
	struct pr_dirent entry = { (const char *)at };

	entry.name = entry.serial + strlen(entry.serial) + 1;
	at = (const u8 *)entry.name + strlen(entry.name) + 1;
	entry.id = get_unaligned_be64(at);
	entry.head = get_unaligned_be32(at + 8);
	entry.map = at + ENTRY_FIELDS;
	entry.end = entry.map + map_size(entry.map);
	return entry;
}

/* Steps @entry, which is zeroed at first, to the next entry of an image that has been indexed. */
bool pr_dirent_next(const struct pr_blob *image, struct pr_dirent *entry)
{
	const u8 *at = entry->end ?: image->data + MIRROR_HEADER;

	if (at == image->data + image->size)
		return false;
	*entry = entry_at(at);
	return true;
}

size_t pr_dirent_size(const struct pr_dirent *entry)
{
	return strlen(entry->serial) + strlen(entry->name) + 2 + ENTRY_FIELDS +
	       map_size(entry->map);
}

/* Encodes @entry at @to, and returns its end. */
u8 *pr_dirent_put(u8 *to, const struct pr_dirent *entry)
{
	to = put_bytes(to, entry->serial, strlen(entry->serial) + 1);
	to = put_bytes(to, entry->name, strlen(entry->name) + 1);
	put_unaligned_be64(entry->id, to);
	put_unaligned_be32(entry->head, to + 8);
	return put_bytes(to + ENTRY_FIELDS, entry->map, map_size(entry->map));
}

bool pr_has_unit(const struct pr_blob *image, const char *serial)
{
	for_each_entry(entry, image) {
		if (!strcmp(entry.serial, serial))
			return true;
	}
	return false;
}

/* Returns the number of entries from @at to @end, or -EUCLEAN if one of them is impossible. */
static int count_valid(const u8 *at, const u8 *end)
{
	int count;

	for (count = 0; at < end; count++) {
		for (int names = 0; names < 2; names++) {
			at = memchr(at, 0, min_t(size_t, end - at, PR_OBJECT_NAME_MAX + 1));
			if (!at)
				return -EUCLEAN;
			at++;
		}
		if (end - at < ENTRY_FIELDS || !get_unaligned_be64(at) ||
		    !pr_extent_is_valid(
			    (struct pr_extent){ get_unaligned_be32(at + 8), HEAD_BLOCKS }))
			return -EUCLEAN;
		at += ENTRY_FIELDS;
		if (!pr_map_is_valid(at, end - at))
			return -EUCLEAN;
		at += map_size(at);
	}
	return count;
}

/* The slot that has the entry of that serial and name, or else the empty one that would get it. */
static u32 *find_slot(const struct pr_index *index, const struct pr_blob *image, const char *serial,
		      const char *name)
{
	for (u32 hash = jhash(name, strlen(name), jhash(serial, strlen(serial), 0));; hash++) {
		u32 *slot = &index->slots[hash & (index->nr_slots - 1)];
		const char *found = (const char *)image->data + *slot;

		if (!*slot || (!strcmp(found, serial) && !strcmp(found + strlen(found) + 1, name)))
			return slot;
	}
}

/*
 * Validates and adds the entries of @image that follow those in @index, which may be zeroed.
 * Returns 0, -EUCLEAN or -ENOMEM.
 */
int pr_index_extend(struct pr_index *index, const struct pr_blob *image)
{
	const u8 *body = image->data + MIRROR_HEADER;
	int more = count_valid(body + index->covered, image->data + image->size);
	u32 nr_slots = index->nr_slots ?: MIN_SLOTS;

	if (more < 0)
		return more;
	while (nr_slots < 2 * (index->count + more))
		nr_slots *= 2;
	if (nr_slots != index->nr_slots) {
		u32 *slots = pr_alloc_large(nr_slots * sizeof(*slots));

		if (!slots)
			return -ENOMEM;
		pr_index_free(index);
		*index = (struct pr_index){ slots, nr_slots };
	}
	for (struct pr_dirent entry = { .end = body + index->covered };
	     pr_dirent_next(image, &entry); index->count++) {
		u32 *slot = find_slot(index, image, entry.serial, entry.name);

		*slot = *slot ?: (const u8 *)entry.serial - image->data;
	}
	index->covered = image->size - MIRROR_HEADER;
	return 0;
}

/* Returns 0 or -ENOMEM. */
int pr_index_copy(struct pr_index *to, const struct pr_index *from)
{
	size_t size = from->nr_slots * sizeof(*from->slots);
	u32 *slots = pr_alloc_large(size);

	if (!slots)
		return -ENOMEM;
	*to = *from;
	to->slots = memcpy(slots, from->slots, size);
	return 0;
}

void pr_index_free(struct pr_index *index)
{
	kvfree(index->slots);
	*index = (struct pr_index){};
}

/* Leaves @found alone if the object has no entry. */
bool pr_index_find(const struct pr_index *index, const struct pr_blob *image,
		   const struct pr_object *object, struct pr_dirent *found)
{
	u32 offset = *find_slot(index, image, object->serial, object->name);

	if (offset)
		*found = entry_at(image->data + offset);
	return offset;
}
