// SPDX-License-Identifier: GPL-2.0-only
/*
 * The handback command: writes tables as stock LIO's APTPL files, which rtslib replays. LIO
 * restores a record when it maps the record's LUN to the record's initiator name. A record without
 * an ISID applies to every session of that name.
 */
#include <sys/stat.h>

#include "base/text.h"
#include "commands/commands.h"
#include "commands/options.h"
#include "output/message.h"
#include "system/file.h"
#include "system/lio.h"
#include "system/module.h"
#include "system/unit.h"

struct handback {
	const struct unit *unit;
	struct pr_table table;
	const struct pr_view *view;
	FILE *text;
	unsigned int records;
	bool by_acl; /* this pass writes the records of ACLs; the other, those of generated ones */
	bool held, held_by_acl;
};

/* Returns false, and writes nothing, if the registration cannot be expressed in LIO's format. */
static bool write_record(struct handback *back, const struct pr_entry *entry, const char *initiator,
			 const struct tpg_lun *lun, const struct acl *acl)
{
	const char *isid = strstr(initiator, PR_ISID_MARK), *name = strchr(initiator, '/') + 1;
	bool holds = !back->held && pr_is_holder(back->view, entry);
	const struct tpg *tpg = lun->tpg;
	const char *fabric = strcmp(tpg->fabric, "iscsi") ? tpg->fabric : "iSCSI";
	char text[PR_TEXT_MAX + 1];

	if (!acl && (tpg->protocol != PR_PROTOCOL_ISCSI ||
		     pr_unescape(text, sizeof(text), name, pr_host_length(name)) < 0))
		return false;
	name = acl ? acl->name : text;
	/* rtslib and LIO split fields at these characters, and reject an empty field. */
	if (!*name || strpbrk(name, " \t\r\n\v\f,") || strpbrk(tpg->target, " \t\r\n\v\f,"))
		return false;

	fprintf(back->text, "PR_REG_START: %u\ninitiator_fabric=%s\ninitiator_node=%s\n",
		back->records, fabric, name);
	if (isid && back->view->settings.identity < PR_IDENTITY_HOST)
		fprintf(back->text, "initiator_sid=%s\n", isid + strlen(PR_ISID_MARK));
	fprintf(back->text, "sa_res_key=%llu\nres_holder=%d\n", entry->key, holds);
	/* LIO writes two digits, but 7.3 takes 08 for a bad octal number. */
	if (holds)
		fprintf(back->text, "res_type=%x\nres_scope=00\n", back->view->type);
	fprintf(back->text, "res_all_tg_pt=0\nmapped_lun=%llu\n", acl ? acl->lun : lun->number);
	fprintf(back->text, "target_fabric=%s\ntarget_node=%s\ntpgt=%u\ntarget_lun=%llu\n", fabric,
		tpg->target, tpg->tag, lun->number);
	fprintf(back->text, "PR_REG_END: %u\n", back->records++);
	back->held |= holds;
	back->held_by_acl |= holds && acl;
	return true;
}

/*
 * Writes a record for each target port that @entry covers, and returns their number. The port
 * through which it was registered comes first, because the first record gets the reservation.
 */
static unsigned int write_ports(struct handback *back, const struct pr_entry *entry,
				const char *initiator)
{
	unsigned int count = 0;

	for (int own = 1; own >= 0; own--) {
		for (const struct tpg_lun *lun = back->unit->exports; lun; lun = lun->next) {
			const struct acl *acl = find_acl(lun, initiator);

			if (own != !strcmp(entry->port->name, lun->tpg->name) ||
			    !reaches(entry, lun))
				continue;
			if (back->by_acl ? !!acl : !acl && lun->tpg->generates_acls)
				count += write_record(back, entry, initiator, lun, acl);
		}
	}
	return count;
}

/* A group or an application becomes one record for each of its members. */
static unsigned int write_registration(struct handback *back, const struct pr_entry *entry)
{
	enum pr_kind kind = pr_valid_group(entry->name) ? PR_GROUP_MEMBER : PR_ASSOCIATION;
	unsigned int count = write_ports(back, entry, pr_entry_value(entry));
	const struct pr_entry *member;

	pr_for_each_entry(member, &back->table, kind) {
		if (!strcmp(pr_entry_value(member), entry->name) &&
		    !pr_is_port_of(pr_entry_value(entry), member->name))
			count += write_ports(back, entry, member->name);
	}
	return count;
}

