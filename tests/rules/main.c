// SPDX-License-Identifier: GPL-2.0-only
/* Runs or lists the tests. */
#include <fnmatch.h>

#include "check.h"

static struct CMUnitTest *tests;
static size_t nr_tests;

void add_test(const char *name, CMUnitTestFunction function)
{
	tests = realloc(tests, (nr_tests + 1) * sizeof(*tests));
	tests[nr_tests++] = (struct CMUnitTest){ name, function, check_setup, check_teardown };
}

int main(int argc, char **argv)
{
	bool list = argc == 2 && !strcmp(argv[1], "--list");
	const char *pattern = argc == 2 && !list ? argv[1] : "*";
	size_t count = 0;

	if (argc > 2) {
		fputs("usage: test-rules [--list | PATTERN]\n", stderr);
		return 2;
	}
	for (size_t i = 0; i < nr_tests; i++)
		if (!fnmatch(pattern, tests[i].name, 0))
			tests[count++] = tests[i];
	if (!count) {
		fprintf(stderr, "no test matches %s\n", pattern);
		return 2;
	}
	if (!list)
		return !!_cmocka_run_group_tests("rules", tests, count, NULL, NULL);
	for (size_t i = 0; i < count; i++)
		puts(tests[i].name);
	return 0;
}
