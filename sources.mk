# SPDX-License-Identifier: GPL-2.0-only

# These compile both in the kernel and, over SHIM, in user space.
SHARED := pr_core $(addprefix src/core/,cause change identity name transport_id)
SHARED += pr_in pr_out $(addprefix src/rules/,access admin answer preempt register request spc2 widen)
SHARED += src/rules/alua src/rules/array src/store/array_text
SHARED += $(addprefix src/store/,defaults legacy owner read record version1 version2 write)
SHARED += $(addprefix src/store/device/,allocate directory entries mirror object replace space superblock)
SHARED += $(addprefix src/store/history/,area event retention)
SHARED += src/unit/state
SHIM := src/compat/containers src/compat/shim

KERNEL_ONLY := pr_aptpl $(addprefix src/store/,append decode directory file follow fstab)
KERNEL_ONLY += $(addprefix src/store/,dir_id disk host log_file marker medium on_device)
KERNEL_ONLY += $(addprefix src/store/,origin owner_file param source)
KERNEL_ONLY += $(addprefix src/unit/,adopt commit event fence load queue session submit)
KERNEL_ONLY += $(addprefix src/unit/,report teardown trace unit unshared workqueue writer)
KERNEL_ONLY += $(addprefix src/unit/,detached owner) src/lio/acls
KERNEL_ONLY += $(addprefix src/lio/,amend backstore binding cache compare complete gate serve)
KERNEL_ONLY += $(addprefix src/lio/,stock takeover tmr topology waiter watch xcopy)
KERNEL_ONLY += $(addprefix src/cluster/,attach broadcast cluster compare directory_lock drain)
KERNEL_ONLY += $(addprefix src/cluster/,follow forget join lockspace members ports reset tenure)
KERNEL_ONLY += $(addprefix src/cluster/,arrange array board shown) src/unit/hold
KERNEL_ONLY += $(addprefix src/lio/,alua disk stuck)
KERNEL_ONLY += pr_configfs $(addprefix src/configfs/,array control directory export)
KERNEL_ONLY += src/store/events src/unit/history
KERNEL_ONLY += src/module/main
