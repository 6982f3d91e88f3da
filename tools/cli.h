/* SPDX-License-Identifier: GPL-2.0-only */
/* lio-pr, the command. */
#ifndef CLI_H
#define CLI_H

#include <json-c/json.h>

#include "formats/import.h"

#define LIO "/sys/kernel/config/target"
#define CORE LIO "/core/"
#define MODULE_CONFIGFS "/sys/kernel/config/lio_pr/"
#define PARAMETERS "/sys/module/lio_pr/parameters/"
#define EXIT_USAGE 2
#define PRINTF(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define NORETURN __attribute__((noreturn))
#define FIELDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

enum option_id {
	OPTION_JSON,
	OPTION_YES,
	OPTION_ALL,
	OPTION_FORCE,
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

/* One of LIO's target ports. */
struct tpg {
	const char *path, *fabric, *target;
	u16 tag;
	int protocol;
	bool generates_acls;
	char name[PR_NAME_SIZE];
};

/* An initiator to which a LUN is mapped. */
struct acl {
	struct acl *next;
	const char *name; /* as LIO spells it */
	const char *host;
	const char *path; /* with a slash at its end; NULL on a fabric that has no ACLs */
	unsigned long long lun;
};

/* A LUN of a target port. */
struct tpg_lun {
	struct tpg_lun *next;
	const struct tpg *tpg;
	unsigned long long number;
	struct acl *acls;
};

/* An attribute that has been read ahead. */
struct reading {
	struct reading *next;
	const char *attribute;
	struct pr_blob blob;
	int error;
};

/* One of LIO's backstores. */
struct unit {
	char *name; /* as targetcli has it: fileio/disk0 */
	char *path; /* as configfs has it: fileio_0/disk0 */
	char *serial;
	const char *why_not_ours; /* this and the next two come from prefetch_units() */
	bool has_health; /* it is ours, or is_shared() */
	struct reading *readings;
	struct tpg_lun *exports; /* from read_exports() */
};

struct logins {
	void *tree;
	unsigned int count;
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
char *host_of(const char *initiator);
const char *shell_word(const char *text);
char *field_of(const char *line, const char *name);

/* file.c */
int read_whole(const char *path, struct pr_blob *blob);
int read_limited(const char *path, struct pr_blob *blob, size_t limit);
int read_saved(const char *path, struct pr_blob *blob);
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
char *read_line(const char *path);
bool module_is_loaded(void);
bool module_is_clustered(void);
void require_module(void);
const char *why_not_ours(const struct unit *unit);
bool is_shared(const struct unit *unit);
int try_binary(const struct unit *unit, const char *attribute, struct pr_blob *blob);
struct pr_blob read_binary(const struct unit *unit, const char *attribute);
bool has_attribute(const struct unit *unit, const char *attribute);
char *read_attribute(const struct unit *unit, const char *attribute);
bool is_healthy(const struct unit *unit);
const char *try_text(const struct unit *unit, const char *attribute, const char *text);
void write_text(const struct unit *unit, const char *attribute, const char *text);
void write_state(const struct unit *unit, const struct pr_blob *state);

/* survey.c */
struct unit *prefetch_units(const char *const *attributes);
const struct pr_blob *prefetched_binary(const struct unit *unit, const char *attribute);
char *prefetched_text(const struct unit *unit, const char *attribute);
const char *why_unanswered(const struct unit *unit, const char *const *attributes);

/* lio.c */
void read_exports(struct unit *units);
const struct acl *find_acl(const struct tpg_lun *lun, const char *initiator);
bool reaches(const struct pr_entry *entry, const struct tpg_lun *lun);
char *lio_directory(void);

/* defaults.c */
const char *read_defaults(struct pr_defaults *defaults, const char *path);

/* export.c */
bool looks_like_aptpl_file(const struct pr_blob *blob);
int decode_state(struct pr_table *table, const struct pr_blob *blob,
		 struct pr_diagnosis *diagnosis);
void read_state(struct pr_table *table, const struct unit *unit);
const char *parse_session(char *line, struct pr_nexus *nexus);
struct logins match_sessions(struct pr_table *table, char *sessions);
struct logins read_logins(struct pr_table *table, const struct unit *unit);
bool is_logged_in(const struct logins *logins, const struct pr_entry *entry);
const char *login_servers(const struct logins *logins, const struct pr_entry *entry);
struct json_object *export_table(struct pr_table *table);

/* cluster.c and mark.c */
struct json_object *cluster_status(void);
const char *state_root(void);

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
void run_check(const struct invocation *call);
void run_metrics(const struct invocation *call);
void run_defaults(const struct invocation *call);
void run_unused(const struct invocation *call);
void run_forget(const struct invocation *call);
void run_handback(const struct invocation *call);
void run_clear(const struct invocation *call);
void run_evict(const struct invocation *call);
void run_set(const struct invocation *call);
void run_save(const struct invocation *call);
void run_load(const struct invocation *call);
void run_export(const struct invocation *call);
void run_import(const struct invocation *call);
void run_watch(const struct invocation *call);
void run_cluster(const struct invocation *call);
void run_device(const struct invocation *call);

#endif /* CLI_H */
