/* SPDX-License-Identifier: GPL-2.0-only */
/* Files and directories. For workers only, so that paths and rights are the system's. */
#ifndef PR_STORE_PRIVATE_H
#define PR_STORE_PRIVATE_H

#include <linux/fs.h>
#include <linux/gfs2_ondisk.h>
#include <linux/path.h>

#include "store/store.h"

static inline bool pr_is_gfs2(const struct super_block *sb)
{
	return sb->s_magic == GFS2_MAGIC;
}

/* store/file.c */
int pr_file_find(const char *name, unsigned int flags, struct path *path);
struct file *pr_file_open(const char *directory, const char *name, int flags);
struct file *pr_file_open_log(const char *directory, int flags);
struct file *pr_file_open_existing(const char *directory, const char *name);
bool pr_file_sees_root(void);
int pr_file_exists(const char *directory, int length, const char *name);
void pr_file_close(struct file *file);
loff_t pr_file_size(struct file *file);
int pr_file_write(struct file *file, loff_t offset, const void *data, size_t size);
int pr_file_read_at(struct file *file, loff_t offset, void *data, size_t size);
int pr_file_sync(struct file *file);
int pr_file_read(const char *directory, const char *name, size_t most, struct pr_blob *blob);
int pr_file_rename(const char *directory, const char *from, const char *to);
int pr_file_link(const char *directory, const char *from, const char *to);
int pr_file_unlink(const char *directory, const char *name);
int pr_file_sync_directory(const char *directory, int parents);
int pr_file_make_directory(const char *directory);

/**
 * struct pr_file_source - an open file that a decoder reads
 * @source: what the decoder is given
 * @file: the file
 * @window: the blocks that were read last
 * @room: the size of that buffer
 * @start: their offset in the file
 * @size: their size
 * @bad_block: the offset of the block that was filled with ones, or -1
 * @error: why no more can be read. It overrules what the decoder makes of the missing bytes.
 * @fills_bad_block: see pr_source_open()
 */
struct pr_file_source {
	struct pr_source source;
	struct file *file;
	u8 *window;
	size_t room;
	size_t start;
	size_t size;
	loff_t bad_block;
	int error;
	bool fills_bad_block;
};

/* store/source.c */
int pr_source_open(struct pr_file_source *from, struct file *file, bool fills_bad_block);
void pr_source_close(struct pr_file_source *from);

/**
 * struct pr_site - a directory, which need not exist yet. It keeps its file system mounted.
 * @path: the directory, or the nearest one above it that exists
 * @rest: the part of its name below @path
 * @place: its identity, which making or removing it does not change
 */
struct pr_site {
	struct path path;
	const char *rest;
	struct pr_place place;
};

/* store/place.c */
int pr_site_find(struct pr_site *site, const char *directory, size_t length);
void pr_site_put(struct pr_site *site);
bool pr_same_place(const struct pr_place *a, const struct pr_place *b);
void pr_tidy_path(char *path);

/* store/fstab.c */
int pr_fstab_awaits_mount(const struct pr_site *site, const char *directory, bool with_noauto);

/* store/reminder.c */
int pr_reminder_leave(const struct pr_site *site, const char *name);
int pr_reminder_find(const struct pr_site *site, const char *name,
		     const struct timespec64 *arrival);

/* store/home.c */
#define PR_MOVED "its file system has been unmounted, covered or replaced: mount it as it was"

/* What a read of the state holds from pr_home_approach() to pr_home_leave(). */
struct pr_visit {
	struct pr_site unit;
	struct pr_site root;
};

void pr_home_init(struct pr_store *store);
void pr_home_exit(struct pr_store *store);
int pr_home_approach(struct pr_store *store, struct pr_visit *visit, const char **why);
int pr_home_adopt(struct pr_store *store, const struct pr_visit *visit, bool has_file);
void pr_home_leave(struct pr_visit *visit);
void pr_home_settle(struct pr_store *store);
int pr_home_hold(const struct pr_store *store, struct pr_site *site);
int pr_home_check(const struct pr_store *store);

#endif /* PR_STORE_PRIVATE_H */
