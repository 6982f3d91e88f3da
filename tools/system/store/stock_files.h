/* SPDX-License-Identifier: GPL-2.0-only */
/* Stock LIO's APTPL files, which only the server that has them can take over. */
#ifndef TOOLS_SYSTEM_STORE_STOCK_FILES_H
#define TOOLS_SYSTEM_STORE_STOCK_FILES_H

/**
 * find_stock_file() - Find registrations of stock LIO that the module has not taken over
 *
 * A file does not count if its unit has one in the state directory, since that prevails.
 *
 * Return: the path of a file that has registrations or cannot be read, or NULL.
 */
const char *find_stock_file(void);

#endif /* TOOLS_SYSTEM_STORE_STOCK_FILES_H */
