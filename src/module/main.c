// SPDX-License-Identifier: GPL-2.0-only
/* The module's init and exit: starts the parts in order, and connects them. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>

#include "cluster/cluster.h"
#include "configfs/configfs.h"
#include "lio/lio.h"

static int set_memory_limit(const char *value, const struct kernel_param *param)
{
	char *end;
	unsigned long long bytes = memparse(value, &end);

	/* As in 256M, 256MB or 256MiB. */
	end += strspn(end, "iI");
	end += strspn(end, "bB");
	if (!isdigit(*value) || *skip_spaces(end) || bytes >= ULONG_MAX) {
		pr_err("memory_limit is a number of bytes, with K, M or G if you like\n");
		return -EINVAL;
	}
	WRITE_ONCE(pr_memory_limit, bytes);
	return 0;
}

static const struct kernel_param_ops memory_limit_ops = {
	.set = set_memory_limit,
	.get = param_get_ulong,
};

module_param_cb(memory_limit, &memory_limit_ops, &pr_memory_limit, 0644);
MODULE_PARM_DESC(memory_limit,
		 "For the entries and sessions of all units (default an eighth of RAM)");

static const struct pr_lio_listener listener = {
	.added = pr_directory_add,
	.removed = pr_directory_remove,
};

static int __init lio_pr_init(void)
{
	struct config_group *root;
	int ret = pr_units_init(pr_cluster_choose());

	if (ret)
		return ret;
	if (pr_memory_limit == ULONG_MAX)
		pr_memory_limit = totalram_pages() / 8 * PAGE_SIZE;
	root = pr_directories_init();
	ret = PTR_ERR_OR_ZERO(root);
	if (ret)
		goto exit_units;
	pr_lockspace_init(root);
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
	pr_cluster_exit();
	pr_units_exit();
	pr_directories_exit();
	/* The task that dropped the last module reference may still be executing our code. */
	synchronize_rcu_tasks();
}

module_init(lio_pr_init);
module_exit(lio_pr_exit);

MODULE_DESCRIPTION("SCSI reservations for LIO's backstores");
MODULE_VERSION(PR_VERSION);
MODULE_LICENSE("GPL");
