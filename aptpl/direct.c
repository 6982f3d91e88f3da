// SPDX-License-Identifier: GPL-2.0-only
/*
 * The log's small reads and writes, which on GFS2 go around the page cache. There a cached write
 * takes the file's lock from every other server, and a cached read takes it back: a flush of the
 * journal and a wait each time. Servers that use direct I/O share that lock, and keep it. GFS2 keeps
 * the two kinds coherent, so anything larger, and any other reader, may use the cache.
 */
#include <linux/blkdev.h>
#include <linux/gfs2_ondisk.h>
#include <linux/uio.h>

#include "aptpl/private.h"
#include "compat/vfs.h"

#define MOST_DIRECT (4 * PR_BLOCK_SIZE)

static bool is_on_gfs2(const struct file *file)
{
	return file_inode(file)->i_sb->s_magic == GFS2_MAGIC;
}

/* GFS2 allows it for any file but one whose data it journals. */
static bool goes_direct(const struct file *file, size_t size)
{
	return is_on_gfs2(file) && file->f_mode & FMODE_CAN_ODIRECT && size <= MOST_DIRECT &&
	       IS_ALIGNED(i_size_read(file_inode(file)), PR_BLOCK_SIZE);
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

/* Reads each block of the range, and copies it to @into or writes it back with @from in it. */
static int move(struct file *file, loff_t offset, u8 *into, const u8 *from, size_t size)
{
	struct page *page = alloc_page(GFP_KERNEL);
	int ret = 0;

	if (!page)
		return -ENOMEM;
	for (size_t done = 0, part; done < size && !ret; done += part) {
		loff_t block = round_down(offset + done, PR_BLOCK_SIZE);
		size_t skip = offset + done - block;

		part = min(size - done, PR_BLOCK_SIZE - skip);
		ret = move_block(file, READ, block, page);
		if (!ret && into) {
			memcpy(into + done, page_address(page) + skip, part);
		} else if (!ret) {
			memcpy(page_address(page) + skip, from + done, part);
			ret = move_block(file, WRITE, block, page);
		}
	}
	__free_page(page);
	return ret;
}

int pr_direct_read(struct file *file, loff_t offset, void *data, size_t size)
{
	if (!goes_direct(file, size))
		return pr_file_read_at(file, offset, data, size);
	return move(file, offset, data, NULL, size);
}

/* Within the file's size. */
int pr_direct_write(struct file *file, loff_t offset, const void *data, size_t size)
{
	if (!goes_direct(file, size))
		return pr_file_write(file, offset, data, size);
	return move(file, offset, NULL, data, size);
}

/* GFS2 flushes the disk's cache only with its journal, which a write in place does not touch. */
int pr_direct_sync(struct file *file)
{
	int ret = vfs_fsync(file, true);

	return ret || !is_on_gfs2(file) ? ret : blkdev_issue_flush(file_inode(file)->i_sb->s_bdev);
}
