/* SPDX-License-Identifier: GPL-2.0-only */
/* Guards the file that the user has named for a command's output. */
#ifndef TOOLS_COMMANDS_OUTPUT_FILE_H
#define TOOLS_COMMANDS_OUTPUT_FILE_H

/**
 * check_output_file() - Exit if a path is a unit's name, or if writing to it would destroy a disk
 * @path: as the user has typed it
 */
void check_output_file(const char *path);

#endif /* TOOLS_COMMANDS_OUTPUT_FILE_H */
