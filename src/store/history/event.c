// SPDX-License-Identifier: GPL-2.0-only
/*
 * The bytes of one event. Names are most of them, and those in one event are much alike, so each
 * leaves out the beginning that it shares with the last name of its kind.
 */
#include "store/history/history.h"
#include "store/layout.h"

#define EVENT_ABORTS BIT(0)
#define EVENT_APTPL BIT(1)
#define EVENT_ADMINISTRATOR BIT(2)

/* No further victim is named once an event has this size. */
#define NAMING_LIMIT 1024
/* The most that one victim takes. */
#define VICTIM_MAX (10 + 2 * (1 + PR_NAME_SIZE))

enum name_kind {
	INITIATOR,
	PORT,
	NR_NAME_KINDS,
};

/* @bytes has room for PR_HISTORY_EVENT_MAX, and one victim more. */
struct writer {
	u8 *bytes;
	size_t size;
	const char *last[NR_NAME_KINDS];
};

/* What a change does to the registrations. @victim is the first host other than the sender's. */
struct tally {
	u32 added;
	u32 removed;
	u32 victims;
	u32 victim;
};

static u32 hash_host(const char *name)
{
	return name ? checksum(name, pr_host_length(name)) ?: 1 : 0;
}

/* Seven bits in each byte, lowest first. The top bit says that more follow. */
static void put_number(struct writer *out, u64 number)
{
	for (; number > 0x7f; number >>= 7)
		out->bytes[out->size++] = number | 0x80;
	out->bytes[out->size++] = number;
}

static void put_text(struct writer *out, const char *text, size_t room)
{
	size_t length = strnlen(text ?: "", room - 1);

	memcpy(out->bytes + out->size, text ?: "", length);
	out->size += length;
	out->bytes[out->size++] = '\0';
}

static void put_name(struct writer *out, enum name_kind kind, const char *name)
{
	const char *last = out->last[kind];
	u8 shared = 0;

	name = name ?: "";
	while (shared < 0xff && name[shared] && name[shared] == last[shared])
		shared++;
	out->bytes[out->size++] = shared;
	put_text(out, name + shared, PR_NAME_SIZE - shared);
	if (*name)
		out->last[kind] = name;
}

static void put_reservation(struct writer *out, const struct pr_view *view)
{
	const struct pr_entry *holder = view->holder;

	put_number(out, view->type ?: view->spc2 ? PR_HISTORY_SPC2 : PR_TYPE_NONE);
	if (!view->type && !view->spc2)
		return;
	put_number(out, holder ? holder->key : 0);
	if (view->type)
		put_name(out, INITIATOR, holder ? holder->name : NULL);
	else
		put_name(out, INITIATOR, view->spc2->nexus.initiator);
}

static bool is_removed(const struct pr_change *change, const struct pr_entry *entry)
{
	cond_resched();
	return entry->kind == PR_REGISTRATION && pr_change_removes(change, entry);
}

static bool is_victim(const struct pr_change *change, const struct pr_entry *entry)
{
	return change->tell_removed && entry != change->sender && is_removed(change, entry);
}

static void put_victims(struct writer *out, const struct pr_change *change)
{
	u8 *count = out->bytes + out->size++;
	const struct pr_entry *entry;

	*count = 0;
	list_for_each_entry(entry, &change->removed, removal) {
		size_t before = out->size;

		if (!is_victim(change, entry))
			continue;
		put_number(out, entry->key);
		put_name(out, INITIATOR, entry->name);
		put_name(out, PORT, pr_entry_identity(entry).port);
		if (out->size > PR_HISTORY_EVENT_MAX) {
			out->size = before;
			return;
		}
		if (++*count == PR_HISTORY_NAMED || out->size >= NAMING_LIMIT)
			return;
	}
}

static struct tally count(const struct pr_change *change, u32 sender)
{
	const struct pr_entry *entry;
	struct tally tally = {};

