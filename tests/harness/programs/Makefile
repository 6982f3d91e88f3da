# SPDX-License-Identifier: GPL-2.0-only
# Builds in OUT the programs that run in a guest: all but the initiator, which runs beside it.
PROGRAMS := $(filter-out initiator,$(basename $(wildcard *.c)))

all: $(PROGRAMS:%=$(OUT)/%)

$(OUT)/%: %.c $(wildcard *.h)
	$(CC) -O2 -D_GNU_SOURCE -Wall -Wextra -pthread -o $@ $<

.PHONY: all