/*
 * Records for explicit ACLs come first, so that one of them gets the reservation. LIO enforces that
 * from startup, but one for a generated ACL only after the holder has logged in.
 */
static void write_table(struct handback *back)
{
	unsigned int *counts =
		checked(calloc(back->view->count[PR_REGISTRATION] + 1, sizeof(*counts)));
	const struct pr_entry *entry;

	for (int pass = 0; pass < 2; pass++) {
		unsigned int *count = counts;

		back->by_acl = !pass;
		pr_for_each_entry(entry, &back->table, PR_REGISTRATION) {
			*count += write_registration(back, entry);
			if (!*count++ && pass)
				notice("%s: LIO cannot hold key 0x%llx of %s, which has no ACL for it at %s",
				       back->unit->name, entry->key, entry->name,
				       entry->port->name);
		}
	}
	if (!back->records)
		fputs("No Registrations or Reservations\n", back->text);
	free(counts);
}

/* Returns whether LIO will keep out the hosts that are kept out now. */
static bool report_losses(const struct handback *back)
{
	const struct pr_settings *settings = &back->view->settings;
	const char *name = back->unit->name;
	u8 type = back->view->type;

	if (settings->identity != PR_IDENTITY_NEXUS || settings->application_names)
		notice("%s: LIO has no identities: each path and member gets a registration of its own%s",
		       name, type && !pr_type_shared(type) ? ", and only one of them holds" : "");
	if (str_has_prefix(read_attribute(back->unit, "reservation"), "type=spc2"))
		notice("%s: no file can hold its RESERVE(6)", name);
	if (type && !back->held)
		notice("%s: LIO cannot hold the reservation, so the unit WILL BE OPEN: give the holder an ACL",
		       name);
	else if (type && !back->held_by_acl)
		notice("%s: the unit WILL BE OPEN until the holder has logged in: give the holder an ACL",
		       name);
	return !type || back->held_by_acl;
}

static bool write_aptpl_file(const struct unit *unit, const char *directory)
{
	const char *path = format("%s/aptpl_%s", directory, unit->serial);
	struct handback back = { unit };
	size_t size;
	char *text;
	int ret;

	if (!is_healthy(unit)) {
		notice("%s: nothing is written, so it WILL BE OPEN: %s", unit->name,
		       read_attribute(unit, "diagnosis"));
		return false;
	}
	read_state(&back.table, unit);
	back.view = pr_table_view(&back.table);
	if (!*unit->serial || strchr(unit->serial, '/')) {
		notice("%s: LIO has no file for a serial that is empty or holds a /%s", unit->name,
		       back.view->type ? ", so the unit WILL BE OPEN" : "");
		return !back.view->type;
	}
	back.text = checked(open_memstream(&text, &size));
	write_table(&back);
	ret = fclose(back.text) ? -ENOMEM : replace_whole(path, text, size);
	if (ret) {
		notice("%s: %s: %s", unit->name, path, strerror(-ret));
		return false;
	}
	printf("%s: %u record(s) in %s\n", printable(unit->name), back.records, printable(path));
	return report_losses(&back);
}

void run_handback(const struct invocation *call)
{
	const char *name = call->arguments[0], *directory = lio_directory();
	unsigned int failures = 0;
	const struct unit *only;
	struct unit *units;

	if (!name == !call->options[OPTION_ALL])
		usage_error("handback takes one unit, or --all");
	require_module();
	only = name ? open_unit(name) : NULL;
	units = list_units();
	read_exports(units);
	if (mkdir(directory, 0755) && errno != EEXIST)
		fail("%s: %s", directory, strerror(errno));
	for (const struct unit *unit = units; unit->name; unit++) {
		if (only ? !strcmp(unit->path, only->path) : !why_not_ours(unit))
			failures += !write_aptpl_file(unit, directory);
	}
	if (failures)
		fail("stock LIO would not protect %u unit(s)", failures);
	notice("LIO keeps no settings, and admits every session of a registered name; later changes are not in these files");
}
