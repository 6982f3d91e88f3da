// SPDX-License-Identifier: GPL-2.0-only
/* Our tree in configfs, lio_pr/<hba>/<backstore>/, which mirrors LIO's target/core/. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "configfs/private.h"

/* Serializes the making and removing of directories. */
static DEFINE_MUTEX(tree_lock);

#define PR_COUNTER(name, counter)                                                \
	static ssize_t name##_show(struct config_item *item, char *page)         \
	{                                                                        \
		return scnprintf(page, PAGE_SIZE, "%lu\n",                       \
				 atomic_long_read(&counters_of(item)[counter])); \
	}                                                                        \
	CONFIGFS_ATTR_RO(, name)

static atomic_long_t *counters_of(struct config_item *item)
{
	return container_of(item, struct pr_directory, counters.cg_item)->unit->counters;
}

PR_COUNTER(changes, PR_COUNT_CHANGES);
PR_COUNTER(conflicts, PR_COUNT_CONFLICTS);
PR_COUNTER(preemptions, PR_COUNT_PREEMPTIONS);
PR_COUNTER(aborted, PR_COUNT_ABORTED);
PR_COUNTER(saves, PR_COUNT_SAVES);
PR_COUNTER(failed_saves, PR_COUNT_FAILED_SAVES);
PR_COUNTER(repairs, PR_COUNT_REPAIRS);
PR_COUNTER(fence_us, PR_COUNT_FENCE_US);
PR_COUNTER(save_us, PR_COUNT_SAVE_US);

static struct configfs_attribute *counter_attributes[] = {
	&attr_changes,	    &attr_conflicts, &attr_preemptions, &attr_aborted, &attr_saves,
	&attr_failed_saves, &attr_repairs,   &attr_fence_us,	&attr_save_us, NULL,
};

static const struct config_item_type counters_type = {
	.ct_owner = THIS_MODULE,
	.ct_attrs = counter_attributes,
};

/* Both a unit's directory and an HBA's begin with their group. */
static void free_group(struct config_item *item)
{
	BUILD_BUG_ON(offsetof(struct pr_directory, group));
	kfree(to_config_group(item));
}

static struct configfs_item_operations group_operations = {
	.release = free_group,
};

static const struct config_item_type unit_type = {
	.ct_owner = THIS_MODULE,
	.ct_item_ops = &group_operations,
	.ct_attrs = pr_unit_attributes,
	.ct_bin_attrs = pr_unit_bin_attributes,
};

static const struct config_item_type hba_type = {
	.ct_owner = THIS_MODULE,
	.ct_item_ops = &group_operations,
};

static ssize_t memory_used_show(struct config_item *item, char *page)
{
	return scnprintf(page, PAGE_SIZE, "%lu\n", pr_memory_used());
}

static ssize_t memory_limit_show(struct config_item *item, char *page)
{
	return scnprintf(page, PAGE_SIZE, "%lu\n", READ_ONCE(pr_memory_limit));
}

/* Takes a serial and one newline. Any other white space is part of the serial. */
static ssize_t forget_store(struct config_item *item, const char *page, size_t size)
{
	char *serial;
	int ret;

	if (!pr_sharing->forget)
		return -EOPNOTSUPP;
	serial = kmemdup_nul(page, size - (size && page[size - 1] == '\n'), GFP_KERNEL);
	if (!serial)
		return -ENOMEM;
	ret = pr_sharing->forget(serial);
	if (ret)
		pr_warn("the state of %*pE is not known to be forgotten (%pe)\n",
			(int)strlen(serial), serial, ERR_PTR(ret));
	else
		pr_info("the state of %*pE has been forgotten\n", (int)strlen(serial), serial);
	kfree(serial);
	return ret ?: size;
}

CONFIGFS_ATTR_WO(, forget);
CONFIGFS_ATTR_RO(, memory_used);
CONFIGFS_ATTR_RO(, memory_limit);

static struct configfs_attribute *root_attributes[] = { &attr_forget, &attr_memory_used,
							&attr_memory_limit, NULL };

static const struct config_item_type root_type = {
	.ct_owner = THIS_MODULE,
	.ct_attrs = root_attributes,
};

static struct configfs_subsystem subsystem;

static struct config_group *find_group(struct config_group *parent, const char *name)
{
	struct config_item *item;

