// SPDX-License-Identifier: GPL-2.0-only
/* Reads the module's parameters from sysfs and from modprobe's configuration, and writes that. */
#include <glob.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "output/message.h"
#include "system/child.h"
#include "system/disk/disk.h"
#include "system/file.h"
#include "system/modprobe.h"
#include "system/module.h"

#define HEADING "# lio-pr cluster join sets cluster, state_device and state_uuid here."
/* The configuration is followed by every alias of the kernel's modules, which is slow to print. */
#define SHOW_CONFIGURATION \
	"PATH=$PATH:/usr/sbin:/sbin; modprobe --showconfig | sed '/^# End of configuration/q'"

/* Cuts the next word from *@text. As in the kernel, double quotes keep spaces within a word. */
static char *next_word(char **text)
{
	char *word = *text + strspn(*text, " \t\n"), *end = word;
	bool quoted = false;

	for (; *end && (quoted || !isspace((u8)*end)); end++)
		quoted ^= *end == '"';
	*text = end + !!*end;
	*end = '\0';
	return *word ? word : NULL;
}

/* If @text begins with @name, where a dash counts as an underscore, returns the rest. */
static const char *after_name(const char *text, const char *name)
{
	for (; *name; text++, name++) {
		if (*text != *name && !(*text == '-' && *name == '_'))
			return NULL;
	}
	return text;
}

/* The value without its quotes, if @word sets the parameter @name; or NULL. */
static const char *value_for(const char *word, const char *name)
{
	const char *rest = after_name(word + (*word == '"'), name);

	if (!rest || (*rest && *rest != '='))
		return NULL;
	rest += strspn(rest, "=\"");
	return format("%.*s", (int)strcspn(rest, "\""), rest);
}

/* The kernel takes a parameter without a value as true, and goes by a value's first letters. */
static bool is_true(const char *value)
{
	return !*value || (!strchr("0nNfFdD", *value) && strncasecmp(value, "of", 2));
}

static const char *unless_empty(const char *value)
{
	return value && *value ? value : NULL;
}

/* Returns whether @word is one of the parameters. */
static bool apply_word(struct parameters *parameters, const char *word)
{
	if (value_for(word, "cluster"))
		parameters->cluster = is_true(value_for(word, "cluster"));
	else if (value_for(word, "state_dir"))
		parameters->directory = unless_empty(value_for(word, "state_dir"));
	else if (value_for(word, "state_device"))
		parameters->device = unless_empty(value_for(word, "state_device"));
	else if (value_for(word, "state_uuid"))
		parameters->uuid = unless_empty(value_for(word, "state_uuid"));
	else
		return false;
	return true;
}

/* The parameters in a line of modprobe's configuration, or NULL if it has none for the module. */
static char *options_in(const char *line)
{
	char *rest = format("%s", line);
	const char *command = next_word(&rest), *module = next_word(&rest);

	module = module ? after_name(module, "lio_pr") : NULL;
	return module && !*module && !strcmp(command, "options") ? rest : NULL;
}

/* A file's text with its continued lines joined, or "". */
static char *read_configuration(const char *path)
{
	char *text = read_line(path) ?: format("%s", "");

	for (char *at; (at = strstr(text, "\\\n"));)
		memmove(at, at + 2, strlen(at + 2) + 1);
	return text;
}

static char *options_in_all(char *lines)
{
	char *all = format("%s", "");

	for (char *line; (line = strsep(&lines, "\n"));) {
		if (options_in(line))
			all = format("%s %s", all, options_in(line));
	}
	return all;
}

static char *kernel_command_line_options(void)
{
	char *words = read_configuration("/proc/cmdline"), *all = format("%s", "");

	for (const char *word; (word = next_word(&words));) {
		if (after_name(word, "lio_pr."))
			all = format("%s %s", all, after_name(word, "lio_pr."));
	}
	return all;
}

struct parameters configured_parameters(void)
{
	struct parameters parameters = {};
	char *lines, *words;

	run_program(FIELDS("/bin/sh", "-c", SHOW_CONFIGURATION), &lines);
	words = options_in_all(lines);
	for (const char *word; (word = next_word(&words));)
		apply_word(&parameters, word);
	return parameters;
}

struct parameters present_parameters(void)
{
	if (access(PARAMETERS, F_OK))
		return configured_parameters();
	return (struct parameters){ module_is_clustered(),
				    unless_empty(read_line(PARAMETERS "state_dir")),
				    unless_empty(read_line(PARAMETERS "state_device")),
				    unless_empty(read_line(PARAMETERS "state_uuid")) };
}

bool use_same_device(const struct parameters *one, const struct parameters *other)
{
	if (!one->cluster || !other->cluster || !one->device || !other->device)
		return false;
	if (one->uuid && other->uuid && strcasecmp(one->uuid, other->uuid))
		return false;
	return !strcmp(one->device, other->device) ||
	       (disk_number(one->device) && disk_number(one->device) == disk_number(other->device));
}

static const char *find_conflict_in(char *words, const struct parameters *wanted, const char *place)
{
	for (const char *word; (word = next_word(&words));) {
		struct parameters result = *wanted;

		apply_word(&result, word);
		if (!use_same_device(&result, wanted) || !result.uuid)
			return format("%s has %s", place, word);
	}
	return NULL;
}

const char *find_conflicting_option(const struct parameters *wanted)
{
	const char *found = find_conflict_in(kernel_command_line_options(), wanted,
					     "the kernel's command line");
	glob_t files = {};

	glob("{/etc,/run,/usr/local/lib,/usr/lib,/lib}/modprobe.d/*.conf", GLOB_BRACE, NULL,
	     &files);
	for (size_t i = 0; i < files.gl_pathc && !found; i++) {
		const char *path = files.gl_pathv[i];

		if (strcmp(path, CLUSTER_OPTIONS))
			found = find_conflict_in(options_in_all(read_configuration(path)), wanted,
						 path);
	}
	return found;
}

/* A line of the old file without the parameters that are written anew, and with its newline. */
static const char *rest_of_line(const char *line)
{
	char *words = options_in(line);
	const char *kept = "";

	if (!words)
		return *line && strcmp(line, HEADING) ? format("%s\n", line) : "";
	for (const char *word; (word = next_word(&words));) {
		if (value_for(word, "state_dir") || !apply_word(&(struct parameters){}, word))
			kept = format("%s %s", kept, word);
	}
	return *kept ? format("options lio_pr%s\n", kept) : "";
}

void write_cluster_options(const struct parameters *wanted)
{
	char *lines = read_configuration(CLUSTER_OPTIONS);
	const char *text = format(HEADING
				  "\noptions lio_pr cluster=1 state_device=%s state_uuid=%s\n",
				  wanted->device, wanted->uuid);
	int ret;

	for (const char *line; (line = strsep(&lines, "\n"));)
		text = format("%s%s", text, rest_of_line(line));
	mkdir("/etc/modprobe.d", 0755);
	ret = replace_whole(CLUSTER_OPTIONS, text, strlen(text));
	if (ret)
		fail("cannot write " CLUSTER_OPTIONS ": %s", strerror(-ret));
}

bool kernel_has(const char *module)
{
	return !access(format("/sys/module/%s", module), F_OK);
}

bool can_modprobe(const char *module)
{
	char *output;

	return !run_patiently(FIELDS("modprobe", "--dry-run", module), &output);
}
