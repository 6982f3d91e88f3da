/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The module's requirements of a kernel. This is not C: Kbuild runs it through the preprocessor,
 * and if any string remains, fails the build with the first one as the reason.
 */

/* clang-format off */
#if !defined(CONFIG_TARGET_CORE) && !defined(CONFIG_TARGET_CORE_MODULE)
"it has no SCSI target (CONFIG_TARGET_CORE)."
#endif
#ifndef CONFIG_KPROBES
"it has no kprobes (CONFIG_KPROBES), with which the module sees new backstores."
#endif
#ifndef CONFIG_HAVE_FUNCTION_ARG_ACCESS_API
"a kprobe cannot read a function's arguments on this architecture."
#endif
#ifndef PR_HAS_LIO
"its headers for the SCSI target do not compile, as compat/LIO.probe.log shows."
#endif
#ifndef PR_HAS_LIO_5_14
"its SCSI target lacks t10_wwn.company_id, which came with Linux 5.14."
#endif
