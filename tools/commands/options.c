// SPDX-License-Identifier: GPL-2.0-only
/* The options of the command line. */
#include "base/parse.h"
#include "commands/options.h"
#include "output/message.h"

const struct option long_options[] = {
	[OPTION_JSON] = { "json", no_argument },
	[OPTION_YES] = { "yes", no_argument, NULL, 'y' },
	[OPTION_ALL] = { "all", no_argument },
	[OPTION_FORCE] = { "force", no_argument },
	[OPTION_SERIAL] = { "serial", no_argument },
	[OPTION_SINCE] = { "since", required_argument },
	[OPTION_KEY] = { "key", required_argument },
	[OPTION_INITIATOR] = { "initiator", required_argument },
	[OPTION_ACTION_KEY] = { "action-key", required_argument },
	[OPTION_TYPE] = { "type", required_argument },
	[OPTION_APTPL] = { "aptpl", no_argument },
	[OPTION_ALL_PORTS] = { "all-ports", no_argument },
	[OPTION_RTPI] = { "rtpi", required_argument },
	[OPTION_UNREGISTER] = { "unregister", no_argument },
	[OPTION_USE_APPLICATION_NAME] = { "use-application-name", no_argument },
	[OPTION_IGNORE_TARGET_PORT] = { "ignore-target-port", no_argument },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{},
};

const char *option_name(enum option_id id)
{
	return long_options[id].name;
}

u64 key_option(const char *text)
{
	u64 key = 0;

	if (text && parse_key(text, &key))
		usage_error("%s is no key: write up to 16 hex digits", text);
	return key;
}
