// SPDX-License-Identifier: GPL-2.0-only
/* The members of the lockspace, from the process group that dlm_controld keeps for it. */
#include "base/text.h"
#include "system/child.h"
#include "system/cluster/lockspace.h"

#define GROUP "dlm:ls:lio_pr"

/* Each group's name is followed by an indented line for each member: "<pid> <node> (<address>)". */
unsigned int find_lockspace_member(void)
{
	bool in_group = false;
	unsigned int pid, node;
	char *lines;

	run_program(FIELDS("corosync-cpgtool"), &lines);
	for (char *line; (line = strsep(&lines, "\n"));) {
		/* The name's final NUL is printed as an escape. */
		if (!isspace((u8)*line))
			in_group = !strcmp(strim(line), GROUP) ||
				   str_has_prefix(line, GROUP "\\x00");
		else if (in_group && sscanf(line, "%u %u", &pid, &node) == 2)
			return node;
	}
	return 0;
}
