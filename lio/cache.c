// SPDX-License-Identifier: GPL-2.0-only
/* Whether a backend has a cache that another server would not see. */
#include <linux/magic.h>

#include "compat/vfs.h"
#include "lio/private.h"

#define GFS2_SUPER_MAGIC 0x01161970

static bool is_on_cluster_file_system(const char *name)
{
	unsigned long magic;
	struct path path;
	bool regular;
	int ret;

	pr_in_system_root()
		ret = kern_path(name, LOOKUP_FOLLOW, &path);
	if (ret)
		return false;
	magic = path.dentry->d_sb->s_magic;
	regular = d_is_reg(path.dentry);
	path_put(&path);
	return regular && (magic == GFS2_SUPER_MAGIC || magic == OCFS2_SUPER_MAGIC);
}

/* fileio says how it works only as text: "File: NAME  Size: N  Mode: M Async: 1". */
static bool fileio_is_coherent(char *text)
{
	char *name = strstr(text, "File: "), *end = NULL;

	for (char *at = name; at && (at = strstr(at + 1, "  Size: "));)
		end = at;
	if (!end)
		return false;
	*end = '\0';
	return strstr(end + 1, "Async: 1") || is_on_cluster_file_system(name + strlen("File: "));
}

/* When in doubt it has. A user backstore's handler is taken on trust. */
bool pr_has_own_cache(struct se_device *dev)
{
	const struct target_backend_ops *ops = pr_dev_ops(dev);
	bool coherent;
	char *text;

	if (strcmp(ops->name, "fileio"))
		return !strcmp(ops->name, "rd_mcp");
	text = kzalloc(PAGE_SIZE, GFP_KERNEL);
	coherent = text && ops->show_configfs_dev_params(dev, text) > 0 && fileio_is_coherent(text);
	kfree(text);
	return !coherent;
}
