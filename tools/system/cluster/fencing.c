// SPDX-License-Identifier: GPL-2.0-only
/*
 * Whether the DLM fences a lost server. The boot guard's script decides, so that the two agree. It
 * is built in, because the guard is in another package, which may be absent or of another release.
 */
#include "base/text.h"
#include "system/child.h"
#include "system/cluster/private.h"

/* clang-format off */
asm(".pushsection .rodata\n"
	"fencing_script: .incbin \"../packaging/system/check-fencing\"\n"
	".byte 0\n"
	".popsection");
/* clang-format on */

/* A copy of the rest of the line of @output that begins with @prefix, or NULL. */
static char *value_of_line(const char *output, const char *prefix)
{
	char *lines = format("%s", output);

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (str_has_prefix(line, prefix))
			return line + strlen(prefix);
	}
	return NULL;
}

bool check_fencing(struct json_object *status, const char *running)
{
	char *output, *problem, *remedy;
	int ret = run_for_status(FIELDS("/bin/sh", "-c", fencing_script, "check-fencing", "",
					running, "--fields"),
				 &output);

	if (!ret)
		return true;
	problem = value_of_line(output, "problem=");
	remedy = value_of_line(output, "remedy=");
	if (ret == 1 && problem && remedy)
		add_problem(status, problem, remedy);
	else
		add_problem(status, "the settings of the DLM's fencing could not be checked",
			    "try again, or run /usr/libexec/lio-pr/check-fencing");
	return false;
}
