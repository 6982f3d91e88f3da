// SPDX-License-Identifier: GPL-2.0-only
/*
 * Ties a unit to the storage that its state is on. A read first makes sure that this storage is not
 * merely unmounted, and notes which it is. A save goes there, or fails with -ENOMEDIUM.
 * All of it may sleep, and needs the unit's writer lock.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/private.h"
#include "compat/vfs.h"

/* Guards the list, and changes to its members. No I/O is done under it. */
static DEFINE_MUTEX(homes_lock);
static LIST_HEAD(homes);

/**
 * pr_home_init() - begin with no home
 * @store: it has just got its directory
 */
void pr_home_init(struct pr_store *store)
{
	store->home = (struct pr_home){ .name = strrchr(store->directory, '/') + 1 };
	mutex_lock(&homes_lock);
	list_add(&store->home.link, &homes);
	mutex_unlock(&homes_lock);
}

/**
 * pr_home_exit() - undo pr_home_init()
 * @store: it still has its directory
 */
void pr_home_exit(struct pr_store *store)
{
	mutex_lock(&homes_lock);
	list_del(&store->home.link);
	mutex_unlock(&homes_lock);
}

static int find_expecting(const struct pr_store *store, struct pr_site *site,
			  const struct pr_place *expected)
{
	int ret = pr_site_find(site, store->directory, strlen(store->directory));

	if (ret || pr_same_place(&site->place, expected))
		return ret;
	pr_site_put(site);
	return -ENOMEDIUM;
}

/**
 * pr_home_hold() - make sure that the unit's path leads to its home, and keep that mounted
 * @store: the unit's
 * @site: for pr_site_put()
 *
 * A lazy unmount or a new mount can come all the same, so a save checks again when it is done.
 *
 * Return: 0, -ENOMEM, or -ENOMEDIUM.
 */
int pr_home_hold(const struct pr_store *store, struct pr_site *site)
{
	int ret = store->home.known ? find_expecting(store, site, &store->home.unit) : -ENOMEDIUM;

	return ret && ret != -ENOMEM ? -ENOMEDIUM : ret;
}

/**
 * pr_home_check() - pr_home_hold(), for one moment
 * @store: the unit's
 *
 * Return: as pr_home_hold().
 */
int pr_home_check(const struct pr_store *store)
{
	struct pr_site site;
	int ret = pr_home_hold(store, &site);

	if (!ret)
		pr_site_put(&site);
	return ret;
}

/**
 * pr_home_settle() - note that the unit has written to its home, which it then keeps for good
 * @store: the unit's
 */
void pr_home_settle(struct pr_store *store)
{
	mutex_lock(&homes_lock);
	store->home.settled = true;
	mutex_unlock(&homes_lock);
}

/* Returns 1 if there is a state file, with the time at which it was last written or put there. */
static int find_arrival(const struct pr_store *store, struct timespec64 *arrival)
{
	struct file *file = pr_file_open(store->directory, PR_STATE_FILE, O_RDONLY);
	struct kstat status;
	int ret;

	if (IS_ERR(file))
		return 0;
	ret = vfs_getattr(&file->f_path, &status, STATX_CTIME, AT_STATX_SYNC_AS_STAT);
	pr_file_close(file);
	*arrival = status.ctime;
	return !ret;
}

/* A mount that comes late is no loss to a unit that had found nothing beneath it. */
static bool has_lost_root(const struct pr_home *home, const struct pr_place *root)
{
	return home->known && !pr_same_place(&home->root, root) &&
	       (home->settled || home->root.depth > root->depth);
}

/* For a unit without a file: returns 1 if other units show that state_dir is not what it was. */
static int ask_other_units(const struct pr_site *root)
{
	char awaited[PR_DIRECTORY_SIZE] = "";
	const struct pr_home *home;
	bool lost = false;

	mutex_lock(&homes_lock);
	list_for_each_entry(home, &homes, link) {
		lost |= has_lost_root(home, &root->place);
		if (home->awaited)
			strscpy(awaited, home->name, sizeof(awaited));
	}
	mutex_unlock(&homes_lock);
	if (lost)
		return 1;
	return *awaited ? pr_reminder_find(root, awaited, NULL) : 0;
}

