/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the evict command share. */
#ifndef TOOLS_COMMANDS_EVICT_H
#define TOOLS_COMMANDS_EVICT_H

#include "commands/options.h"
#include "system/unit.h"

/**
 * struct victim - Whom to evict
 * @initiator: the canonical name of a host or a session, or NULL
 * @key: the key, if there is no @initiator
 * @name: either, for people
 */
struct victim {
	const char *initiator;
	u64 key;
	const char *name;
};

/**
 * stage_eviction() - Try an eviction on a copy of a unit's table
 * @change: is begun here, and gets the removals
 * @table: the copy
 * @victim: whom to evict
 *
 * Return: true if any registration matches.
 */
bool stage_eviction(struct pr_change *change, struct pr_table *table, const struct victim *victim);

/**
 * try_eviction() - Evict, and wait until none of the victim's commands can reach the disk
 * @unit: a unit that the module serves
 * @victim: whom to evict
 *
 * Return: NULL, or the reason why the module refused.
 */
const char *try_eviction(const struct unit *unit, const struct victim *victim);

/**
 * evict_everywhere() - Evict from every unit, and exit unless that is complete
 * @call: the command line
 * @victim: whom to evict
 */
void evict_everywhere(const struct invocation *call, const struct victim *victim);

#endif /* TOOLS_COMMANDS_EVICT_H */
