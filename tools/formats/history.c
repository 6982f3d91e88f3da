// SPDX-License-Identifier: GPL-2.0-only
/* Turns the events of a unit's history into JSON. */
#include <time.h>

#include "base/text.h"
#include "formats/history.h"
#include "output/json.h"
#include "store/history/history.h"

#define NS_PER_SECOND 1000000000

static const char *or_null(const char *text)
{
	return *text ? text : NULL;
}

static void add_hex(struct json_object *object, const char *field, u64 number)
{
	char text[sizeof("0x") + 16];

	snprintf(text, sizeof(text), "0x%llx", number);
	add_text(object, field, text);
}

static void add_time(struct json_object *object, u64 nanoseconds)
{
	time_t seconds = nanoseconds / NS_PER_SECOND;
	char stamp[32];

	strftime(stamp, sizeof(stamp), "%FT%T%z", localtime(&seconds));
	add_text(object, "time", stamp);
	add_number(object, "unix_time", seconds);
	add_number(object, "nanoseconds", nanoseconds % NS_PER_SECOND);
}

static void add_reservation(struct json_object *event, const char *field,
			    const struct pr_past_reservation *past)
{
	struct json_object *object = past->type ? checked(json_object_new_object()) : NULL;
	bool spc2 = past->type == PR_HISTORY_SPC2;

	if (!add(event, field, object))
		return;
	add(object, "type", spc2 ? NULL : json_object_new_int64(past->type));
	add_text(object, "name", spc2 ? "spc2" : pr_type_name(past->type));
	add_key(object, past->key);
	add_text(object, "holder", or_null(past->holder) ?: "all");
}

static void add_victims(struct json_object *event, const struct pr_account *account)
{
	struct json_object *rows;

	add_number(event, "victim_count", account->nr_victims);
	rows = add_array(event, "victims");
	for (u32 i = 0; i < account->nr_named; i++) {
		struct json_object *row = append_object(rows);

		add_key(row, account->victims[i].key);
		add_text(row, "initiator", account->victims[i].initiator);
		add_text(row, "target_port", or_null(account->victims[i].port));
	}
}

static void add_account(struct json_object *event, const struct pr_account *account)
{
	const struct pr_deed *deed = &account->deed;

	add_time(event, deed->time);
	add_text(event, "action", deed->action);
	add_text(event, "detail", or_null(deed->detail));
	add_text(event, "initiator",
		 deed->by_administrator ? ADMINISTRATOR : or_null(account->initiator));
	add_text(event, "target_port", or_null(account->port));
	add_text(event, "server", or_null(deed->server));
	add_hex(event, "key", deed->key);
	add_hex(event, "action_key", deed->action_key);
	add_number(event, "added", account->added);
	add_number(event, "removed", account->removed);
	add_flag(event, "abort", account->abort);
	add_victims(event, account);
	add_reservation(event, "reservation_before", &account->before);
	add_reservation(event, "reservation_after", &account->after);
	add_number(event, "generation", account->generation);
	add_flag(event, "aptpl", account->aptpl);
}

struct json_object *decode_history(const struct pr_blob *blob, unsigned int *undecoded)
{
	struct json_object *events = checked(json_object_new_array());
	static struct pr_account account;
	struct pr_history history;

	pr_history_init(&history);
	if (pr_history_import(&history, blob))
		checked(NULL);
	for (struct list_head *at = history.events.prev; at != &history.events; at = at->prev) {
		if (pr_history_decode(&account, container_of(at, struct pr_history_event, link)))
			++*undecoded;
		else
			add_account(append_object(events), &account);
	}
	pr_history_clear(&history);
	return events;
}
