// SPDX-License-Identifier: GPL-2.0-only
/*
 * Parses /etc/lio-pr.conf, the administrator's defaults for new units. It has lines of SETTING =
 * VALUE, in UTF-8 or UTF-16 and with any style of line ending.
 */
#include "store/format.h"

#define LINE_SIZE 128

struct reader {
	const u8 *at, *end;
	unsigned int width; /* bytes per character: 1, or 2 for UTF-16 */
	bool big_endian;
};

enum field {
	IDENTITY,
	MAX_REGISTRATIONS,
	REPORT_SPC2,
	SELECTIVE_PREEMPT,
	APPLICATION_NAMES,
	ALWAYS_PERSIST,
	PORTS,
	EVICT_DETACHED,
	NR_FIELDS,
};

static const char *const field_names[NR_FIELDS] = {
	[IDENTITY] = "identity",
	[MAX_REGISTRATIONS] = "max_registrations",
	[REPORT_SPC2] = "report_spc2",
	[SELECTIVE_PREEMPT] = "selective_preempt",
	[APPLICATION_NAMES] = "application_names",
	[ALWAYS_PERSIST] = "always_persist",
	[PORTS] = "ports",
	[EVICT_DETACHED] = "evict_detached",
};

static bool skip_bom(struct reader *reader, const char *bom)
{
	size_t length = strlen(bom);

	if ((size_t)(reader->end - reader->at) < length || memcmp(reader->at, bom, length))
		return false;
	reader->at += length;
	return true;
}

/* The next character, or -1 at the end. */
static int peek(const struct reader *reader)
{
	const u8 *at = reader->at;

	if (at + reader->width > reader->end)
		return -1;
	if (reader->width == 1)
		return *at;
	return reader->big_endian ? at[0] << 8 | at[1] : at[1] << 8 | at[0];
}

/* Reads one line, dropping its comment. Returns NULL or an error message, as the parsers do. */
static const char *read_line(struct reader *reader, char *line)
{
	bool comment = false;
	size_t length = 0;
	int c;

	while ((c = peek(reader)) >= 0) {
		reader->at += reader->width;
		if (c == '\r' && peek(reader) == '\n')
			continue;
		if (c == '\r' || c == '\n')
			break;
		comment |= c == '#' || c == ';';
		if (!c || (c > '~' && !comment))
			return "it has a character that is not plain text";
		if (comment || (isspace(c) && (!length || isspace(line[length - 1]))))
			continue;
		if (length == LINE_SIZE - 1)
			return "it is too long";
		line[length++] = c;
	}
	line[length] = '\0';
	return c < 0 && reader->at < reader->end ? "it ends inside a character" : NULL;
}

static int find_word(const char *const *words, int count, const char *word)
{
	while (count-- && strcasecmp(words[count], word))
		;
	return count;
}

/**
 * pr_parse_switch() - parse a boolean setting
 * @text: 0 or 1, n or y, no or yes, off or on, false or true; in any letter case
 * @value: receives the value
 *
 * Return: 0 or -EINVAL.
 */
int pr_parse_switch(const char *text, bool *value)
{
	static const char *const words[] = { "0",   "1",   "n",	 "y",	  "no",
					     "yes", "off", "on", "false", "true" };
	int found = find_word(words, ARRAY_SIZE(words), text);

	if (found < 0)
		return -EINVAL;
	*value = found % 2;
	return 0;
}

