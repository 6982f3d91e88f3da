// SPDX-License-Identifier: GPL-2.0-only
/* Collects the cluster's status into one JSON document. */
#include <unistd.h>

#include "base/text.h"
#include "output/json.h"
#include "system/cluster/private.h"
#include "system/cluster/status.h"
#include "system/module.h"

#define SET_OPTION "put \"options lio_pr cluster=1\" in /etc/modprobe.d, and reload the module"

static struct json_object *empty_status(void)
{
	struct json_object *status = checked(json_object_new_object());

	add(status, "node", NULL);
	add_flag(status, "quorate", false);
	add_flag(status, "fencing", false);
	add_array(status, "members");
	add_array(status, "units");
	add_array(status, "problems");
	add_array(status, "warnings");
	return status;
}

/* Returns whether the module is loaded, and adds a problem if it is not. */
static bool check_module(struct json_object *status)
{
	if (!access(PARAMETERS, F_OK))
		return true;
	add_problem(
		status, "the module is not loaded",
		"run modprobe lio_pr, with \"options lio_pr cluster=1\" in /etc/modprobe.d if this server is a cluster's");
	return false;
}

static void check_cluster_file(struct json_object *status, const char *root, int lookup)
{
	if (!lookup && !module_is_clustered())
		add_problem(status,
			    format("%s is a cluster's, but the module is loaded without cluster=1",
				   root),
			    SET_OPTION);
	else if (lookup == -ENOENT)
		add_problem(
			status,
			format("the module has cluster=1, but %s has no " PR_CLUSTER_FILE " file",
			       root),
			"mount the shared file system; only a new cluster needs more: see cluster init in lio-pr(8)");
	else if (lookup)
		add_problem(status, format("%s cannot be read: %s", root, strerror(-lookup)),
			    lookup == -EACCES ?
				    "run lio-pr as root" :
				    "wait for the cluster to recover, or see the kernel's log");
}

struct json_object *cluster_status(void)
{
	const char *root = state_root();
	int lookup = find_cluster_file(root);
	struct json_object *status;

	if (lookup && !module_is_clustered())
		return NULL;
	status = empty_status();
	if (check_module(status))
		check_cluster_file(status, root, lookup);
	add_membership(status);
	add_units(status);
	return status;
}

struct json_object *membership_status(void)
{
	struct json_object *status = empty_status();

	add_membership(status);
	return status;
}

struct json_object *single_status(void)
{
	struct json_object *status = empty_status();

	check_module(status);
	add_problem(
		status, "this server is not in a cluster",
		"to make it part of one, follow admin/cluster.md in the manual: its saved state must be copied first, or its units start open");
	return status;
}
