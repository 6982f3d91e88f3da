# SPDX-License-Identifier: GPL-2.0-only

# These compile both in the kernel and, over SHIM, in user space.
SHARED := pr_core $(addprefix src/core/,change identity name transport_id)
SHARED += pr_in pr_out $(addprefix src/rules/,access admin answer preempt register request spc2 widen)
SHARED += $(addprefix src/store/,defaults legacy read record version1 version2 write)
SHIM := src/compat/containers src/compat/shim

KERNEL_ONLY := pr_aptpl $(addprefix src/store/,append file fstab home place reminder shared source)
KERNEL_ONLY += $(addprefix src/unit/,arrival commit fence load queue session trace unit writer)
KERNEL_ONLY += $(addprefix src/lio/,amend backstore binding cache compare complete gate serve)
KERNEL_ONLY += $(addprefix src/lio/,stock takeover tmr topology waiter watch xcopy)
KERNEL_ONLY += $(addprefix src/cluster/,broadcast cluster compare drain follow join lockspace)
KERNEL_ONLY += $(addprefix src/cluster/,members ports)
KERNEL_ONLY += pr_configfs $(addprefix src/configfs/,control directory export)
KERNEL_ONLY += src/module/main
