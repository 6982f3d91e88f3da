// SPDX-License-Identifier: GPL-2.0-only
/* Parses points in time. Each parser takes text in upper case, without space around it. */
#include "base/moment.h"
#include "compat/compat.h"

#define DAY (24 * 60 * 60)
/* Fewer digits are more likely a year, or a span that lacks its unit. */
#define EPOCH_DIGITS 9

static size_t count_digits(const char *text)
{
	return strspn(text, "0123456789");
}

static bool parse_epoch(const char *text, time_t *moment)
{
	bool marked = *text == '@';
	size_t digits = count_digits(text + marked);

	*moment = atoll(text + marked);
	return digits >= (marked ? 1 : EPOCH_DIGITS) && digits <= 11 && !text[marked + digits];
}

/* Such as 10M, -90S or 2 HOURS AGO. */
static bool parse_span(const char *text, time_t now, time_t *moment)
{
	static const struct {
		const char *name;
		time_t seconds;
	} units[] = { { "SECONDS", 1 },	 { "SECS", 1 },	  { "MINUTES", 60 }, { "MINS", 60 },
		      { "HOURS", 3600 }, { "HRS", 3600 }, { "DAYS", DAY },   { "WEEKS", 7 * DAY } };
	const char *number = text + (*text == '-'), *unit, *rest;
	size_t digits = count_digits(number), length;

	unit = number + digits + strspn(number + digits, " ");
	length = strcspn(unit, " ");
	rest = unit + length + strspn(unit + length, " ");
	if (!digits || digits > 9 || !length || (*rest && strcmp(rest, "AGO")))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
		if (!strncmp(unit, units[i].name, length)) {
			*moment = now - atoll(number) * units[i].seconds;
			return true;
		}
	}
	return false;
}

/* Returns what follows the time of day, or NULL. */
static const char *parse_clock(const char *text, struct tm *date)
{
	text = strptime(text, "%H:%M", date);
	if (text && *text == ':')
		text = strptime(text, ":%S", date);
	return text && *text == '.' ? text + 1 + count_digits(text + 1) : text;
}

static time_t from_local(struct tm date)
{
	date.tm_isdst = -1;
	return mktime(&date);
}

/* @zone is empty for local time. */
static bool convert(struct tm date, const char *zone, time_t *moment)
{
	struct tm offset = {}, noon = { .tm_year = date.tm_year,
					.tm_mon = date.tm_mon,
					.tm_mday = date.tm_mday,
					.tm_hour = 12 };

	/* This moves a day that its month does not have. */
	timegm(&noon);
	if (noon.tm_mday != date.tm_mday)
		return false;
	zone += strspn(zone, " ");
	if (!*zone) {
		*moment = from_local(date);
		return true;
	}
	zone = strcmp(zone, "UTC") ? strptime(zone, "%z", &offset) : "";
	*moment = timegm(&date) - offset.tm_gmtoff;
	return zone && !*zone;
}

static bool parse_date(const char *text, time_t *moment)
{
	struct tm date = {};

	text = count_digits(text) == 4 ? strptime(text, "%Y-%m-%d", &date) : NULL;
	if (text && (*text == 'T' || *text == ' '))
		text = parse_clock(text + 1, &date);
	return text && convert(date, text, moment);
}

static bool parse_recent(const char *text, time_t now, time_t *moment)
{
	bool yesterday = !strcmp(text, "YESTERDAY");
	struct tm date;

	localtime_r(&now, &date);
	date.tm_hour = 0;
	date.tm_min = 0;
	date.tm_sec = 0;
	if (!yesterday && strcmp(text, "TODAY")) {
		text = parse_clock(text, &date);
		if (!text || *text)
			return false;
	}
	date.tm_mday -= yesterday || from_local(date) > now;
	*moment = from_local(date);
	return true;
}

int parse_moment(const char *text, time_t now, time_t *moment)
{
	char copy[64];

	if (strscpy(copy, text, sizeof(copy)) < 0)
		return -EINVAL;
	for (char *c = copy; *c; c++)
		*c = toupper((u8)*c);
	text = strim(copy);
	*moment = now;
	if (!strcmp(text, "NOW") || parse_epoch(text, moment) || parse_span(text, now, moment) ||
	    parse_date(text, moment) || parse_recent(text, now, moment))
		return 0;
	return -EINVAL;
}
