/* SPDX-License-Identifier: GPL-2.0-only */
/* What lio-pr help says of one command, or of one action of a command. */
#ifndef TOOLS_COMMANDS_HELP_H
#define TOOLS_COMMANDS_HELP_H

#include <stdbool.h>

/**
 * struct action_help - The help for one action of a command
 * @name: the action; NULL ends an array of these
 * @synopsis: what follows the name
 * @summary: what it does
 * @example: a whole command line, without "lio-pr "
 */
struct action_help {
	const char *name;
	const char *synopsis;
	const char *summary;
	const char *example;
};

/**
 * struct actions_help - The help for all actions of a command
 * @before: the argument that precedes the action, with a final space; or ""
 * @each: the actions
 */
struct actions_help {
	const char *before;
	const struct action_help *each;
};

extern const struct actions_help cluster_help, device_help;

/**
 * print_actions() - List a command's actions
 * @actions: the command's
 */
void print_actions(const struct actions_help *actions);

/**
 * print_action_help() - Print the usage and an example of the action that a command line names
 * @command: the command's name
 * @actions: the command's
 * @words: the arguments after the command, then NULL
 *
 * Return: false if none of @words is an action.
 */
bool print_action_help(const char *command, const struct actions_help *actions, char **words);

/**
 * print_usage() - Print a usage, a summary and an example
 * @usage: the command line, without "lio-pr "
 * @summary: what it does, in lower case and without a full stop
 * @example: a command line, without "lio-pr "; or several, on lines of their own
 */
void print_usage(const char *usage, const char *summary, const char *example);

#endif /* TOOLS_COMMANDS_HELP_H */
