// SPDX-License-Identifier: GPL-2.0-only
/* Describes a backstore's disk, so that the servers of a shared unit can compare theirs. */
#include "compat/vfs.h"
#include "lio/private.h"

/* Above the 128 bytes of a device-mapper UUID. A longer WWID is cut, alike on every server. */
#define ID_SIZE 200

/* For a device that is exported, and therefore configured. */
void pr_describe_disk(struct se_device *dev, struct pr_disk_format *disk)
{
	const struct target_backend_ops *backend = pr_backstore_of(dev)->backend;
	const struct t10_wwn *wwn = &dev->t10_wwn;
	char *at = disk->identifiers;

	static_assert(INQUIRY_VENDOR_LEN == 8 && INQUIRY_MODEL_LEN == 16);
	memset(disk, 0, sizeof(*disk));
	disk->blocks = backend->get_blocks(dev) + 1;
	disk->block_size = dev->dev_attrib.block_size;
	disk->protection = dev->dev_attrib.pi_prot_type;
	at += sprintf(at, "%06x,", wwn->company_id & 0xffffff);
	at = pr_escape(at, wwn->vendor, strnlen(wwn->vendor, INQUIRY_VENDOR_LEN), false);
	*at++ = ',';
	/* LIO's default only names the backend, and the servers of a unit may use different ones. */
	if (strncmp(wwn->model, backend->inquiry_prod, INQUIRY_MODEL_LEN))
		pr_escape(at, wwn->model, strnlen(wwn->model, INQUIRY_MODEL_LEN), false);
}

/* Reads a sysfs attribute of a block device into @value, of ID_SIZE bytes. Returns it, or NULL. */
static char *read_attribute(dev_t number, const char *name, char *value)
{
	char path[64];
	struct file *file;
	loff_t offset = 0;
	ssize_t size;

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%s", MAJOR(number), MINOR(number), name);
	pr_in_system_root()
		file = filp_open(path, O_RDONLY, 0);
	if (IS_ERR(file))
		return NULL;
	size = kernel_read(file, value, ID_SIZE - 1, &offset);
	filp_close(file, NULL);
	value[max_t(ssize_t, size, 0)] = '\0';
	value = strim(value);
	return *value ? value : NULL;
}

/*
 * Names the disk with the device number @number, as every server would: by its device-mapper UUID
 * or its WWID. Only sysfs offers those for every kind of disk. Returns a string to free, or NULL.
 */
char *pr_name_disk(dev_t number)
{
	static const struct {
		const char *kind, *of_disk, *of_partition;
	} places[] = {
		{ "dm", "dm/uuid", "../dm/uuid" },
		{ "wwid", "wwid", "../wwid" },
		{ "wwid", "device/wwid", "../device/wwid" },
	};
	char value[ID_SIZE], *id = read_attribute(number, "partition", value), *name, *end;
	unsigned int partition = 0;

	if (id && kstrtouint(id, 10, &partition))
		return NULL;
	for (int i = 0; i < ARRAY_SIZE(places); i++) {
		id = read_attribute(number, partition ? places[i].of_partition : places[i].of_disk,
				    value);
		name = id ? kmalloc(3 * strlen(id) + sizeof("wwid::part4294967295"), GFP_KERNEL) :
			    NULL;
		if (!name)
			continue;
		end = pr_escape(name + sprintf(name, "%s:", places[i].kind), id, strlen(id), false);
		if (partition)
			sprintf(end, ":part%u", partition);
		return name;
	}
	return NULL;
}
