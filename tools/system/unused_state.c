// SPDX-License-Identifier: GPL-2.0-only
/* Finds and removes saved state that no backstore of this server uses. */
#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/json.h"
#include "output/message.h"
#include "system/file.h"
#include "system/module.h"
#include "system/unit.h"
#include "system/unused_state.h"

#define SERVER_FILE "server-"

static int is_file(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..");
}

/* No unit's directory begins with a dot. */
static int is_unit_directory(const struct dirent *entry)
{
	return entry->d_name[0] != '.' && strcmp(entry->d_name, "lost+found") &&
	       !str_has_prefix(entry->d_name, PR_NOT_MOUNTED_MARKER);
}

static const char *directory_of(const char *serial)
{
	char name[PR_DIRECTORY_SIZE] = "";

	pr_format_directory(name, serial);
	return format("%s", name);
}

/*
 * Maps the state directory of each backstore, served by the module or not, to the backstore's name.
 */
static struct json_object *local_users(void)
{
	struct json_object *users = checked(json_object_new_object());

	for (const struct unit *unit = list_units(); unit->name; unit++)
		add_text(users, directory_of(unit->serial), unit->name);
	return users;
}

/*
 * Maps the state directory of each backstore in targetcli's saved configuration to the path of that
 * configuration. The next boot restores those backstores.
 */
static struct json_object *saved_users(void)
{
	const char *const *file = FIELDS("/etc/rtslib-fb-target/saveconfig.json",
					 "/etc/target/saveconfig.json");
	struct json_object *users = checked(json_object_new_object()), *objects;

	for (; *file; file++) {
		if (access(*file, F_OK) && errno == ENOENT)
			continue;
		objects = json_object_from_file(*file);
		if (!objects)
			fail("%s cannot be read, so it is not known which state is in use", *file);
		objects = json_object_object_get(objects, "storage_objects");
		for (size_t i = 0; json_object_is_type(objects, json_type_array) &&
				   i < json_object_array_length(objects);
		     i++)
			add_text(users,
				 directory_of(
					 text_of(json_object_array_get_idx(objects, i), "wwn")),
				 *file);
	}
	return users;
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

		if (str_has_prefix(name, SERVER_FILE))
			return format("server %s has it, or died with it",
				      name + strlen(SERVER_FILE));
		if (!str_has_prefix(name, PR_STATE_FILE) || files[i]->d_type == DT_DIR)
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

struct json_object *find_unused(void)
{
	struct json_object *rows = checked(json_object_new_object());
	struct json_object *local = local_users(), *saved = saved_users();
	const char *root = state_root();
	struct dirent **names;
	int count = scandir(root, &names, is_unit_directory, alphasort);

	if (count < 0 && errno != ENOENT)
		fail("%s: %s", root, strerror(errno));
	if (module_is_clustered() && access(format("%s/" PR_CLUSTER_FILE, root), F_OK))
		fail("%s is not the cluster's: mount its file system", root);
	for (int i = 0; i < count; i++) {
		const char *name = names[i]->d_name, *path = format("%s/%s", root, name);
		char serial[PR_DIRECTORY_SIZE];
		struct json_object *row;

		if (json_object_object_get(local, name))
			continue;
		row = add(rows, name, checked(json_object_new_object()));
		add_text(row, "serial",
			 pr_unescape(serial, sizeof(serial), name, strlen(name)) < 0 ? name :
										       serial);
		add_text(row, "directory", path);
		add_state(row, path);
		add_text(row, "kept_because",
			 json_object_object_get(saved, name) ?
				 format("%s has its backstore", text_of(saved, name)) :
				 why_not_removable(path));
	}
	return rows;
}

/* A server may start to use the directory at any time, so it is renamed first and checked again. */
void remove_state(const char *name)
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
	why = json_object_object_get(local_users(), name) ? "a backstore has just taken it" :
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

const char *find_directory(struct json_object *unused, const char *serial)
{
	const char *wanted = directory_of(serial), *found = NULL;
	unsigned int count = 0;

	if (*wanted && json_object_object_get(local_users(), wanted))
		fail("a backstore uses the serial %s, so its state is in use; nothing was removed",
		     serial);
	if (json_object_object_get(unused, wanted))
		return wanted;
	json_object_object_foreach(unused, name, row) {
		if (row && !strcasecmp(name, wanted) && !count++)
			found = name;
	}
	if (count != 1)
		fail("%s is not a serial that lio-pr unused lists", serial);
	return found;
}
