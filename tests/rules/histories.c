// SPDX-License-Identifier: GPL-2.0-only
/* Prints random commands and the model's answers as JSON lines, for replay on a real target. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "script.h"

static void print_world(const struct world *world)
{
	static const char *const identities[] = { "nexus", "port", "host", "application" };

	printf("{\"settings\": {\"identity\": \"%s\", ", identities[world->identity]);
	printf("\"report_spc2\": %d, \"selective_preempt\": %d, \"application_names\": %d}, ",
	       world->report_spc2, world->selective_preempt, world->application_names);
	printf("\"groups\": {");
	for (int i = 0; i < world->nr_members; i++)
		printf("%s\"%s\": \"%s\"", i ? ", " : "", world->members[i].host,
		       world->members[i].group);
	printf("}, \"nexuses\": [");
	for (int i = 0; i < world->nr_nexuses; i++) {
		const char *initiator = world->nexuses[i].initiator;
		int length = strcspn(initiator, ",");

		printf("%s{\"name\": \"%.*s\", \"isid\": \"%s\", \"port\": %d}", i ? ", " : "",
		       length, initiator, initiator + length + strlen(",i,0x"),
		       world->nexuses[i].port);
	}
	puts("]}");
}

static void print_step(const struct step *step, const struct reply *reply)
{
	static char hex[2 * sizeof(reply->data) + 1];
	const struct command *command = &step->command;
	uint32_t outcome = reply->outcome;

	printf("{\"nexus\": %d, ", step->sender);
	printf("\"cdb\": \"%s\", ", wire_hex(hex, command->cdb, wire_cdb_size(command->cdb)));
	printf("\"out\": \"%s\", ", wire_hex(hex, command->list, command->length));
	printf("\"in\": %zu, \"status\": %u, ", step->allocation, outcome >> 24);
	if (outcome == GOOD || outcome == CONFLICT)
		printf("\"sense\": null, ");
	else
		printf("\"sense\": [%u, %u, %u], ", outcome >> 16 & 0xff, outcome >> 8 & 0xff,
		       outcome & 0xff);
	if (command->cdb[0] == 0x5e && outcome == GOOD)
		printf("\"data\": \"%s\"}\n", wire_hex(hex, reply->data, reply->length));
	else
		puts("\"data\": null}");
}

static bool is_number(const char *text)
{
	return *text && !text[strspn(text, "0123456789")];
}

int main(int argc, char **argv)
{
	static struct script script;
	static struct reply reply;
	struct step step;

	if (argc != 3 || !is_number(argv[1]) || !is_number(argv[2])) {
		fputs("usage: histories SEED STEPS\n", stderr);
		return 2;
	}
	script_init(&script, strtoull(argv[1], NULL, 10), 2);
	print_world(&script.world);
	for (unsigned long left = strtoul(argv[2], NULL, 10); left; left--) {
		script_next(&script, &step);
		if (step.restart) {
			model_restart(&script.model);
			puts("{\"restart\": true}");
			continue;
		}
		model_send(&script.model, step.sender, &step.command, &reply);
		print_step(&step, &reply);
	}
	return fflush(stdout) || ferror(stdout);
}
