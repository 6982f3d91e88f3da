// SPDX-License-Identifier: GPL-2.0-only
/* Loads and unloads the parts, and introduces them to each other. */
#include <linux/module.h>

#include "configfs/configfs.h"
#include "lio/lio.h"

static const struct pr_lio_listener listener = {
	.added = pr_directory_add,
	.removed = pr_directory_remove,
};

static int __init lio_pr_init(void)
{
	struct config_group *root;
	int ret = pr_units_init();

	if (ret)
		return ret;
	root = pr_directories_init();
	ret = PTR_ERR_OR_ZERO(root);
	if (ret)
		goto exit_units;
	ret = pr_lio_init(root, &listener);
	if (!ret)
		return 0;

	pr_directories_exit();
exit_units:
	pr_units_exit();
	return ret;
}

static void __exit lio_pr_exit(void)
{
	pr_lio_exit();
	pr_units_exit();
	pr_directories_exit();
	/* Whoever dropped the last unit may still be on the way out of our code. */
	synchronize_rcu_tasks();
}

module_init(lio_pr_init);
module_exit(lio_pr_exit);

MODULE_DESCRIPTION("SCSI reservations for LIO's backstores");
MODULE_VERSION(PR_VERSION);
MODULE_LICENSE("GPL");
