// SPDX-License-Identifier: GPL-2.0-only
/*
 * Feature tests. Kbuild compiles this file once for each PROBE_<name>, and defines PR_HAS_<name> if
 * that succeeds. Version numbers would mislead, because vendors backport. The comment beside a
 * probe gives the mainline release that introduced the feature.
 */
#include <linux/bio.h>
#include <linux/crc32.h>
#include <linux/fs.h>
#include <linux/fs_struct.h>
#include <linux/mount.h>
#include <linux/namei.h>

#if defined(PROBE_LIO) || defined(PROBE_LIO_5_14) || defined(PROBE_COMPLETE_WITH_SENSE) ||     \
	defined(PROBE_TPG_ENABLED) || defined(PROBE_TPG_RTPI) || defined(PROBE_CMD_COUNTER) || \
	defined(PROBE_EXEC_CMD_OPS) || defined(PROBE_ORDERED_SYNC)
#include <target/target_core_base.h>
#include <target/target_core_backend.h>
#include <target/target_core_fabric.h>
#endif
#ifdef PROBE_HEX_H /* 6.4 */
#include <linux/hex.h>
#endif
#ifdef PROBE_UNALIGNED_H /* 6.12 */
#include <linux/unaligned.h>
#endif

void probe(struct path *path, struct dentry *dentry, struct inode *inode);
void probe(struct path *path, struct dentry *dentry, struct inode *inode)
{
#ifdef PROBE_LIO
	/* Tests only that LIO's headers compile. If not, the other LIO probes are meaningless. */
#endif
#ifdef PROBE_LIO_5_14
	(void)offsetof(struct t10_wwn, company_id);
#endif
#ifdef PROBE_COMPLETE_WITH_SENSE /* 5.15 */
	target_complete_cmd_with_sense(NULL, 0, TCM_NO_SENSE);
#endif
#ifdef PROBE_TPG_ENABLED /* 5.16 */
	(void)offsetof(struct se_portal_group, enabled);
	(void)offsetof(struct target_core_fabric_ops, fabric_enable_tpg);
#endif
#ifdef PROBE_TPG_RTPI /* 6.4 */
	(void)offsetof(struct se_portal_group, tpg_rtpi);
#endif
#ifdef PROBE_CMD_COUNTER /* 6.4 */
	(void)offsetof(struct se_cmd, cmd_cnt);
#endif
#ifdef PROBE_EXEC_CMD_OPS /* 6.5 */
	(void)sizeof(struct exec_cmd_ops);
#endif
#ifdef PROBE_ORDERED_SYNC /* 6.16 */
	(void)SCF_TASK_ORDERED_SYNC;
#endif
#ifdef PROBE_CRC32C_LE /* until 6.15 */
	(void)__crc32c_le;
#endif
#ifdef PROBE_BIO_ALLOC_BDEV /* 5.18 */
	bio_alloc(NULL, 1, REQ_OP_READ, GFP_NOIO);
#endif
#ifdef PROBE_IDMAP /* 6.3 */
	vfs_unlink(mnt_idmap(path->mnt), inode, dentry, NULL);
#endif
#ifdef PROBE_MKDIR_DENTRY /* 6.15 */
	dentry = vfs_mkdir(NULL, inode, dentry, 0);
#endif
#ifdef PROBE_LOOKUP_NOPERM /* 6.16 */
	(void)lookup_noperm;
#endif
#ifdef PROBE_RENAME_PARENT /* 6.17 */
	(void)offsetof(struct renamedata, old_parent);
#endif
#ifdef PROBE_RENAME_ONE_IDMAP /* 6.18 */
	(void)offsetof(struct renamedata, mnt_idmap);
#endif
#ifdef PROBE_START_CREATING_PATH /* 6.18 */
	(void)start_creating_path;
#endif
#ifdef PROBE_MKDIR_DELEGATION /* 6.19 */
	dentry = vfs_mkdir(NULL, inode, dentry, 0, NULL);
#endif
#ifdef PROBE_INIT_FS /* 7.3 */
	scoped_with_init_fs()
		path_get(path);
#endif
}
