# SPDX-License-Identifier: GPL-2.0-only
include $(src)/sources.mk

obj-m := lio_pr.o
lio_pr-y := $(SHARED:=.o) $(KERNEL_ONLY:=.o)

# Older kernels build as gnu89.
ccflags-y := -std=gnu11 -I$(src) -I$(obj) -DPR_VERSION='"$(file <$(src)/VERSION)"'

include $(src)/compat/probes.mk
$(addprefix $(obj)/,$(lio_pr-y)): $(obj)/kernel_features.h
