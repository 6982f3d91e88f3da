// SPDX-License-Identifier: GPL-2.0-only
/* The device command: builds a PERSISTENT RESERVE OUT from the command line. */
#include "base/parse.h"
#include "commands/commands.h"
#include "commands/device_status.h"
#include "commands/options.h"
#include "output/message.h"
#include "system/scsi.h"

#define LISTS (TAKES(INITIATOR) | TAKES(ALL_PORTS))
#define KEYS (TAKES(KEY) | TAKES(ACTION_KEY))

static const struct action {
	u8 code;
	unsigned long required;
	unsigned long optional;
} actions[] = {
	{ PR_OUT_REGISTER, TAKES(ACTION_KEY), TAKES(KEY) | TAKES(APTPL) | LISTS },
	{ PR_OUT_REGISTER_AND_IGNORE, TAKES(ACTION_KEY), TAKES(KEY) | TAKES(APTPL) | LISTS },
	{ PR_OUT_RESERVE, TAKES(KEY) | TAKES(TYPE) },
	{ PR_OUT_RELEASE, TAKES(KEY) | TAKES(TYPE) },
	{ PR_OUT_CLEAR, TAKES(KEY) },
	{ PR_OUT_PREEMPT, KEYS, TAKES(TYPE) | LISTS },
	{ PR_OUT_PREEMPT_AND_ABORT, KEYS, TAKES(TYPE) | LISTS },
	{ PR_OUT_REGISTER_AND_MOVE, KEYS | TAKES(INITIATOR) | TAKES(RTPI),
	  TAKES(APTPL) | TAKES(UNREGISTER) },
	{ PR_OUT_REPLACE_LOST, TAKES(ACTION_KEY) | TAKES(TYPE), TAKES(APTPL) },
	{ PR_OUT_SET_CAPABILITIES, 0, TAKES(USE_APPLICATION_NAME) | TAKES(IGNORE_TARGET_PORT) },
	{ PR_OUT_ASSOCIATE },
	{ PR_OUT_UNASSOCIATE },
};

static void check_options(const struct invocation *call, const struct action *action, bool named)
{
	const char *name = call->arguments[1];

	for (int i = 0; i < NR_OPTIONS; i++) {
		if (!call->options[i] && action->required & BIT(i))
			usage_error("%s needs --%s", name, option_name(i));
		if (call->options[i] && !((action->required | action->optional) & BIT(i)))
			usage_error("%s does not take --%s", name, option_name(i));
	}
	if (named != !!call->arguments[2])
		usage_error(named ? "%s needs an application name" : "%s takes no name", name);
}

static const struct action *find_action(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
		if (!strcasecmp(name, pr_out_action_name(actions[i].code)))
			return &actions[i];
	}
	usage_error("there is no action %s", name);
}

/* Writes a length at @offset and the TransportIDs after it, and returns the size of the list. */
static size_t put_ids(const struct invocation *call, u8 *list, size_t offset)
{
	size_t size = offset + 4;

	for (const char **initiator = call->initiators; *initiator; initiator++) {
		char name[PR_NAME_SIZE];

		if (pr_parse_initiator(name, *initiator) ||
		    pr_protocol_of(name) == PR_PROTOCOL_OTHER)
			usage_error("%s is no initiator: write it as the status action does",
				    *initiator);
		size += pr_transport_id_encode(list + size, name);
		if (size > PR_MAX_LIST)
			usage_error("the initiators do not fit in one command");
	}
	put_unaligned_be32(size - offset - 4, list + offset);
	return size;
}

static size_t build_move(const struct invocation *call, u8 *list)
{
	u16 rtpi;

	if (kstrtou16(call->options[OPTION_RTPI], 0, &rtpi) || call->initiators[1])
		usage_error("register-move takes a number as --rtpi, and one --initiator");
	list[17] = !!call->options[OPTION_UNREGISTER] << 1 | !!call->options[OPTION_APTPL];
	put_unaligned_be16(rtpi, list + 18);
	return put_ids(call, list, 20);
}