static const char *parse_value(struct pr_defaults *defaults, enum field field, const char *value)
{
	struct pr_settings *settings = &defaults->settings;
	bool *switches[NR_FIELDS] = { [REPORT_SPC2] = &settings->report_spc2,
				      [SELECTIVE_PREEMPT] = &settings->selective_preempt,
				      [APPLICATION_NAMES] = &settings->application_names,
				      [ALWAYS_PERSIST] = &defaults->always_persist,
				      [EVICT_DETACHED] = &defaults->evict_detached };
	u64 number;
	int mode;

	if (switches[field])
		return pr_parse_switch(value, switches[field]) ? "write yes or no" : NULL;
	if (field == PORTS) {
		defaults->ports = strcasecmp(value, "lio") ? PR_PORTS_CLUSTER : PR_PORTS_LIO;
		return strcasecmp(value, "lio") && strcasecmp(value, "cluster") ?
			       "write cluster or lio" :
			       NULL;
	}
	if (field == IDENTITY) {
		mode = find_word(pr_identity_names, PR_NR_IDENTITY_MODES, value);
		settings->identity = mode;
		return mode < 0 ? "write nexus, port, host or application" : NULL;
	}
	if (kstrtou64(value, strncasecmp(value, "0x", 2) ? 10 : 16, &number) || !number ||
	    number > PR_MAX_ENTRIES)
		return "write a number from 1 to " __stringify(PR_MAX_ENTRIES);
	settings->max_registrations = number;
	return NULL;
}

static char *unquote(char *value)
{
	size_t length = strlen(value);

	if (length < 2 || !strchr("\"'", *value) || value[length - 1] != *value)
		return value;
	value[length - 1] = '\0';
	return value + 1;
}

static const char *parse_line(struct pr_defaults *defaults, char *line, unsigned long *seen)
{
	char *value = strchr(line, '=');
	const char *why;
	int field;

	if (!value)
		return *line ? "write SETTING = VALUE" : NULL;
	*value++ = '\0';
	for (char *c = line; *c; c++)
		*c = *c == '-' ? '_' : *c;
	field = find_word(field_names, NR_FIELDS, strim(line));
	if (field < 0)
		return "there is no such setting";
	if (*seen & BIT(field))
		return "this setting is given twice";
	*seen |= BIT(field);
	why = parse_value(defaults, field, unquote(strim(value)));
	if (!why && !pr_settings_valid(&defaults->settings))
		return "application_names needs the identity nexus";
	return why;
}

/**
 * pr_defaults_decode() - parse the content of /etc/lio-pr.conf
 * @defaults: receives the values; a setting that is not given has its built-in default
 * @data: the file's bytes
 * @size: their number
 * @line: on failure, set to the number of the bad line
 *
 * Return: NULL, or a static error message.
 */
const char *pr_defaults_decode(struct pr_defaults *defaults, const u8 *data, size_t size,
			       unsigned int *line)
{
	struct reader reader = { data, data + size, 1 };
	const char *why = NULL;
	unsigned long seen = 0;
	char text[LINE_SIZE];

	*defaults = (struct pr_defaults){ pr_default_settings };
	*line = 1;
	if (size > PR_DEFAULTS_MAX_SIZE)
		return PR_DEFAULTS_TOO_LARGE;
	reader.big_endian = skip_bom(&reader, "\xfe\xff");
	if (reader.big_endian || skip_bom(&reader, "\xff\xfe"))
		reader.width = 2;
	else
		skip_bom(&reader, "\xef\xbb\xbf");
	for (*line = 0; reader.at < reader.end && !why; ++*line)
		why = read_line(&reader, text) ?: parse_line(defaults, text, &seen);
	return why;
}

/**
 * pr_defaults_apply() - give the default settings to a staged table
 * @change: a change that has staged an empty table, or one imported from stock LIO
 * @defaults: the defaults
 * @obstacle: with -EBUSY, set to a registration that prevents the default identity mode
 *
 * Context: Table writer. May sleep.
 * Return: 0; -ENOMEM; or -EBUSY if registrations with different keys would merge. After -EBUSY
 * @change is still usable: it has the identity mode nexus, and all the other defaults.
 */
int pr_defaults_apply(struct pr_change *change, const struct pr_defaults *defaults,
		      const struct pr_entry **obstacle)
{
	struct pr_entry *entry, *next;
	int ret;

	change->next->settings = defaults->settings;
	ret = pr_widen(change, obstacle);
	if (ret != -EBUSY)
		return ret;
	change->next->settings.identity = PR_IDENTITY_NEXUS;
	list_for_each_entry_safe(entry, next, &change->added, link) {
		if (entry->any_port)
			pr_change_remove(change, entry);
	}
	return ret;
}
