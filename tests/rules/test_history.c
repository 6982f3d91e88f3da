// SPDX-License-Identifier: GPL-2.0-only
/* The history: what an event says, which events are kept, and how they lie in the log. */
#include "check.h"

#define FLOOD 600
#define MOST_SPACE (40 * 1024)
#define PORT_1 "iscsi/iqn.t/1"

static struct pr_account account;

/* Counts the events with that action, or all, and leaves the oldest of them in account. */
static unsigned int count_in(const struct pr_history *history, const char *action)
{
	const struct pr_history_event *event, *oldest = NULL;
	unsigned int count = 0;

	list_for_each_entry(event, &history->events, link) {
		assert_int_equal(pr_history_decode(&account, event), 0);
		if (action && strcmp(account.deed.action, action))
			continue;
		oldest = event;
		count++;
	}
	if (oldest)
		pr_history_decode(&account, oldest);
	return count;
}

#define count_of(action) count_in(&unit.history, action)

static void send_anyway(int session, struct command command)
{
	unit.attentions[session] = 0;
	assert_int_equal(unit_send(&unit, session, command), GOOD);
}

/* Six events, of which the last is A's fence of B on two paths. */
static void fence(void)
{
	unit.clock = 1000;
	unit.force_aptpl = true;
	enrol(A, 0xa);
	enrol(B, 0xb);
	enrol(B_PORT2, 0xb);
	enrol(C, 0xc);
	reserve(A, 0xa, WE_RO);
	expect(A, OUT(PREEMPT_ABORT, 0xa, 0xb, WE_RO), GOOD);
}

static void expect_the_fence(void)
{
	assert_int_equal(count_of("preempt-abort"), 1);
	assert_string_equal(account.initiator, "iscsi/" ID_A);
	assert_string_equal(account.port, PORT_1);
	assert_string_equal(account.deed.server, "gw1");
	assert_true(account.deed.time == 1006 && account.generation == 5);
	assert_true(account.deed.key == 0xa && account.deed.action_key == 0xb && account.abort);
	assert_true(account.removed == 2 && account.nr_victims == 2 && account.nr_named == 2);
	for (int i = 0; i < 2; i++) {
		assert_string_equal(account.victims[i].initiator, "iscsi/" ID_B);
		assert_string_equal(account.victims[i].port, unit.ports[i].name);
		assert_int_equal(account.victims[i].key, 0xb);
	}
	assert_true(account.before.type == WE_RO && account.after.type == WE_RO);
	assert_string_equal(account.after.holder, "iscsi/" ID_A);
}

TEST(fence_is_in_the_history_with_each_victim_after_a_restart)
{
	fence();
	expect_the_fence();
	assert_int_equal(unit_restart(&unit), 0);
	expect_the_fence();
	assert_int_equal(count_of(NULL), 6);
}

TEST(history_has_the_reservation_before_and_after)
{
	fence();
	expect(C, OUT(PREEMPT, 0xc, 0xa, EA), GOOD);
	assert_int_equal(count_of("preempt"), 1);
	assert_true(account.before.type == WE_RO && account.before.key == 0xa && !account.abort);
	assert_true(account.after.type == EA && account.after.key == 0xc);
	assert_string_equal(account.before.holder, "iscsi/" ID_A);
	assert_string_equal(account.after.holder, "iscsi/" ID_C);
	expect(C, OUT(REGISTER_IGNORE, 0, 0), GOOD);
	assert_int_equal(count_of("register-ignore"), 1);
	assert_true(account.before.type == EA && !account.after.type);
	assert_true(account.removed == 1 && !account.nr_victims);
}

TEST(flood_of_registrations_pushes_out_neither_a_fence_nor_its_victims_return)
{
	fence();
	send_anyway(B, OUT(REGISTER_IGNORE, 0, 0xbb));
	for (int i = 0; i < FLOOD; i++) {
		send_anyway(B, OUT(REGISTER, 0xbb, 0));
		send_anyway(B, OUT(REGISTER, 0, 0xbb));
		assert_true(pr_history_size(&unit.history) <= MOST_SPACE);
	}
	assert_int_equal(unit_restart(&unit), 0);
	expect_the_fence();
	assert_int_equal(count_of("register-ignore"), 1);
	/* The other hosts' registrations stay too. */
	assert_in_range(count_of("register"), 20, 100);
	assert_string_equal(account.initiator, "iscsi/" ID_A);
}

