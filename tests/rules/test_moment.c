// SPDX-License-Identifier: GPL-2.0-only
/* The times that lio-pr history --since takes. */
#include "base/moment.h"
#include "check.h"

/* 2026-01-31 15:02:30, one hour east of Greenwich. */
#define NOW 1769868150
#define MIDNIGHT (NOW - 15 * 3600 - 150)

TEST(time_is_accepted_as_people_type_it)
{
	static const struct {
		const char *text;
		time_t moment;
	} cases[] = {
		{ "now", NOW },
		{ " Today\r\n", MIDNIGHT },
		{ "yesterday", MIDNIGHT - 86400 },
		{ "15:02", NOW - 30 },
		{ "15:02:31", NOW + 1 - 86400 },
		{ "2026-01-31", MIDNIGHT },
		{ "2026-01-31 15:02", NOW - 30 },
		{ "2026-01-31T15:02:30+0100", NOW },
		{ "2026-01-31t14:02:30.25z", NOW },
		{ "2026-01-31 09:02:30 -05:00", NOW },
		{ "2026-01-31 14:02:30 UTC", NOW },
		{ "90s", NOW - 90 },
		{ "-10m", NOW - 600 },
		{ "10 min", NOW - 600 },
		{ "2 Hours ago", NOW - 7200 },
		{ "1 week", NOW - 7 * 86400 },
		{ "@5", 5 },
		{ "1769868150", NOW },
	};
	time_t moment;

	setenv("TZ", "CET-1", true);
	tzset();
	for (size_t i = 0; i < COUNT(cases); i++) {
		assert_int_equal(parse_moment(cases[i].text, NOW, &moment), 0);
		assert_int_equal(moment, cases[i].moment);
	}
}

TEST(time_that_is_impossible_or_ambiguous_is_refused)
{
	static const char *const cases[] = { "",
					     "10",
					     "2026",
					     "@",
					     "1 month",
					     "2h later",
					     "25:00",
					     "14:02 x",
					     "2026-02-30",
					     "26-01-31",
					     "2026-01-31 14",
					     "2026-01-31 14:02 CET",
					     "99999999999999999999d" };
	time_t moment;

	for (size_t i = 0; i < COUNT(cases); i++)
		assert_int_equal(parse_moment(cases[i], NOW, &moment), -EINVAL);
}
