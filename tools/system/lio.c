// SPDX-License-Identifier: GPL-2.0-only
/* LIO's own configuration: through which target ports, and to whom, each backstore is exported. */
#include <dirent.h>
#include <glob.h>
#include <search.h>
#include <unistd.h>

#include "base/text.h"
#include "system/file.h"
#include "system/lio.h"
#include "system/unit.h"

static char **matches(const char *directory, const char *pattern)
{
	static char *none[1];
	char *quoted = checked(calloc(2, strlen(directory) + 1)), *out = quoted;
	glob_t found = {};

	for (; *directory; *out++ = *directory++) {
		if (strchr("*?[\\", *directory))
			*out++ = '\\';
	}
	return glob(format("%s/%s", quoted, pattern), 0, NULL, &found) ? none : found.gl_pathv;
}

/* The last @count parts of @path. */
static const char *tail(const char *path, int count)
{
	const char *at = path + strlen(path);

	while (at > path && (at[-1] != '/' || --count))
		at--;
	return at;
}

static char *part_from_end(const char *path, int count)
{
	const char *start = tail(path, count);

	return format("%.*s", (int)strcspn(start, "/"), start);
}

/* The number at the end of a path such as .../tpgt_1 or .../lun_1. */
static unsigned long long number_in(const char *path)
{
	return strtoull((strrchr(path, '_') ?: "_") + 1, NULL, 10);
}

/* Where the one link in a LUN's directory leads, or NULL. */
static char *link_in(const char *path)
{
	DIR *directory = opendir(path);
	const struct dirent *entry;
	char target[PATH_MAX];
	ssize_t length = -1;

	if (!directory)
		return NULL;
	while (length < 0 && (entry = readdir(directory))) {
		if (entry->d_type == DT_LNK)
			length = readlinkat(dirfd(directory), entry->d_name, target,
					    sizeof(target));
	}
	closedir(directory);
	return length < 0 ? NULL : format("%.*s", (int)length, target);
}

static struct tpg *read_tpg(const char *path)
{
	const char *generates = read_line(format("%s/attrib/generate_node_acls", path));
	struct tpg *tpg = checked(calloc(1, sizeof(*tpg)));

	tpg->path = path;
	tpg->fabric = part_from_end(path, 3);
	tpg->target = part_from_end(path, 2);
	tpg->tag = number_in(path);
	tpg->protocol = pr_legacy_protocol(tpg->fabric, tpg->target);
	tpg->generates_acls = generates && strcmp(generates, "0");
	pr_name_port(tpg->name, tpg->fabric, tpg->target, tpg->tag);
	return tpg;
}

static void add_acl(struct tpg_lun *lun, const char *name, const char *path,
		    unsigned long long number)
{
	struct acl *acl = checked(malloc(sizeof(*acl)));
	char host[PR_NAME_SIZE];

	pr_name_initiator(host, lun->tpg->protocol, name, "");
	*acl = (struct acl){ lun->acls, name, format("%s", host), path, number };
	lun->acls = acl;
}

/*
 * Looks up @key, and returns its value or NULL. If @key is absent and @value is not NULL, inserts
 * @value first.
 */
static void *index_of(const char *key, void *value)
{
	const ENTRY *found = hsearch((ENTRY){ (char *)key, value }, value ? ENTER : FIND);

	return found ? found->data : NULL;
}

static void read_luns(const struct tpg *tpg)
{
	/* The fabrics of virtual machines have one initiator for each TPG, and no ACLs. */
	const char *only = read_line(format("%s/nexus", tpg->path));

	for (char **path = matches(tpg->path, "lun/lun_*"); *path; path++) {
		struct unit *unit = index_of(tail(link_in(*path) ?: "", 2), NULL);
		struct tpg_lun *lun;

		if (!unit)
			continue;
		lun = checked(malloc(sizeof(*lun)));
		*lun = (struct tpg_lun){ unit->exports, tpg, number_in(*path) };
		unit->exports = checked(index_of(*path, lun));
		if (only)
			add_acl(lun, only, NULL, lun->number);
	}
	for (char **path = matches(tpg->path, "acls/*/lun_*"); *path; path++) {
		const char *link = link_in(*path) ?: "";
		struct tpg_lun *lun = index_of(format("%s/lun/%s", tpg->path, tail(link, 1)), NULL);

		if (lun)
			add_acl(lun, part_from_end(*path, 2),
				format("%.*s", (int)(tail(*path, 1) - *path), *path),
				number_in(*path));
	}
}

void read_exports(struct unit *units)
{
	size_t room = 1024;

	for (char **path = matches(LIO, "*/*/*/lun/lun_*"); *path; path++)
		room += 2;
	for (const struct unit *unit = units; unit->name; unit++)
		room += 2;
	if (!hcreate(room))
		checked(NULL);
	for (struct unit *unit = units; unit->name; unit++)
		index_of(unit->path, unit);
	for (char **luns = matches(LIO, "*/*/*/lun"); *luns; luns++)
		read_luns(read_tpg(format("%.*s", (int)(tail(*luns, 1) - *luns - 1), *luns)));
	hdestroy();
}

const struct acl *find_acl(const struct tpg_lun *lun, const char *initiator)
{
	const struct acl *acl = lun->acls;

	while (acl && !pr_is_port_of(initiator, acl->host))
		acl = acl->next;
	return acl;
}

bool reaches(const struct pr_entry *entry, const struct tpg_lun *lun)
{
	return entry->any_port || !strcmp(entry->port->name, lun->tpg->name);
}

char *lio_directory(void)
{
	return format("%s/pr", read_line(LIO "/dbroot") ?: "/var/target");
}
