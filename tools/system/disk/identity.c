// SPDX-License-Identifier: GPL-2.0-only
/* Normalizes and compares the identifiers of disks. */
#include "system/disk/identity.h"

#define HEX_DIGITS "0123456789abcdefABCDEF"
/* "CRYPT-LUKS2-" and the volume's UUID. The name that follows is each server's own choice. */
#define LUKS_LENGTH (12 + 32)

static char *unescaped(const char *text)
{
	char *plain = format("%s", text), *out = plain;
	u8 byte;

	for (; *text; out++) {
		bool escape = *text == '%' && strspn(text + 1, HEX_DIGITS) >= 2 &&
			      sscanf(text + 1, "%2hhx", &byte) == 1;

		*out = escape ? (char)byte : *text;
		text += escape ? 3 : 1;
	}
	*out = '\0';
	return plain;
}

/* sysfs gives "naa.<hex>", "eui.<hex>", "t10.<text>" and the like. */
static void parse_wwid(struct disk_identity *disk, const char *wwid)
{
	disk->kind = format("wwid:%.*s", (int)strcspn(wwid, "."), wwid);
	disk->name = wwid;
}

/* multipath gives a SCSI designator after the digit of its type, and an NVMe WWID as it is. */
static void parse_multipath(struct disk_identity *disk, const char *wwid)
{
	bool is_hex = !wwid[strspn(wwid, HEX_DIGITS)];

	if (is_hex && (*wwid == '2' || *wwid == '3')) {
		parse_wwid(disk, format("%s.%s", *wwid == '3' ? "naa" : "eui", wwid + 1));
	} else if (str_has_prefix(wwid, "eui.") || str_has_prefix(wwid, "uuid.") ||
		   str_has_prefix(wwid, "nvme.")) {
		parse_wwid(disk, wwid);
	} else {
		disk->kind = "multipath";
		disk->name = wwid;
	}
}

static void parse_map(struct disk_identity *disk, const char *uuid)
{
	unsigned int partition;
	int length = 0;

	/* As kpartx names it. */
	if (sscanf(uuid, "part%u-%n", &partition, &length) == 1 && length) {
		disk->partition = partition;
		uuid += length;
	}
	disk->name = uuid;
	if (str_has_prefix(uuid, "mpath-")) {
		parse_multipath(disk, uuid + strlen("mpath-"));
	} else if (str_has_prefix(uuid, "CRYPT-LUKS")) {
		disk->kind = "luks";
		disk->name = format("%.*s", LUKS_LENGTH, uuid);
	} else {
		disk->kind = str_has_prefix(uuid, "LVM-") ? "lvm" : "dm";
	}
}

struct disk_identity parse_identity(const char *text)
{
	char *name = unescaped(text), *suffix = strrchr(name, ':');
	struct disk_identity disk = { "other", name };
	u16 partition;

	if (suffix && str_has_prefix(suffix, ":part") &&
	    !kstrtou16(suffix + strlen(":part"), 10, &partition)) {
		disk.partition = partition;
		*suffix = '\0';
	}
	if (str_has_prefix(name, "dm:"))
		parse_map(&disk, name + strlen("dm:"));
	else if (str_has_prefix(name, "wwid:"))
		parse_wwid(&disk, strim(name + strlen("wwid:")));
	return disk;
}

bool is_same_disk(struct disk_identity one, struct disk_identity other)
{
	return !strcmp(one.kind, other.kind) && !strcmp(one.name, other.name) &&
	       one.partition == other.partition;
}

struct json_object *record_claim(struct json_object *claims, struct disk_identity disk,
				 struct json_object *claim)
{
	const char *key = format("%s %s", disk.kind, disk.name);
	struct json_object *other;

	add_number(claim, "partition", disk.partition);
	json_object_array_add(array_of(claims, key) ?: add_array(claims, key), claim);
	for_each_row(other, claims, key) {
		long long partition = number_of(other, "partition");

		if (!has_text(other, "owner", text_of(claim, "owner")) &&
		    (!partition || !disk.partition || partition == disk.partition))
			return other;
	}
	return NULL;
}
