# SPDX-License-Identifier: GPL-2.0-only
include $(src)/sources.mk

obj-m := lio_pr.o
lio_pr-y := $(SHARED:=.o) $(KERNEL_ONLY:=.o)

# A single server does without this one, and so without dlm.ko.
obj-$(if $(CONFIG_DLM),m) += lio_pr_dlm.o
lio_pr_dlm-y := src/cluster/dlm.o

# Older kernels build as gnu89.
ccflags-y := -std=gnu11 -I$(src) -I$(src)/src -I$(obj) -DPR_VERSION='"$(file <$(src)/VERSION)"'

include $(src)/src/compat/probes.mk
$(addprefix $(obj)/,$(lio_pr-y) $(lio_pr_dlm-y)): $(obj)/kernel_features.h
