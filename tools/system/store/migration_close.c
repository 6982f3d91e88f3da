// SPDX-License-Identifier: GPL-2.0-only
/* What a migration does to the state directory. Each change is durable before the next begins. */
#include <unistd.h>

#include "base/text.h"
#include "formats/state.h"
#include "output/message.h"
#include "system/file.h"
#include "system/module.h"
#include "system/store/migration.h"

/* It becomes MIGRATED_FILE at the end. Both have one line: "uuid=<UUID> shared=<0 or 1>". */
#define MIGRATING_FILE ".migrating"

static void check(const char *path, int error)
{
	if (error)
		fail("%s: %s%s", path, strerror(-error),
		     error == -EACCES ? ": run lio-pr as root" : "");
}

static const char *read_record(struct migration *migration, const char *name)
{
	const char *path = format("%s/%s", migration->root, name), *line = read_line(path);

	if (!line) {
		check(path, errno == ENOENT ? 0 : -errno);
		return NULL;
	}
	if (!field_of(line, "uuid") || !field_of(line, "shared"))
		fail("%s is damaged", path);
	migration->was_shared = !strcmp(field_of(line, "shared"), "1");
	return field_of(line, "uuid");
}

struct migration read_migration(const char *root)
{
	int lookup = find_cluster_file(root);
	struct migration migration = { root, !lookup };

	check(root, lookup == -ENOENT ? 0 : lookup);
	migration.finished = read_record(&migration, MIGRATED_FILE);
	migration.begun = read_record(&migration, MIGRATING_FILE);
	return migration;
}

void begin_migration(struct migration *migration, const u8 *uuid)
{
	const char *path = format("%s/" MIGRATING_FILE, migration->root), *line;

	migration->begun = uuid_text(uuid);
	line = format("uuid=%s shared=%d\n", migration->begun, migration->was_shared);
	check(path, replace_whole(path, line, strlen(line)));
}

void end_migration(const struct migration *migration)
{
	const char *path = format("%s/" MIGRATING_FILE, migration->root);

	check(path, rename(path, format("%s/" MIGRATED_FILE, migration->root)) ? -errno : 0);
	check(migration->root, sync_directory_of(path));
}

/* A server with cluster=1 needs the .cluster file, and one without refuses it. */
void close_directory(const struct migration *migration)
{
	const char *path = format("%s/" PR_CLUSTER_FILE, migration->root);

	if (migration->was_shared)
		check(path, unlink(path) && errno != ENOENT ? -errno : sync_directory_of(path));
	else
		check(path, replace_whole(path, "", 0));
}

/* The old file is copied and not renamed, so that the unit never seems to have no state. */
void close_saved_unit(const struct saved_unit *unit, u32 copied, const u8 *uuid)
{
	const char *path = format("%s/" PR_STATE_FILE, unit->path);
	const char *kept = format("%s/" KEPT_FILE, unit->path);
	u8 mark[MIGRATED_MARK_SIZE];
	struct pr_blob file = {};
	int ret = read_whole(path, &file);

	check(path, ret == -ENOENT ? 0 : ret);
	if (ret ? unit->has_file : !unit->has_file || crc32c(0, file.data, file.size) != copied)
		fail("%s has changed since it was read: stop the targets, and repeat this command",
		     path);
	if (!ret)
		check(kept, replace_whole(kept, file.data, file.size));
	free(file.data);
	make_migrated_mark(mark, uuid);
	check(path, replace_whole(path, mark, sizeof(mark)));
}
