/* SPDX-License-Identifier: GPL-2.0-only */
/* lio-pr, the command. */
#ifndef CLI_H
#define CLI_H

#include <json-c/json.h>

#include "import.h"

#define EXIT_USAGE 2
#define PRINTF(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define NORETURN __attribute__((noreturn))
#define FIELDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

enum option_id {
	OPTION_JSON,
	OPTION_YES,
	OPTION_KEY,
	OPTION_INITIATOR,
	OPTION_ACTION_KEY,
	OPTION_TYPE,
	OPTION_APTPL,
	OPTION_ALL_PORTS,
	OPTION_RTPI,
	OPTION_UNREGISTER,
	OPTION_USE_APPLICATION_NAME,
	OPTION_IGNORE_TARGET_PORT,
	NR_OPTIONS,
};

#define TAKES(name) BIT(OPTION_##name)

struct invocation {
	char **arguments; /* ends with NULL */
	const char *options[NR_OPTIONS]; /* NULL if not given; "" for a flag */
	const char **initiators; /* each --initiator; ends with NULL */
};

/* One of LIO's backstores. */
struct unit {
	char *name; /* as targetcli has it: fileio/disk0 */
	char *path; /* as configfs has it: fileio_0/disk0 */
	char *serial;
};

/* main.c */
const char *option_name(enum option_id id);

/* text.c */
PRINTF(1) void notice(const char *format, ...);
PRINTF(1) NORETURN void fail(const char *format, ...);
PRINTF(1) NORETURN void usage_error(const char *format, ...);
PRINTF(1) char *format(const char *format, ...);
void flush_output(void);
void *checked(void *memory);
char *printable(const char *text);
int parse_key(const char *text, u64 *key);
u64 key_option(const char *text);
int parse_type(const char *text, u8 *type);
int parse_application(const char *text, u8 *bytes);
char *field_of(const char *line, const char *name);

/* file.c */
int read_whole(const char *path, struct pr_blob *blob);
int write_whole(const char *path, const void *data, size_t size);
int replace_whole(const char *path, const void *data, size_t size);

/* table.c */
void print_table(struct json_object *rows, const char *const *fields);
const char *json_text(struct json_object *document);
void print_json(struct json_object *document);
const char *text_of(struct json_object *object, const char *field);
struct json_object *add(struct json_object *object, const char *field, struct json_object *value);
void add_text(struct json_object *object, const char *field, const char *text);
void add_key(struct json_object *object, u64 key);
struct json_object *append_object(struct json_object *array);

#define add_number(object, field, number) add(object, field, json_object_new_int64(number))
#define add_flag(object, field, flag) add(object, field, json_object_new_boolean(!!(flag)))

/* unit.c */
struct unit *list_units(void);
struct unit *find_unit(const char *name);
struct unit *open_unit(const char *name);
void require_module(void);
const char *why_not_ours(const struct unit *unit);
struct pr_blob read_binary(const struct unit *unit, const char *attribute);
bool has_attribute(const struct unit *unit, const char *attribute);
char *read_attribute(const struct unit *unit, const char *attribute);
bool is_well(const struct unit *unit);
const char *try_text(const struct unit *unit, const char *attribute, const char *text);
void write_text(const struct unit *unit, const char *attribute, const char *text);
void write_state(const struct unit *unit, const struct pr_blob *state);

/* export.c */
int decode_state(struct pr_table *table, const struct pr_blob *blob,
		 struct pr_diagnosis *diagnosis);
void read_state(struct pr_table *table, const struct unit *unit);
unsigned int mark_logins(struct pr_table *table, const struct unit *unit);
struct json_object *export_table(struct pr_table *table);

/* json.c */
bool looks_like_json(const struct pr_blob *file);
char *parse_json(const struct pr_blob *file, struct json_object **document);

/* admin.c */
void confirm(const struct invocation *call, const char *question);
bool is_closed(const struct unit *unit);
void report_if_opened(const struct unit *unit, bool was_closed);

/* The commands. They return only on success. */
void run_list(const struct invocation *call);
void run_show(const struct invocation *call);
void run_inspect(const struct invocation *call);
void run_clear(const struct invocation *call);
void run_evict(const struct invocation *call);
void run_set(const struct invocation *call);
void run_save(const struct invocation *call);
void run_load(const struct invocation *call);
void run_export(const struct invocation *call);
void run_import(const struct invocation *call);
void run_watch(const struct invocation *call);
void run_device(const struct invocation *call);

#endif /* CLI_H */
