// SPDX-License-Identifier: GPL-2.0-only
/* A directory that several servers share: its mark, following its log, and their notes in it. */
#include "aptpl/private.h"

/* Returns 1 if the directory is a cluster's, and 0 if not. */
int pr_store_is_marked(const struct pr_store *store)
{
	const char *directory = store->directory;
	int ret = pr_file_exists(directory, strrchr(directory, '/') - directory, PR_CLUSTER_MARK);

	/* A single server's directory may be a link into a cluster's. */
	if (ret || store->shared)
		return ret;
	return pr_file_exists(directory, strlen(directory), "../" PR_CLUSTER_MARK);
}

struct open_file {
	struct pr_source source;
	struct file *file;
	u8 *bytes;
};

static const u8 *read_part(struct pr_source *source, size_t offset, size_t size)
{
	struct open_file *open = container_of(source, struct open_file, source);

	kvfree(open->bytes);
	open->bytes = kvmalloc(size, GFP_KERNEL);
	if (!open->bytes || pr_file_read_at(open->file, offset, open->bytes, size))
		return NULL;
	return open->bytes;
}

/* Moves @log, which has just been opened, to where @ours is. Fails if a change lies between. */
static bool find_place(struct pr_log *log, const struct pr_log *ours)
{
	if (log->id == ours->id) {
		log->end = ours->end;
		log->sequence = ours->sequence;
	} else if (log->history == ours->history && log->first == ours->sequence) {
		/* A compaction, whose snapshot would tell us nothing. */
		log->end = log->start;
		log->sequence = log->first;
	} else {
		return log->first - ours->sequence <= 1;
	}
	return log->end <= log->span;
}

static int follow(struct pr_log *log, const struct pr_log *ours, struct pr_source *source,
		  struct pr_change *change, struct pr_diagnosis *diagnosis)
{
	int ret = source->size ? pr_log_open(log, source, diagnosis) : -ENODATA;

	if (ret)
		return ret;
	diagnosis->why = "the file was replaced by one with another history";
	if (diagnosis->version != PR_FORMAT_VERSION || (ours && !find_place(log, ours)))
		return -ESTALE;
	return pr_log_next(log, source, change, diagnosis);
}

/*
 * Stages the next change that another server has saved, and returns 1, or 0 if there is none. The
 * caller must publish it. A state that is @lost takes any file. Fails with -ENODATA if the file says
 * that the state is lost.
 */
int pr_store_follow(struct pr_store *store, struct pr_change *change, bool lost,
		    struct pr_diagnosis *diagnosis)
{
	struct open_file open = { .source.read = read_part };
	struct pr_log log;
	loff_t size;
	int ret;

	*diagnosis = (struct pr_diagnosis){ .why = "it cannot be read" };
	open.file = pr_file_open(store->directory, PR_STATE_FILE, O_RDONLY);
	if (IS_ERR(open.file))
		return PTR_ERR(open.file) == -ENODATA ? -EIO : PTR_ERR(open.file);
	size = pr_file_size(open.file);
	open.source.size = size;
	ret = size < 0 ? -EIO :
			 follow(&log, lost ? NULL : &store->log, &open.source, change, diagnosis);
	pr_file_close(open.file);
	kvfree(open.bytes);
	if (ret >= 0) {
		store->log = log;
		store->stale = false;
		store->keep_as = NULL;
	}
	return ret;
}

/* After a writer's death: marks the file for repair if it left a record torn, or in one copy. */
void pr_store_audit(struct pr_store *store)
{
	struct pr_blob file;

	if (pr_file_read(store->directory, PR_STATE_FILE, &file) < 0) {
		store->stale = true;
		return;
	}
	if (file.size != 2 * (size_t)store->log.span || pr_log_audit(&store->log, file.data))
		store->stale = true;
	kvfree(file.data);
}

/* A note matters only while its writer lives, so it is not synced. NULL removes it. */
int pr_store_put_note(const struct pr_store *store, const char *name, const struct pr_blob *text)
{
	struct file *file;
	int ret;

	if (!text)
		return pr_file_unlink(store->directory, name);
	file = pr_file_open(store->directory, name, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = pr_file_write(file, 0, text->data, text->size);
	pr_file_close(file);
	return ret;
}

int pr_store_get_note(const struct pr_store *store, const char *name, struct pr_blob *text)
{
	int ret = pr_file_read(store->directory, name, text);

	if (ret > 0)
		kvfree(text->data);
	return ret > 0 ? -EIO : ret;
}
