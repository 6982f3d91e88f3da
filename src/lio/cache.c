// SPDX-License-Identifier: GPL-2.0-only
/*
 * On a shared unit, no acknowledged data may stay in one server's memory, where another server's
 * read, flush or fence would miss it. This file finds out which commands a backend would cache, and
 * either sends them straight to the disk or refuses them.
 */
#include <linux/gfs2_ondisk.h>
#include <linux/magic.h>

#include "compat/vfs.h"
#include "lio/private.h"

#define UNMAP_BIT BIT(3)

/* Fills a zeroed @page with the backend's name, a NUL, and for fileio and iblock its info text. */
void pr_cache_describe(struct se_device *dev, char *page)
{
	const struct target_backend_ops *ops = pr_dev_ops(dev);

	strscpy(page, ops->name, sizeof(ops->name));
	static_assert(sizeof("fileio") == sizeof("iblock"));
	if (!strcmp(page, "fileio") || !strcmp(page, "iblock"))
		ops->show_configfs_dev_params(dev, page + sizeof("fileio"));
}

/*
 * fileio shows its file and its mode only as text: "File: NAME  Size: N  Mode: O_DSYNC Async: 1".
 * Returns the name, or NULL, and sets *@rest to what follows it.
 */
static char *cut_file_name(char *page, char **rest)
{
	char *name = strstr(page + sizeof("fileio"), "File: "), *end = NULL;

	for (char *at = name; at && (at = strstr(at + 1, "  Size: "));)
		end = at;
	if (!end)
		return NULL;
	*end = '\0';
	*rest = end + 1;
	return name + strlen("File: ");
}

/* If the file cannot be found, it counts as a regular file on a local file system. */
static void look_up(const char *name, dev_t *disk, bool *clustered)
{
	unsigned long magic;
	struct path path;
	int ret;

	pr_in_system_root()
		ret = kern_path(name, LOOKUP_FOLLOW, &path);
	*disk = !ret && S_ISBLK(d_inode(path.dentry)->i_mode) ? d_inode(path.dentry)->i_rdev : 0;
	magic = !ret && d_is_reg(path.dentry) ? path.dentry->d_sb->s_magic : 0;
	*clustered = magic == GFS2_MAGIC || magic == OCFS2_SUPER_MAGIC;
	if (!ret)
		path_put(&path);
}

/*
 * Classifies a backend by the @page from pr_cache_describe(). May block on a cluster file system. A
 * user backstore's handler is assumed not to cache. With @protection, fileio keeps protection
 * information in a second file, which FUA does not sync.
 */
enum pr_cache pr_cache_classify(char *page, bool protection)
{
	char *name, *end;
	bool clustered;
	dev_t disk;

	if (strcmp(page, "fileio"))
		return strcmp(page, "rd_mcp") ? PR_CACHE_NONE : PR_CACHE_PRIVATE;
	name = cut_file_name(page, &end);
	if (!name)
		return PR_CACHE_PRIVATE;
	look_up(name, &disk, &clustered);
	if (strstr(end, "Async: 1"))
		return disk ? PR_CACHE_DIRECT_DISK : PR_CACHE_DIRECT_FILE;
	if (clustered && strstr(end, "O_DSYNC"))
		return PR_CACHE_WRITE_THROUGH;
	return clustered && !protection ? PR_CACHE_WRITE_BACK : PR_CACHE_PRIVATE;
}

/* Returns the block device beneath the backend in the @page from pr_cache_describe(), or 0. */
dev_t pr_cache_find_disk(char *page)
{
	const char *line = strchr(page + sizeof("iblock"), '\n');
	unsigned int major, minor;
	char *name, *rest;
	bool clustered;
	dev_t disk = 0;

	/* The first line has the user's path, and newer kernels have more before the numbers. */
	for (; line && !strcmp(page, "iblock"); line = strchr(line + 1, '\n')) {
		if (sscanf(line, " Major: %u Minor: %u", &major, &minor) == 2)
			return MKDEV(major, minor);
	}
	name = strcmp(page, "fileio") ? NULL : cut_file_name(page, &rest);
	if (name)
		look_up(name, &disk, &clustered);
	return disk;
}

static sense_reason_t refuse(struct se_cmd *cmd)
{
	return TCM_UNSUPPORTED_SCSI_OPCODE;
}

/*
 * fileio's own WRITE SAME goes through the page cache even with aio. This version is an ordinary
 * direct write whose scatterlist repeats the one block. The scatterlist can be freed at once,
 * because fileio copies it before it returns.
 */
static sense_reason_t write_same_direct(struct se_cmd *cmd)
{
	const struct exec_cmd_ops *fileio = cmd->protocol_data;
	u32 blocks = sbc_get_write_same_sectors(cmd);
	struct scatterlist *block = cmd->t_data_sg, *list;
	sense_reason_t reason;

	if (cmd->prot_op || !blocks || cmd->t_data_nents != 1 ||
	    block->length != cmd->se_dev->dev_attrib.block_size)
		return TCM_INVALID_CDB_FIELD;
	list = kvmalloc_array(blocks, sizeof(*list), GFP_KERNEL | __GFP_NOWARN);
	if (!list)
		return TCM_LOGICAL_UNIT_COMMUNICATION_FAILURE;
	sg_init_table(list, blocks);
	for (u32 i = 0; i < blocks; i++)
		sg_set_page(&list[i], sg_page(block), block->length, block->offset);
	reason = fileio->execute_rw(cmd, list, blocks, DMA_TO_DEVICE);
	kvfree(list);
	return reason;
}

/* The byte of a WRITE SAME's CDB that has its UNMAP bit, or NULL for another command. */
static const u8 *write_same_flags(const u8 *cdb)
{
	if (cdb[0] == WRITE_SAME || cdb[0] == WRITE_SAME_16)
		return cdb + 1;
	if (cdb[0] == VARIABLE_LENGTH_CMD && get_unaligned_be16(cdb + 8) == WRITE_SAME_32)
		return cdb + 10;
	return NULL;
}

/* Returns the function to run for @cmd in place of @backend, which may be the same. */
pr_execute_fn *pr_cache_bypass(struct se_cmd *cmd, pr_execute_fn *backend)
{
	struct pr_backstore *backstore = pr_backstore_of(cmd->se_dev);
	enum pr_cache cache = READ_ONCE(backstore->cache);
	const u8 *same;

	if (cache <= PR_CACHE_PRIVATE || !pr_unit_sharing(&backstore->unit)->shared ||
	    pr_misdirected(cmd))
		return backend;
	same = write_same_flags(cmd->t_task_cdb);
	/* On a file, fileio punches a hole, and syncs neither the metadata nor a partial page. */
	if (cmd->t_task_cdb[0] == UNMAP || (same && *same & UNMAP_BIT))
		return cache == PR_CACHE_DIRECT_DISK ? backend : refuse;
	if (cache == PR_CACHE_WRITE_THROUGH)
		return backend;
	if (same)
		return cache == PR_CACHE_WRITE_BACK ? refuse : write_same_direct;
	if (cache == PR_CACHE_WRITE_BACK && cmd->data_direction == DMA_TO_DEVICE)
		cmd->se_cmd_flags |= SCF_FUA;
	return backend;
}
