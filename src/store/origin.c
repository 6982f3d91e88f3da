// SPDX-License-Identifier: GPL-2.0-only
/*
 * Tracks a unit's origin: the file system and directory from which its state was read.
 *
 * If the state's file system is not mounted, its path leads to an empty directory. Taking that for
 * an empty table would let fenced hosts in. So a read first checks for a missing mount, and then
 * records the origin. A save goes to the origin, or fails with -ENOMEDIUM.
 *
 * Every function may sleep, and needs the unit's writer mutex.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/private.h"
#include "compat/vfs.h"

/* Protects the list, and writes to the origins on it. No I/O is done under it. */
static DEFINE_MUTEX(origins_lock);
static LIST_HEAD(origins);

/**
 * pr_origin_init() - set up a store's origin, which is unknown until the first read
 * @store: a store whose directory has been set
 */
void pr_origin_init(struct pr_store *store)
{
	store->origin = (struct pr_origin){ .name = strrchr(store->directory, '/') + 1 };
	mutex_lock(&origins_lock);
	list_add(&store->origin.link, &origins);
	mutex_unlock(&origins_lock);
}

/**
 * pr_origin_exit() - undo pr_origin_init()
 * @store: a store whose directory has not been freed yet
 */
void pr_origin_exit(struct pr_store *store)
{
	mutex_lock(&origins_lock);
	list_del(&store->origin.link);
	mutex_unlock(&origins_lock);
}

static int get_if_same(const struct pr_store *store, struct pr_dir_ref *ref,
		       const struct pr_dir_id *expected)
{
	int ret = pr_dir_ref_get(ref, store->directory, strlen(store->directory));

	if (ret || pr_same_dir(&ref->id, expected))
		return ret;
	pr_dir_ref_put(ref);
	return -ENOMEDIUM;
}

/**
 * pr_origin_get() - check that the unit's path still leads to its origin, and take a reference
 * @store: the unit's store
 * @ref: on success, a reference that keeps the file system mounted until pr_dir_ref_put()
 *
 * The reference does not prevent a lazy unmount or a new mount on top, so a save checks again when
 * it is done.
 *
 * Return: 0; -ENOMEDIUM if the path leads elsewhere or the origin is unknown; or -ENOMEM.
 */
int pr_origin_get(const struct pr_store *store, struct pr_dir_ref *ref)
{
	int ret = store->origin.known ? get_if_same(store, ref, &store->origin.unit) : -ENOMEDIUM;

	return ret && ret != -ENOMEM ? -ENOMEDIUM : ret;
}

/**
 * pr_origin_check() - check that the unit's path still leads to its origin
 * @store: the unit's store
 *
 * Return: as pr_origin_get().
 */
int pr_origin_check(const struct pr_store *store)
{
	struct pr_dir_ref ref;
	int ret = pr_origin_get(store, &ref);

	if (!ret)
		pr_dir_ref_put(&ref);
	return ret;
}

/**
 * pr_origin_make_final() - forbid a change of origin, because the unit has written there
 * @store: the unit's store
 */
void pr_origin_make_final(struct pr_store *store)
{
	mutex_lock(&origins_lock);
	store->origin.final = true;
	mutex_unlock(&origins_lock);
}

/*
 * Returns 1 and the time at which the state file was created or last written, whichever is later;
 * or 0 if there is no file. Its ctime would not do, since chown and chmod change that too.
 */
static int get_state_time(const struct pr_store *store, struct timespec64 *state_time)
{
	struct file *file = pr_file_open(store->directory, PR_STATE_FILE, O_RDONLY);
	struct kstat status;
	int ret;

	if (IS_ERR(file))
		return 0;
	ret = vfs_getattr(&file->f_path, &status, STATX_MTIME | STATX_BTIME, AT_STATX_SYNC_AS_STAT);
	pr_file_close(file);
	if (ret)
		return 0;
	*state_time = status.mtime;
	if ((status.result_mask & STATX_BTIME) && timespec64_compare(&status.btime, state_time) > 0)
		*state_time = status.btime;
	return 1;
}

/*
 * True if state_dir, which is now @root, was on other storage when @origin was recorded. A new
 * mount on top does not count if that unit had no state file beneath it.
 */
static bool has_lost_root(const struct pr_origin *origin, const struct pr_dir_id *root)
{
	return origin->known && !pr_same_dir(&origin->root, root) &&
	       (origin->final || origin->root.depth > root->depth);
}

/*
 * For a unit with no state file, which may be new or may lack its mount. Returns 1 if another unit
 * shows that state_dir's storage is missing, 0 if none does, or a negative errno.
 */
static int check_other_units(const struct pr_dir_ref *root)
{
	char marked_unit[PR_DIRECTORY_SIZE] = "";
	const struct pr_origin *origin;
	bool lost = false;

	mutex_lock(&origins_lock);
	list_for_each_entry(origin, &origins, link) {
		lost |= has_lost_root(origin, &root->id);
		if (origin->root_unmounted)
			strscpy(marked_unit, origin->name, sizeof(marked_unit));
	}
	mutex_unlock(&origins_lock);
	if (lost)
		return 1;
	return *marked_unit ? pr_marker_find(root, marked_unit, NULL) : 0;
}

static int find_marker(struct pr_store *store, const struct pr_read_refs *refs,
		       const struct timespec64 *state_time)
{
	struct pr_origin *origin = &store->origin;
	int ret = pr_marker_find(&refs->unit, origin->name, state_time);
	bool root_unmounted = ret > 0 && pr_marker_find(&refs->root, origin->name, NULL) > 0;

	mutex_lock(&origins_lock);
	origin->root_unmounted = root_unmounted;
	mutex_unlock(&origins_lock);
	return ret;
}

