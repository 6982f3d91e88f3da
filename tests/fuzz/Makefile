# SPDX-License-Identifier: GPL-2.0-only
# all: the libFuzzer targets.  run [SECONDS=n] [TARGET=name]: each in turn, until one has a finding.
TOP := ../..
OUT := $(TOP)/build/fuzz
include $(TOP)/sources.mk

TARGETS := reserve_out transport_id state_file state_device legacy_file json_import array_text history
TARGET = $(TARGETS)
SECONDS = 5

CLANG ?= clang
FLAGS := -std=gnu11 -g -Wall -Werror -I$(TOP) -I$(TOP)/src -D_GNU_SOURCE -I$(TOP)/tools -I../rules -MMD -MP
SANITIZE := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

COMMON := $(patsubst %,$(OUT)/obj/%.o,$(SHARED) $(SHIM) checksums disk fuzz replica table unit wire)

# The parts of the command that json_import and history link.
MOMENT := tools/base/moment
IMPORT := $(addprefix tools/,formats/import formats/json_parser base/parse base/text)

vpath %.c $(TOP) ../rules

all: $(TARGETS:%=$(OUT)/%)

$(TARGETS:%=$(OUT)/%): $(OUT)/%: $(OUT)/obj/%.o $(COMMON)
	$(CLANG) $(SANITIZE) -fsanitize=fuzzer -o $@ $^ $(LDLIBS)

$(OUT)/json_import: $(IMPORT:%=$(OUT)/obj/%.o)
$(OUT)/json_import: LDLIBS = -ljson-c
$(OUT)/history: $(OUT)/obj/$(MOMENT).o

$(OUT)/seeds: $(OUT)/obj/seeds.o $(COMMON)
	$(CLANG) $(SANITIZE) -o $@ $^

# Only the parsers guide the search; the harness would slow it down.
$(OUT)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CLANG) $(FLAGS) $(SANITIZE) $(if $(filter $*,$(SHARED) $(IMPORT) $(MOMENT)),-fsanitize=fuzzer-no-link) -c -o $@ $<

corpus: $(OUT)/seeds
	mkdir -p $(TARGETS:%=$(OUT)/corpus/%)
	cd $(OUT)/corpus && ../seeds
	cp ../samples/state-* $(OUT)/corpus/state_file
	cp ../samples/array-* $(OUT)/corpus/array_text
	cp ../samples/lio-* $(OUT)/corpus/legacy_file
	cp ../samples/export-* $(OUT)/corpus/json_import

list:
	@echo $(TARGETS)

run: $(TARGET:%=$(OUT)/%) corpus
	@for target in $(TARGET); do \
		log=$(OUT)/$$target.log; \
		$(OUT)/$$target -max_total_time=$(SECONDS) -max_len=4096 -timeout=60 \
			-artifact_prefix=$(OUT)/$$target- $(OUT)/corpus/$$target >$$log 2>&1 || \
			{ tail -n 60 $$log; exit 1; }; \
		echo "$$target: $$(tail -n 1 $$log)"; \
	done

-include $(wildcard $(OUT)/obj/*.d $(OUT)/obj/*/*.d $(OUT)/obj/*/*/*.d $(OUT)/obj/*/*/*/*.d)

.PHONY: all corpus list run
