# SPDX-License-Identifier: GPL-2.0-only

# These compile both in the kernel and, over SHIM, in user space.
SHARED := pr_core core/change core/identity core/name core/transport_id
SHARED += pr_in pr_out $(addprefix rules/,access admin answer preempt register request spc2 widen)
SHARED += $(addprefix aptpl/,defaults legacy read record version1 version2 write)
SHIM := compat/containers compat/shim

KERNEL_ONLY := pr_aptpl $(addprefix aptpl/,append file fstab home place reminder shared source)
KERNEL_ONLY += $(addprefix unit/,arrival commit exclusive fence follow load queue session)
KERNEL_ONLY += $(addprefix unit/,trace unit writer)
KERNEL_ONLY += $(addprefix lio/,amend backstore binding complete gate handover serve stock)
KERNEL_ONLY += $(addprefix lio/,cache compare tmr topology waiter watch xcopy)
KERNEL_ONLY += $(addprefix cluster/,bell cluster drain join lockspace ports roster)
KERNEL_ONLY += pr_configfs $(addprefix configfs/,control directory export)
KERNEL_ONLY += module/main
