/* SPDX-License-Identifier: GPL-2.0-only */
/* The parsed command line. */
#ifndef TOOLS_COMMANDS_OPTIONS_H
#define TOOLS_COMMANDS_OPTIONS_H

#include <getopt.h>

#include "store/format.h"

/* The index of each option in long_options and in struct invocation. */
enum option_id {
	OPTION_JSON,
	OPTION_YES,
	OPTION_ALL,
	OPTION_FORCE,
	OPTION_SERIAL,
	OPTION_SINCE,
	OPTION_KEY,
	OPTION_INITIATOR,
	OPTION_ACTION_KEY,
	OPTION_TYPE,
	OPTION_APTPL,
	OPTION_ALL_PORTS,
	OPTION_RTPI,
	OPTION_UNREGISTER,
	OPTION_USE_APPLICATION_NAME,
	OPTION_IGNORE_TARGET_PORT,
	NR_OPTIONS,
};

/* The bit of an option in a mask of those that a command accepts. */
#define TAKES(name) BIT(OPTION_##name)

/* For getopt_long(). --help and --version follow the options above. */
extern const struct option long_options[];

/**
 * struct invocation - The command line of a subcommand
 * @arguments: the words after the subcommand's name, then NULL
 * @options: each option's value; "" for a flag; NULL if it was not given
 * @initiators: the value of each --initiator, then NULL
 */
struct invocation {
	char **arguments;
	const char *options[NR_OPTIONS];
	const char **initiators;
};

/**
 * option_name() - Name an option
 * @id: the option
 *
 * Return: its long name, without the dashes.
 */
const char *option_name(enum option_id id);

/**
 * key_option() - Parse an option's value as a key, and exit if it is invalid
 * @text: the value, or NULL if the option was not given
 *
 * Return: the key, or 0 if @text is NULL.
 */
u64 key_option(const char *text);

#endif /* TOOLS_COMMANDS_OPTIONS_H */
