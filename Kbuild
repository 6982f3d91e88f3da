# SPDX-License-Identifier: GPL-2.0-only
include $(src)/sources.mk

obj-m := lio_pr.o
lio_pr-y := $(SHARED:=.o) $(KERNEL_ONLY:=.o)

ccflags-y := -I$(src) -DPR_VERSION='"$(file <$(src)/VERSION)"'
