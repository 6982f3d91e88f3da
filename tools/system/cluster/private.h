/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of lio-pr cluster share. */
#ifndef TOOLS_CLUSTER_H
#define TOOLS_CLUSTER_H

#include "cli.h"

#define array_of(object, field) json_object_object_get(object, field)
#define add_array(object, field) add(object, field, checked(json_object_new_array()))
#define for_each_row(row, object, field) \
	for (size_t at = 0; (row = json_object_array_get_idx(array_of(object, field), at)); at++)

static inline void add_finding(struct json_object *status, const char *list, const char *problem,
			       const char *remedy)
{
	struct json_object *row = append_object(array_of(status, list));

	add_text(row, "problem", problem);
	add_text(row, "remedy", remedy);
}

#define add_problem(status, problem, remedy) add_finding(status, "problems", problem, remedy)
#define add_warning(status, problem, remedy) add_finding(status, "warnings", problem, remedy)

/* child.c */
long long now_ms(void);
int run_program(const char *const *words, char **output);
int run_for_status(const char *const *words, char **output);
int access_with_timeout(const char *path);

/* fencing.c */
extern const char fencing_script[] __attribute__((visibility("hidden")));
bool check_fencing(struct json_object *status, const char *running);

/* mark.c */
int find_cluster_file(const char *directory);
void init_cluster(const char *directory, bool force);

/* membership.c */
void add_membership(struct json_object *status);

/* servers.c */
void add_units(struct json_object *status);

#endif /* TOOLS_CLUSTER_H */