TEST(flood_of_reservations_and_empty_preemptions_pushes_out_no_fence_of_the_same_host)
{
	fence();
	for (int i = 0; i < FLOOD; i++) {
		send_anyway(A2, OUT(REGISTER, 0, 0xa));
		send_anyway(A, OUT(PREEMPT, 0xa, 0xa, WE_RO));
		send_anyway(A, OUT(PREEMPT, 0xa, 0xa, WE_RO));
		send_anyway(A, OUT(RELEASE, 0xa, 0, WE_RO));
		send_anyway(A, OUT(RESERVE, 0xa, 0, WE_RO));
	}
	assert_int_equal(unit_restart(&unit), 0);
	expect_the_fence();
}

TEST(flood_of_real_fences_leaves_those_of_other_hosts_and_its_own_latest)
{
	fence();
	for (int i = 0; i < FLOOD; i++) {
		send_anyway(B, OUT(REGISTER, 0, 0x100 + i));
		send_anyway(C, OUT(PREEMPT, 0xc, 0x100 + i));
	}
	assert_int_equal(unit_restart(&unit), 0);
	expect_the_fence();
	assert_true(pr_history_size(&unit.history) <= MOST_SPACE);
	assert_int_equal(count_of("preempt") + account.deed.action_key, 0x100 + FLOOD);
	assert_true(count_of("preempt") > 100);
}

TEST(event_counts_all_victims_and_names_as_many_as_fit)
{
	char id[PR_TEXT_MAX];

	unit.clock = 1;
	for (int i = 0; i < 300; i++) {
		snprintf(id, sizeof(id), "iqn.%03d%0190d,i,0x800000000001", i, 0);
		send_anyway(C, OUT(REGISTER, 0, 0xb, 0, SPEC_I_PT, { id }));
		send_anyway(C, OUT(REGISTER, 0xb, 0));
	}
	enrol(A, 0xa);
	send_anyway(A, OUT(CLEAR, 0xa));
	assert_int_equal(count_of("clear"), 1);
	assert_true(account.removed == 301 && account.nr_victims == 300);
	assert_in_range(account.nr_named, 4, PR_HISTORY_NAMED);
	snprintf(id, sizeof(id), "iscsi/iqn.003%0190d,i,0x800000000001", 0);
	assert_string_equal(account.victims[3].initiator, id);
}

TEST(events_keep_their_order_when_the_clock_goes_back)
{
	fence();
	assert_int_equal(unit_restart(&unit), 0);
	unit.clock = 5;
	enrol(B, 0xb);
	assert_int_equal(count_of(NULL), 7);
	assert_int_equal(account.deed.time, 1001);
}

TEST(event_whose_record_was_torn_is_not_in_the_history)
{
	u32 end;

	fence();
	end = unit.log.end;
	expect(A, OUT(PREEMPT, 0xa, 0xc), GOOD);
	unit.file.data[end + 20] ^= 1;
	unit.file.data[unit.log.span + end + 20] ^= 1;
	assert_int_equal(unit_restart(&unit), 0);
	assert_int_equal(published()->count[PR_REGISTRATION], 2);
	assert_int_equal(count_of(NULL), 6);
}

static void damage(size_t offset, size_t size, int copies, u8 filler)
{
	for (int copy = 0; copy < copies; copy++)
		memset(unit.file.data + copy * unit.log.span + offset, filler, size);
}

/* Returns how many events are left, after checking that the state is whole and needs repair. */
static unsigned int survivors(size_t offset, size_t size, int copies, u8 filler)
{
	u8 *sound = memcpy(malloc(unit.file.size), unit.file.data, unit.file.size);
	char *table = table_describe(&unit.table);
	unsigned int count;

	damage(offset, size, copies, filler);
	expect_decoded(unit.file.data, unit.file.size, table);
	assert_int_not_equal(diagnosis.condition, PR_SOUND);
	assert_int_equal(unit_restart(&unit), 0);
	count = count_of(NULL);
	memcpy(unit.file.data, sound, unit.file.size);
	assert_int_equal(unit_restart(&unit), 0);
	free(table);
	free(sound);
	return count;
}

