/* SPDX-License-Identifier: GPL-2.0-only */
/* Reads the attributes of all units in parallel, so that one that hangs cannot block the rest. */
#ifndef TOOLS_SYSTEM_PREFETCH_H
#define TOOLS_SYSTEM_PREFETCH_H

#include "system/unit.h"

/*
 * In place of an attribute, after "aptpl", "reservation" and "state": the state file of a single
 * server's unit that has a persistent reservation. Its error is -EAGAIN if there is nothing to
 * compare with "state", since the unit has no such reservation or has changed meanwhile.
 */
#define SAVED_FILE "the state file"

/**
 * prefetch_units() - List all backstores, and read their attributes with a timeout
 * @attributes: the names to read, in that order, then NULL
 *
 * Of a shared unit that the module does not serve, only health and diagnosis are read.
 *
 * Context: Call it once per process. Worker threads may stay blocked after it returns.
 * Return: an array as from list_units().
 */
struct unit *prefetch_units(const char *const *attributes);

/**
 * prefetched_binary() - Get an attribute that prefetch_units() has read
 * @unit: a unit from prefetch_units()
 * @attribute: its name
 *
 * Return: its contents, or NULL if the read failed or timed out.
 */
const struct pr_blob *prefetched_binary(const struct unit *unit, const char *attribute);

/**
 * prefetched_text() - Like prefetched_binary(), for text
 * @unit: a unit from prefetch_units()
 * @attribute: its name
 *
 * Return: a copy without surrounding white space, or NULL.
 */
char *prefetched_text(const struct unit *unit, const char *attribute);

/**
 * prefetched_error() - Find out how the read of an attribute has ended
 * @unit: a unit from prefetch_units()
 * @attribute: its name
 *
 * Return: 0 or a negative errno; -ETIMEDOUT if it has not ended.
 */
int prefetched_error(const struct unit *unit, const char *attribute);

/**
 * why_unanswered() - Check that attributes have been read
 * @unit: a unit from prefetch_units()
 * @attributes: their names, then NULL
 *
 * Return: NULL if all have been read, or else why the first missing one has not.
 */
const char *why_unanswered(const struct unit *unit, const char *const *attributes);

#endif /* TOOLS_SYSTEM_PREFETCH_H */
