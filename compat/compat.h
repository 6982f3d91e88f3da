/* SPDX-License-Identifier: GPL-2.0-only */
/* What the rules need from their surroundings, and every kernel version check. */
#ifndef PR_COMPAT_H
#define PR_COMPAT_H

#ifdef __KERNEL__

#include <linux/bitops.h>
#include <linux/crc32.h>
#include <linux/ctype.h>
#include <linux/jhash.h>
#include <linux/kernel.h>
#include <linux/list.h>
#include <linux/rbtree.h>
#include <linux/rhashtable.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/string.h>
#include <linux/version.h>
#include <scsi/scsi_proto.h>

/* The older crc32c() goes through the crypto layer, and needs another module. */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
#define crc32c(crc, data, size) __crc32c_le(crc, data, size)
#endif

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0)
#include <linux/unaligned.h>
#else
#include <asm/unaligned.h>
#endif

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 10, 0)
#define pr_assign_str(field, value) __assign_str(field)
#else
#define pr_assign_str(field, value) __assign_str(field, value)
#endif

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 4, 0)
#define pr_lun_rtpi(lun) ((lun)->lun_tpg->tpg_rtpi)
#else
#define pr_lun_rtpi(lun) ((lun)->lun_rtpi)
#endif

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 3, 0)
#define pr_idmap(mount) mnt_idmap(mount)
#define pr_rename_idmaps(mount) .old_mnt_idmap = pr_idmap(mount), .new_mnt_idmap = pr_idmap(mount)
#else
#define pr_idmap(mount) mnt_user_ns(mount)
#define pr_rename_idmaps(mount) .old_mnt_userns = pr_idmap(mount), .new_mnt_userns = pr_idmap(mount)
#endif

#else /* !__KERNEL__ */

#include "compat/shim.h"

#endif

#endif /* PR_COMPAT_H */
