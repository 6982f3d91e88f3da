// SPDX-License-Identifier: GPL-2.0-only
/* Writes first inputs into the directories that are named after the targets. */
#include <err.h>

#include "fuzz.h"
#include "replica.h"

#define ID_B "iqn.b,i,0x800000000001"

static const char *const ids[] = {
	"iqn.a",
	ID_B,
	"fc/2100000000000001",
	"sas/5000000000000001",
	"srp/fe800000000000000000000000000001",
};

static void write_seed(const char *target, int number, const void *data, size_t size)
{
	char path[64];
	FILE *file;

	snprintf(path, sizeof(path), "%s/seed-%d", target, number);
	file = fopen(path, "w");
	if (!file || fwrite(data, size, 1, file) != 1 || fclose(file))
		err(1, "%s", path);
}

/*
 * The commands are a seed of reserve_out, and the file that they leave is one of state_file.
 * Each of their events is one of history.
 */
static void write_history(u8 switches)
{
	const bool named = switches == 4;
	const u8 flags = APTPL | (named ? IGNORE_PORT : 0);
	const struct {
		int session;
		struct out out;
	} steps[] = {
		{ 0, { SET_CAPABILITIES, .flags = MODE_APPLICATION | MODE_IGNORE_PORT } },
		{ 0, { ASSOCIATE, .application = "red" } },
		{ 1, { ASSOCIATE, .application = "green" } },
		{ 0, { REGISTER, 0, 1, 0, flags | SPEC_I_PT | ALL_TG_PT, { ID_B } } },
		{ 7, { REGISTER_IGNORE, 0, 3, 0, flags | SPEC_I_PT, { ids[2], ids[3], ids[4] } } },
		{ 0, { RESERVE, 1, 0, WE_RO } },
		{ 0, { MOVE, 1, 2, 0, APTPL, { ID_B }, 1 } },
		{ 1, { MOVE, 2, 1, 0, APTPL | SPEC_I_PT, { ids[0] } } },
		{ 0, { PREEMPT_ABORT, 1, 2, EA_AR, SPEC_I_PT, { ID_B } } },
		{ 0, { RELEASE, 1, 0, EA_AR } },
		{ 1, { UNASSOCIATE, .application = "green" } },
		{ 0, { CLEAR, 1 } },
	};
	const struct pr_history_event *event;
	static struct unit unit;
	u8 input[1024] = { switches };
	size_t size = 1;

	fuzz_unit_init(&unit, switches);
	unit.clock = 1;
	for (size_t i = named ? 0 : 3; i < COUNT(steps); i++) {
		struct command command = wire_out(&steps[i].out);

		command.cdb[1] |= named && i ? 0x20 : 0;
		unit.attentions[steps[i].session] = 0;
		unit_send(&unit, steps[i].session, command);
		input[size] = steps[i].session;
		memcpy(input + size + 1, command.cdb + 1, 2);
		wire_put(input + size + 3, 2, command.length);
		memcpy(input + size + 5, command.list, command.length);
		size += 5 + command.length;
	}
	write_seed("reserve_out", switches, input, size);
	write_seed("state_file", switches, unit.file.data, unit.log.end);
	list_for_each_entry(event, &unit.history.events, link)
		write_seed("history", 100 * switches + pr_history_order(event), event->bytes,
			   event->size);
	unit_destroy(&unit);
}

/* A text of NULs takes an area on the disk, and no room in the seed. */
static void write_device(int variant)
{
	struct pr_object ports, member;
	struct replica replica;
	struct server server;
	size_t size;
	char *seed;
	FILE *out = open_memstream(&seed, &size);

	disk_init(PR_DEVICE_MIN_SIZE);
	server_init(&server);
	replica_init(&replica, &server, "a");
	pr_object_init(&ports, &server.device, "a", "ports");
	pr_object_init(&member, &server.device, "b", "server-1");
	if (pr_device_format(&server.device, (const u8 *)"0123456789abcdef", false) ||
	    (variant & 1 && replica_edit(&replica, 0, 1, 0xa)) ||
	    (variant & 2 && record_write(&ports, 0, 5000, 0)) || record_write(&member, 'm', 5, 0) ||
	    (variant & 4 && (record_write(&ports, 0, 40000, 0) || replica_mark_lost(&replica))))
		abort();
	disk_pack(out);
	fclose(out);
	write_seed("state_device", variant, seed, size);
	free(seed);
	replica_exit(&replica);
	server_exit(&server);
	disk_exit();
}

int main(void)
{
	u8 id[PR_TRANSPORT_ID_MAX];

	for (size_t i = 0; i < COUNT(ids); i++)
		write_seed("transport_id", i, id, wire_transport_id(id, ids[i]));
	for (u8 switches = 0; switches <= 4; switches++)
		write_history(switches);
	write_seed("history", 1000, "2026-01-31T14:02:30.5+0100", 26);
	write_seed("history", 1001, "2 hours ago", 11);
	for (int variant = 0; variant < 8; variant++)
		write_device(variant);
	return 0;
}
