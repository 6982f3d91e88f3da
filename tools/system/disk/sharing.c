// SPDX-License-Identifier: GPL-2.0-only
/* Finds two backstores on one disk or file. Each has its own table, so neither's fence holds. */
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "system/child.h"
#include "system/disk/identity.h"
#include "system/file.h"
#include "system/unit.h"

static const char *attribute(const char *directory, const char *name)
{
	const char *text = read_line(format("%s/%s", directory, name));

	return text && *text ? text : NULL;
}

static const char *identify_file(const struct stat *status)
{
	return format("file:%llu:%llu", (u64)status->st_dev, (u64)status->st_ino);
}

/* Returns NULL unless it is a loop device that begins where its file does. */
static const char *identify_loop(const char *disk)
{
	const char *file = attribute(disk, "loop/backing_file");
	struct stat status;

	if (!file || strcmp(attribute(disk, "loop/offset") ?: "", "0") || stat(file, &status))
		return NULL;
	return S_ISREG(status.st_mode) ? identify_file(&status) : NULL;
}

static const char *identify_disk(unsigned int high, unsigned int low)
{
	const char *device = format("/sys/dev/block/%u:%u", high, low);
	const char *partition = attribute(device, "partition");
	const char *disk = partition ? format("%s/..", device) : device;
	const char *uuid = attribute(disk, "dm/uuid"), *name;
	const char *wwid = attribute(disk, "wwid") ?: attribute(disk, "device/wwid");

	if (uuid || wwid)
		name = format("%s:%s", uuid ? "dm" : "wwid", uuid ?: wwid);
	else
		name = identify_loop(disk) ?: format("dev:%s", attribute(disk, "dev") ?: device);
	return partition ? format("%s:part%s", name, partition) : name;
}

/* A block backstore gives its numbers in "info", and a fileio backstore its file. */
static const char *identify(const char *info)
{
	const char *file = strstr(info, "File: /"), *end = file ? strstr(file, "  Size: ") : NULL;
	unsigned int high, low;
	struct stat status;

	if (!end) {
		if (sscanf(strstr(info, "Major: ") ?: "", "Major: %u Minor: %u", &high, &low) != 2)
			return NULL;
		return high ? identify_disk(high, low) : NULL;
	}
	file += strlen("File: ");
	if (stat(format("%.*s", (int)(end - file), file), &status))
		return NULL;
	if (S_ISBLK(status.st_mode))
		return identify_disk(major(status.st_rdev), minor(status.st_rdev));
	return S_ISREG(status.st_mode) ? identify_file(&status) : NULL;
}

/* It looks at the backstores' files, whose storage may hang. */
static int print_identities(const void *infos)
{
	struct json_object *identities = checked(json_object_new_array());

	for (const char *const *info = infos; *info; info++)
		add_text(append_object(identities), "disk", identify(*info));
	dprintf(STDOUT_FILENO, "%s", json_text(identities));
	return 0;
}

static struct json_object *identify_units(const struct unit *units)
{
	const char **infos;
	size_t count = 0;
	char *output;

	while (units[count].name)
		count++;
	infos = checked(calloc(count + 1, sizeof(*infos)));
	for (size_t i = 0; count > 1 && i < count; i++)
		infos[i] = read_line(format(CORE "%s/info", units[i].path)) ?: "";
	if (!*infos)
		return checked(json_object_new_array());
	return call_with_timeout(print_identities, infos, &output) ? NULL :
								     json_tokener_parse(output);
}

static struct json_object *add_finding(struct json_object *found, const char *code,
				       const char *problem, const char *remedy)
{
	struct json_object *finding = append_object(found);

	add_text(finding, "code", code);
	add_text(finding, "problem", problem);
	add_text(finding, "remedy", remedy);
	return finding;
}

struct json_object *find_shared_disks(void)
{
	struct json_object *found = checked(json_object_new_array()), *claim;
	struct json_object *claims = checked(json_object_new_object());
	const struct unit *units = list_units();
	struct json_object *identities = identify_units(units);

	if (!identities)
		add_finding(found, "disks-unchecked",
			    "the backstores' files do not answer, so they were not compared",
			    "look at their storage, and at the kernel's log");
	for (size_t i = 0; identities && (claim = json_object_array_get_idx(identities, i)); i++) {
		struct json_object *other, *finding;

		if (!has_field(claim, "disk"))
			continue;
		add_text(claim, "owner", units[i].label);
		other = record_claim(claims, parse_identity(text_of(claim, "disk")), claim);
		if (!other)
			continue;
		finding = add_finding(
			found, "shared-disk",
			format("it is on the same disk or file as %s, so a host that is fenced from one can write through the other",
			       text_of(other, "owner")),
			"keep the backstore that has the hosts' reservations, map it in every TPG that needs the disk, and delete the other");
		add_text(finding, "unit", units[i].name);
		add_text(finding, "path", units[i].label);
	}
	return found;
}
