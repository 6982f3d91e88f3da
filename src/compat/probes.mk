# SPDX-License-Identifier: GPL-2.0-only
# For Kbuild: makes kernel_features.h, which says what the kernel's headers and symbols offer.

pr_probes := $(shell sed -n 's/^.ifdef PROBE_\([A-Z0-9_]*\).*/\1/p' $(src)/src/compat/probes.c)
# A mere warning must not fail a probe. CONFIG_WERROR puts its flag in either variable.
pr_probe_flags = $(NOSTDINC_FLAGS) $(LINUXINCLUDE) -include $(srctree)/include/linux/compiler_types.h \
	$(filter-out -Werror,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) $(KBUILD_CFLAGS_MODULE) \
	-DKBUILD_MODNAME='"probe"' -DKBUILD_BASENAME='"probe"' -fsyntax-only \
	-Werror=implicit-function-declaration -Werror=incompatible-pointer-types -Werror=int-conversion

# The kernel is named in the command, so that another KDIR probes again.
quiet_cmd_pr_probe = PROBE   $*
      cmd_pr_probe = : $(KERNELRELEASE) $(abspath $(objtree)); \
	if $(CC) $(pr_probe_flags) -DPROBE_$* $< 2>$@.log; then echo '$(pound)define PR_HAS_$*'; fi >$@

$(obj)/src/compat/%.probe: $(src)/src/compat/probes.c $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,pr_probe)

# A required probe that has failed stops the build here, once, and not in every file.
quiet_cmd_pr_features = GEN     $@
      cmd_pr_features = cat $(filter %.probe,$^) >$@; \
	! grep -qsw __fput_sync $(objtree)/Module.symvers || echo '$(pound)define PR_HAS_FPUT_SYNC' >>$@; \
	lack=$$($(CC) $(NOSTDINC_FLAGS) -E -P -include $(objtree)/include/generated/autoconf.h \
		-include $@ $(src)/src/compat/needs.h | sed -n 's/^"\(.*\)"$$/\1/p' | head -n 1); \
	if [ -n "$$lack" ]; then echo "lio_pr cannot be built for $(KERNELRELEASE): $$lack" >&2; rm $@; false; fi

$(obj)/kernel_features.h: $(pr_probes:%=$(obj)/src/compat/%.probe) $(src)/src/compat/needs.h FORCE
	$(call if_changed,pr_features)

targets += kernel_features.h $(pr_probes:%=src/compat/%.probe)
clean-files += kernel_features.h src/compat/*.probe src/compat/*.probe.log
