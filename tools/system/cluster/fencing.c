// SPDX-License-Identifier: GPL-2.0-only
/*
 * Whether the DLM fences a lost server. The boot guard's script decides, so that the two agree. It
 * is built in, because the guard is in another package, which may be absent or of another release.
 */
#include "system/cluster/private.h"

asm(".pushsection .rodata\n"
    "fencing_script: .incbin \"../packaging/system/check-fencing\"\n"
    ".byte 0\n"
    ".popsection");

/* @running is the output of dlm_tool dump_config, or "". Returns whether all is well. */
bool check_fencing(struct json_object *status, const char *running)
{
	char *verdict, *remedy;
	int ret = run_for_status(FIELDS("/bin/sh", "-c", fencing_script, "check-fencing", "",
					running),
				 &verdict);

	if (!ret)
		return true;
	verdict = strim(verdict);
	remedy = strstr(verdict, ": ");
	if (ret == 1 && remedy)
		add_problem(status, format("%.*s", (int)(remedy - verdict), verdict), remedy + 2);
	else
		add_problem(status, "the settings of the DLM's fencing could not be checked",
			    "try again, or run /usr/libexec/lio-pr/check-fencing");
	return false;
}
