// SPDX-License-Identifier: GPL-2.0-only
/* device ... status: a unit as an initiator sees it, with the bits that sg_persist lacks. */
#include "base/text.h"
#include "commands/device_status.h"
#include "output/json.h"
#include "output/table.h"
#include "system/scsi.h"

#define DESCRIPTOR_SIZE 24

static const struct capability {
	const char *field;
	u8 byte, bit;
} capabilities[] = {
	{ "replace_lost_reservation", 2, 7 },
	{ "reports_spc2_holder", 2, 5 },
	{ "compatible_reservation_handling", 2, 4 },
	{ "register_listed_initiators", 2, 3 },
	{ "register_all_ports", 2, 2 },
	{ "aptpl_capable", 2, 0 },
	{ "aptpl_active", 3, 0 },
	{ "preempt_listed_initiators", 6, 6 },
	{ "preempt_all_ports", 6, 5 },
	{ "application_name_capable", 6, 3 },
	{ "ignore_target_port_capable", 6, 0 },
	{ "using_application_name", 7, 3 },
	{ "ignoring_target_port", 7, 0 },
};

static void add_descriptor(struct json_object *row, const u8 *descriptor, size_t id_size)
{
	char name[PR_NAME_SIZE];
	bool named = pr_transport_id_decode(name, descriptor + DESCRIPTOR_SIZE, id_size) > 0;

	add_key(row, get_unaligned_be64(descriptor));
	add_text(row, "initiator", named ? name : NULL);
	add_number(row, "rtpi", get_unaligned_be16(descriptor + 18));
	add_flag(row, "all_ports", descriptor[12] & BIT(1));
	if (descriptor[12] & BIT(2))
		add_text(row, "holds", "spc2");
	else
		add_text(row, "holds",
			 descriptor[12] & BIT(0) ? pr_type_name(descriptor[13] & 15) : NULL);
}

/* Returns whether the reply had room for all. */
static bool add_full_status(struct json_object *document, const struct device *device)
{
	static u8 data[UINT16_MAX];
	size_t size = reserve_in(device, PR_IN_READ_FULL_STATUS, data, sizeof(data)), offset = 8;
	size_t whole = 8 + (size_t)get_unaligned_be32(data + 4);
	struct json_object *rows;

	add_number(document, "generation", get_unaligned_be32(data));
	rows = add(document, "descriptors", checked(json_object_new_array()));
	size = min(size, whole);
	while (offset + DESCRIPTOR_SIZE <= size) {
		size_t id_size = get_unaligned_be32(data + offset + 20);

		if (id_size > size - offset - DESCRIPTOR_SIZE)
			break;
		add_descriptor(append_object(rows), data + offset, id_size);
		offset += DESCRIPTOR_SIZE + id_size;
	}
	return offset == whole;
}

void print_device_status(const struct device *device, bool json)
{
	static const char *const columns[] = { "key",	    "initiator", "rtpi",
					       "all_ports", "holds",	 NULL };
	struct json_object *document = checked(json_object_new_object());
	struct json_object *bits = add(document, "capabilities", checked(json_object_new_object()));
	u8 data[CAPABILITIES_SIZE];
	bool complete;

	reserve_in(device, PR_IN_REPORT_CAPABILITIES, data, sizeof(data));
	for (const struct capability *c = capabilities; c < capabilities + ARRAY_SIZE(capabilities);
	     c++)
		add_flag(bits, c->field, data[c->byte] & BIT(c->bit));
	complete = add_full_status(document, device);
	add_flag(document, "complete", complete);
	if (json) {
		print_json(document);
		return;
	}

	for (size_t i = 0; i < ARRAY_SIZE(capabilities); i++)
		printf("%-33s%s\n", capabilities[i].field, text_of(bits, capabilities[i].field));
	printf("%-33s%s\n\n", "generation", text_of(document, "generation"));
	print_table(json_object_object_get(document, "descriptors"), columns);
	if (!complete)
		puts("There are more than SCSI can list; lio-pr show on the server has them all.");
}