	list_for_each_entry(entry, &change->added, link)
		tally.added += entry->kind == PR_REGISTRATION;
	list_for_each_entry(entry, &change->removed, removal) {
		if (!is_removed(change, entry))
			continue;
		tally.removed++;
		if (!change->tell_removed || entry == change->sender)
			continue;
		tally.victims++;
		if (!tally.victim && hash_host(pr_entry_value(entry)) != sender)
			tally.victim = hash_host(pr_entry_value(entry));
	}
	return tally;
}

/* A new key makes a new entry, and yet the holder is the same. */
static bool changes_reservation(const struct pr_change *change)
{
	const struct pr_entry *now = change->now->holder, *next = change->next->holder;

	return change->now->type != change->next->type ||
	       (now && next && (now->port != next->port || strcmp(now->name, next->name)));
}

static enum pr_rank rank_of(const struct pr_history *history, const struct pr_change *change,
			    const struct tally *tally, u32 sender)
{
	if (tally->victim)
		return PR_FENCE;
	if (change->transient || change->lun_reset)
		return PR_ROUTINE;
	if (!sender || changes_reservation(change) ||
	    (tally->added && !change->sender && pr_history_was_fenced(history, sender)))
		return PR_NOTABLE;
	return PR_ROUTINE;
}

static void put_body(struct writer *out, const struct pr_change *change, const struct pr_deed *deed,
		     const struct tally *tally)
{
	put_number(out, (change->abort ? EVENT_ABORTS : 0) |
				(change->next->aptpl ? EVENT_APTPL : 0) |
				(deed->by_administrator ? EVENT_ADMINISTRATOR : 0));
	put_number(out, change->next->generation);
	put_number(out, deed->key);
	put_number(out, deed->action_key);
	put_number(out, tally->added);
	put_number(out, tally->removed);
	put_number(out, tally->victims);
	put_text(out, deed->action, PR_HISTORY_TEXT_SIZE);
	put_text(out, deed->detail, PR_HISTORY_TEXT_SIZE);
	put_text(out, deed->server, PR_HISTORY_TEXT_SIZE);
	put_name(out, INITIATOR, deed->sender.initiator);
	put_name(out, PORT, deed->sender.port);
	put_reservation(out, change->now);
	put_reservation(out, change->next);
	put_victims(out, change);
}

/**
 * pr_history_copy() - make an event from its bytes
 * @bytes: the encoded event
 * @size: from PR_HISTORY_HEADER to PR_HISTORY_EVENT_MAX
 *
 * Context: Process context. May sleep.
 * Return: the event, for pr_history_add() or kfree(); NULL if there is no memory.
 */
struct pr_history_event *pr_history_copy(const u8 *bytes, size_t size)
{
	struct pr_history_event *event = kzalloc(sizeof(*event) + size, GFP_KERNEL);

	if (event) {
		event->size = size;
		memcpy(event->bytes, bytes, size);
	}
	return event;
}

/**
 * pr_history_describe() - make the event of a change
 * @history: the unit's. The event comes after all that it has, but is not added to it.
 * @change: a staged change, which may be empty
 * @deed: who asked for it
 *
 * Context: Table writer. May sleep.
 * Return: as pr_history_copy().
 */
struct pr_history_event *pr_history_describe(struct pr_history *history,
					     const struct pr_change *change,
					     const struct pr_deed *deed)
{
	struct writer out = { kvmalloc(PR_HISTORY_EVENT_MAX + VICTIM_MAX, GFP_KERNEL),
			      PR_HISTORY_HEADER,
			      { "", "" } };
	u32 sender = hash_host(deed->sender.initiator);
	struct tally tally = count(change, sender);
	struct pr_history_event *event;

	if (!out.bytes)
		return NULL;
	history->last_order = max_t(u64, deed->time, history->last_order + 1);
	put_unaligned_be64(history->last_order, out.bytes + PR_HISTORY_ORDER);
	put_unaligned_be64(deed->time, out.bytes + PR_HISTORY_TIME);
	out.bytes[PR_HISTORY_RANK] = rank_of(history, change, &tally, sender);
	put_unaligned_be32(sender, out.bytes + PR_HISTORY_SENDER);
	put_unaligned_be32(tally.victim, out.bytes + PR_HISTORY_VICTIM);
	put_body(&out, change, deed, &tally);
	event = pr_history_copy(out.bytes, out.size);
	kvfree(out.bytes);
	return event;
}

