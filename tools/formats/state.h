/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's state format, and stock LIO's APTPL files. */
#ifndef TOOLS_FORMATS_STATE_H
#define TOOLS_FORMATS_STATE_H

#include "store/device/device.h"
#include "store/history/history.h"

/* What a migration puts in place of a state file: a header, and the UUID of the device. */
#define MIGRATED_MARK_SIZE (16 + PR_UUID_SIZE)

/**
 * looks_like_aptpl_file() - Recognize an APTPL file of stock LIO
 * @blob: the file, or its beginning, followed by a NUL
 *
 * Return: true if it begins like one.
 */
bool looks_like_aptpl_file(const struct pr_blob *blob);

/**
 * decode_state() - Build a table from a state file or an APTPL file
 * @table: initialized here; left empty on failure
 * @blob: the file's contents
 * @diagnosis: receives the file's condition, and the cause of a failure
 *
 * Return: 0 or a negative errno; -EPROTONOSUPPORT for a newer format.
 */
int decode_state(struct pr_table *table, const struct pr_blob *blob,
		 struct pr_diagnosis *diagnosis);

/**
 * decode_saved_history() - Read the events of a state file
 * @history: initialized here
 * @blob: the file's contents
 * @log: from the diagnosis of decode_state(). A file that has no log has no events.
 */
void decode_saved_history(struct pr_history *history, const struct pr_blob *blob,
			  const struct pr_log *log);

/**
 * find_registration() - Find the counterpart of another table's registration
 * @table: the table to search
 * @like: the registration
 *
 * Return: the entry with the same identity and key, or NULL.
 */
const struct pr_entry *find_registration(struct pr_table *table, const struct pr_entry *like);

/**
 * salvage_state() - Build a table from the records of a log that precede any damage
 * @table: initialized here
 * @blob: the log's two copies
 * @diagnosis: receives the number of those records, and where they end
 */
void salvage_state(struct pr_table *table, const struct pr_blob *blob,
		   struct pr_diagnosis *diagnosis);

/**
 * condition_name() - Name the condition of a state file, as lio-pr inspect reports it
 * @error: the result of reading and decoding it
 * @diagnosis: the decoder's
 *
 * Return: one word.
 */
const char *condition_name(int error, const struct pr_diagnosis *diagnosis);

/**
 * make_migrated_mark() - Encode the file that closes a unit whose state has been migrated
 * @mark: receives MIGRATED_MARK_SIZE bytes, which every release takes for a newer format
 * @uuid: the state device's
 */
void make_migrated_mark(u8 *mark, const u8 *uuid);

/**
 * uuid_in_migrated_mark() - Recognize the result of make_migrated_mark()
 * @blob: a state file
 *
 * Return: the UUID within @blob, or NULL if it is anything else.
 */
const u8 *uuid_in_migrated_mark(const struct pr_blob *blob);

#endif /* TOOLS_FORMATS_STATE_H */
