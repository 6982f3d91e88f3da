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

/* The file, while what other servers have added to it is read. */
struct pr_tail {
	struct pr_source source;
	struct file *file;
	struct pr_log log;
	u8 *part; /* what was read last */
	bool headers_unread;
	bool has_followed;
};

static const u8 *read_part(struct pr_source *source, size_t offset, size_t size)
{
	struct pr_tail *tail = container_of(source, struct pr_tail, source);

	kvfree(tail->part);
	tail->part = kvmalloc(size, GFP_KERNEL);
	if (!tail->part || pr_file_read_at(tail->file, offset, tail->part, size))
		return NULL;
	return tail->part;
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

static int read_headers(struct pr_tail *tail, const struct pr_log *ours,
			struct pr_diagnosis *diagnosis)
{
	int ret = pr_log_open(&tail->log, &tail->source, diagnosis);

	tail->headers_unread = false;
	if (ret)
		return ret;
	diagnosis->why = "the file was replaced by one with another history";
	if (diagnosis->version != PR_FORMAT_VERSION || (ours->id && !find_place(&tail->log, ours)))
		return -ESTALE;
	return 0;
}

static int open_tail(struct pr_tail *tail, const struct pr_log *ours, bool sealed,
		     struct pr_diagnosis *diagnosis)
{
	loff_t size = pr_file_size(tail->file);

	if (size <= 0)
		return size ? -EIO : -ENODATA;
	tail->source = (struct pr_source){ read_part, size };
	tail->log = *ours;
	tail->headers_unread = sealed && size == 2 * (loff_t)ours->span;
	return tail->headers_unread ? 0 : read_headers(tail, ours, diagnosis);
}

void pr_tail_close(struct pr_tail *tail)
{
	pr_file_close(tail->file);
	kvfree(tail->part);
	kfree(tail);
}

/*
 * A state that is lost takes any file. Fails with -ENODATA if the file says that the state is lost.
 * @sealed says that a living writer has finished with the file.
 */
struct pr_tail *pr_tail_open(const struct pr_store *store, bool sealed,
			     struct pr_diagnosis *diagnosis)
{
	struct file *file = pr_file_open_log(store->directory, O_RDONLY);
	struct pr_tail *tail;
	int ret;

	*diagnosis = (struct pr_diagnosis){ .why = "it cannot be read" };
	if (IS_ERR(file))
		return PTR_ERR(file) == -ENODATA ? ERR_PTR(-EIO) : ERR_CAST(file);
	tail = kzalloc(sizeof(*tail), GFP_KERNEL);
	if (!tail) {
		pr_file_close(file);
		return ERR_PTR(-ENOMEM);
	}
	tail->file = file;
	ret = open_tail(tail, &store->log, sealed, diagnosis);
	if (!ret)
		return tail;
	pr_tail_close(tail);
	return ERR_PTR(ret);
}

/* A record's checksum ties it to its file, so one that is where ours end spares us the headers. */
static int next_record(struct pr_tail *tail, const struct pr_log *ours, struct pr_change *change,
		       struct pr_diagnosis *diagnosis)
{
	struct pr_log *log = &tail->log;
	int ret = 0;

	if (!tail->headers_unread)
		return pr_log_next(log, &tail->source, change, diagnosis);
	if (!pr_log_is_blank_at_end(log, &tail->source))
		ret = pr_log_next(log, &tail->source, change, diagnosis);
	else if (tail->has_followed)
		return 0;
	if (!ret)
		return read_headers(tail, ours, diagnosis) ?:
			       pr_log_next(log, &tail->source, change, diagnosis);
	tail->has_followed = true;
	log->sealed = log->end;
	return ret;
}

/*
 * Stages the next change that another server has saved, and returns 1, or 0 if there is none. The
 * caller must publish it.
 */
int pr_store_follow(struct pr_store *store, struct pr_tail *tail, struct pr_change *change,
		    struct pr_diagnosis *diagnosis)
{
	int ret = next_record(tail, &store->log, change, diagnosis);

	if (ret >= 0) {
		store->log = tail->log;
		store->stale = false;
		store->keep_as = NULL;
	}
	return ret;
}

/* A server that has died before its seal may have died before its flush too. */
int pr_store_adopt(const struct pr_store *store)
{
	struct file *file;
	int ret;

	if (store->log.sealed >= store->log.end)
		return 0;
	file = pr_file_open_log(store->directory, O_RDONLY);
	if (IS_ERR(file))
		return -EIO;
	ret = pr_file_sync(file);
	pr_file_close(file);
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
