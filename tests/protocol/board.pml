/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Status and stuck writes, as in src/cluster/board.c. Every server posts and reads, and each pair
 * is alike, so here one server posts and another reads. The poster has writes that stick and end,
 * and at any step it withdraws or is fenced. The reader opens its board at any step. Any call of
 * the DLM may fail, except while the board shuts: nothing repeats that post, as SHUT_FAILS shows.
 */
#include "common.pml"

#ifndef NOTICES
#define NOTICES 2
#endif
#ifndef FAILURES
#define FAILURES 1
#endif

typedef Board {
	bool open, failed;
	bool queued, working	/* its work item */
}
Board poster, reader;

/* Notices are numbered from 1, and a set of them has a bit for each. */
byte last_notice, stuck;
bool changed;			/* since the periodic search last looked */
bool serving, fenced;

bool lvb_serving;		/* the LVBs of the poster's status lock, and of its slots */
byte lvb_slots, slot[NOTICES];
byte counted;			/* the notices whose slots the status has counted */

bool listening;			/* the reader has the status-change lock, and no callback yet */
bool outdated, recovered;	/* it has had a callback; it has yet to see the DLM's recovery */
bool peer_serves;		/* what it has last read */
byte held;

byte failures;
hidden byte i, hold_outlasts_write, no_change_unnoticed;

inline peer_has_changed() {
	outdated = true;
	reader.queued = true
}

/* An LVB reads as zeros once its server has been fenced, and may once its lock has gone. */
inline forget_lvbs() {
	lvb_serving = false;
	lvb_slots = 0;
	for (i : 0 .. NOTICES - 1) { slot[i] = 0 }
}

inline end_post(has_failed) {
	if
	:: !open -> forget_lvbs()
	:: true
	fi;
	poster.failed = has_failed && open;
	poster.working = false;
	open = false; status = false; slots = 0; n = 0
}

inline post_may_fail() {
	if
	:: failures < FAILURES && (open || PLANTED(SHUT_FAILS)) ->
		failures++;
		end_post(true);
		goto end
	:: skip
	fi
}

inline post_new_notices() {
	do
	:: atomic {
		stuck >> (last_posted + 1) ->
		post_may_fail();
		do
		:: last_posted++;
			if
			:: stuck & BIT(last_posted) -> break
			:: else
			fi
		od;
		do
		:: slot[n] -> n++
		:: else -> break
		od;
		slot[n] = last_posted;
		unannounced = true;
		n = 0
	}
	:: !(stuck >> (last_posted + 1)) -> break
	od
}

inline remove_old_notices() {
	do
	:: atomic {
		n < NOTICES ->
		if
		:: !slot[n]
		:: stuck & BIT(slot[n]) -> slots = (PLANTED(COUNT_SLOTS) -> slots + 1 : n + 1)
		:: else ->
			unannounced = unannounced || !PLANTED(SILENT_END);
			post_may_fail();
			slot[n] = 0
		fi;
		n++
	}
	:: atomic { n == NOTICES -> n = 0; break }
	od
}

inline post_status() {
	if
	:: poster.failed || status != lvb_serving || slots != lvb_slots ->
		unannounced = true;
		post_may_fail();
		lvb_serving = status;
		lvb_slots = slots
	:: else
	fi;
	for (i : 0 .. NOTICES - 1) { counted = counted | BIT(slot[i]) & stuck };
	status = false;
	slots = 0
}

/* The DLM sends a holder only one blocking callback for each grant. */
inline announce() {
	if
	:: unannounced -> post_may_fail();
		if
		:: listening -> listening = false; peer_has_changed()
		:: else
		fi
	:: else
	fi;
	unannounced = false
}

active proctype post() {
	bool open, status, unannounced;
	byte last_posted, slots, n;

	{
end:		do
		:: atomic {
			poster.queued ->
			poster.queued = false;
			poster.working = true;
			open = poster.open;
			status = open && serving
		};
			if
			:: open -> post_new_notices(); remove_old_notices()
			:: else
			fi;
			atomic { post_status() };
			atomic { announce(); end_post(false) }
		od
	} unless {
		atomic {
			fenced ->
			open = false; status = false; unannounced = false;
			last_posted = 0; slots = 0; n = 0
		}
	}
}

/*
 * A notice counts from when the status counts its slot. A slow reader can find it earlier, in a
 * slot that is being used again, and lose it for a moment at the next reading.
 */
inline replace_holds() {
	CHECK(hold_outlasts_write, !(due & stuck & ~found));
	held = found
}

inline end_read(has_failed) {
	reader.failed = has_failed;
	reader.working = false;
	status = false; slots = 0; due = 0; found = 0; n = 0
}

inline read_may_fail() {
	if
	:: failures < FAILURES ->
		failures++;
		if
		:: PLANTED(FAILURE_RELEASES) -> replace_holds()
		:: else
		fi;
		end_read(true);
		goto end
	:: skip
	fi
}

#define READS (outdated || (reader.failed && !PLANTED(NO_REREAD)))

/* The LVBs are read one by one, while their owner goes on. */
active proctype read() {
	bool status;
	byte slots, due, found, n;

end:	do
	:: atomic { reader.queued && !READS -> reader.queued = false; end_read(false) }
	:: atomic {
		reader.queued && READS ->
		reader.queued = false;
		reader.working = true;
		outdated = false
	};
		atomic { read_may_fail(); listening = listening || !PLANTED(LISTEN_LAST) };
		atomic { read_may_fail(); status = lvb_serving; slots = lvb_slots; due = counted };
		do
		:: atomic { n < slots -> read_may_fail(); found = (found | BIT(slot[n])) & ~1; n++ }
		:: atomic {
			n == slots ->
			replace_holds();
			peer_serves = status;
			listening = listening || PLANTED(LISTEN_LAST);
			end_read(false);
			break
		}
		od
	od
}

#define IDLE(board) (!board.queued && !board.working && !board.failed)

active proctype events() {
	byte id;

	atomic { poster.open = true; serving = true; poster.queued = true };
end:	do
	:: atomic { !reader.open -> reader.open = true; peer_has_changed() }
	:: atomic {
		serving && last_notice < NOTICES ->
		last_notice++;
		stuck = stuck | BIT(last_notice);
		changed = true
	}
	:: atomic {
		select(id : 1 .. NOTICES);
		changed = changed || (stuck & BIT(id));
		stuck = stuck & ~BIT(id);
		counted = counted & stuck;
		id = 0
	}
	/* pr_withdraw() posts the status at once, and shuts the board after the last write. */
	:: atomic { serving -> serving = false; poster.queued = true }
	:: atomic {
		poster.open && !serving && (!stuck || PLANTED(SHUT_EARLY)) ->
		poster.open = false;
		poster.queued = true
	}
	:: atomic {
		!fenced ->
		fenced = true;
		recovered = reader.open && !PLANTED(IGNORE_RECOVERY);
		forget_lvbs();
		last_notice = 0; stuck = 0; counted = 0; changed = false; serving = false;
		poster.open = false; poster.failed = false; poster.queued = false;
		poster.working = false
	}
	/* The periodic search. */
	:: atomic {
		poster.open && (changed || poster.failed) ->
		changed = false;
		poster.queued = true
	}
	:: atomic { reader.failed -> reader.queued = true }
	:: atomic { recovered -> recovered = false; peer_has_changed() }
	/* Once nothing is left to run, the reader knows all that is true of the poster. */
	:: atomic {
		reader.open && IDLE(reader) && IDLE(poster) &&
		!(poster.open && changed) && !recovered ->
		CHECK(no_change_unnoticed, held == stuck && peer_serves == serving)
	}
	od
}
