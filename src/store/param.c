// SPDX-License-Identifier: GPL-2.0-only
/* A module parameter that is an absolute path. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include "store/private.h"

static int set_path(const char *value, const struct kernel_param *param)
{
	if (value[0] == '/')
		return param_set_charp(value, param);
	pr_err("%s must be an absolute path\n", param->name);
	return -EINVAL;
}

const struct kernel_param_ops pr_path_param_ops = {
	.set = set_path,
	.get = param_get_charp,
	.free = param_free_charp,
};
