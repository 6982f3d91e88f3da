// SPDX-License-Identifier: GPL-2.0-only
/* Makes a server fail to read the first block of a log that it follows. */
#include <linux/kprobes.h>
#include <linux/module.h>

/* Returns 0 if the result is to be replaced. */
static int entered(struct kretprobe_instance *call, struct pt_regs *regs)
{
	return regs_get_kernel_argument(regs, 1) >= 4096;
}

static int returned(struct kretprobe_instance *call, struct pt_regs *regs)
{
	regs_set_return_value(regs, -EIO);
	return 0;
}

static struct kretprobe probe = {
	.kp.symbol_name = "pr_direct_read",
	.entry_handler = entered,
	.handler = returned,
};

static int __init bad_block_init(void)
{
	return register_kretprobe(&probe);
}

static void __exit bad_block_exit(void)
{
	unregister_kretprobe(&probe);
}

module_init(bad_block_init);
module_exit(bad_block_exit);
MODULE_DESCRIPTION("A block that one server cannot read, for the tests");
MODULE_LICENSE("GPL");
