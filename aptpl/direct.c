// SPDX-License-Identifier: GPL-2.0-only
/*
 * The log's small reads and writes, which on GFS2 go around the page cache. There a cached write
 * takes the file's lock from every other server, and a cached read takes it back: a flush of the
 * journal and a wait each time. Servers that use direct I/O share that lock, and keep it. GFS2 keeps
 * the two kinds coherent, so anything larger, and any other reader, may use the cache.
 */
#include <linux/blkdev.h>
#include <linux/uio.h>

#include "aptpl/private.h"
#include "compat/vfs.h"

#define MOST_DIRECT (4 * PR_BLOCK_SIZE)
/* Each copy's header, and each copy's end. */
#define KEPT_BLOCKS 4

struct kept_block {
	struct page *page;
	loff_t offset;
	bool valid;
};

/* An open state file. It does not see what others write to a block that it has kept. */
struct pr_direct {
	struct file *file;
	/* As the disk has them. The latest in use comes first. */
	struct kept_block kept[KEPT_BLOCKS];
};

struct pr_direct *pr_direct_open(const char *directory, int flags)
{
	struct file *file = pr_file_open(directory, PR_STATE_FILE, flags);
	struct pr_direct *direct;

	if (IS_ERR(file))
		return ERR_CAST(file);
	direct = kzalloc(sizeof(*direct), GFP_KERNEL);
	if (!direct) {
		pr_file_close(file);
		return ERR_PTR(-ENOMEM);
	}
	direct->file = file;
	return direct;
}

void pr_direct_close(struct pr_direct *direct)
{
	for (int i = 0; i < KEPT_BLOCKS; i++) {
		if (direct->kept[i].page)
			__free_page(direct->kept[i].page);
	}
	pr_file_close(direct->file);
	kfree(direct);
}

loff_t pr_direct_size(struct pr_direct *direct)
{
	return pr_file_size(direct->file);
}

/* GFS2 allows it for any file but one whose data it journals. */
static bool goes_direct(const struct file *file, size_t size)
{
	return pr_is_gfs2(file_inode(file)->i_sb) && file->f_mode & FMODE_CAN_ODIRECT &&
	       size <= MOST_DIRECT && IS_ALIGNED(i_size_read(file_inode(file)), PR_BLOCK_SIZE);
}

static int move_block(struct file *file, int direction, loff_t offset, struct page *page)
{
	struct bio_vec vector = { .bv_page = page, .bv_len = PR_BLOCK_SIZE };
	struct iov_iter iter;
	struct kiocb request;
	ssize_t moved;

	iov_iter_bvec(&iter, direction, &vector, 1, PR_BLOCK_SIZE);
	init_sync_kiocb(&request, file);
	request.ki_pos = offset;
	request.ki_flags |= IOCB_DIRECT;
	if (direction == WRITE) {
		file_start_write(file);
		moved = file->f_op->write_iter(&request, &iter);
		file_end_write(file);
	} else {
		moved = file->f_op->read_iter(&request, &iter);
	}
	return moved == PR_BLOCK_SIZE ? 0 : moved < 0 ? moved : -EIO;
}

/* Makes the block at @offset the first of those that are kept. */
static int fetch(struct pr_direct *direct, loff_t offset)
{
	struct kept_block *kept = direct->kept;
	int ret, at = 0;

	while (at < KEPT_BLOCKS - 1 && !(kept[at].valid && kept[at].offset == offset))
		at++;
	for (; at; at--)
		swap(kept[at], kept[at - 1]);
	if (kept->valid && kept->offset == offset)
		return 0;
	kept->page = kept->page ?: alloc_page(GFP_KERNEL);
	ret = kept->page ? move_block(direct->file, READ, offset, kept->page) : -ENOMEM;
	kept->offset = offset;
	kept->valid = !ret;
	return ret;
}

/* Copies each block of the range to @into, or writes it back with @from in it. */
static int move(struct pr_direct *direct, loff_t offset, u8 *into, const u8 *from, size_t size)
{
	struct kept_block *first = direct->kept;
	int ret = 0;

	for (size_t done = 0, part; done < size && !ret; done += part) {
		loff_t block = round_down(offset + done, PR_BLOCK_SIZE);
		size_t skip = offset + done - block;

		part = min(size - done, PR_BLOCK_SIZE - skip);
		ret = fetch(direct, block);
		if (!ret && into) {
			memcpy(into + done, page_address(first->page) + skip, part);
		} else if (!ret) {
			memcpy(page_address(first->page) + skip, from + done, part);
			ret = move_block(direct->file, WRITE, block, first->page);
			first->valid = !ret;
		}
	}
	return ret;
}

int pr_direct_read(struct pr_direct *direct, loff_t offset, void *data, size_t size)
{
	if (!goes_direct(direct->file, size))
		return pr_file_read_at(direct->file, offset, data, size);
	return move(direct, offset, data, NULL, size);
}

/* Within the file's size. */
int pr_direct_write(struct pr_direct *direct, loff_t offset, const void *data, size_t size)
{
	if (goes_direct(direct->file, size))
		return move(direct, offset, NULL, data, size);
	for (int i = 0; i < KEPT_BLOCKS; i++)
		direct->kept[i].valid = false;
	return pr_file_write(direct->file, offset, data, size);
}

/* GFS2 flushes the disk's cache only with its journal, which a write in place does not touch. */
int pr_direct_sync(struct pr_direct *direct)
{
	struct file *file = direct->file;
	struct super_block *sb = file_inode(file)->i_sb;
	int ret = vfs_fsync(file, true);

	return ret || !pr_is_gfs2(sb) ? ret : blkdev_issue_flush(sb->s_bdev);
}
