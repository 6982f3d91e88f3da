# SPDX-License-Identifier: GPL-2.0-only
# Builds PROGRAM, with its objects in OUT.
include ../sources.mk

CFLAGS ?= -O2 -g
PROGRAM := ../build/lio-pr
OUT := ../build/tools
SOURCES := $(wildcard *.c */*.c */*/*.c)
OBJECTS := $(patsubst %,$(OUT)/%.o,$(SOURCES:%.c=tools/%) $(SHARED) $(SHIM))
FLAGS := -std=gnu11 -D_GNU_SOURCE -DPR_VERSION='"$(file <../VERSION)"' -I. -I.. -I../src -MMD -MP \
	 -Wall -Wextra -Wno-unused-parameter -Wno-missing-field-initializers $(WERROR)

$(PROGRAM): $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -pthread -lblkid -ljson-c -lsgutils2

$(OUT)/%.o: ../%.c ../VERSION
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

$(OUT)/tools/system/cluster/fencing.o: ../packaging/system/check-fencing

-include $(OBJECTS:.o=.d)
