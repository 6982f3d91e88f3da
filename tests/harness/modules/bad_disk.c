// SPDX-License-Identifier: GPL-2.0-only
/* Makes a server's flushes of a log fail, or else its reads of the log's first block. */
#include <linux/fs.h>
#include <linux/kprobes.h>
#include <linux/module.h>

static bool flushes;
module_param(flushes, bool, 0);

/* Returns 0 if the result is to be replaced. */
static int entered(struct kretprobe_instance *call, struct pt_regs *regs)
{
	const struct file *file = (struct file *)regs_get_kernel_argument(regs, 0);

	return strcmp(file->f_path.dentry->d_name.name, "state") ||
	       (!flushes && regs_get_kernel_argument(regs, 1) >= 4096);
}

static int returned(struct kretprobe_instance *call, struct pt_regs *regs)
{
	regs_set_return_value(regs, -EIO);
	return 0;
}

static struct kretprobe probe = {
	.entry_handler = entered,
	.handler = returned,
};

static int __init bad_disk_init(void)
{
	probe.kp.symbol_name = flushes ? "pr_file_sync" : "pr_file_read_at";
	return register_kretprobe(&probe);
}

static void __exit bad_disk_exit(void)
{
	unregister_kretprobe(&probe);
}

module_init(bad_disk_init);
module_exit(bad_disk_exit);
MODULE_DESCRIPTION("A disk that fails for one server, for the tests");
MODULE_LICENSE("GPL");
