// SPDX-License-Identifier: GPL-2.0-only
/* Collects the cluster's status into one JSON document. */
#include <unistd.h>

#include "base/text.h"
#include "core/cause.h"
#include "output/json.h"
#include "system/child.h"
#include "system/cluster/private.h"
#include "system/cluster/status.h"
#include "system/disk/identity.h"
#include "system/module.h"
#include "system/store/state_directory.h"

#define SET_OPTION "put \"options lio_pr cluster=1\" in /etc/modprobe.d, and reload the module"

static struct json_object *empty_status(void)
{
	struct json_object *status = checked(json_object_new_object());

	add(status, "node", NULL);
	add_flag(status, "quorate", false);
	add_flag(status, "fencing", false);
	add(status, "device", NULL);
	add_array(status, "members");
	add_array(status, "units");
	add_array(status, "other_units");
	add_array(status, "problems");
	add_array(status, "warnings");
	return status;
}

void add_unit_finding(struct json_object *status, bool critical, const char *code,
		      struct json_object *unit, const char *problem, const char *remedy)
{
	bool is_own = has_field(unit, "name");
	const char *name = is_own ? text_of(unit, "name") :
				    format("the unit %s", text_of(unit, "serial"));
	struct json_object *row = add_finding(status, critical ? "problems" : "warnings",
					      format("%s: %s", name, problem), remedy);

	add_text(row, "code", code);
	add_text(row, "unit", is_own ? name : NULL);
	add_text(row, "path", is_own ? text_of(unit, "path") : NULL);
}

static void check_backstores(struct json_object *status)
{
	struct json_object *found = find_shared_disks(), *row;

	for (size_t i = 0; (row = json_object_array_get_idx(found, i)); i++) {
		bool of_unit = has_field(row, "unit");

		if (of_unit)
			add_text(row, "problem",
				 format("%s: %s", text_of(row, "unit"), text_of(row, "problem")));
		json_object_array_add(array_of(status, of_unit ? "problems" : "warnings"), row);
	}
}

/* Returns whether the module is loaded, and adds a problem if it is not. */
static bool check_module(struct json_object *status, bool has_device)
{
	if (!access(PARAMETERS, F_OK))
		return true;
	add_problem(
		status, "the module is not loaded",
		has_device ?
			"run modprobe lio_pr and modprobe lio_pr_dlm" :
			"run modprobe lio_pr, with \"options lio_pr cluster=1\" in /etc/modprobe.d if this server is a cluster's");
	return false;
}

static void check_cluster_file(struct json_object *status, const char *root, int lookup)
{
	bool unexpected = lookup == (module_is_clustered() ? -ENOENT : 0);

	if (unexpected && !access_with_timeout(format("%s/" MIGRATED_FILE, root)))
		add_problem(status, format("%s: %s", root, pr_causes[PR_CAUSE_MIGRATED].problem),
			    pr_causes[PR_CAUSE_MIGRATED].remedy);
	else if (!lookup && !module_is_clustered())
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

static const char *describe(const struct parameters *parameters)
{
	if (!parameters->device)
		return "no state_device";
	return format("cluster=%d state_device=%s%s%s", parameters->cluster, parameters->device,
		      parameters->uuid ? " state_uuid=" : "", parameters->uuid ?: "");
}

static void check_parameters(struct json_object *status, const struct parameters *present,
			     const struct parameters *configured)
{
	const struct pr_cause_info *needs_cluster = &pr_causes[PR_CAUSE_DEVICE_NEEDS_CLUSTER];

	if (present->device && !present->cluster)
		add_problem(status, needs_cluster->problem, needs_cluster->remedy);
	else if (!configured->device && !can_modprobe("lio_pr"))
		add_warning(status,
			    "the module has been loaded by hand, and a restart will not load it",
			    "install it, and run lio-pr cluster join on the cluster's device");
	else if (!use_same_device(present, configured))
		add_problem(
			status,
			format("the module has %s, but after a restart it will have %s",
			       describe(present), describe(configured)),
			"run lio-pr cluster join on the cluster's device, and rebuild the initramfs if that loads the module");
}

/* Returns false for a single server. */
static bool check_store(struct json_object *status)
{
	struct parameters present = present_parameters(), configured = configured_parameters();
	const char *root;
	int lookup;

	if (present.device || configured.device) {
		if (check_module(status, true))
			check_parameters(status, &present, &configured);
		add_device(status, present.device ? &present : &configured);
		return true;
	}
	root = state_root();
	lookup = find_cluster_file(root);
	if (lookup && !module_is_clustered())
		return false;
	if (check_module(status, false))
		check_cluster_file(status, root, lookup);
	return true;
}

struct json_object *cluster_status(void)
{
	struct json_object *status = empty_status();

	if (!check_store(status))
		return NULL;
	add_membership(status);
	add_units(status);
	add_other_units(status);
	check_disks(status);
	check_backstores(status);
	advise_export(status);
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

	check_module(status, false);
	add_problem(
		status, "this server is not in a cluster",
		"to make it part of one, follow admin/cluster.md in the manual: its saved state must be migrated first, or its units start open");
	return status;
}
