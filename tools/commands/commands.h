/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The subcommands. Each returns only on success. main() has already checked the number of
 * arguments, and that the subcommand accepts each option.
 */
#ifndef TOOLS_COMMANDS_COMMANDS_H
#define TOOLS_COMMANDS_COMMANDS_H

#include "commands/options.h"

#define CLUSTER_SYNOPSIS \
	"init [DEVICE | DIR] [--force] | join DEVICE [--force] | migrate DEVICE [--force] | status [--json] | drain | resume | prefer UNIT [SERVER] | forget SERVER"

/**
 * run_list() - List every backstore with its health and reservation
 * @call: the command line
 */
void run_list(const struct invocation *call);

/**
 * run_show() - Print one unit's reservation and registrations
 * @call: the command line
 */
void run_show(const struct invocation *call);

/**
 * run_why() - Say whether each session of a unit may read and write, and why
 * @call: the command line
 */
void run_why(const struct invocation *call);

/**
 * run_history() - Print who has changed the reservations, and when
 * @call: the command line
 */
void run_history(const struct invocation *call);

/**
 * run_inspect() - Print or diagnose a state file or a state device
 * @call: the command line
 */
void run_inspect(const struct invocation *call);

/**
 * run_check() - Report what is unsafe on this server, with remedies
 * @call: the command line
 */
void run_check(const struct invocation *call);

/**
 * run_metrics() - Print health and counters for Prometheus
 * @call: the command line
 */
void run_metrics(const struct invocation *call);

/**
 * run_defaults() - Check and print the defaults for new units
 * @call: the command line
 */
void run_defaults(const struct invocation *call);

/**
 * run_unused() - List saved state that no backstore uses
 * @call: the command line
 */
void run_unused(const struct invocation *call);

/**
 * run_forget() - Remove saved state that no backstore uses
 * @call: the command line
 */
void run_forget(const struct invocation *call);

/**
 * run_handback() - Write tables as stock LIO's APTPL files
 * @call: the command line
 */
void run_handback(const struct invocation *call);

/**
 * run_clear() - Remove all of a unit's registrations, and its reservation
 * @call: the command line
 */
void run_clear(const struct invocation *call);

/**
 * run_evict() - Remove the registrations of a key or an initiator
 * @call: the command line
 */
void run_evict(const struct invocation *call);

/**
 * run_set() - Change or print settings and groups
 * @call: the command line
 */
void run_set(const struct invocation *call);

/**
 * run_save() - Write a unit's state file now
 * @call: the command line
 */
void run_save(const struct invocation *call);

/**
 * run_load() - Replace a unit's table with that of its state file
 * @call: the command line
 */
void run_load(const struct invocation *call);

/**
 * run_export() - Write a unit's state as JSON
 * @call: the command line
 */
void run_export(const struct invocation *call);

/**
 * run_import() - Replace a unit's state with an export
 * @call: the command line
 */
void run_import(const struct invocation *call);

/**
 * run_relocate() - Put saved state on storage that fails over
 * @call: the command line
 */
void run_relocate(const struct invocation *call);

/**
 * run_own() - Give the state of a serial to one of the backstores that have it
 * @call: the command line
 */
void run_own(const struct invocation *call);

/**
 * run_watch() - Print changes and conflicts until a signal arrives
 * @call: the command line
 */
void run_watch(const struct invocation *call);

/**
 * run_cluster() - Set up a cluster, or print its status
 * @call: the command line
 */
void run_cluster(const struct invocation *call);

/**
 * run_device() - Send a reservation command to a SCSI device
 * @call: the command line
 */
void run_device(const struct invocation *call);

#endif /* TOOLS_COMMANDS_COMMANDS_H */