static int find_reminder(struct pr_store *store, const struct pr_visit *visit,
			 const struct timespec64 *arrival)
{
	struct pr_home *home = &store->home;
	int ret = pr_reminder_find(&visit->unit, home->name, arrival);
	bool awaited = ret > 0 && pr_reminder_find(&visit->root, home->name, NULL) > 0;

	mutex_lock(&homes_lock);
	home->awaited = awaited;
	mutex_unlock(&homes_lock);
	return ret;
}

static int cannot_look(struct pr_fault *fault, int error)
{
	return pr_fail_to_read(fault, error == -ENOLINK || error == -ENOMEM ? error : -EIO);
}

/* Fails if what is in sight may be an empty mount point, and not the storage that has the state. */
static int check_mounted(struct pr_store *store, const struct pr_visit *visit,
			 struct pr_fault *fault)
{
	struct timespec64 arrival;
	bool has_file = find_arrival(store, &arrival);
	int ret = pr_fstab_awaits_mount(&visit->unit, store->directory, !has_file);
	enum pr_cause cause = PR_CAUSE_NOT_MOUNTED;

	if (ret)
		return pr_fail(fault, ret > 0 ? PR_CAUSE_FSTAB_NOT_MOUNTED : PR_CAUSE_FSTAB_UNREADABLE,
			       -ENOMEDIUM);
	ret = find_reminder(store, visit, has_file ? &arrival : NULL);
	if (!ret && !has_file) {
		ret = ask_other_units(&visit->root);
		cause = PR_CAUSE_OTHERS_NOT_MOUNTED;
	}
	if (ret < 0)
		return cannot_look(fault, ret);
	return ret ? pr_fail(fault, cause, -ENOMEDIUM) : 0;
}

/**
 * pr_home_approach() - decide whether the state may be read from where its path now leads
 * @store: the unit's
 * @visit: for pr_home_leave(), unless this fails
 * @fault: gets the cause if it may not
 *
 * A cluster's directory needs no other evidence than its .cluster file.
 *
 * Return: 0 or a negative errno.
 */
int pr_home_approach(struct pr_store *store, struct pr_visit *visit, struct pr_fault *fault)
{
	const struct pr_home *home = &store->home;
	const char *directory = store->directory;
	int ret;

	ret = home->settled ? find_expecting(store, &visit->unit, &home->unit) :
			      pr_site_find(&visit->unit, directory, strlen(directory));
	if (ret)
		return ret == -ENOMEDIUM ? pr_fail(fault, PR_CAUSE_MOVED, ret) :
					   cannot_look(fault, ret);
	ret = pr_site_find(&visit->root, directory, home->name - 1 - directory);
	if (ret) {
		pr_site_put(&visit->unit);
		return cannot_look(fault, ret);
	}
	ret = home->settled || store->shared ? 0 : check_mounted(store, visit, fault);
	if (ret)
		pr_home_leave(visit);
	return ret;
}

/**
 * pr_home_adopt() - make the storage that has just been read the unit's home
 * @store: the unit's
 * @visit: from before the read
 * @has_file: a state file was there, sound or not
 *
 * A server of a cluster settles only when it writes. Until then the others may yet show that it is
 * in the wrong directory.
 *
 * Return: 0, or -ENOMEDIUM if the mounts have changed during the read.
 */
int pr_home_adopt(struct pr_store *store, const struct pr_visit *visit, bool has_file)
{
	struct pr_home *home = &store->home;
	bool is_new = !home->known || !pr_same_place(&home->unit, &visit->unit.place);
	struct pr_site now;
	int ret;

	if (find_expecting(store, &now, &visit->unit.place))
		return -ENOMEDIUM;
	pr_site_put(&now);

	mutex_lock(&homes_lock);
	home->unit = visit->unit.place;
	home->root = visit->root.place;
	home->known = true;
	home->settled |= has_file && !store->shared;
	mutex_unlock(&homes_lock);

	ret = is_new && !store->shared ? pr_reminder_leave(&visit->unit, home->name) : 0;
	if (ret)
		pr_warn_ratelimited(
			"%s: no reminder can be left beneath its mount (%pe); list that in /etc/fstab\n",
			store->directory, ERR_PTR(ret));
	return 0;
}

/**
 * pr_home_leave() - end what pr_home_approach() began
 * @visit: its result
 */
void pr_home_leave(struct pr_visit *visit)
{
	pr_site_put(&visit->root);
	pr_site_put(&visit->unit);
}
