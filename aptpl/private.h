/* SPDX-License-Identifier: GPL-2.0-only */
/* Files and directories. For workers only, so that paths and rights are the system's. */
#ifndef PR_APTPL_PRIVATE_H
#define PR_APTPL_PRIVATE_H

#include <linux/fs.h>
#include <linux/gfs2_ondisk.h>

#include "aptpl/aptpl.h"

static inline bool pr_is_gfs2(const struct super_block *sb)
{
	return sb->s_magic == GFS2_MAGIC;
}

/* aptpl/file.c */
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

/* aptpl/source.c */
int pr_source_open(struct pr_file_source *from, struct file *file, bool fills_bad_block);
void pr_source_close(struct pr_file_source *from);

#endif /* PR_APTPL_PRIVATE_H */
