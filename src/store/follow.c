// SPDX-License-Identifier: GPL-2.0-only
/* A directory that several servers share: its mark, following its log, and their notes in it. */
#include "store/private.h"

/* Room for over 100,000 logins with names of the usual length. */
#define NOTE_MAX_SIZE (16 * 1024 * 1024)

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

/* Forgets a log that was read beneath the mount point, before the shared file system came. */
void pr_store_check_position(struct pr_store *store)
{
	if (!store->home.settled && pr_home_check(store))
		store->log = (struct pr_log){};
}

/* The file, while what other servers have added to it is read. */
struct pr_tail {
	struct pr_file_source file;
	struct pr_log log;
	bool headers_unread;
	bool has_followed;
};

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
	int ret = pr_log_open(&tail->log, &tail->file.source, diagnosis);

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
	size_t size = tail->file.source.size;

	if (!size)
		return -ENODATA;
	tail->log = *ours;
	tail->headers_unread = sealed && size == 2 * (size_t)ours->span;
	return tail->headers_unread ? 0 : read_headers(tail, ours, diagnosis);
}

void pr_tail_close(struct pr_tail *tail)
{
	pr_source_close(&tail->file);
	kfree(tail);
}

/*
 * A state that is lost takes any file. Fails with -ENODATA if the file says that the state is lost.
 * @sealed says that a living writer has finished with the file.
 */
struct pr_tail *pr_tail_open(const struct pr_store *store, bool sealed,
			     struct pr_diagnosis *diagnosis)
{
	int ret = pr_home_check(store);
	struct pr_tail *tail;

	*diagnosis = (struct pr_diagnosis){ .why = ret == -ENOMEDIUM ? PR_MOVED : PR_UNREADABLE };
	if (ret)
		return ERR_PTR(ret);
	tail = kzalloc(sizeof(*tail), GFP_KERNEL);
	if (!tail)
		return ERR_PTR(-ENOMEM);
	ret = pr_source_open(&tail->file, pr_file_open_log(store->directory, O_RDONLY), false);
	if (ret) {
		kfree(tail);
		return ERR_PTR(ret == -ENODATA ? -EIO : ret);
	}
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
		return pr_log_next(log, &tail->file.source, change, diagnosis);
	if (!pr_log_is_blank_at_end(log, &tail->file.source))
		ret = pr_log_next(log, &tail->file.source, change, diagnosis);
	else if (tail->has_followed)
		return 0;
	if (!ret)
		return read_headers(tail, ours, diagnosis) ?:
			       pr_log_next(log, &tail->file.source, change, diagnosis);
	tail->has_followed = true;
	log->commit_offset = log->end;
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

	if (tail->file.error) {
		diagnosis->why = "out of memory";
		return tail->file.error;
	}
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

	if (store->log.commit_offset >= store->log.end)
		return 0;
	file = pr_file_open_log(store->directory, O_RDONLY);
	if (IS_ERR(file))
		return -EIO;
	ret = pr_file_sync(file) ?: pr_home_check(store);
	pr_file_close(file);
	return ret;
}

/* After a writer's death: marks the file for repair if it left a record torn, or in one copy. */
void pr_store_audit(struct pr_store *store)
{
	struct pr_file_source file;

	if (pr_source_open(&file, pr_file_open(store->directory, PR_STATE_FILE, O_RDONLY), false)) {
		store->stale = true;
		return;
	}
	if (!store->log.span || file.source.size != 2 * (size_t)store->log.span ||
	    pr_log_audit(&store->log, &file.source))
		store->stale = true;
	pr_source_close(&file);
}

static int write_note(struct pr_store *store, const char *name, const struct pr_blob *text,
		      bool sync)
{
	struct file *file;
	int ret = text->size > NOTE_MAX_SIZE ? -EFBIG : pr_home_check(store);

	if (ret)
		return ret;
	pr_home_settle(store);
	file = pr_file_open(store->directory, name, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW);
	if (IS_ERR(file))
		return PTR_ERR(file);
	ret = pr_file_write(file, 0, text->data, text->size);
	if (!ret && sync)
		ret = vfs_fsync(file, true);
	pr_file_close(file);
	return ret;
}

/* A note matters only while its writer lives, so it is not synced. NULL removes it. */
int pr_store_put_note(struct pr_store *store, const char *name, const struct pr_blob *text)
{
	if (text)
		return write_note(store, name, text, false);
	return pr_home_check(store) ?: pr_file_unlink(store->directory, name);
}

/* Replaces a small file beside the log, atomically and durably. */
int pr_store_save_note(struct pr_store *store, const char *name, const struct pr_blob *text)
{
	const char *directory = store->directory, *new = "note.new";
	int ret = write_note(store, new, text, true);

	ret = ret ?: pr_file_rename(directory, new, name);
	return ret ?: pr_file_sync_directory(directory, 0);
}

int pr_store_get_note(const struct pr_store *store, const char *name, struct pr_blob *text)
{
	return pr_home_check(store) ?: pr_file_read(store->directory, name, NOTE_MAX_SIZE, text);
}