static size_t build_list(const struct invocation *call, u8 action, u8 *list)
{
	const char *const *options = call->options;

	if (action == PR_OUT_SET_CAPABILITIES) {
		list[0] = !!options[OPTION_USE_APPLICATION_NAME] << 1 |
			  !!options[OPTION_IGNORE_TARGET_PORT];
		return 8;
	}
	if (action >= PR_OUT_ASSOCIATE) {
		if (parse_application(call->arguments[2], list))
			usage_error(
				"an application name is 32 hex digits, or a text of up to 16 bytes");
		return 40;
	}
	put_unaligned_be64(key_option(options[OPTION_KEY]), list);
	put_unaligned_be64(key_option(options[OPTION_ACTION_KEY]), list + 8);
	if (action == PR_OUT_REGISTER_AND_MOVE)
		return build_move(call, list);
	list[20] = !!options[OPTION_INITIATOR] << 3 | !!options[OPTION_ALL_PORTS] << 2 |
		   !!options[OPTION_APTPL];
	return options[OPTION_INITIATOR] ? put_ids(call, list, 24) : 24;
}

static bool is_persistent(const u8 *capabilities)
{
	return capabilities[3] & BIT(0);
}

/* Checks that the unit has the extension, and returns the CDB's byte 1 for the unit's modes. */
static u8 adapt(const struct device *device, const u8 *data, u8 action, u8 *list)
{
	bool preempts = action == PR_OUT_PREEMPT || action == PR_OUT_PREEMPT_AND_ABORT;

	if (action >= PR_OUT_SET_CAPABILITIES && !(data[6] & BIT(3)))
		fail("%s has no application names: on the server, run lio-pr set UNIT application_names=1",
		     device->path);
	/* A unit that ignored the list would preempt every port with the key. */
	if (preempts && list[20] & BIT(3) && !(data[6] & BIT(6)))
		fail("%s has no selective preemption: on the server, run lio-pr set UNIT selective_preempt=1",
		     device->path);
	if (data[7] & BIT(0) && (action == PR_OUT_REGISTER || action == PR_OUT_REGISTER_AND_IGNORE))
		list[20] |= BIT(1);
	return action | (data[7] & BIT(3) ? BIT(5) : 0);
}

void run_device(const struct invocation *call)
{
	static const struct action status = { .optional = TAKES(JSON) };
	static u8 list[PR_MAX_LIST + PR_TRANSPORT_ID_MAX];
	u8 capabilities[CAPABILITIES_SIZE] = {};
	const struct action *action;
	struct device device;
	size_t size;
	u8 type = 0;

	if (!strcasecmp(call->arguments[1], "status")) {
		check_options(call, &status, false);
		device = open_device(call->arguments[0]);
		print_device_status(&device, call->options[OPTION_JSON]);
		return;
	}
	action = find_action(call->arguments[1]);
	check_options(call, action, action->code >= PR_OUT_ASSOCIATE);
	if (call->options[OPTION_TYPE] && parse_type(call->options[OPTION_TYPE], &type))
		usage_error("--type is 1, 3, 5, 6, 7 or 8, or a name such as write-exclusive");
	size = build_list(call, action->code, list);
	device = open_device(call->arguments[0]);
	/* A unit whose state is lost does not report its capabilities. */
	if (action->code != PR_OUT_REPLACE_LOST)
		reserve_in(&device, PR_IN_REPORT_CAPABILITIES, capabilities, sizeof(capabilities));
	reserve_out(&device, adapt(&device, capabilities, action->code, list), type, list, size);
	if (!(action->optional & TAKES(APTPL)) || call->options[OPTION_APTPL] ||
	    !is_persistent(capabilities))
		return;
	/* Read the bit again: with always_persist the server keeps APTPL on. */
	reserve_in(&device, PR_IN_REPORT_CAPABILITIES, capabilities, sizeof(capabilities));
	if (!is_persistent(capabilities))
		notice("APTPL is now off for every host, so a restart drops the reservation: register with --aptpl");
}
