// SPDX-License-Identifier: GPL-2.0-only
/* Whether a backend has a cache that another server would not see. */
#include <linux/gfs2_ondisk.h>
#include <linux/magic.h>

#include "compat/vfs.h"
#include "lio/private.h"

/* It can wait for the cluster. */
bool pr_is_on_cluster_file_system(const char *name)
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
	return regular && (magic == GFS2_MAGIC || magic == OCFS2_SUPER_MAGIC);
}

/*
 * When in doubt it has. A user backstore's handler is taken on trust. If the answer depends on a
 * file's place, @text, a zeroed page, gets that file's name.
 */
bool pr_may_have_own_cache(struct se_device *dev, char *text)
{
	const struct target_backend_ops *ops = pr_dev_ops(dev);
	char *name, *end = NULL;

	if (strcmp(ops->name, "fileio"))
		return !strcmp(ops->name, "rd_mcp");
	/* fileio says how it works only as text: "File: NAME  Size: N  Mode: M Async: 1". */
	ops->show_configfs_dev_params(dev, text);
	name = strstr(text, "File: ");
	for (char *at = name; at && (at = strstr(at + 1, "  Size: "));)
		end = at;
	if (!end) {
		*text = '\0';
		return true;
	}
	*end = '\0';
	name += strlen("File: ");
	memmove(text, name, strlen(name) + 1);
	return !strstr(end + 1, "Async: 1");
}
