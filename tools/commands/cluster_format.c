// SPDX-License-Identifier: GPL-2.0-only
/* lio-pr cluster init DEVICE: makes a disk an empty state device. */
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include "base/text.h"
#include "commands/cluster_format.h"
#include "output/message.h"
#include "system/child.h"
#include "system/cluster/lockspace.h"
#include "system/disk/disk.h"

#define MIB (1024 * 1024)
#define LEAVE_MS 3000
#define LEAVE_POLL_US 200000

void claim_disk(struct state_device *disk, const char *path)
{
	const char *why = why_unsuitable(path);

	if (why)
		fail("%s %s", path, why);
	if (!disk_number(path) && is_under_dev(path) && !access(path, F_OK))
		fail("%s is not a block device", path);
	open_or_fail(disk, path, true);
	if (state_device_size(disk) < PR_DEVICE_MIN_SIZE)
		fail("%s is too small: a state device needs %d MiB, and 256 MiB hold 1,000 units",
		     path, PR_DEVICE_MIN_SIZE / MIB);
}

const char *find_content(struct state_device *disk)
{
	const char *signature = find_signature(disk->path);

	if (signature)
		return signature;
	if (has_device_magic(disk))
		return "the superblock of a state device";
	return is_blank(disk) ? NULL : "data";
}

static bool is_joined_disk(const char *path)
{
	const char *joined = present_parameters().device;

	return joined && disk_number(path) && disk_number(path) == disk_number(joined);
}

/* A server leaves the lockspace a moment after its target has stopped. */
static unsigned int find_lasting_member(void)
{
	long long deadline = now_ms() + LEAVE_MS;
	unsigned int member;

	while ((member = find_lockspace_member()) && now_ms() < deadline)
		usleep(LEAVE_POLL_US);
	return member;
}

/* A disk that looks unused may be the cluster's own, and have been overwritten. */
static void require_no_last_copy(const char *path, bool force)
{
	bool joined = is_joined_disk(path);
	unsigned int member = joined || !force ? find_lasting_member() : 0;

	if (member)
		fail("server %u has shared units. If %s was their state device, their only tables are in memory: restart nothing, and see Replacing the state device in the manual%s",
		     member, path, joined ? "" : ". If it is another disk, use --force");
}

void require_no_servers(struct state_device *disk, enum pr_cause cause)
{
	unsigned int member;

	if (is_readable(cause)) {
		json_object_object_foreach(list_device_units(disk), serial, objects) {
			const char *node = find_member_record(disk, serial, objects);

			if (node)
				fail("%s is in use: server %s has the unit %s, or died with it. Stop the targets on every server; start a dead one, and stop its target too. If it is gone for good, then on another server delete the backstore, run targetcli saveconfig, and run lio-pr forget --force %s. That erases the unit's reservations, and it then starts open to fenced hosts: to keep them, run lio-pr export before you delete the backstore, and lio-pr import before any host can reach it again",
				     disk->path, node, serial, shell_word(serial));
		}
		return;
	}
	/* Its member records cannot be read, so any server with a unit may be its user. */
	member = has_device_magic(disk) ? find_lockspace_member() : 0;
	if (member)
		fail("%s may be in use: server %u has shared units. Stop the targets on every server",
		     disk->path, member);
}

void print_next_step(const struct state_device *disk)
{
	if (disk_number(disk->path))
		printf("Next, on each server, with its name for this disk: lio-pr cluster join %s\n",
		       printable(shell_word(disk->path)));
	else
		notice("%s is a file: the servers can join only a shared block device", disk->path);
}

void init_device(const char *path, bool force)
{
	struct state_device disk;
	u8 uuid[PR_UUID_SIZE];
	enum pr_cause cause;
	const char *content;
	int erased = 0;

	claim_disk(&disk, path);
	content = find_content(&disk);
	cause = probe_state_device(&disk);
	if (!force && !cause)
		fail("%s is a state device already, with the UUID %s: use lio-pr cluster join, or --force to destroy every reservation on it",
		     path, uuid_text(disk.device.uuid));
	if (!force && content)
		fail("%s holds %s: check that it is the right disk; --force erases it", path,
		     content);
	require_no_servers(&disk, cause);
	if (is_readable(cause))
		erased = json_object_object_length(list_device_units(&disk));
	else
		require_no_last_copy(path, force);
	if (content)
		wipe_signatures(path);
	choose_uuid(uuid);
	check_write(&disk, pr_device_format(&disk.device, uuid, false));
	/* The kernel still has the partitions of a table that has been erased. */
	if (content)
		ioctl(disk.file, BLKRRPART);
	if (erased)
		printf("Erased the state of %d unit(s).\n", erased);
	printf("%s is an empty state device, with the UUID %s.\n", printable(path),
	       uuid_text(disk.device.uuid));
	print_next_step(&disk);
}
