// SPDX-License-Identifier: GPL-2.0-only
/* Recognizes a backstore in an owner record, after a restore, a renaming or a failover. */
#include "store/owner.h"

/*
 * How much each match counts. A disk says more than a name, unless the kernel has named it: the
 * next boot, or the other server, may call the clone's disk /dev/sdb.
 */
#define SAME_KERNEL_DISK 1
#define SAME_NAME 2
#define SAME_STABLE_DISK 3

/**
 * pr_plugin_name() - the word under which targetcli lists the backstores of an HBA
 * @hba: the HBA's name in configfs, whose index changes at each restore: iblock_3
 * @length: gets the length of the word
 *
 * Return: the word, which need not end with a NUL.
 */
const char *pr_plugin_name(const char *hba, size_t *length)
{
	const char *word = str_has_prefix(hba, "iblock_") ? "block" :
			   str_has_prefix(hba, "rd_mcp_") ? "ramdisk" :
							    hba;

	*length = strcspn(word, "_");
	return word;
}

/**
 * pr_disk_in_info() - find a backstore's device or file in the text of LIO's attribute "info"
 * @info: the text
 * @length: gets the length of the path
 *
 * Return: the path within @info, or NULL. For a user backstore it is the handler's configuration.
 */
const char *pr_disk_in_info(const char *info, size_t *length)
{
	static const char *const around[][2] = { { "File: ", "  Size: " },
						 { "UDEV PATH: ", "  readonly: " },
						 { "Config: ", " Size: " } };

	/* A path may itself contain these words, so take the first before it and the last after. */
	for (; *info; info++) {
		for (size_t i = 0; i < ARRAY_SIZE(around); i++) {
			const char *path = info + str_has_prefix(info, around[i][0]), *end = path;

			if (path == info)
				continue;
			for (const char *at = path; (at = strstr(at, around[i][1])); at++)
				end = at;
			*length = end - path;
			return *length ? path : NULL;
		}
	}
	return NULL;
}

/**
 * pr_escape_path() - pr_escape(), but keep the slashes
 * @path: any bytes
 * @length: their number
 *
 * Return: a string for kfree(), or NULL if there is no memory.
 */
char *pr_escape_path(const char *path, size_t length)
{
	char *escaped = kzalloc(3 * length + 1, GFP_KERNEL), *out = escaped;

	for (size_t i = 0; escaped && i < length; i++) {
		if (path[i] == '/')
			*out++ = '/';
		else
			out = pr_escape(out, path + i, 1, false);
	}
	return escaped;
}

static bool is_word(const char *at, const char *word)
{
	size_t length = strcspn(at, "\n ");

	return length == strlen(word) && !strncmp(at, word, length);
}

static int weight_of(const char *disk)
{
	size_t dev = str_has_prefix(disk, "/dev/");

	if (!strcmp(disk, PR_NO_DISK))
		return 0;
	return dev && !strchr(disk + dev, '/') ? SAME_KERNEL_DISK : SAME_STABLE_DISK;
}

/**
 * pr_owner_likeness() - how well a backstore matches the owner, or the clone that is most like it
 * @record: the owner record. Lines that are not understood are passed over.
 * @role: PR_OWNER or PR_CLONE
 * @id: the backstore
 *
 * Return: 0 if nothing matches, and more for a better match.
 */
int pr_owner_likeness(const char *record, const char *role, const struct pr_backstore_id *id)
{
	int best = 0;

	for (const char *line = record; *line; line += strspn(line, "\n")) {
		const char *name = line + str_has_prefix(line, role);
		const char *gap = name + strcspn(name, "\n ");

		if (name != line && *gap == ' ')
			best = max_t(int, best,
				     is_word(name, id->name) * SAME_NAME +
					     is_word(gap + 1, id->disk) * weight_of(id->disk));
		line += strcspn(line, "\n");
	}
	return best;
}

/**
 * pr_owner_excludes() - whether a backstore is a known clone
 * @record: the owner record
 * @id: the backstore
 *
 * One that is like nobody is not excluded. It may be the owner on another server, under another
 * name and path.
 *
 * Return: true if it must not have the state, even while the owner is absent.
 */
bool pr_owner_excludes(const char *record, const struct pr_backstore_id *id)
{
	return pr_owner_likeness(record, PR_CLONE, id) > pr_owner_likeness(record, PR_OWNER, id);
}
