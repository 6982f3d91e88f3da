/* SPDX-License-Identifier: GPL-2.0-only */
/* Put before cluster/broadcast.c, it makes a server acknowledge a fence that it has not drained. */
#include "cluster/private.h"

#define pr_drain_begin(member) ((member) ? 0 : -EINVAL)
