// SPDX-License-Identifier: GPL-2.0-only
/* Unused state in a state directory. */
#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "system/file.h"
#include "system/module.h"
#include "system/store/state_device.h"
#include "system/store/state_directory.h"
#include "system/store/unused.h"

static int is_file(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..");
}

static bool is_ours(const struct dirent *entry)
{
	return entry->d_type != DT_DIR &&
	       (str_has_prefix(entry->d_name, PR_STATE_FILE) ||
		!strcmp(entry->d_name, PORTS_RECORD) || !strcmp(entry->d_name, ARRAY_RECORD) ||
		!strcmp(entry->d_name, "record.new"));
}

/* Why the directory itself forbids its removal, or NULL. */
static const char *why_not_removable(const char *path)
{
	struct dirent **files;
	struct stat status;
	int count;

	if (!lstat(path, &status) && S_ISLNK(status.st_mode))
		return "it is a link, to storage that another server may use";
	count = scandir(path, &files, is_file, alphasort);
	if (count < 0)
		return strerror(errno);
	for (int i = 0; i < count; i++) {
		const char *name = files[i]->d_name;

		if (str_has_prefix(name, MEMBER_RECORD))
			return format("server %s has it, or died with it",
				      name + strlen(MEMBER_RECORD));
		if (!is_ours(files[i]))
			return format("it holds %s, which is not ours", name);
	}
	return NULL;
}

static void add_state(struct json_object *row, const char *path)
{
	struct pr_diagnosis diagnosis;
	const struct pr_view *view;
	struct pr_table table;
	struct pr_blob file;
	int ret = read_saved(format("%s/" PR_STATE_FILE, path), &file);

	if (ret || decode_state(&table, &file, &diagnosis)) {
		add_text(row, "reservation", ret == -ENOENT ? "none" : "unknown");
		add(row, "keys", NULL);
		return;
	}
	view = pr_table_view(&table);
	add_text(row, "reservation", pr_type_name(view->type));
	add_number(row, "keys", view->count[PR_REGISTRATION]);
	pr_table_destroy(&table);
	free(file.data);
}

static struct json_object *list(struct json_object *used, bool force)
{
	struct json_object *rows = checked(json_object_new_object());
	const char *root = state_root();
	const struct saved_unit *unit = list_saved_units(root);

	if (module_is_clustered() && access(format("%s/" PR_CLUSTER_FILE, root), F_OK))
		fail("%s is not the cluster's: mount its file system", root);
	for (; unit->path; unit++) {
		struct json_object *row;

		if (json_object_object_get(used, unit->name))
			continue;
		row = add(rows, unit->name, checked(json_object_new_object()));
		add_text(row, "serial", unit->serial ?: unit->name);
		add_text(row, "directory", unit->path);
		add_state(row, unit->path);
		add_text(
			row, "kept_because",
			unit->moved_to ?
				"it keeps servers from using this directory, which has been migrated" :
				why_not_removable(unit->path));
	}
	return rows;
}

/* A server may start to use the directory at any time, so it is renamed first and checked again. */
static void remove_unit(const char *name)
{
	const char *path = format("%s/%s", state_root(), name), *why;
	char *aside = format("%s/.forgotten-XXXXXX", state_root());
	struct dirent **files;
	int count;

	if (!mkdtemp(aside))
		fail("%s: %s", state_root(), strerror(errno));
	if (rename(path, aside)) {
		why = strerror(errno);
		rmdir(aside);
		fail("%s: %s", path, why);
	}
	why = json_object_object_get(keys_in_use(&directory_medium), name) ?
		      "a backstore has just taken it" :
		      why_not_removable(aside);
	if (why)
		fail("%s: %s; it is kept as %s", path, why, rename(aside, path) ? aside : path);
	count = scandir(aside, &files, is_file, alphasort);
	while (count-- > 0)
		unlink(format("%s/%s", aside, files[count]->d_name));
	if (rmdir(aside))
		fail("%s: %s", aside, strerror(errno));
	printf("removed %s\n", printable(path));
}

const struct medium directory_medium = { directory_of, list, remove_unit };
