// SPDX-License-Identifier: GPL-2.0-only
/* Finds a backstore by any of its names. */
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"
#include "output/message.h"
#include "store/owner.h"
#include "system/file.h"
#include "system/unit_name.h"

#define LIO_COMPANY 0x001405

static const char *info_of(const struct unit *unit)
{
	return read_line(format(CORE "%s/info", unit->path)) ?: "";
}

const char *backing_path(const struct unit *unit)
{
	size_t length;
	const char *path = pr_disk_in_info(info_of(unit), &length);

	return path ? format("%.*s", (int)length, path) : NULL;
}

dev_t backing_number(const struct unit *unit)
{
	const char *info = str_has_prefix(unit->name, "block/") ? info_of(unit) : "";
	unsigned int high, low;

	if (sscanf(strstr(strrchr(info, '\n') ?: "", "Major: ") ?: "", "Major: %u Minor: %u", &high,
		   &low) != 2)
		return 0;
	return makedev(high, low);
}

static bool is_path(const struct unit *unit, const char *name)
{
	return !strcmp(name, unit->path);
}

static bool is_name(const struct unit *unit, const char *name)
{
	const char *own = strchr(unit->name, '/'), *slash;

	name += str_has_prefix(name, "/backstores/") ?: str_has_prefix(name, "backstores/");
	slash = strchr(name, '/');
	/* targetcli puts the handler in the name of a user backstore: user:file/disk0. */
	if (slash && str_has_prefix(name, "user:"))
		return str_has_prefix(unit->name, "user/") && !strcmp(slash, own);
	return !strcmp(name, unit->name) || is_path(unit, name) || !strcmp(name, own + 1);
}

static bool is_serial(const struct unit *unit, const char *name)
{
	return *name && !strcasecmp(unit->serial, name);
}

bool is_backing(const struct unit *unit, const char *name)
{
	struct stat wanted, own;
	const char *path;

	if (!strchr(name, '/'))
		return false;
	if (stat(name, &wanted))
		return !strcmp(name, backing_path(unit) ?: "");
	if (backing_number(unit))
		return S_ISBLK(wanted.st_mode) && wanted.st_rdev == backing_number(unit);
	path = backing_path(unit);
	if (path && str_has_prefix(unit->name, "user/"))
		path = strchr(path, '/') ? strchr(path, '/') + 1 : NULL;
	if (!path || stat(path, &own))
		return false;
	if (S_ISBLK(own.st_mode))
		return S_ISBLK(wanted.st_mode) && wanted.st_rdev == own.st_rdev;
	return wanted.st_dev == own.st_dev && wanted.st_ino == own.st_ino;
}

void make_wwid(char *wwid, const char *serial, const char *path)
{
	const char *company = path ? read_line(format(CORE "%s/wwn/company_id", path)) : NULL;
	int length = sprintf(wwid, "6%06lx",
			     company ? strtoul(company, NULL, 16) & 0xffffff : LIO_COMPANY);

	for (const char *c = serial; *c && length < WWID_DIGITS; c++) {
		if (isxdigit((u8)*c))
			wwid[length++] = tolower((u8)*c);
	}
	memset(wwid + length, '0', WWID_DIGITS - length);
	wwid[WWID_DIGITS] = '\0';
}

/* As multipath, udev, sysfs, lsblk, sg_vpd, ESXi or Windows writes it, also as a path in /dev. */
static bool is_wwid(const struct unit *unit, const char *name)
{
	const char *const *prefix = FIELDS("", "3", "0x", "naa.", "wwn-0x", "scsi-3", "mpath-3",
					   "dm-uuid-mpath-3", "dm-name-3");
	char wwid[WWID_DIGITS + 1];

	if (str_has_prefix(name, "/dev/"))
		name = strrchr(name, '/') + 1;
	if (!*unit->serial || strlen(name) < WWID_DIGITS)
		return false;
	make_wwid(wwid, unit->serial, unit->path);
	for (; *prefix; prefix++) {
		if (!strncasecmp(name, *prefix, strlen(*prefix)) &&
		    !strcasecmp(name + strlen(*prefix), wwid))
			return true;
	}
	return false;
}

static struct unit *match(struct unit *units, const char *const *spellings,
			  bool (*fits)(const struct unit *unit, const char *name))
{
	struct unit *found = NULL;

	for (struct unit *unit = units; unit->name; unit++) {
		const char *const *name = spellings;

		while (*name && !fits(unit, *name))
			name++;
		if (*name && found)
			fail("%s could be %s or %s: name one of them", *spellings,
			     shell_word(found->label), shell_word(unit->label));
		if (*name)
			found = unit;
	}
	return found;
}

struct unit *look_up_unit(struct unit *units, const char *name)
{
	const char *spellings[4] = { name }, **next = spellings + 1;
	char *logged = format("%s", name);

	if (strcmp(name, from_printable(name)))
		*next++ = from_printable(name);
	if (strchr(name, '%') && pr_unescape(logged, strlen(name) + 1, name, strlen(name)) > 0)
		*next++ = logged;
	return match(units, FIELDS(name), is_path)	   ?:
		       match(units, spellings, is_name)	   ?:
		       match(units, spellings, is_serial)  ?:
		       match(units, spellings, is_backing) ?:
							     match(units, FIELDS(name), is_wwid);
}