/* After the first error every field reads as empty, so the caller checks @bad only at the end. */
struct reader {
	const u8 *at;
	const u8 *end;
	const char *last[NR_NAME_KINDS];
	bool bad;
};

static bool expect(struct reader *in, bool condition)
{
	in->bad |= !condition;
	return !in->bad;
}

static u8 get_byte(struct reader *in)
{
	return expect(in, in->at < in->end) ? *in->at++ : 0;
}

static u64 get_number(struct reader *in)
{
	u64 number = 0;

	for (int shift = 0; expect(in, shift < 64); shift += 7) {
		u8 byte = get_byte(in);

		number |= (u64)(byte & 0x7f) << shift;
		if (byte <= 0x7f)
			break;
	}
	return number;
}

static const char *get_text(struct reader *in, size_t room)
{
	const u8 *nul = memchr(in->at, 0, min_t(size_t, in->end - in->at, room));
	const char *text = (const char *)in->at;

	if (!expect(in, nul))
		return "";
	in->at = nul + 1;
	return text;
}

static void get_name(struct reader *in, enum name_kind kind, char *name)
{
	u8 shared = get_byte(in);
	const char *rest = get_text(in, PR_NAME_SIZE - shared);

	if (!expect(in, shared <= strlen(in->last[kind])))
		shared = 0;
	memcpy(name, in->last[kind], shared);
	memcpy(name + shared, rest, strlen(rest) + 1);
	if (*name)
		in->last[kind] = name;
}

static void get_reservation(struct reader *in, struct pr_past_reservation *reservation)
{
	u64 type = get_number(in);

	reservation->type = type;
	reservation->key = 0;
	reservation->holder[0] = '\0';
	if (!type)
		return;
	expect(in, type == PR_HISTORY_SPC2 || (type <= PR_TYPE_EA_AR && pr_type_valid(type)));
	reservation->key = get_number(in);
	get_name(in, INITIATOR, reservation->holder);
}

static void get_victims(struct reader *in, struct pr_account *account)
{
	account->nr_named = get_byte(in);
	if (!expect(in, account->nr_named <= min_t(u32, account->nr_victims, PR_HISTORY_NAMED)))
		return;
	for (u32 i = 0; i < account->nr_named; i++) {
		account->victims[i].key = get_number(in);
		get_name(in, INITIATOR, account->victims[i].initiator);
		get_name(in, PORT, account->victims[i].port);
	}
}

/**
 * pr_history_decode() - decode an event
 * @account: receives it, and is valid for as long as @event is. Its strings may hold any bytes.
 * @event: the event. Fields that a later release has added at its end are ignored.
 *
 * Return: 0 or -EBADMSG.
 */
int pr_history_decode(struct pr_account *account, const struct pr_history_event *event)
{
	struct reader in = { event->bytes + PR_HISTORY_HEADER,
			     event->bytes + event->size,
			     { "", "" } };
	struct pr_deed *deed = &account->deed;
	u64 flags = get_number(&in);

	account->abort = flags & EVENT_ABORTS;
	account->aptpl = flags & EVENT_APTPL;
	account->generation = get_number(&in);
	deed->by_administrator = flags & EVENT_ADMINISTRATOR;
	deed->time = get_unaligned_be64(event->bytes + PR_HISTORY_TIME);
	deed->key = get_number(&in);
	deed->action_key = get_number(&in);
	account->added = get_number(&in);
	account->removed = get_number(&in);
	account->nr_victims = get_number(&in);
	deed->action = get_text(&in, PR_HISTORY_TEXT_SIZE);
	deed->detail = get_text(&in, PR_HISTORY_TEXT_SIZE);
	deed->server = get_text(&in, PR_HISTORY_TEXT_SIZE);
	deed->sender = (struct pr_nexus){ account->initiator, account->port };
	get_name(&in, INITIATOR, account->initiator);
	get_name(&in, PORT, account->port);
	get_reservation(&in, &account->before);
	get_reservation(&in, &account->after);
	get_victims(&in, account);
	return in.bad ? -EBADMSG : 0;
}
