# SPDX-License-Identifier: GPL-2.0-only
# Builds PROGRAM, with its objects in OUT.
include ../rules.mk

CFLAGS ?= -O2 -g
PROGRAM := ../build/lio-pr
OUT := ../build/tools
SOURCES := $(wildcard *.c shim/*.c) $(RULES:=.c)
OBJECTS := $(addprefix $(OUT)/,$(notdir $(SOURCES:.c=.o)))
FLAGS := -std=gnu11 -D_GNU_SOURCE -DPR_VERSION='"$(file <../VERSION)"' -I.. -Ishim \
	 -Wall -Wextra -Wno-unused-parameter -Wno-missing-field-initializers $(WERROR)

vpath %.c .. shim

$(PROGRAM): $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -ljson-c -lsgutils2

$(OUT)/%.o: %.c $(wildcard *.h shim/*.h ../pr_*.h) ../VERSION
	@mkdir -p $(OUT)
	$(CC) $(FLAGS) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<