	lockdep_assert_held(&tree_lock);
	item = config_group_find_item(parent, name);
	/* The tree has a reference of its own. */
	config_item_put(item);
	return to_config_group(item);
}

/* Names @group and registers it, or frees it. */
static int add_group(struct config_group *parent, struct config_group *group, const char *name)
{
	int ret = config_item_set_name(&group->cg_item, "%s", name);

	/* A deleted backstore keeps its directory here until LIO drops its last reference. */
	if (!ret && find_group(parent, name))
		ret = -EEXIST;
	ret = ret ?: configfs_register_group(parent, group);
	if (ret)
		config_group_put(group);
	return ret;
}

static void remove_group(struct config_group *group)
{
	configfs_unregister_group(group);
	config_group_put(group);
}

static void prune_hba(struct config_group *hba)
{
	if (list_empty(&hba->cg_children))
		remove_group(hba);
}

static struct config_group *get_hba(const char *name)
{
	struct config_group *hba = find_group(&subsystem.su_group, name);

	if (hba)
		return hba;
	hba = kzalloc(sizeof(*hba), GFP_KERNEL);
	if (!hba)
		return NULL;
	config_group_init_type_name(hba, "", &hba_type);
	return add_group(&subsystem.su_group, hba, name) ? NULL : hba;
}

static struct pr_directory *add_unit(struct config_group *hba, struct pr_unit *unit,
				     const char *name)
{
	struct pr_directory *directory = kzalloc(sizeof(*directory), GFP_KERNEL);
	int ret;

	if (!directory)
		return ERR_PTR(-ENOMEM);
	directory->unit = unit;
	mutex_init(&directory->lock);
	INIT_LIST_HEAD(&directory->exports);
	config_group_init_type_name(&directory->group, "", &unit_type);
	config_group_init_type_name(&directory->counters, "counters", &counters_type);
	configfs_add_default_group(&directory->counters, &directory->group);
	ret = add_group(hba, &directory->group, name);
	return ret ? ERR_PTR(ret) : directory;
}

/**
 * pr_directory_add() - create a unit's directory, lio_pr/<hba>/<backstore>/
 * @unit: the unit, which must stay valid until pr_directory_remove()
 * @hba_name: the name of the backstore's HBA in LIO, such as "iblock_0"
 * @backstore: the backstore's name
 *
 * Context: May sleep. The caller must hold no configfs lock of LIO's directories.
 * Return: a handle for pr_directory_remove(), or an error pointer.
 */
void *pr_directory_add(struct pr_unit *unit, const char *hba_name, const char *backstore)
{
	struct pr_directory *directory = ERR_PTR(-ENOMEM);
	struct config_group *hba;

	mutex_lock(&tree_lock);
	hba = get_hba(hba_name);
	if (hba) {
		directory = add_unit(hba, unit, backstore);
		prune_hba(hba);
	}
	mutex_unlock(&tree_lock);
	return directory;
}

/**
 * pr_directory_remove() - remove a unit's directory, and its HBA's if that is left empty
 * @cookie: the handle from pr_directory_add()
 *
 * Context: As for pr_directory_add(). Waits for reads and writes of the attributes to end.
 */
void pr_directory_remove(void *cookie)
{
	struct pr_directory *directory = cookie;
	struct config_group *hba = directory->group.cg_item.ci_group;

	mutex_lock(&tree_lock);
	configfs_unregister_group(&directory->group);
	pr_exports_free(directory);
	config_group_put(&directory->group);
	prune_hba(hba);
	mutex_unlock(&tree_lock);
}

/**
 * pr_directories_init() - register the lio_pr subsystem in configfs
 *
 * Context: Module init. May sleep.
 * Return: the root of configfs, which also holds LIO's and the DLM's trees; or an error pointer.
 */
struct config_group *pr_directories_init(void)
{
	int ret;

	pr_limit_state_writes();
	config_group_init_type_name(&subsystem.su_group, KBUILD_MODNAME, &root_type);
	mutex_init(&subsystem.su_mutex);
	ret = configfs_register_subsystem(&subsystem);
	return ret ? ERR_PTR(ret) : to_config_group(subsystem.su_group.cg_item.ci_parent);
}

/**
 * pr_directories_exit() - unregister the lio_pr subsystem
 *
 * Context: May sleep. Every unit's directory must have been removed.
 */
void pr_directories_exit(void)
{
	configfs_unregister_subsystem(&subsystem);
}
