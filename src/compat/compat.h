/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The environment of the code that builds both in the kernel and in user space. In the kernel this
 * header includes the real interfaces, and hides their differences between versions. In user space
 * it includes shim.h, which imitates them.
 *
 * The PR_HAS_* macros come from kernel_features.h, which Kbuild generates by compiling probes.c.
 * lio.h and vfs.h use them to hide the larger differences in LIO and in the VFS.
 */
#ifndef PR_COMPAT_H
#define PR_COMPAT_H

#ifdef __KERNEL__

#include <linux/bitmap.h>
#include <linux/bitops.h>
#include <linux/crc32.h>
#include <linux/ctype.h>
#include <linux/jhash.h>
#include <linux/kernel.h>
#include <linux/list.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/rbtree.h>
#include <linux/rhashtable.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/string.h>
#include <scsi/scsi_proto.h>

#include "kernel_features.h"

#ifdef PR_HAS_HEX_H
#include <linux/hex.h>
#endif

#ifdef PR_HAS_UNALIGNED_H
#include <linux/unaligned.h>
#else
#include <asm/unaligned.h>
#endif

/* The older crc32c() goes through the crypto layer, and needs another module. */
#ifdef PR_HAS_CRC32C_LE
#define crc32c(crc, data, size) __crc32c_le(crc, data, size)
#endif

#ifdef PR_HAS_TPG_RTPI
#define pr_lun_rtpi(lun) ((lun)->lun_tpg->tpg_rtpi)
#else
#define pr_lun_rtpi(lun) ((lun)->lun_rtpi)
#endif

/*
 * Completes @cmd with RESERVATION CONFLICT. Where the kernel can, this goes through LIO's failure
 * path, because only that path honours emulate_ua_intlck_ctrl.
 */
#ifdef PR_HAS_COMPLETE_WITH_SENSE
#define pr_complete_conflict(cmd) \
	target_complete_cmd_with_sense(cmd, SAM_STAT_CHECK_CONDITION, TCM_RESERVATION_CONFLICT)
#else
#define pr_complete_conflict(cmd) target_complete_cmd(cmd, SAM_STAT_RESERVATION_CONFLICT)
#endif

/*
 * Whether a target portal group is enabled. True if the kernel or the fabric does not track that.
 */
#ifdef PR_HAS_TPG_ENABLED
#define pr_tpg_has_switch(tpg) (!!(tpg)->se_tpg_tfo->fabric_enable_tpg)
#define pr_tpg_enabled(tpg)                                                         \
	({                                                                          \
		const struct se_portal_group *__tpg = (tpg);                        \
		!__tpg->se_tpg_tfo->fabric_enable_tpg || READ_ONCE(__tpg->enabled); \
	})
#else
#define pr_tpg_has_switch(tpg) ((void)(tpg), false)
#define pr_tpg_enabled(tpg) ((void)(tpg), true)
#endif

/**
 * pr_alloc_large() - allocate a zeroed buffer whose size depends on a file or a table
 * @size: size in bytes
 *
 * A large request fails instead of invoking the OOM killer.
 *
 * Context: Process context. May sleep.
 * Return: the buffer, for kvfree(), or NULL.
 */
static inline void *pr_alloc_large(size_t size)
{
	if (size <= PAGE_SIZE)
		return kzalloc(size, GFP_KERNEL);
	if (size / PAGE_SIZE > si_mem_available() / 2)
		return NULL;
	return kvzalloc(size, GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN);
}

/**
 * pr_memory_is_short() - test whether the system is low on memory
 *
 * Return: true if less than a sixteenth of RAM is available.
 */
static inline bool pr_memory_is_short(void)
{
	return si_mem_available() < totalram_pages() / 16;
}

#else /* !__KERNEL__ */

#include "compat/shim.h"

#endif

#endif /* PR_COMPAT_H */
