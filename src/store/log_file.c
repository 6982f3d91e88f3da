// SPDX-License-Identifier: GPL-2.0-only
/* A struct pr_log_file that is an ordinary file. */
#include <linux/pagemap.h>

#include "store/private.h"

struct plain_file {
	struct pr_log_file log;
	struct file *file;
};

static struct file *file_of(struct pr_log_file *log)
{
	return container_of(log, struct plain_file, log)->file;
}

static int read_file(struct pr_log_file *log, loff_t offset, void *data, size_t size)
{
	return pr_file_read_at(file_of(log), offset, data, size);
}

static int write_both(struct pr_log_file *log, u32 offset, const void *data, size_t size)
{
	return pr_file_write(file_of(log), offset, data, size) ?:
		       pr_file_write(file_of(log), log->size / 2 + offset, data, size);
}

static int sync_file(struct pr_log_file *log)
{
	return pr_file_sync(file_of(log));
}

static void stop_readahead(struct pr_log_file *log)
{
	invalidate_mapping_pages(file_of(log)->f_mapping, 0, -1);
	file_of(log)->f_mode |= FMODE_RANDOM;
}

static void close_file(struct pr_log_file *log)
{
	pr_file_close(file_of(log));
	kfree(container_of(log, struct plain_file, log));
}

/* Takes @file, even if this fails. An error pointer is passed on. */
struct pr_log_file *pr_log_file_of(struct file *file)
{
	static const struct pr_log_file_ops ops = {
		.read = read_file,
		.write_both = write_both,
		.sync = sync_file,
		.stop_readahead = stop_readahead,
		.close = close_file,
	};
	struct plain_file *plain;
	loff_t size;

	if (IS_ERR(file))
		return ERR_CAST(file);
	size = pr_file_size(file);
	plain = size < 0 ? NULL : kmalloc(sizeof(*plain), GFP_KERNEL);
	if (!plain) {
		pr_file_close(file);
		return ERR_PTR(size < 0 ? size : -ENOMEM);
	}
	*plain = (struct plain_file){ { &ops, size }, file };
	return &plain->log;
}