static int fail_lookup(struct pr_fault *fault, int error)
{
	return pr_fail_to_read(fault, error == -ENOLINK || error == -ENOMEM ? error : -EIO);
}

/* Fails if the path may lead to a bare mount point instead of the storage that has the state. */
static int check_mounted(struct pr_store *store, const struct pr_read_refs *refs,
			 struct pr_fault *fault)
{
	struct timespec64 state_time;
	bool has_file = get_state_time(store, &state_time);
	int ret = pr_fstab_awaits_mount(&refs->unit, store->directory, !has_file);
	enum pr_cause cause = PR_CAUSE_NOT_MOUNTED;

	if (ret)
		return pr_fail(fault,
			       ret > 0 ? PR_CAUSE_FSTAB_NOT_MOUNTED : PR_CAUSE_FSTAB_UNREADABLE,
			       -ENOMEDIUM);
	ret = find_marker(store, refs, has_file ? &state_time : NULL);
	if (!ret && !has_file) {
		ret = check_other_units(&refs->root);
		cause = PR_CAUSE_OTHERS_NOT_MOUNTED;
	}
	if (ret < 0)
		return fail_lookup(fault, ret);
	return ret ? pr_fail(fault, cause, -ENOMEDIUM) : 0;
}

/**
 * pr_origin_begin_read() - check that the state may be read from where its path now leads
 * @store: the unit's store
 * @refs: on success, references to drop with pr_origin_end_read()
 * @fault: gets the cause of a failure
 *
 * A shared store is not checked for a missing mount here: the .cluster file in its state directory
 * proves that the file system is mounted.
 *
 * Return: 0 or a negative errno.
 */
int pr_origin_begin_read(struct pr_store *store, struct pr_read_refs *refs, struct pr_fault *fault)
{
	const struct pr_origin *origin = &store->origin;
	const char *directory = store->directory;
	int ret;

	ret = origin->final ? get_if_same(store, &refs->unit, &origin->unit) :
			      pr_dir_ref_get(&refs->unit, directory, strlen(directory));
	if (ret)
		return ret == -ENOMEDIUM ? pr_fail(fault, PR_CAUSE_MOVED, ret) :
					   fail_lookup(fault, ret);
	ret = pr_dir_ref_get(&refs->root, directory, origin->name - 1 - directory);
	if (ret) {
		pr_dir_ref_put(&refs->unit);
		return fail_lookup(fault, ret);
	}
	ret = origin->final || store->shared ? 0 : check_mounted(store, refs, fault);
	if (ret)
		pr_origin_end_read(refs);
	return ret;
}

/**
 * pr_origin_record() - record the storage that has just been read as the unit's origin
 * @store: the unit's store
 * @refs: from pr_origin_begin_read()
 * @has_file: a state file was found, even a damaged one
 *
 * On a single server, finding a file makes the origin final. In a cluster only a write does,
 * because until then the peers may show that this server has read the wrong directory.
 *
 * Return: 0, -ENOMEM, or -ENOMEDIUM if the mounts have changed during the read.
 */
int pr_origin_record(struct pr_store *store, const struct pr_read_refs *refs, bool has_file)
{
	struct pr_origin *origin = &store->origin;
	bool is_new = !origin->known || !pr_same_dir(&origin->unit, &refs->unit.id);
	struct pr_dir_ref now;
	int ret = get_if_same(store, &now, &refs->unit.id);

	if (ret)
		return ret == -ENOMEM ? ret : -ENOMEDIUM;
	pr_dir_ref_put(&now);

	mutex_lock(&origins_lock);
	origin->unit = refs->unit.id;
	origin->root = refs->root.id;
	origin->known = true;
	origin->final |= has_file && !store->shared;
	mutex_unlock(&origins_lock);

	ret = is_new && !store->shared ? pr_marker_write(&refs->unit, origin->name) : 0;
	if (ret)
		pr_warn_ratelimited(
			"%s: no reminder can be left beneath its mount (%pe); list that in /etc/fstab\n",
			store->directory, ERR_PTR(ret));
	return 0;
}

/**
 * pr_store_relocate() - accept that the administrator has moved a unit's directory
 * @store: a single server's. If it has moved, its log must be rewritten.
 *
 * Return: 1 if the directory has moved; 0 if it has not, or has never been read; -ENOENT if its
 * path leads to no directory; or another negative errno.
 */
int pr_store_relocate(struct pr_store *store)
{
	const char *directory = store->directory;
	struct pr_read_refs refs;
	bool moved;
	int ret;

	if (!store->origin.known)
		return 0;
	/* Even if this unit has not moved, the state directory around it may have. */
	moved = pr_origin_check(store);
	pr_store_idle(store);
	ret = pr_dir_ref_get(&refs.unit, directory, strlen(directory));
	if (ret)
		return ret;
	ret = *refs.unit.rest ?
		      -ENOENT :
		      pr_dir_ref_get(&refs.root, directory, store->origin.name - 1 - directory);
	if (ret) {
		pr_dir_ref_put(&refs.unit);
		return ret;
	}
	ret = pr_origin_record(store, &refs, true);
	pr_origin_end_read(&refs);
	return ret ?: moved;
}

/**
 * pr_origin_end_read() - drop the references that pr_origin_begin_read() took
 * @refs: the references
 */
void pr_origin_end_read(struct pr_read_refs *refs)
{
	pr_dir_ref_put(&refs->root);
	pr_dir_ref_put(&refs->unit);
}
