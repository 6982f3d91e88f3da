# SPDX-License-Identifier: GPL-2.0-only
include $(src)/rules.mk

obj-m := lio_pr.o
lio_pr-y := $(RULES:=.o) pr_amend.o pr_aptpl.o pr_reply.o pr_complete.o pr_configfs.o pr_control.o pr_directory.o \
	    pr_export.o pr_file.o pr_gate.o pr_handover.o pr_load.o pr_main.o pr_serve.o \
	    pr_session.o pr_topology.o pr_unit.o pr_xcopy.o

# The include path is for pr_trace.h.
ccflags-y := -I$(src) -DPR_VERSION='"$(file <$(src)/VERSION)"'
