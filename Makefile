# SPDX-License-Identifier: GPL-2.0-only

KDIR ?= /lib/modules/$(shell uname -r)/build
VERSION_NUMBER := $(file <VERSION)
PREFIX ?= /usr/local
# Where modprobe and systemd look, whatever the prefix.
SYSTEM_LIB ?= /usr/lib
DKMS_DIR = $(DESTDIR)/usr/src/lio-pr-$(VERSION_NUMBER)
PARTS := $(addprefix src/,module configfs lio cluster unit store store/device store/history rules core)
MODULE_FILES := Kbuild sources.mk VERSION $(wildcard pr_*.[ch] $(PARTS:=/*.[ch])) \
	$(addprefix src/compat/,block.h compat.h lio.h needs.h probes.c probes.mk vfs.h)

KERNELS ?= 6.1 6.12 newest
# Unless kernels or tests are named, the others get only the tests marked every_kernel.
MAIN_KERNEL := 6.12
MARKED = $(if $(T)$(filter-out file,$(origin KERNELS)),,$(filter-out $(MAIN_KERNEL),$(KERNELS)))
NEED := scripts/install-deps
PYTHON := PYTHONPATH=$(CURDIR)/tests /usr/bin/python3 -B
RUN_TESTS = $(PYTHON) tests/run.py $(if $(T),--only '$(T)') $(if $(STOCK),--stock) \
	$(if $(JOBS),--jobs $(JOBS)) $(if $(SEED),--seed $(SEED)) $(if $(FENCES),--fences $(FENCES)) \
	$(if $(FAULTS),--faults $(FAULTS)) $(if $(CUTS),--cuts $(CUTS))
MAKEFLAGS += --no-print-directory

.PHONY: module module-files tool demo demo-shell test test-debug test-package fuzz coverage lint bench deb \
	install install-module install-tool install-system install-dkms clean help guest
.PHONY: demo-cluster rpm test-all test-arm64 test-cluster test-hostile test-programs

module: ## build lio_pr.ko for the kernel in KDIR (the default target)
	@test -d $(KDIR) || { echo "$(KDIR) is missing: install the kernel's headers, or set KDIR"; exit 1; }
	$(MAKE) -C $(abspath $(KDIR)) M=$(CURDIR) modules

module-files:
	@echo $(MODULE_FILES)

tool: ## build the command, build/lio-pr
	$(MAKE) -s -C tools

guest:
	@$(NEED) gcc libc6-dev python3 libiscsi-dev
	@$(if $(filter-out arm64,$(KERNELS)),$(NEED) qemu-system-x86 && scripts/guest-image >/dev/null && \
		scripts/build-programs amd64)
	@$(if $(filter arm64,$(KERNELS)),$(NEED) qemu-system-arm && scripts/build-programs arm64)
	@for kernel in $(KERNELS); do \
		$(if $(STOCK),scripts/guest-kernel $$kernel >/dev/null,scripts/build-module $$kernel) || exit; done
	@$(MAKE) -s build/initiator

build/initiator: tests/harness/programs/initiator.c tests/harness/programs/hex.h
	@mkdir -p build
	@$(CC) -O2 -D_GNU_SOURCE -Wall -Wextra -o $@ $< -liscsi

demo demo-shell: KERNELS = $(MAIN_KERNEL)
demo: ## in a QEMU guest, export a LUN and fence a host with sg_persist
demo-shell: ## the same, and then stay in a shell in that guest
demo demo-shell:
	@$(MAKE) -s guest KERNELS=$(lastword $(KERNELS))
	@$(PYTHON) demo/fence.py $(lastword $(KERNELS)) $(if $(filter demo-shell,$@),--shell)

demo-cluster: KERNELS = $(MAIN_KERNEL)
demo-cluster: guest ## two servers export one LUN to a multipath host; one is drained, one killed
	@$(NEED) qemu-utils
	@$(PYTHON) demo/cluster.py $(lastword $(KERNELS))

test-programs: guest
	@$(NEED) python3-pytest libcmocka-dev libblkid-dev libjson-c-dev libsgutils2-dev clang libclang-rt-dev spin \
		qemu-utils
	@$(MAKE) -s -j$$(nproc) -C tests/rules

test: test-programs ## run every test on 6.12, and some on the other kernels
	@$(RUN_TESTS) $(filter-out $(MARKED),$(KERNELS)) --marked $(MARKED) \
		$(if $(STOCK)$(if $(filter-out debug,$(KERNELS)),,debug),, \
			--user-space --cluster $(if $(T),all,quick))

test-all: test-programs ## run every test on every kernel
	@$(RUN_TESTS) $(KERNELS) --user-space --cluster all

test-cluster: test-programs ## run the tests of several servers
	@$(RUN_TESTS) $(filter-out $(MARKED),$(KERNELS)) --cluster only

test-debug: ## run the guest tests on a kernel with KASAN, lockdep and kmemleak
	@$(MAKE) -s test KERNELS=debug

test-hostile: KERNELS = debug
test-hostile: T = hostile
test-hostile: ## let hosts, administrators and disks misbehave at random for MINUTES (60)
	$(if $(KERNELS),,$(error KERNELS is empty))
	@case '$(MINUTES)' in *[!0-9]*) echo 'MINUTES must be a whole number' >&2; exit 1;; esac
	@$(if $(COMMIT),git cat-file -e '$(COMMIT)^{commit}')
	@$(MAKE) -s test-programs KERNELS='$(KERNELS)'
	@$(RUN_TESTS) $(KERNELS) --paths hostile --minutes $(or $(MINUTES),60) $(if $(COMMIT),--commit $(COMMIT))

test-arm64: KERNELS = arm64
test-arm64: test-programs ## cross-build, and run the wire and fence tests in an arm64 guest
	@$(RUN_TESTS) $(KERNELS) --paths wire fence

test-package: KERNELS = 6.1 6.12
test-package: guest ## install the packages in a guest with systemd, and reboot it
	$(if $(filter-out 6.1 6.12,$(KERNELS)),$(error DKMS in the guest builds only for 6.1 and 6.12))
	@$(NEED) python3-pytest
	@scripts/build-deb --for-guest
	@$(RUN_TESTS) $(KERNELS) --paths package/package_test.py

fuzz: ## run each fuzzer for SECONDS (600)
	@$(NEED) clang libclang-rt-dev libjson-c-dev
	@$(MAKE) -s -C tests/fuzz run SECONDS=$(or $(SECONDS),600)

coverage: ## report the branch coverage of the rules, and the line coverage of the rest of the module
	@$(MAKE) -s test-programs KERNELS=coverage
	@$(MAKE) -s -C tests/rules coverage
	@$(if $(T),,rm -rf build/counters)
	@echo '==> running the guest tests with gcov, but not the slowest: see tests/harness/coverage.py'
	@$(RUN_TESTS) coverage --cluster all; failed=$$?; $(PYTHON) -m harness.coverage && exit $$failed

lint: ## check the style of all code, and the module's types
	@scripts/lint

bench: guest ## measure the module beside stock LIO
	@for kernel in $(KERNELS); do $(PYTHON) bench/bench.py $$kernel $(T) || exit; done

deb: ## build the Debian packages in build/deb
	@scripts/build-deb

rpm: ## build the RPM packages in build/rpm
	@scripts/build-rpm

install: install-module install-tool install-system ## install without a package; takes DESTDIR, PREFIX

install-module: module
	$(MAKE) -C $(abspath $(KDIR)) M=$(CURDIR) INSTALL_MOD_PATH=$(DESTDIR) modules_install
	$(if $(DESTDIR),,depmod $$(modinfo -F vermagic lio_pr.ko | cut -d' ' -f1))

install-tool: tool
	install -D build/lio-pr $(DESTDIR)$(PREFIX)/sbin/lio-pr
	install -Dm644 tools/lio-pr.8 $(DESTDIR)$(PREFIX)/share/man/man8/lio-pr.8
	install -Dm644 tools/lio-pr.bash $(DESTDIR)$(PREFIX)/share/bash-completion/completions/lio-pr

install-system:
	install -Dm644 packaging/system/modprobe.conf $(DESTDIR)$(SYSTEM_LIB)/modprobe.d/lio-pr.conf
	install -Dm644 -t $(DESTDIR)$(SYSTEM_LIB)/systemd/system packaging/system/lio-pr.service
	for unit in rtslib-fb-targetctl target; do install -Dm644 packaging/system/require-module.conf \
		$(DESTDIR)$(SYSTEM_LIB)/systemd/system/$$unit.service.d/lio-pr.conf; done
	install -Dm644 packaging/system/pacemaker.conf $(DESTDIR)$(SYSTEM_LIB)/systemd/system/pacemaker.service.d/lio-pr.conf
	install -Dm644 -t $(DESTDIR)/usr/libexec/lio-pr packaging/system/common.sh \
		packaging/system/shared-disks.conf packaging/system/cluster-target.conf
	install -D -t $(DESTDIR)/usr/libexec/lio-pr packaging/system/require-module packaging/system/has-saved-state \
		packaging/system/check-fencing packaging/system/await
	install -D packaging/system/generator $(DESTDIR)$(SYSTEM_LIB)/systemd/system-generators/lio-pr
	install -D packaging/system/kernel-hook $(DESTDIR)/etc/kernel/postinst.d/zz-lio-pr

install-dkms:
	for file in $(MODULE_FILES); do install -Dm644 $$file $(DKMS_DIR)/$$file; done
	sed 's/#MODULE_VERSION#/$(VERSION_NUMBER)/' packaging/system/dkms.conf >$(DKMS_DIR)/dkms.conf

clean: ## remove what was built, but not the cached guests
	rm -rf build *.o *.ko *.mod *.mod.c .*.cmd .*.o .*.d Module.symvers modules.order
	rm -f $(PARTS:=/*.o) $(PARTS:=/.*.cmd) $(PARTS:=/.*.d) kernel_features.h src/compat/*.probe* src/compat/.*.cmd

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 14
	@echo
	@echo 'The tests take T=name, KERNELS= (6.1 6.12 newest), JOBS=, STOCK=1, SEED=, FENCES=, FAULTS= and CUTS=.'
	@echo 'test-hostile also takes MINUTES=, and COMMIT= for the module of an earlier commit.'
	@echo 'LIO_PR_ACCEL=kvm or tcg chooses how guests run; see Documentation/dev/testing.md.'
