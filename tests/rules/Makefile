# SPDX-License-Identifier: GPL-2.0-only
# all: test-rules and histories, under ASan and UBSan, and the model as a library.
# coverage: branch coverage of the rules.
TOP := ../..
OUT := $(TOP)/build/rules
include $(TOP)/sources.mk

GCOV ?= gcov
FLAGS := -std=gnu11 -g -Wall -Werror -I$(TOP) -I$(TOP)/src -I$(TOP)/tools -MMD -MP
FLAGS += -DSAMPLES='"$(abspath ../samples)"'
SANITIZE := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

MODEL := model model_in model_list model_out script wire
DEVICE := disk node power_cut replica scene
TESTS := main check checksums decode table unit $(basename $(wildcard test_*.c))
TESTS += $(DEVICE) $(MODEL) $(SHARED) $(SHIM) tools/base/moment

vpath %.c $(TOP)

all: $(OUT)/test-rules $(OUT)/histories $(OUT)/model.so

$(OUT)/test-rules: $(TESTS:%=$(OUT)/obj/%.o)
	$(CC) $(SANITIZE) -o $@ $^ -lcmocka

$(OUT)/histories: $(patsubst %,$(OUT)/obj/%.o,histories $(MODEL))
	$(CC) $(SANITIZE) -o $@ $^

$(OUT)/model.so: $(wildcard model*.[ch]) wire.c wire.h
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -O2 -Wall -Werror -shared -fPIC -o $@ $(filter %.c,$^)

%/tools/base/moment.o: FLAGS += -D_GNU_SOURCE

$(OUT)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(SANITIZE) -c -o $@ $<

$(OUT)/coverage/test-rules: $(TESTS:%=$(OUT)/coverage/%.o)
	$(CC) --coverage -o $@ $^ -lcmocka

$(OUT)/coverage/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(if $(filter $*,$(SHARED)),--coverage,-O2) -c -o $@ $<

coverage: $(OUT)/coverage/test-rules
	rm -f $(OUT)/coverage/*.gcda
	$< >$(OUT)/coverage/log
	$(GCOV) -bct $(SHARED:%=$(OUT)/coverage/%.o) >$(OUT)/coverage/rules.gcov
	@awk -f coverage.awk $(OUT)/coverage/rules.gcov

-include $(wildcard $(OUT)/*/*.d $(OUT)/*/*/*.d $(OUT)/*/*/*/*.d $(OUT)/*/*/*/*/*.d)

.PHONY: all coverage