TEST(damage_to_the_history_costs_only_the_events_that_it_hits_in_both_copies)
{
	unsigned int all;
	u32 span;

	fence();
	for (int i = 0; i < 40; i++) {
		send_anyway(B, OUT(REGISTER, 0, 0xb));
		send_anyway(A, OUT(PREEMPT, 0xa, 0xb));
	}
	assert_int_equal(unit_restart(&unit), 0);
	all = count_of(NULL);
	span = unit.log.span;
	assert_true(all == 86 && unit.log.events_size > 2 * PR_BLOCK_SIZE);
	for (u32 at = span - 512; at > span - unit.log.events_size + 512; at -= 512) {
		assert_int_equal(survivors(at, 512, 1, 0), all);
		assert_in_range(survivors(at, 512, 2, 0x5a), all - 6, all - 1);
	}
	assert_in_range(survivors(span - PR_BLOCK_SIZE, PR_BLOCK_SIZE, 2, 0), all / 2, all - 1);
	assert_int_equal(survivors(unit.log.end, span - unit.log.end, 2, 0xff), 0);
}

TEST(log_that_takes_nothing_more_takes_each_fence_with_its_event)
{
	char id[PR_TEXT_MAX];
	u64 key = 0xc, log_id;

	fence();
	for (int i = 0; i < 60; i++) {
		snprintf(id, sizeof(id), "iqn.%040d,i,0x800000000001", i);
		send_anyway(B, OUT(REGISTER, 0, 0x100 + i, 0, SPEC_I_PT, { id }));
		send_anyway(B, OUT(REGISTER, 0x100 + i, 0));
	}
	/* Until not even an event fits, beside the room for removals. */
	for (; pr_log_takes_events(&unit.log, published(), 300, false); key++)
		send_anyway(C, OUT(REGISTER, key, key + 1));
	log_id = unit.log.id;
	for (int i = 0; i < 60; i++)
		send_anyway(A, OUT(PREEMPT, 0xa, 0x100 + i));
	assert_int_equal(unit.log.id, log_id);
	assert_int_equal(unit_restart(&unit), 0);
	assert_int_equal(count_of("preempt"), 60);
}

TEST(log_that_cannot_grow_keeps_the_fences_and_room_for_changes)
{
	struct pr_log_space space = { 16 * 1024, 2 * PR_BLOCK_SIZE };
	struct pr_history kept;
	struct pr_change none;
	struct pr_log log = {};
	struct pr_blob copy;

	fence();
	for (int i = 0; i < 100; i++)
		send_anyway(C, OUT(REGISTER, 0xc + i, 0xd + i));
	space.events = pr_history_size(&unit.history);
	unit_begin(&unit, &none);
	assert_int_equal(pr_log_create_within(&log, &none, true, space, &copy), 0);
	pr_change_discard(&none);
	pr_history_fill_log(&log, &copy, &unit.history, NULL);
	assert_true(log.span == space.limit && log.events_size < space.events);
	assert_true(pr_log_takes_events(&log, published(), 2048, false));
	pr_history_init(&kept);
	assert_int_equal(pr_history_import(&kept, &copy), 0);
	assert_int_equal(count_in(&kept, "preempt-abort"), 1);
	pr_history_clear(&kept);
	free(copy.data);
}

TEST(merge_keeps_each_event_once_and_drops_only_what_another_server_has_dropped)
{
	struct pr_history saved;
	struct pr_blob early;

	unit.clock = 1;
	enrol(A, 0xa);
	assert_int_equal(pr_history_export(&unit.history, &early), 0);
	enrol(B, 0xb);
	pr_history_init(&saved);
	for (int replace = 0; replace < 2; replace++) {
		pr_history_mark_saved(&unit.history);
		enrol(replace ? C : A2, 0xc);
		assert_int_equal(pr_history_import(&saved, &early), 0);
		pr_history_merge(&unit.history, &saved, replace);
		assert_int_equal(count_of(NULL), replace ? 2 : 3);
		assert_int_equal(pr_history_unsaved(&unit.history, PR_ROUTINE) + early.size,
				 pr_history_size(&unit.history));
	}
	free(early.data);
}

TEST(sample_with_a_history_opens_whole)
{
	use_sample("state-v2-history");
	assert_int_equal(unit_restart(&unit), 0);
	assert_int_equal(count_of(NULL), 6);
	expect_the_fence();
}
