// SPDX-License-Identifier: GPL-2.0-only
/* An open file as a decoder's source. Only the blocks that it last asked for are in memory. */
#include <linux/pagemap.h>

#include "store/private.h"

/* Without readahead, a bad sector fails its own block and no other. */
static int read_around_errors(struct pr_file_source *from, size_t start, size_t size)
{
	invalidate_mapping_pages(from->file->f_mapping, 0, -1);
	from->file->f_mode |= FMODE_RANDOM;
	for (size_t done = 0; done < size; done += PR_BLOCK_SIZE) {
		size_t part = min_t(size_t, size - done, PR_BLOCK_SIZE);
		loff_t block = start + done;
		int ret = pr_file_read_at(from->file, block, from->window + done, part);

		if (ret == -ENOMEM || (ret && from->bad_block >= 0 && from->bad_block != block))
			return ret;
		if (ret) {
			memset(from->window + done, 0xff, part);
			from->bad_block = block;
		}
		cond_resched();
	}
	return 0;
}

static int fill_window(struct pr_file_source *from, size_t start, size_t size)
{
	int ret;

	from->size = 0;
	if (size > from->room) {
		kvfree(from->window);
		from->window = pr_alloc_large(size);
		from->room = from->window ? size : 0;
		if (!from->window)
			return -ENOMEM;
	}
	ret = pr_file_read_at(from->file, start, from->window, size);
	if (ret && ret != -ENOMEM && from->fills_bad_block)
		ret = read_around_errors(from, start, size);
	if (!ret) {
		from->start = start;
		from->size = size;
	}
	return ret;
}

static const u8 *read_file(struct pr_source *source, size_t offset, size_t size)
{
	struct pr_file_source *from = container_of(source, struct pr_file_source, source);
	size_t start = round_down(offset, PR_BLOCK_SIZE);
	size_t end = min_t(size_t, round_up(offset + size, PR_BLOCK_SIZE), source->size);
	int ret = from->error;

	if (!ret && (offset < from->start || offset + size > from->start + from->size))
		ret = fill_window(from, start, end - start);
	if (ret == -ENOMEM || from->fills_bad_block)
		from->error = ret;
	return ret ? NULL : from->window + (offset - from->start);
}

/**
 * pr_source_open() - make a source of an open file
 * @from: the source, which pr_source_close() must end unless this fails
 * @file: the source takes it over, even if this fails; an error pointer is passed on
 * @fills_bad_block: one block that cannot be read is given as all ones, and a second is fatal
 *
 * Return: 0; -EFBIG if no state file is so large; or another negative errno.
 */
int pr_source_open(struct pr_file_source *from, struct file *file, bool fills_bad_block)
{
	loff_t size;

	if (IS_ERR(file))
		return PTR_ERR(file);
	size = pr_file_size(file);
	if (size < 0 || size > PR_FILE_MAX_SIZE) {
		pr_file_close(file);
		return size < 0 ? size : -EFBIG;
	}
	*from = (struct pr_file_source){ .source = { read_file, size },
					 .file = file,
					 .bad_block = -1,
					 .fills_bad_block = fills_bad_block };
	return 0;
}

/**
 * pr_source_close() - close the file, and free what was read of it
 * @from: the source; its @error and @bad_block can still be read
 */
void pr_source_close(struct pr_file_source *from)
{
	pr_file_close(from->file);
	kvfree(from->window);
}
