// SPDX-License-Identifier: GPL-2.0-only
/* Prints a table, and checks its internal consistency. */
#include <assert.h>

#include "unit.h"

static void describe_settings(FILE *out, const struct pr_view *view)
{
	const struct pr_settings *settings = &view->settings;

	fprintf(out, "%s %u", pr_identity_names[settings->identity], settings->max_registrations);
	fputs(settings->report_spc2 ? " report_spc2" : "", out);
	fputs(settings->selective_preempt ? " selective_preempt" : "", out);
	fputs(settings->application_names ? " application_names" : "", out);
	fputs(settings->use_application_name ? " use_application_name" : "", out);
	fputs(settings->ignore_target_port ? " ignore_target_port" : "", out);
	fputs(view->aptpl ? " aptpl\n" : "\n", out);
}

/* Returns the persistent state as text, for free(): the settings, then one line per entry. */
char *table_describe(struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table);
	const struct pr_entry *entry;
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	describe_settings(out, view);
	for (int kind = 0; kind < PR_REGISTRATION; kind++) {
		pr_for_each_entry(entry, table, kind)
			fprintf(out, "%s in %s\n", entry->name, pr_entry_value(entry));
	}
	pr_for_each_entry(entry, table, PR_REGISTRATION) {
		fprintf(out, "%llx %s %s", entry->key, pr_entry_value(entry), entry->port->name);
		if (entry->value_offset)
			fprintf(out, " as %s", entry->name);
		fputs(entry->any_port ? " any-port" : "", out);
		fputs(entry == view->holder ? " holder\n" : "\n", out);
	}
	if (view->type)
		fprintf(out, "%s\n", pr_type_name(view->type));
	fclose(out);
	return text;
}

static void verify_reservation(struct pr_table *table, const struct pr_view *view)
{
	assert(!view->type || pr_type_valid(view->type));
	assert(!view->type || view->count[PR_REGISTRATION]);
	assert(!!view->holder == (view->type && !pr_type_all_registrants(view->type)));
	assert(!view->holder || view->holder->died == U64_MAX);
}

static void verify_index_by_key(struct pr_table *table, const struct pr_view *view)
{
	size_t count = 0, id_bytes = 0;
	u8 id[PR_TRANSPORT_ID_MAX];
	u64 key = 1;

	for (struct rb_node *node = rb_first(&table->by_key); node; node = rb_next(node)) {
		const struct pr_entry *entry = rb_entry(node, struct pr_entry, by_key);

		assert(entry->key >= key && entry->died == U64_MAX);
		key = entry->key;
		count++;
		id_bytes += pr_transport_id_encode(id, pr_entry_value(entry));
	}
	assert(count == view->count[PR_REGISTRATION] && id_bytes == view->id_bytes);
}

/* Aborts unless the lists, the indexes, the totals and the reservation agree. */
void table_verify(struct pr_table *table)
{
	const struct pr_view *view = pr_table_view(table);
	size_t total = table->nr_absent;
	const struct pr_entry *entry;

	for (int kind = 0; kind < PR_NR_KINDS; kind++) {
		size_t count = 0;

		pr_for_each_entry(entry, table, kind) {
			struct pr_identity identity = pr_entry_identity(entry);
			const struct pr_entry *found = pr_lookup(table, view, &identity);

			assert(found == entry);
			count++;
		}
		assert(count == view->count[kind]);
		total += count;
	}
	assert(total == table->by_identity.count && table->nr_absent <= PR_MAX_ABSENT);
	assert(pr_settings_valid(&view->settings));
	verify_reservation(table, view);
	verify_index_by_key(table, view);
}
