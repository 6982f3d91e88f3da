// SPDX-License-Identifier: GPL-2.0-only
/* Decodes files into tables of their own. */
#include "check.h"

struct pr_diagnosis diagnosis;

/* Returns the state as text for the caller to free, or NULL with the error in *@ret. */
char *decode(const u8 *data, size_t size, int *ret)
{
	u8 *exact = memcpy(malloc(size), data, size);
	struct pr_change change;
	struct pr_table table;
	char *text = NULL;

	assert_int_equal(pr_table_init(&table), 0);
	assert_int_equal(pr_change_begin(&change, &table), 0);
	*ret = pr_format_decode(&change, exact, size, &diagnosis);
	if (*ret) {
		pr_change_discard(&change);
	} else {
		pr_change_apply(&change);
		text = table_describe(&table);
	}
	table_verify(&table);
	pr_table_destroy(&table);
	free(exact);
	return text;
}

void expect_decoded(const u8 *data, size_t size, const char *state)
{
	int ret;
	char *text = decode(data, size, &ret);

	assert_int_equal(ret, 0);
	assert_string_equal(text, state);
	free(text);
}

void expect_error(const u8 *data, size_t size, int error, const char *why)
{
	int ret;

	assert_null(decode(data, size, &ret));
	assert_int_equal(ret, error);
	if (why)
		assert_string_equal(diagnosis.why, why);
}
