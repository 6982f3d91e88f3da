// SPDX-License-Identifier: GPL-2.0-only
/* A guest cannot run Xen. This gives PERSISTENT RESERVE OUT the task attribute that Xen would. */
#include <linux/device.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <scsi/scsi_proto.h>
#include <target/target_core_base.h>

static int before_parse(struct kprobe *probe, struct pt_regs *regs)
{
	struct se_cmd *cmd = (struct se_cmd *)regs_get_kernel_argument(regs, 0);

	if (cmd->t_task_cdb[0] == PERSISTENT_RESERVE_OUT)
		cmd->sam_task_attr = 0;
	return 0;
}

static struct kprobe probe = { .symbol_name = "target_cmd_parse_cdb", .pre_handler = before_parse };

module_driver(probe, register_kprobe, unregister_kprobe);
MODULE_DESCRIPTION("A stand-in for Xen's SCSI backend, for the tests");
MODULE_LICENSE("GPL");
