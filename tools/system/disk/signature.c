// SPDX-License-Identifier: GPL-2.0-only
/* Finds and erases the signatures of file systems, volumes and partition tables, with libblkid. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/disk/disk.h"

/* libblkid cannot do direct I/O, so it gets a descriptor of its own. */
static blkid_probe begin_probe(const char *path, int mode)
{
	blkid_probe probe = checked(blkid_new_probe());
	int file = open(path, mode | O_CLOEXEC);

	if (file < 0 || blkid_probe_set_device(probe, file, 0, 0))
		fail("cannot search %s for signatures: %s", path, strerror(errno));
	/* Another server may have written to the disk since this one cached it. */
	posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
	blkid_probe_enable_superblocks(probe, true);
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
							 BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

static void end_probe(blkid_probe probe)
{
	close(blkid_probe_get_fd(probe));
	blkid_free_probe(probe);
}

static const char *next_signature(blkid_probe probe, const char *path)
{
	const char *type;
	int ret;

	while (!(ret = blkid_do_probe(probe))) {
		if (!blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
			return format("a signature of %s", type);
		if (!blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
			return format("a %s partition table", type);
	}
	if (ret < 0)
		fail("cannot search %s for signatures: it cannot be read", path);
	return NULL;
}

const char *find_signature(const char *path)
{
	blkid_probe probe = begin_probe(path, O_RDONLY);
	const char *found = next_signature(probe, path);

	end_probe(probe);
	return found;
}

void wipe_signatures(const char *path)
{
	blkid_probe probe = begin_probe(path, O_RDWR);

	for (const char *found; (found = next_signature(probe, path));) {
		if (blkid_do_wipe(probe, false))
			fail("cannot erase %s on %s: %s", found, path, strerror(errno));
		printf("Erased %s.\n", printable(found));
	}
	end_probe(probe);
}
