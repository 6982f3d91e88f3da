// SPDX-License-Identifier: GPL-2.0-only
/* A struct pr_source that reads an open file, buffering only the blocks of the last request. */
#include "store/private.h"

/* A log of up to this size can be read at once. */
#define SMALL_LOG (128 * 1024)

/*
 * Retries a failed read block by block and without readahead, so that a bad sector fails only its
 * own block. One bad block per file is filled with ones, which the decoder sees as damage, and so
 * is any number once the decoder has the whole state.
 */
static int read_around_errors(struct pr_file_source *from, size_t start, size_t size)
{
	if (from->file->ops->stop_readahead)
		from->file->ops->stop_readahead(from->file);
	for (size_t done = 0; done < size; done += PR_BLOCK_SIZE) {
		size_t part = min_t(size_t, size - done, PR_BLOCK_SIZE);
		loff_t block = start + done;
		int ret = from->file->ops->read(from->file, block, from->window + done, part);

		if (ret == -ENOMEM)
			return ret;
		if (ret && !from->source.dispensable) {
			if (from->bad_block >= 0 && from->bad_block != block)
				return ret;
			from->bad_block = block;
		}
		if (ret)
			memset(from->window + done, 0xff, part);
		cond_resched();
	}
	return 0;
}

static int fill_window(struct pr_file_source *from, size_t start, size_t size, bool around_errors)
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
	ret = from->file->ops->read(from->file, start, from->window, size);
	if (ret && ret != -ENOMEM && around_errors)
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

	if (from->reads_at_once && source->size <= SMALL_LOG) {
		from->reads_at_once = false;
		fill_window(from, 0, source->size, false);
	}
	if (!ret && (offset < from->start || offset + size > from->start + from->size))
		ret = fill_window(from, start, end - start, from->fills_bad_block);
	if (ret == -ENOMEM || from->fills_bad_block)
		from->error = ret;
	return ret ? NULL : from->window + (offset - from->start);
}

/* As pr_source_open(), for a file of a possible size that stays open after pr_source_return(). */
void pr_source_borrow(struct pr_file_source *from, struct pr_log_file *file, bool fills_bad_block)
{
	*from = (struct pr_file_source){ .source = { read_file, file->size },
					 .file = file,
					 .bad_block = -1,
					 .fills_bad_block = fills_bad_block,
					 .reads_at_once = fills_bad_block };
}

void pr_source_return(struct pr_file_source *from)
{
	kvfree(from->window);
}

/**
 * pr_source_open() - set up a source that reads an open file
 * @from: the source; after success, release it with pr_source_close()
 * @file: the file, which the source owns even if this fails; or an error pointer, which is returned
 * @fills_bad_block: tolerate one unreadable block, which then reads as all ones. A second one fails
 *     that read and all later ones.
 *
 * Context: Process context. May sleep.
 * Return: 0; -EFBIG if the file is too large to be a state file; or another negative errno.
 */
int pr_source_open(struct pr_file_source *from, struct pr_log_file *file, bool fills_bad_block)
{
	if (IS_ERR(file))
		return PTR_ERR(file);
	if (file->size > PR_FILE_MAX_SIZE) {
		file->ops->close(file);
		return -EFBIG;
	}
	pr_source_borrow(from, file, fills_bad_block);
	return 0;
}

/**
 * pr_source_close() - close a source's file and free its buffer
 * @from: the source; its ->error and ->bad_block remain valid
 *
 * Context: Process context. May sleep.
 */
void pr_source_close(struct pr_file_source *from)
{
	from->file->ops->close(from->file);
	pr_source_return(from);
}
