// SPDX-License-Identifier: GPL-2.0-only
/* The checks of a backstore that stock LIO serves: what the takeover would change. */
#include "base/text.h"
#include "commands/check.h"
#include "output/json.h"
#include "system/file.h"
#include "system/lio.h"
#include "system/unit.h"

/* LIO lists its registrations without their target ports, so all are given this one. */
#define ANY_TARGET "iqn.any"
#define ANY_PORT "iscsi/" ANY_TARGET "/0"
/* LIO truncates a list at one page without saying so. A longer text than this may be cut. */
#define FULL_LIST (4096 - 384)

static const char *read_lio_attribute(const struct unit *unit, const char *attribute)
{
	return read_line(format(CORE "%s/pr/%s", unit->path, attribute)) ?: "";
}

static u8 reservation_type(const struct unit *unit)
{
	const char *text = read_lio_attribute(unit, "res_pr_type");
	bool write = strstr(text, "Write Exclusive");

	if (strstr(text, "All Registrants"))
		return write ? PR_TYPE_WE_AR : PR_TYPE_EA_AR;
	if (strstr(text, "Registrants Only"))
		return write ? PR_TYPE_WE_RO : PR_TYPE_EA_RO;
	return write ? PR_TYPE_WE : strstr(text, "Exclusive") ? PR_TYPE_EA : PR_TYPE_NONE;
}

/*
 * Builds a table from LIO's list of registrations. Only iSCSI registrations are added, because only
 * iSCSI has several sessions under one initiator name.
 */
static void stage_table(struct pr_change *change, const struct unit *unit, char *lines, u8 type)
{
	const char *holder = strstr(read_lio_attribute(unit, "res_holder"), "Initiator: ");
	static const struct pr_topology empty_topology;

	for (char *line; (line = strsep(&lines, "\n"));) {
		struct pr_legacy_entry entry = { "iscsi", .target = ANY_TARGET, .type = type,
						 .protocol = PR_PROTOCOL_ISCSI };
		char name[256];

		if (sscanf(line, "iSCSI Node: %255s Key: %llx", name, &entry.key) != 2)
			continue;
		entry.holder = holder && !strcmp(strchr(holder, ' ') + 1, name);
		if (sscanf(name, "%223[^,]" PR_ISID_MARK "%12s", entry.initiator, entry.isid) < 1)
			continue;
		if (pr_legacy_add(change, &entry, &empty_topology) == -ENOMEM)
			checked(NULL);
	}
	pr_change_reserve(change, change->next->holder, type);
}

/* Sets @name to the initiator port of the ACL's latest session, which is the only one LIO shows. */
static bool read_session(char *name, const struct acl *acl)
{
	const char *info = acl->path ? read_line(format("%sinfo", acl->path)) : NULL;
	const char *at = info ? strstr(info, "ISID: 0x") : NULL;
	char isid[PR_ISID_DIGITS + 1] = "";
	size_t length = 0;

	if (!at)
		return false;
	for (at += strlen("ISID: 0x"); *at && length < PR_ISID_DIGITS; at++) {
		if (*at != ' ')
			isid[length++] = *at;
	}
	pr_name_initiator(name, PR_PROTOCOL_ISCSI, acl->name, isid);
	return true;
}

static bool is_registered(const struct pr_change *change, const char *initiator)
{
	struct pr_nexus nexus = { initiator, ANY_PORT };

	return pr_registrant(change->table, change->next, &nexus);
}

static const char *remedy_for(struct pr_change *change)
{
	struct pr_defaults wide = { pr_default_settings };
	const struct pr_entry *obstacle;

	wide.settings.identity = PR_IDENTITY_HOST;
	if (pr_defaults_apply(change, &wide, &obstacle) == -EBUSY)
		return format(
			"register each session; identity=host cannot help while %s has more than one key",
			host_of(obstacle->name));
	return "put identity=host in " PR_DEFAULTS_FILE " before the module is loaded";
}

/*
 * Adds the sessions that would lose access to @locked_out. Returns whether there are sessions
 * without an ACL, which cannot be checked because LIO does not show their ISIDs.
 */
static bool find_locked_out(struct json_object *locked_out, const struct unit *unit,
			    const struct pr_change *change)
{
	char name[PR_NAME_SIZE];
	struct pr_nexus login = { name, ANY_PORT };
	bool hidden = false;

	for (const struct tpg_lun *lun = unit->exports; lun; lun = lun->next) {
		const char *unnamed = read_line(format("%s/dynamic_sessions", lun->tpg->path));

		if (lun->tpg->protocol != PR_PROTOCOL_ISCSI)
			continue;
		hidden |= unnamed && *unnamed;
		for (const struct acl *acl = lun->acls; acl; acl = acl->next) {
			/* A registration without an ISID covers every logged-in session. */
			if (read_session(name, acl) && !is_registered(change, acl->host) &&
			    pr_legacy_loses_access(change, &login))
				add_flag(locked_out, format("%s through %s", name, lun->tpg->name),
					 true);
		}
	}
	return hidden;
}

static void check_sessions(const struct unit *unit, struct pr_change *change, bool truncated)
{
	struct json_object *locked_out = checked(json_object_new_object());
	bool hidden = find_locked_out(locked_out, unit, change);
	const char *remedy = remedy_for(change);

	json_object_object_foreach(locked_out, session, loses) {
		if (loses)
			report(CRITICAL, "would-lose-access", unit,
			       format("%s would lose access: its host is registered, but with another ISID",
				      session),
			       remedy);
	}
	if (hidden || truncated)
		report(WARNING, "may-lose-access", unit,
		       format("a host that has logged in again since it registered would lose access, and LIO does not show %s",
			      hidden ? "the ISIDs of sessions that have no ACL" :
				       "all of so many registrations"),
		       remedy);
}

static void check_file(const struct unit *unit)
{
	const char *path = format("%s/aptpl_%s", lio_directory(), unit->serial);
	struct pr_diagnosis diagnosis;
	struct pr_change change;
	struct pr_table table;
	struct pr_blob file;
	int ret = strchr(unit->serial, '/') ? -ENOENT : read_saved(path, &file);

	if (ret && ret != -EFBIG)
		return;
	if (pr_table_init(&table) || pr_change_begin(&change, &table))
		checked(NULL);
	if (ret || pr_legacy_decode(&change, file.data, file.size, &diagnosis))
		report(WARNING, "damaged-lio-file", unit,
		       format("%s: %s", path, ret ? strerror(-ret) : diagnosis.why),
		       "load the module while the unit is exported; if it starts from this file, its state is lost");
}

void check_stock_unit(const struct unit *unit, const struct pr_defaults *defaults)
{
	const char *list = read_lio_attribute(unit, "res_pr_registered_i_pts");
	u8 type = reservation_type(unit);
	const struct pr_entry *obstacle;
	struct pr_change change;
	struct pr_table table;

	check_file(unit);
	if (!type)
		return;
	if (strstr(read_lio_attribute(unit, "res_aptpl_active"), "Disabled"))
		report(WARNING, "not-persistent", unit,
		       "its reservation would not survive a restart",
		       "have the hosts register with APTPL, or set always_persist after the takeover");
	if (pr_table_init(&table) || pr_change_begin(&change, &table))
		checked(NULL);
	stage_table(&change, unit, format("%s", list), type);
	if (!defaults || defaults->settings.identity < PR_IDENTITY_HOST ||
	    pr_defaults_apply(&change, defaults, &obstacle))
		check_sessions(unit, &change, strlen(list) > FULL_LIST);
}
